"""Solve on one grid by whatever works: iterations and starting policies from the cheapest up, then continuation."""

from __future__ import annotations

import contextlib
import functools
import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ergodica.model.errors import ErgodicaError, SolveError
from ergodica.model.kernel import Array
from ergodica.model.model import Model

from . import starts
from .chain import Rouwenhorst
from .frame import Frame
from .hjb import HJBProblem, lower_spaces
from .information import blinded
from .method import Method
from .policy import Policy
from .problem import Problem
from .solver import Stuck, dogleg, pseudo_transient, time_iteration
from .space import Approximation
from .starts import Guess, Start

_ITERATIONS = {"Newton": dogleg, "pseudo-transient Newton": pseudo_transient, "time iteration": time_iteration}
_PATIENCE = 4e7  # failed iterations, in units of Problem.cost: about a minute
TIME_RAN_OUT = "the time limit ran out"  # a sweep knows such a failure by these words, and tries it again
_WARM = ("Newton", "pseudo-transient Newton")


class OutOfTime(SolveError):
    pass


class OutOfPatience(OutOfTime):
    pass


class Ladder:
    """The record of one solve: ``steps`` taken, what was ``tried`` in vain, and the last ``failure``."""

    def __init__(self, progress: Callable[[str], None] | None, time_limit: float | None) -> None:
        self.progress = progress
        self.deadline = time.monotonic() + time_limit if time_limit else np.inf
        self.steps: list[str] = []
        self.tried: dict[str, None] = {}
        self.failure: Stuck | None = None
        self._task, self._cost, self._spent, self._wasted = "", 0.0, 0.0, 0.0

    def report(self, text: str) -> None:
        if self.progress:
            self.progress(text)
        if time.monotonic() > self.deadline:
            raise OutOfTime(f"{TIME_RAN_OUT}. Raise time_limit, or ask for a looser tolerance.")

    def relent(self) -> None:
        """Make sure that enough patience is left to try the easy ways once more."""
        self._wasted = min(self._wasted, 0.8 * _PATIENCE)

    def _tick(self, distance: float) -> None:
        self._spent += self._cost
        self.report(f"{self._task}: residual {distance:.1e}")

    def warm(self, frame: Frame, method: Method, tolerance: float, guess: Guess) -> Policy | None:
        """Solve from a nearby solution, or give up soon."""
        near = self._approach(frame, method, guess) or guess
        return self._solve(frame, method, tolerance, lambda: starts.from_guess(frame, near), _WARM)

    def _approach(self, frame: Frame, method: Method, guess: Guess | None) -> Guess | None:
        """In continuous time, a solution of the next lower degree."""
        kept = len(self.steps)
        for space in lower_spaces(frame, method.space, guess) if frame.model._control and not method.sampled else ():
            candidates = functools.partial(starts.every, frame, guess)
            guess = self._solve(frame, replace(method, space=space), 1e-10, candidates, _WARM) or guess
        del self.steps[kept:]
        return guess

    def direct(
        self, frame: Frame, method: Method, tolerance: float, guess: Guess | None, iterations: Iterable[str] = _WARM
    ) -> Policy | None:
        candidates = functools.partial(starts.every, frame, self._approach(frame, method, guess))
        return self._solve(frame, method, tolerance, candidates, tuple(iterations))

    def climb(self, frame: Frame, method: Method, tolerance: float, guess: Guess | None) -> Policy | None:
        """Try everything."""
        policy = self.direct(frame, method, tolerance, guess)
        for name, path, first in () if policy else self._paths(frame, method, guess):
            if policy := self._follow(name, path, first, method, tolerance):
                break
        if policy or frame.model._control:
            return policy
        return self.direct(frame, method, tolerance, guess, ["time iteration"])

    def _solve(
        self,
        frame: Frame,
        method: Method,
        tolerance: float,
        candidates: Callable[[], Iterable[tuple[str, Start]]],
        iterations: tuple[str, ...],
    ) -> Policy | None:
        scheme, branches = method.scheme(frame), method.expectation.branches(frame.model)
        self._task, unknowns, notes = str(method.space), np.empty((scheme.size, 0)), []
        source: Iterable[tuple[str, Start]] = candidates()
        for _, last in frame.stages:
            source, mine = itertools.tee(source)
            problem = (
                HJBProblem(frame, scheme) if frame.model._control else Problem(frame, scheme, branches, unknowns, last)
            )
            solved = self._stage(problem, tolerance, mine, iterations)
            if solved is None:
                return None
            unknowns = np.hstack([unknowns, solved[0]])
            notes.append(solved[1])
        self.steps.append(f"{method}: {notes[0] if notes else 'nothing to approximate'}")
        coefficients = scheme.coefficients(unknowns) if notes else np.empty((scheme.space.size, 0))
        if frame.plan.structure.system.decisions:
            coefficients = blinded(frame.plan, frame.domain, scheme, coefficients, frame.model._shock_centre)
        return Policy(frame, Approximation(scheme.space, coefficients), method.expectation)

    def _stage(
        self, problem: Problem, tolerance: float, candidates: Iterable[tuple[str, Start]], iterations: tuple[str, ...]
    ) -> tuple[Array, str] | None:
        first, feasible = problem.given.shape[1], 0
        for origin, start in candidates:
            unknowns = problem.scheme.project(start(problem.states)[first : first + len(problem.units)].T)
            # A constant is too far from the solution for plain Newton steps, unless the stage is a linear follow-on.
            for name in iterations[1:] if origin == starts.CONSTANT and not first and iterations[1:] else iterations:
                if self._wasted > _PATIENCE:
                    raise OutOfPatience("the solver gave up after many failed attempts.")
                self._cost, self._spent = problem.cost, 0.0
                try:
                    return _ITERATIONS[name](problem, unknowns, tolerance, self._tick), f"{name} from {origin}"
                except Stuck as failure:
                    self.tried[f"{name} from {origin}"] = None
                    self._wasted += min(self._spent + self._cost, _PATIENCE / 8)
                    if failure.at_start:
                        self.failure = self.failure or failure
                        break
                    self.failure = failure
            else:
                feasible += 1
                if feasible == (2 if iterations == ("time iteration",) else 5):
                    break
        return None

    def _paths(
        self, frame: Frame, method: Method, guess: Guess | None
    ) -> Iterator[tuple[str, Callable[[float], Frame], Guess | None]]:
        """Families of problems that run from an easy one at 0 to the one wanted at 1."""
        model, domain = frame.model, frame.domain
        if (
            isinstance(guess, Policy)
            and guess.model._recipe.text == model._recipe.text
            and guess.model._overrides != model._overrides
        ):
            names = {*guess.model._overrides, *model._overrides}
            ends = {name: (guess.model.params[name], model.params[name]) for name in names}
            yield "parameters", lambda t: replace(frame, model=_between(frame, ends, t)), guess
        if isinstance(method.expectation, Rouwenhorst):
            return
        rest = np.clip(np.nan_to_num(domain.coordinates(model._at_rest(model._structure.states)[:, None])[:, 0]), -1, 1)

        def scaled(size: float, risk: float) -> Frame:
            smaller = domain.resized(rest + size * (-1 - rest), rest + size * (1 - rest))
            sample = None if domain.sample is None else smaller.states(domain.coordinates(domain.sample))
            if size == risk == 1:
                return frame
            return replace(frame, model=model._with_risk(risk), domain=replace(smaller, sample=sample))

        yield "domain and risk", lambda t: scaled(1 - 0.98 * (1 - t), 1 - 0.98 * (1 - t)), None
        yield "risk", lambda t: scaled(1.0, t), None

    def _follow(
        self, name: str, path: Callable[[float], Frame], guess: Guess | None, method: Method, tolerance: float
    ) -> Policy | None:
        kept, at, stride, policy = len(self.steps), 0.0, 0.25, None
        with contextlib.suppress(_NoSuchModel):
            policy = self.direct(path(0.0), method, 1e-6, guess)
            for _ in range(40):
                if policy is None or at == 1 or stride < 2e-3:
                    break
                to = min(1.0, at + stride)
                if found := self.warm(path(to), method, tolerance if to == 1 else max(tolerance, 1e-6), policy):
                    policy, at, stride = found, to, 1.5 * stride
                else:
                    stride /= 3
        count = len(self.steps) - kept
        del self.steps[kept:]
        if at < 1:
            self.tried[f"continuation in {name} (which got {at:.0%} of the way)"] = None
            return None
        self.steps.append(f"{method}: continuation in {name}, {count} steps")
        return policy


class _NoSuchModel(Exception):
    """A point on the way between two calibrations is not a valid one."""


def _between(frame: Frame, ends: dict[str, tuple[float, float]], t: float) -> Model:
    try:
        model = frame.model.with_params({name: a + t * (b - a) for name, (a, b) in ends.items()})
    except ErgodicaError:
        raise _NoSuchModel from None
    return model if t < 1 else frame.model
