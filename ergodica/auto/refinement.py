"""Refine the basis and the quadrature until the measured error is below the tolerance, or cannot be brought there."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ergodica.model.errors import TooLargeError
from ergodica.projection.accuracy import Accuracy, Gauge, even_points, measure
from ergodica.projection.chebyshev import Polynomials, tensor_polynomials
from ergodica.projection.kinks import regime_shares
from ergodica.projection.method import Method, node_pool
from ergodica.projection.policy import Policy
from ergodica.projection.refine import as_splines, axis_errors, grow_sparse, grow_tensor
from ergodica.projection.space import Approximation, Space
from ergodica.projection.sparse import scattered
from ergodica.projection.spline import Splines

from .loop import EXACT, Attempt, Stage

DEFAULT_AIM = 1e-8
DEFAULT_ACCEPTED = 1e-2
_BUDGETS = (3e7, 3e9)  # rough nanoseconds for one pass over the nodes, without and with a tolerance to meet


class Measured(NamedTuple):
    stage: Stage
    accuracy: Accuracy


def accuracy_of(policy: Policy) -> Accuracy:
    domain = policy._frame.domain
    gauge = Gauge(policy, policy._expectation.finer(policy.model), even := even_points(domain))
    return measure(policy, gauge, gauge.names, domain, even)


class Refinement:
    """``best`` is the most accurate solution so far, and ``obstacle`` says why no better one was sought."""

    def __init__(self, attempt: Attempt) -> None:
        self.attempt, self.ladder, self.request = attempt, attempt.ladder, attempt.request
        self.aim = self.request.tol or DEFAULT_AIM
        self.budget = _BUDGETS[self.request.tol is not None]
        self.best: Measured | None = None
        self.obstacle = ""

    @property
    def done(self) -> bool:
        return self.best is not None and self.best.accuracy.max <= self.aim

    def run(self, stage: Stage) -> None:
        """Refine; and should the refined solution leave the domain that was fitted to the rough one, do both again."""
        for _ in range(3):
            self.best = None
            for method in self._families(stage):
                self._descend(self.best.stage if self.best else stage, method)
                if self.done:
                    break
            if self.best is None:
                self._record(stage)
                return
            self.best = self.best._replace(stage=self.attempt.explored(self.best.stage))
            cloud = self.best.stage.cloud
            if cloud is None or (cloud.outside < 1e-3 and not cloud.lost):
                return
            stage = self.attempt.fit(self.best.stage, self._tolerance(self.best.accuracy.max), rounds=4)
            if stage.policy is self.best.stage.policy:
                return
        self.best = None
        self._record(stage)

    def _families(self, stage: Stage) -> list[Method]:
        """Polynomials first, unless a kink is reached or they could not even give a rough solution."""
        attempt, method = self.attempt, replace(stage.method, galerkin=self.request.galerkin)
        if self.request.basis is not None or attempt.sampled or not 0 < attempt.free <= 4:
            return [method]
        rough = {type(m.space): replace(method, space=m.space) for m in reversed(attempt.rough_methods())}
        if isinstance(method.space, Polynomials):
            return [method, rough[Splines]]
        cubic = method if all(getattr(axis, "order", 4) == 4 for axis in method.space.axes) else rough[Splines]
        shares = regime_shares(stage.policy, even_points(stage.policy._frame.domain)).values()
        if any(0 < share < 1 for share in shares):
            return [cubic, replace(method, space=as_splines([axis.size for axis in method.space.axes], 2))]
        polynomials = replace(method, space=tensor_polynomials(((1, 12, 9, 6, 4)[attempt.free],) * attempt.free))
        return [polynomials, cubic]

    def _tolerance(self, error: float) -> float:
        return max(EXACT / 10, min(1e-7, 1e-3 * self.aim if error < 1e3 * self.aim else 1e-6 * error))

    def _record(self, stage: Stage) -> Accuracy:
        self.ladder.report(f"{stage.method.space}: measuring the error")
        accuracy = accuracy_of(stage.policy)
        self.ladder.steps[-1] += f"; error {accuracy.max:.1e}"
        if self.best is None or accuracy.max < self.best.accuracy.max:
            self.best = Measured(stage, accuracy)
        return accuracy

    def _descend(self, stage: Stage, method: Method) -> None:
        """Follow one family of bases for as long as it gains."""
        history: list[tuple[float, float]] = []  # the cost and the error of each round
        error, strikes = self.aim, 0
        for _ in range(30):
            try:
                policy = self.ladder.warm(stage.policy._frame, method, self._tolerance(error), stage.policy)
            except TooLargeError as refusal:
                self.obstacle = f"going on, {refusal}"
                return
            if policy is None:
                self.obstacle = (
                    f"the equations on the next grid ({method.space}) could not be solved: {self.ladder.failure}."
                )
                strikes += 1
                if strikes > 1 or not history:
                    return
                method = self._refined(stage, method, error)
                continue
            stage = Stage(policy, method)
            error = self._record(stage).max
            if error <= self.aim:
                return
            history.append((self._cost(method), error))
            method = self._refined(stage, method, error)
            if obstacle := self._obstacle(history, method):
                self.obstacle = obstacle
                return

    def _refined(self, stage: Stage, method: Method, error: float) -> Method:
        policy, model, domain = stage.policy, stage.policy.model, stage.policy._frame.domain
        assert isinstance(policy._functions, Approximation)
        if method is not stage.method:  # that grid failed; one of another size may put the trouble between its nodes
            sizes = [axis.size + 1 + axis.size // 4 for axis in method.space.axes]
            if isinstance(method.space, Splines):
                return replace(
                    method, space=as_splines(sizes, getattr(method.space.axes[0], "order", 4), method.space.axes)
                )
            return (
                replace(method, space=tensor_polynomials(tuple(sizes)))
                if method.space.is_tensor and not method.sampled
                else method
            )
        even = even_points(domain)
        own, share = Gauge(policy, method.expectation, even), min(error, 1.0) / 8
        expectation, target = method.expectation, self.aim / 3
        if self.request.expectation is None:
            finer = Gauge(policy, expectation.finer(model), even)
            states = (
                np.hstack([even[:, :500], np.array(list(self.best.accuracy.worst.values()))[:, None]])
                if self.best
                else even
            )
            if not finer.gap(own, states) < max(target, share / 2):
                expectation = expectation.finer(model)
        space: Space = method.space
        if method.sampled or not space.is_tensor:
            count = max(3000, 3 * space.size)
            u = (
                node_pool(policy._frame, count)
                if domain.sample is not None
                else np.sin(np.pi / 2 * scattered(len(even), count))
            )
            space = (
                grow_sparse(policy, own, u)
                if not self.request.chained
                else tensor_polynomials(tuple(a.size + 1 for a in space.axes))
            )
        else:
            errors = axis_errors(policy, own, self.attempt.free)
            largest = max((e.max() for e in errors), default=0.0)
            if expectation is method.expectation:
                target = min(target, largest / 2)  # the sections may have missed the worst spot
            space = grow_tensor(space, errors, target) if largest > 1e-15 else space
        return replace(method, space=space, expectation=expectation)

    def _cost(self, method: Method) -> float:
        model, space, functions = self.attempt.model, method.space, len(self.attempt.plan.functions)
        branches = method.expectation.count(model)
        nodes = space.size * (2 if method.sampled else 1) * (branches if self.request.chained else 1)
        lookup = 1.5 * 4 ** len(model.states) if isinstance(space, Splines) else 0.2 * space.size * (1 / branches + 0.3)
        return nodes * branches * (20 + lookup * (1 + functions) / 2)

    def _obstacle(self, history: list[tuple[float, float]], method: Method) -> str:
        """Why to stop before ``method``, if there is a reason."""
        cost, errors = self._cost(method), [error for _, error in history]
        spectral = isinstance(method.space, Polynomials) and method.space.is_tensor and not method.sampled
        patience = 2 if spectral else 4
        if len(errors) > patience and not min(errors[-patience:]) < min(errors[:-patience]) / (4 if spectral else 1.5):
            fixed = " with the expectation rule that was given" if self.request.expectation else ""
            return f"the error has stopped falling{fixed}."
        if spectral and max((axis.size for axis in method.space.axes), default=0) > 80:
            return "polynomials of higher degree would not help."
        if len(history) > 3 and math.isfinite(errors[-4]):
            rate = math.log(errors[-4] / min(errors[-3:])) / max(math.log(history[-1][0] / history[-4][0]), 0.1)
            needed = math.log10(history[-1][0]) + math.log10(min(errors) / self.aim) / max(rate, 0.05)
            if needed > math.log10(self.budget) + 2 and cost > min(self.budget, 3e7):
                return f"at the rate it falls, reaching the tolerance would take about {10 ** min(needed - 7, 30):.0e} seconds."
        if cost > self.budget:
            return f"the next grid ({method.space}) would take about {cost * 1e-7:.0f} seconds, and more would follow."
        return ""
