"""Refine the basis and the quadrature until the measured error is below the tolerance, or cannot be brought there."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ergodica.model.errors import TooLargeError
from ergodica.projection.accuracy import Accuracy, Gauge, accuracy_of, even_points
from ergodica.projection.chebyshev import Polynomials, tensor_polynomials
from ergodica.projection.kinks import regime_shares, rescaled
from ergodica.projection.method import Method, node_pool
from ergodica.projection.policy import Policy
from ergodica.projection.refine import axis_errors, grow_sparse, grow_tensor
from ergodica.projection.space import Space
from ergodica.projection.sparse import MAX_TERMS, scattered
from ergodica.projection.spline import SplineAxis, Splines

from .attempt import EXACT, Attempt, Stage
from .region import visited_part

DEFAULT_AIM = 1e-8
_ACCEPTED_MAX, _ACCEPTED_MEAN = 1e-2, 1e-4
# Costs are estimates of the seconds that a grid takes on one core. They depend on sizes alone, never on a clock, so
# the same call gives the same solution on any machine.
_CHEAP, _MODEST, _DEAR = 0.3, 2.0, 300.0
_MARGIN = 5  # errors add up over periods, so while it is cheap we go this much below the tolerance


class Measured(NamedTuple):
    stage: Stage
    accuracy: Accuracy


def meets(accuracy: Accuracy, tol: float | None) -> bool:
    """Without a tolerance, a large error is let pass if it is confined to a small spot, as at a singularity."""
    if tol:
        return accuracy.max <= tol
    return accuracy.max <= _ACCEPTED_MAX or (accuracy.max < 1 and accuracy.mean <= _ACCEPTED_MEAN)


class Refinement:
    """``best`` is the most accurate solution so far, and ``obstacle`` says why no better one was sought."""

    def __init__(self, attempt: Attempt) -> None:
        self.attempt, self.ladder, self.request = attempt, attempt.ladder, attempt.request
        self.goal = self.request.tol or DEFAULT_AIM
        self.aim = self.goal / _MARGIN if self.request.tol else self.goal
        self.best: Measured | None = None
        self.obstacle = ""
        self.limited = False  # by the user's expectation rule or by sheer size, so that nothing else can help
        self.varying = True  # whether the scales of multipliers may vary with the state

    @property
    def error(self) -> float:
        return self.best.accuracy.max if self.best else math.inf

    def run(self, stage: Stage) -> None:
        """Refine; and should the refined solution leave the domain that was fitted to the rough one, do both again."""
        for rounds_left in (2, 1, 0):
            self.best = None
            self._refine(self._record(stage))
            assert self.best is not None
            self.best = self.best._replace(stage=self.attempt.explored(self.best.stage))
            cloud = self.best.stage.cloud
            if not rounds_left or cloud is None or (cloud.outside < 1e-3 and not cloud.lost):
                return
            stage = self.attempt.fit(self.best.stage, self._tolerance(self.error), rounds=4)
            if stage.policy is self.best.stage.policy:
                return

    def _refine(self, start: Measured) -> None:
        """Polynomials are worth a try unless a kink is reached, and splines take over where they fall short."""
        attempt, policy, method = self.attempt, start.stage.policy, start.stage.method
        free = self.request.basis is None and not attempt.sampled and 0 < attempt.free <= 4
        if free and isinstance(method.space, Splines) and self.error > self.aim:
            shares = regime_shares(policy, even_points(policy._frame.domain)).values()
            # Splines that are nearly there will get there sooner.
            if (
                not any(0 < share < 1 for share in shares)
                and self.error > 300 * self.goal
                and not attempt.model._recipe.unfolding
            ):
                terms = (1, 13, 12, 6, 4)[attempt.free]
                trial = self._solve(start, replace(method, space=tensor_polynomials((terms,) * attempt.free)))
                if trial and trial.accuracy.max < start.accuracy.max / 10:
                    self._descend(trial)
        if self.error > self.goal or self.best is start:
            self._descend(start)
        if free and isinstance(method.space, Polynomials) and self.error > self.goal and self.best and not self.limited:
            rough = [m for m in attempt.rough_methods(policy._frame.domain) if isinstance(m.space, Splines)]
            if rough and (trial := self._solve(self.best, rough[0])):
                self._descend(trial)

    def _descend(self, current: Measured) -> None:
        """Follow one family of bases for as long as it gains."""
        history: list[tuple[float, float]] = []  # the cost and the error of each round
        if self.request.galerkin and not current.stage.method.galerkin and not current.stage.method.sampled:
            self.best = None if self.best is current else self.best
            current = self._solve(current, current.stage.method) or self._record(current.stage)
        while current.accuracy.max > min(self.goal, 1.7 * self.aim):  # a step that aimed there may fall a little short
            history.append((self._cost(current.stage.method), current.accuracy.max))
            if estimate := self._out_of_reach(current):
                self.obstacle, self.limited = estimate, True
                return
            method = self._refined(current)
            if narrowed := self._narrowed(current, method, history):
                current, history = narrowed, []
                continue
            if obstacle := self._obstacle(history, method):
                self.obstacle = obstacle
                return
            following = self._solve(current, method) or self._solve_nearby(current, method)
            if following is None:
                return
            current = following

    def _out_of_reach(self, current: Measured) -> str:
        """An early refusal for many states, where each further degree divides the error by about the same factor."""
        space, tol, error = current.stage.method.space, self.request.tol, current.accuracy.max
        if not (tol and current.stage.method.sampled and tol < error < 0.1):
            return ""
        degree = math.ceil(math.log(tol) / math.log(error) * (space.index.sum(axis=1).max() + 1)) - 1
        terms = math.comb(len(space.axes) + degree, degree)
        if terms < 20 * MAX_TERMS or len(space.axes) < 12:  # most terms may turn out not to be needed
            return ""
        return f"that would take degree {degree}: up to {terms:.1e} terms, and {24 * terms**2 / 1e9:.0e} GB."

    def _narrowed(self, current: Measured, method: Method, history: list[tuple[float, float]]) -> Measured | None:
        """The same solution judged on its ergodic set, once the empty corners of a box we chose are dear."""
        request, frame = self.request, current.stage.policy._frame
        if (
            frame.domain.sample is not None
            or not np.isnan(request.box).all()
            or request.chained
            or not request.stationary
        ):
            return None
        dear = (
            request.tol
            and self.error > request.tol
            and (
                self._cost(method) > (_CHEAP if len(frame.scales) and len(history) > 1 else _MODEST)
                or self._obstacle(history, method)
            )
        )
        if self.attempt.free < 4 and not (dear and isinstance(method.space, Splines)):
            return None
        policy, _, cloud = stage = self.attempt.explored(current.stage)
        if cloud is None or (domain := visited_part(frame.domain, cloud)).sample is None:
            return None
        self.best = None
        return self._record(
            stage._replace(policy=Policy(replace(frame, domain=domain), policy._functions, policy._expectation))
        )

    def _solve(self, current: Measured, method: Method) -> Measured | None:
        policy, method = current.stage.policy, replace(method, galerkin=self.request.galerkin)
        try:
            found = self.ladder.warm(
                rescaled(policy, varying=self.varying), method, self._tolerance(current.accuracy.max), policy
            )
        except TooLargeError as refusal:
            self.obstacle = f"to go on, {refusal}"
            return None
        if found is None:
            self.obstacle = f"the equations on the next grid ({method.space}) could not be solved."
        return self._record(Stage(found, method)) if found else None

    def _solve_nearby(self, current: Measured, method: Method) -> Measured | None:
        """Two ways round a grid that could not be solved.

        A scale that varies stops doing so at the edge, which bends the tangents beyond it; so it is made constant.
        Cubics ring at a strong kink. Linear splines do not, and give a start on the same knots.
        """
        if not isinstance(method.space, Splines) or self.obstacle.startswith("to go on"):
            return None
        if self.varying and len(current.stage.policy._frame.scales):
            self.varying = False
            if found := self._solve(current, method):
                return found
            self.varying = True
        linear = self._solve(current, replace(method, space=_with_order(method.space, 2)))
        return linear and (self._solve(linear, method) or linear)

    def _tolerance(self, error: float) -> float:
        return max(EXACT / 10, min(1e-7, max(1e-3 * self.aim, 1e-6 * error if error > 1e5 * self.aim else 0)))

    def _record(self, stage: Stage) -> Measured:
        self.ladder.report(f"{stage.method.space}: measuring the error")
        measured = Measured(stage, accuracy_of(stage.policy))
        if "; error" in self.ladder.steps[-1] or not self.ladder.steps[-1].startswith(str(stage.method)):
            self.ladder.steps.append(f"{stage.method}: taken up again")
        self.ladder.steps[-1] += f"; error {measured.accuracy.max:.1e}"
        if self.best is None or measured.accuracy.max < self.error * (1.02 if self.request.chained else 1):
            self.best = measured
        return measured

    def _refined(self, current: Measured) -> Method:
        (policy, method, _), error = current.stage, min(current.accuracy.max, 1.0)
        even = even_points(policy._frame.domain)
        own, expectation = Gauge(policy, method.expectation, even), method.expectation
        finer = expectation.finer(policy.model)
        states = np.hstack([even[:, :500], np.array(list(current.accuracy.worst.values()))[:, None]])
        gap = Gauge(policy, finer, even).gap(own, states)
        if self.request.expectation:
            self.limited = gap > max(self.goal, 0.9 * error) and not self.request.chained
        elif not gap < max(self.aim / 3, error / 4) and finer.finer(policy.model).sizes != finer.sizes:
            expectation = finer  # the finest rule of all is kept for measuring
        return replace(
            method,
            space=self._grown(policy, method, own, 0.0 if expectation is method.expectation else gap),
            expectation=expectation,
        )

    def _grown(self, policy: Policy, method: Method, gauge: Gauge, gap: float) -> Space:
        """``gap`` is the error of a quadrature that is being refined too, and otherwise zero."""
        space, attempt = method.space, self.attempt
        if (method.sampled or not space.is_tensor) and not self.request.chained:
            count, d = max(3000, 3 * space.size), attempt.free
            on_sample = policy._frame.domain.cloud
            return grow_sparse(
                policy, gauge, node_pool(policy._frame, count) if on_sample else np.sin(np.pi / 2 * scattered(d, count))
            )
        errors = axis_errors(policy, gauge, attempt.free)
        largest = max((e.max() for e in errors), default=0.0)
        # The sections may have missed the worst spot, so if nothing else changes the basis must.
        target = min(self.aim, math.inf if gap else largest) / 2
        if (
            isinstance(space, Splines) and gap < 1
        ):  # across a kink a quadrature gains slowly, and knots need not outrun it
            target = max(target, gap / 30)
        self.limited |= bool(self.request.chained) and largest < self.aim  # the rest is the chain's own error
        if largest < 1e-15:
            return space
        grown = grow_tensor(space, errors, target)
        return _with_order(grown, 4, flat=False) if isinstance(grown, Splines) and self.request.basis is None else grown

    def _cost(self, method: Method) -> float:
        model, space, functions = self.attempt.model, method.space, len(self.attempt.plan.functions)
        if model._control:  # dense factorisations, on each degree on the way
            return 4e-10 * space.size**3 + 1e-8 * space.size**2
        branches = method.expectation.count(model)
        nodes = space.size * (2 if method.sampled else 1) * (branches if self.request.chained else 1)
        if isinstance(space, Splines):
            return 1e-7 * nodes * (8 * branches + 4 ** len(model.states) * functions * (branches / 4 + 3 * functions))
        return 1e-7 * nodes * branches * (8 + 0.05 * space.size * (1 / branches + 0.2) * (1 + functions))

    def _obstacle(self, history: list[tuple[float, float]], method: Method) -> str:
        """Why to stop before ``method``, if there is a reason."""
        if self.limited:
            return "the expectation rule that was given is too coarse."
        cost, errors = self._cost(method), [error for _, error in history]
        needed, met = self.request.tol or _ACCEPTED_MAX, self.best and meets(self.best.accuracy, self.request.tol)
        budget = _DEAR if not met else _CHEAP if self.request.tol else _MODEST
        spectral = isinstance(method.space, Polynomials) and method.space.is_tensor and not method.sampled
        if spectral:  # so many rounds must together divide the error by so much
            patience, gain = 2, 4.0
        elif met:  # across a kink the error falls by fits and starts, which is worth waiting for while grids are tiny
            patience, gain = 1 if self.request.tol else 4 if cost < _CHEAP / 30 else 2, 1.5
        else:
            patience, gain = (2, 1.3) if method.sampled else (4, 1.5)
        if len(errors) > 40 or (
            len(errors) > patience and not min(errors[-patience:]) < min(errors[:-patience]) / gain
        ):
            fixed = " with the expectation rule that was given" if self.request.expectation else ""
            return f"the error has stopped falling{fixed}."
        if spectral and max((axis.size for axis in method.space.axes), default=0) > 80:
            return "polynomials of higher degree would not help."
        if len(history) > 3 and math.isfinite(errors[-4]) and cost > _MODEST:
            rate = math.log(errors[-4] / min(errors[-3:])) / max(math.log(history[-1][0] / history[-4][0]), 0.1)
            digits = math.log10(history[-1][0]) + math.log10(min(errors) / needed) / max(rate, 0.05)
            if digits > math.log10(_DEAR) + 1:
                return (
                    f"at the rate it falls, reaching the tolerance would take some {10 ** min(digits, 30):.0e} seconds."
                )
        if cost > budget:
            return f"the next grid ({method.space}) would take some {cost:.0f} seconds, and more would follow."
        return ""


def _with_order(space: Splines, order: int, flat: bool = True) -> Splines:
    """The same knots. Flat axes stay so only if ``flat`` allows."""
    return Splines(
        [SplineAxis(a.knots, order, a.flat and flat) if isinstance(a, SplineAxis) else a for a in space.axes]
    )
