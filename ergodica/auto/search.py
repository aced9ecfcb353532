"""Try the ways of casting a model, from the most promising on, and turn the best result into a solution or an error."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ergodica.model.errors import ErgodicaError, SolveError
from ergodica.model.named import box, point
from ergodica.projection.accuracy import Accuracy, accuracy_of
from ergodica.projection.basis import Spline
from ergodica.projection.kinks import reached_kinks
from ergodica.projection.ladder import Ladder, OutOfPatience, OutOfTime
from ergodica.projection.policy import Policy
from ergodica.projection.scaling import steady_scales
from ergodica.projection.starts import Guess
from ergodica.solution import Solution

from . import region
from .attempt import Attempt, Stage
from .refinement import Refinement, meets
from .request import Request

_WORRYING_EXITS, _LEAVING = 0.01, 0.1
_WORRYING_ERROR = 1e-3
_OTHER_BRANCH = (
    "what was found is not the solution that continues the linear one: its states move less than a tenth as much. "
    "The model may have several equilibria."
)
_GOOD_ENOUGH = 1e-5  # without a tolerance, an error that needs no second opinion


class Outcome(NamedTuple):
    stage: Stage
    accuracy: Accuracy
    obstacle: str = ""


class Search:
    def __init__(self, request: Request, ladder: Ladder, guess: Guess | None) -> None:
        self.request, self.ladder, self.guess = request, ladder, guess

    def _attempts(self) -> Iterator[Attempt]:
        """A box or a cloud, then the other, and then other functions to approximate."""
        request, ladder = self.request, self.ladder
        d, plans = len(request.model.states), request.model._plans
        may_sample = (
            d > 1 and np.isnan(request.box).all() and not request.chained and not isinstance(request.basis, Spline)
        )
        may_sample &= request.basis is not None or request.galerkin is None
        cloud = region.suits_cloud(request.model)
        kinds = [False] if not may_sample else [True] if d > 8 else [cloud, not cloud]
        yield (first := Attempt(request, ladder, plans[0], kinds[0]))
        # Polynomials on a cloud cannot follow a kink, and may settle on a narrow set that bears out their own mistake.
        if len(kinds) > 1 and not (first.kinked and kinds[1]):
            yield Attempt(request, ladder, plans[0], kinds[1])
        if (cautious := Attempt(request, ladder, plans[0], kinds[0], bold=False)).transforms != first.transforms:
            yield cautious
        for plan in plans[1:3]:
            if plan.functions[: plan.feedback] != plans[0].functions[: plans[0].feedback]:
                ladder.tried[f"approximating {', '.join(plan.functions).replace('#', '')} instead"] = None
                yield Attempt(request, ladder, plan, kinds[0])

    def _unfolded(self, attempt: Attempt, policy: Policy | None) -> Attempt | None:
        """The same attempt with the kinks that matter treated as constraints, if that takes no more functions."""
        model = attempt.model
        if model._recipe.unfolding or model._approximate or not (unfolding := reached_kinks(model, policy)):
            return None
        with contextlib.suppress(ErgodicaError):  # some kinks cannot be written that way
            request = replace(self.request, model=model._remade(unfolding=unfolding))
            if request.expansion:
                steady_scales(request.expansion)
            if len(request.model._plans[0].functions) <= len(attempt.plan.functions):
                self.ladder.steps.append("writing the kinks that are reached as constraints")
                return Attempt(request, self.ladder, request.model._plans[0], attempt.sampled)
        return None

    def on_basis(self) -> Solution:
        try:
            return self._on_basis()
        except (OutOfTime, np.linalg.LinAlgError) as stop:
            raise self._failure(str(stop)) from None

    def _on_basis(self) -> Solution:
        for attempt in self._attempts():
            stage = attempt.on_given_basis(self.guess)
            if (
                stage
                and not self.ladder.tried
                and not attempt.kinked
                and (self.guess is None or isinstance(self.guess, Policy))
            ):
                domain = stage.policy._frame.domain
                safe = (
                    self.request.expansion
                    and not domain.cloud
                    and region.gaussian_exits(self.request, domain) < _WORRYING_EXITS / 2
                )
                return self._finish(stage if safe else attempt.explored(stage))
            found = [(attempt, Outcome(stage, accuracy_of(stage.policy)))] if stage else []
            poor = not found or found[0][1].accuracy.max > 1e-3
            if (
                poor
                and (other := self._unfolded(attempt, stage and stage.policy))
                and (stage := other.on_given_basis(stage.policy if stage else self.guess))
            ):
                found.append((other, Outcome(stage, accuracy_of(stage.policy))))
            if found:
                attempt, best = min(found, key=lambda pair: pair[1].accuracy.max)
                solution = self._finish(attempt.explored(best.stage), best.accuracy)
                if math.isfinite(best.accuracy.max):
                    return solution
                raise SolveError(
                    "the solution on this basis leaves the model undefined between its nodes, at "
                    f"{point(best.accuracy.worst)}. Use a larger basis or a narrower domain, or give tol instead.",
                    best=solution,
                )
        raise self._failure()

    def _starts(self) -> Iterator[tuple[Attempt, Stage]]:
        """Rough solutions on fitted domains."""

        def rough(attempt: Attempt, guess: Guess | None) -> Stage | None:
            if self.request.basis:
                return attempt.on_given_basis(guess)
            return (stage := attempt.first(guess)) and attempt.fit(stage)

        for attempt in self._attempts():
            self.ladder.relent()  # one casting that fails every way must not keep the next from being tried
            with contextlib.suppress(OutOfPatience):
                stage = rough(attempt, self.guess)
                other = self._unfolded(attempt, stage and stage.policy)
                if other and (better := rough(other, stage.policy if stage else self.guess)):
                    yield other, better
                if stage:
                    yield attempt, stage

    def to_tolerance(self) -> Solution:
        runs: list[Refinement] = []
        tol, stopped = self.request.tol, ""
        try:
            for attempt, stage in self._starts():
                runs.append(run := Refinement(attempt))
                run.run(stage)
                if run.best and self._stays(run.best.stage, _WORRYING_EXITS) and run.error < 1:
                    close = run.error < 10 * (tol or 0)  # another way may well make up so little
                    no_better_way = run.limited or (
                        meets(run.best.accuracy, None) and (len(runs) > 1 or (attempt.kinked and not close))
                    )
                    if run.error <= (tol or _GOOD_ENOUGH) or no_better_way:
                        break
        except (OutOfTime, np.linalg.LinAlgError) as stop:
            stopped = str(stop)
        outcomes = [Outcome(*run.best, stopped or run.obstacle) for run in runs if run.best]
        if not outcomes:
            raise self._failure(stopped)
        return self._judged(min(outcomes, key=self._rank))

    def _rank(self, outcome: Outcome) -> tuple[bool, bool, float]:
        sound = self._stays(outcome.stage, _WORRYING_EXITS) and meets(outcome.accuracy, self.request.tol)
        return not self._stays(outcome.stage), not sound, outcome.accuracy.max

    def _stays(self, stage: Stage, exits: float = _LEAVING) -> bool:
        """Unless the user chose the domain, paths that often leave it mean that what was found is not the solution."""
        if self._other_branch(stage):
            return False
        chosen = not np.isnan(self.request.box).all() or self.request.chained
        return stage.cloud is None or stage.cloud.outside < exits or bool(chosen) or not self.request.stationary

    def _other_branch(self, stage: Stage) -> bool:
        """Whether a smooth model's states move far less than at first order, which nonlinearity cannot explain."""
        policy, expansion = stage.policy, self.request.expansion
        if stage.cloud is None or not stage.cloud.coordinates.size or not expansion or not expansion.stationary:
            return False
        if policy._frame.plan.kinked or np.isfinite(self.request.bounds).any() or stage.cloud.lost:
            return False
        spread, linear = (
            policy._frame.domain.states(
                stage.cloud.coordinates[:, :: stage.cloud.coordinates.shape[1] // 3000 | 1]
            ).std(axis=1),
            np.sqrt(np.abs(np.diag(expansion.covariance))),
        )
        return bool(
            ((spread < 0.1 * linear) & (linear > 1e-9 * (1 + np.abs(policy._frame.domain.box).max(axis=1)))).any()
        )

    def _judged(self, outcome: Outcome) -> Solution:
        solution, accuracy = self._finish(outcome.stage, outcome.accuracy), outcome.accuracy
        best = solution if math.isfinite(accuracy.max) else None
        if self._other_branch(outcome.stage):
            raise SolveError(f"{_OTHER_BRANCH} {self._history()} Try smaller shocks.", best=best)
        if not self._stays(outcome.stage):
            raise SolveError(
                f"no domain was found that holds the solution's own paths: {solution.outside:.0%} of simulated "
                f"periods lie outside the last one, {box(solution.domain)}. {self._history()} The model may have no "
                "stationary solution with shocks this large. Try smaller shocks, or give bounds on the states or a "
                "domain.",
                best=best,
            )
        if not meets(accuracy, tol := self.request.tol):
            advice = f"Ask for tol={2 * accuracy.max:.0e} or looser, or narrow" if accuracy.max < 0.1 else "Narrow"
            raise SolveError(
                f"the error could not be brought below {tol or 0.01:g}: {outcome.obstacle} The best solution "
                f"({solution.method}) has an error of {accuracy.max:.2g}, in {accuracy.worst_variable} at "
                f"{point(accuracy.worst)}. {advice} the domain. In Python that solution is the exception's .best.",
                best=best,
            )
        domain = solution._frame.domain
        if domain.sample is not None and not domain.cloud and len(domain.centre) < 4:
            whole = solution.accuracy(domain=solution.domain)
            solution.warnings.append(
                f"the error of {accuracy.max:.2g} holds on the ergodic set. In the part of the domain that "
                f"simulations never reach it goes up to {whole.max:.2g}, at {point(whole.worst)}."
            )
        if not tol and accuracy.max > _WORRYING_ERROR:
            solution.warnings.append(
                f"the largest error is {accuracy.max:.2g}, in {accuracy.worst_variable} at {point(accuracy.worst)}; "
                f"the mean is {accuracy.mean:.2g}. Give a tolerance to have more work done."
            )
        return solution

    def _history(self) -> str:
        failure, tried = self.ladder.failure, "; ".join(self.ladder.tried)
        if failure is None:
            return ""
        where = point(dict(zip(self.request.model.states, failure.state)))
        return f"In the last failure {failure}{' near ' * bool(where)}{where}. Tried: {tried}.{self._large_shocks()}"

    def _large_shocks(self) -> str:
        model = self.request.model
        large = [f"{name} ({sd:g})" for name, sd in zip(model.shocks, np.sqrt(np.diag(model.covariance))) if sd >= 0.5]
        expansion = self.request.expansion
        if not large or not expansion or np.abs(expansion.h_e @ model._shock_root).max(initial=0) < 0.25:
            return ""
        return (
            f" Note the standard deviation of {', '.join(large)}: files written for linear responses often mean "
            "percent by that. If so, use --shock-scale 0.01 or model.with_shock_scale(0.01)."
        )

    def _failure(self, reason: str = "") -> SolveError:
        return SolveError(
            f"no global solution was found{': ' + reason if reason else '.'} {self._history()} The model may have no "
            "solution in that region. Try smaller shocks, a narrower domain or bounds on the states, or pass the "
            f"solution of a nearby calibration as the guess. {self.request.instability or ''}".strip()
        )

    def _finish(self, stage: Stage, accuracy: Accuracy | None = None) -> Solution:
        policy, cloud = stage.policy, stage.cloud
        if self.request.instability and (cloud is None or cloud.outside > _LEAVING):
            raise SolveError(f"paths leave the domain, and no constraint stops them. {self.request.instability}")
        solution = Solution(policy._frame, policy._functions, policy._expectation, str(stage.method), self.ladder.steps)
        solution._accuracy = accuracy
        if cloud is not None:
            solution._cloud = cloud
        if self._other_branch(stage):
            solution.warnings.append(_OTHER_BRANCH)
        if self.request.expansion and not self.request.stationary:
            solution.warnings.append(
                f"a state has a unit root, so there is no ergodic set. The solution holds on {box(solution.domain)}."
            )
        elif cloud is not None and cloud.outside > _WORRYING_EXITS and self.request.model._shock_root.any():
            solution.warnings.append(
                f"{cloud.outside:.1%} of simulated periods lie outside the domain ({box(solution.domain)}), where the "
                "solution is extrapolated and its error is not measured. Widen the domain, or see with "
                "eg.convergence how much it matters."
            )
        return solution
