"""One way of casting a model: get a first rough solution, fit the domain to it, and solve on a given basis."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ergodica.model.model import Model
from ergodica.model.plan import Plan
from ergodica.projection.accuracy import Gauge, accuracy_of, even_points
from ergodica.projection.basis import ByState, Spline
from ergodica.projection.chebyshev import Polynomials, tensor_polynomials
from ergodica.projection.domain import Domain
from ergodica.projection.expectation import Expectation, GaussHermite, Monomial, risky_shocks
from ergodica.projection.frame import Frame
from ergodica.projection.generator import Ito
from ergodica.projection.kinks import rescaled
from ergodica.projection.ladder import Ladder
from ergodica.projection.method import Method, check_size
from ergodica.projection.policy import Policy
from ergodica.projection.refine import axis_errors, first_splines, respace
from ergodica.projection.scaling import steady_scales, unit_scales
from ergodica.projection.sparse import complete_index
from ergodica.projection.spline import SplineAxis, Splines
from ergodica.projection.starts import Guess
from ergodica.simulate.cloud import Cloud, explore

from . import region
from .request import Request

ROUGH = 1e-7  # how well the equations of a grid that is only a stepping stone are solved
EXACT = 1e-12
_SMALL = 700  # terms; a larger basis is reached from a coarser one


class Stage(NamedTuple):
    """A solution on the way, and its simulation if that has been run."""

    policy: Policy
    method: Method
    cloud: Cloud | None = None


class Attempt:
    """A solve with one plan and one kind of domain."""

    def __init__(self, request: Request, ladder: Ladder, plan: Plan, sampled: bool, bold: bool = True) -> None:
        self.request, self.ladder, self.plan, self.sampled = request, ladder, plan, sampled
        self.model, self.expansion = request.model, request.expansion
        self.state_transforms = request.state_transforms(plan)
        self.transforms = request.function_transforms(plan, self.state_transforms, bold)
        self.free = len(self.model.states) - request.chained
        self.kinked = plan.kinked
        self.expectation = request.expectation or default_expectation(self.model)

    def frame(self, width: float = region.BOX_WIDTH) -> Frame:
        request, plan, transforms = self.request, self.plan, self.state_transforms
        if self.sampled and self.expansion:
            domain = region.first_cloud(request, transforms, width)
        else:
            domain = region.first_box(request, transforms, width)
        count = len(plan.structure.system.constraints)
        scales = steady_scales(self.expansion) if self.expansion else unit_scales(count, len(transforms))
        return Frame(self.model, plan, self.transforms, domain, scales)

    def rough_methods(self, domain: Domain) -> list[Method]:
        """Small grids, the more promising first."""
        d, rule = self.free, self.expectation
        if self.sampled or d > 4:
            degrees = (2, 3, 1) if d < 8 else (2, 1) if d < 50 else (1,)
            if self.model._control:  # the controls follow from slopes of the value, which so needs more degrees
                degrees = (5, 4, 3) if d < 5 else (4, 3) if d < 8 else (3, 2)
            return [Method(Polynomials(complete_index([k + 1] * d)), rule, sampled=self.sampled) for k in degrees]
        knots, terms = (1, 40, 18, 9, 6)[d], (1, 7, 5, 4, 4)[d]
        polynomials = Method(tensor_polynomials((terms,) * d), rule)
        if self.model._control:
            return [Method(tensor_polynomials((size,) * d), rule) for size in (max(terms, 5), 3)]
        # While a box is still too narrow, tangents reach far beyond it and make the equations unstable.
        flat = [i < self.plan.structure.endogenous and not self.request.box_is_complete for i in range(d)]
        cubic, linear = (Method(first_splines(domain, [knots] * d, order, flat), rule) for order in (4, 2))
        return [polynomials] if not d else [cubic, linear, polynomials] if self.kinked else [polynomials, cubic, linear]

    def _trials(self, guess: Guess | None) -> Iterator[tuple[Callable[..., Policy | None], Frame, slice]]:
        """The easy ways on the best small grids, then on narrower domains, and then the hard ways."""
        request, ladder, frame = self.request, self.ladder, self.frame()
        if isinstance(guess, Policy) and not self.sampled and not request.chained and np.isnan(request.box).all():
            old = guess._frame.domain
            if not old.cloud and guess.model.states == self.model.states and old.transforms == frame.domain.transforms:
                yield ladder.warm, replace(frame, domain=replace(old, bounds=request.bounds, sample=None)), slice(2)
        yield ladder.direct, frame, slice(2)
        for width in () if request.box_is_complete else (3.0, 1.5):
            yield ladder.direct, self.frame(width), slice(1)
        yield ladder.climb, frame, slice(2)
        yield ladder.direct, frame, slice(2, None)
        if not request.box_is_complete:
            yield ladder.climb, self.frame(1.0), slice(1)

    def first(self, guess: Guess | None) -> Stage | None:
        """Any solution at all."""
        for how, frame, which in self._trials(guess):
            for method in self.rough_methods(frame.domain)[which]:
                if policy := how(frame, method, ROUGH, guess):
                    return Stage(policy, method)
        return None

    def explored(self, stage: Stage) -> Stage:
        if stage.cloud is not None:
            return stage
        self.ladder.report("simulating the ergodic set")
        size = (
            1e5
            if self.sampled or self.request.box_is_complete
            else 1e6
            if self.kinked or isinstance(stage.method.space, Splines)
            else 3e5
        )
        return stage._replace(cloud=explore(stage.policy, size, 50.0 if self.sampled else region.GROWTH_LIMIT))

    def fit(self, stage: Stage, tolerance: float | None = None, rounds: int = 12) -> Stage:
        """Move the domain until it holds the solution's own ergodic set, or can go no further.

        With a ``tolerance`` the stage keeps its method. Without one, any rough grid will do.
        """
        if (
            self.request.box_is_complete
            or not self.model._shock_root.any()
            or (self.expansion and not self.expansion.stationary)
        ):
            return stage
        refit = region.refit_cloud if self.sampled else region.refit_box
        for _ in range(rounds):
            stage = self.explored(stage)
            assert stage.cloud is not None
            for step in (1.0, 0.5, 0.2):
                domain = refit(self.request, stage.policy, stage.cloud, step)
                if domain is None:
                    return stage
                if moved := self._move(stage, rescaled(stage.policy, domain), tolerance):
                    stage = moved
                    break
            else:
                break
        return stage

    def _move(self, stage: Stage, frame: Frame, tolerance: float | None) -> Stage | None:
        methods = [stage.method] if tolerance else self.rough_methods(frame.domain)[:2]
        for how in [self.ladder.warm] if tolerance else [self.ladder.warm, self.ladder.direct]:
            for method in methods:
                if policy := how(frame, method, tolerance or ROUGH, stage.policy):
                    return Stage(policy, method)
        return None

    def on_given_basis(self, guess: Guess | None) -> Stage | None:
        request, basis = self.request, self.request.basis
        assert basis is not None
        terms = basis.terms(self.model.states, request.chained)
        check_size(self.model, terms, self.expectation, request.galerkin is not None, len(self.plan.functions))
        adaptive = isinstance(basis, Spline) and basis.knots == "adaptive" and self.free > 0
        if request.box_is_complete and not adaptive and (terms <= _SMALL or isinstance(guess, Policy)):
            frame = self.frame()
            policy = self.ladder.direct(frame, method := self._given(frame), EXACT, guess)
            # A root that was hard to find may be a spurious one, good only at the nodes.
            if policy and (not (self.ladder.tried or self.kinked) or accuracy_of(policy).max < 0.1):
                return Stage(policy, method)
        stage = self.first(guess)
        frame = self.frame() if stage is None else (stage := self.fit(stage)).policy._frame
        method, guess = self._given(frame), stage.policy if stage else guess
        if isinstance(method.space, Splines) and stage and not method.by_state:
            stage = self._approach(stage, method, adaptive)
            frame, method, guess = rescaled(stage.policy), stage.method, stage.policy
        how: Callable[..., Policy | None] = (
            self.ladder.climb if terms <= _SMALL else self.ladder.direct if stage is None else self.ladder.warm
        )
        policy = how(frame, method, EXACT if isinstance(method.space, Polynomials) else 100 * EXACT, guess)
        return Stage(policy, method) if policy else None

    def _given(self, frame: Frame) -> Method:
        basis, arguments = self.request.basis, (self.model.states, frame.domain, self.request.chained)
        assert basis is not None
        by_state = tuple(part.space(*arguments) for part in basis.bases) if isinstance(basis, ByState) else ()
        return Method(basis.space(*arguments), self.expectation, self.request.galerkin, by_state)

    def _approach(self, stage: Stage, goal: Method, adaptive: bool) -> Stage:
        """Solve on ever finer grids, moving the knots. Returns the last solution and the method for the goal."""
        space, basis = goal.space, self.request.basis
        assert isinstance(space, Splines) and isinstance(basis, Spline)
        given = basis.given_knots(self.model.states, self.request.chained)
        fixed = [not adaptive or name in given for name in self.model.states]
        flat = [isinstance(axis, SplineAxis) and axis.flat for axis in space.axes]
        policy, frame, last = stage.policy, stage.policy._frame, None
        levels = max(int(adaptive), int(np.ceil(np.log2(space.size / _SMALL) / self.free)))
        for level in range(levels, -1, -1):
            sizes = [max(min(axis.size, 8), axis.size >> level) for axis in space.axes]
            grid = first_splines(frame.domain, sizes, basis.order, flat) if level else space
            if last and not all(fixed) and isinstance(grid, Splines):
                gauge = Gauge(policy, self.expectation, even_points(frame.domain))
                grid = respace(last, axis_errors(policy, gauge, self.free), grid, fixed)
            if (
                level
                and isinstance(grid, Splines)
                and (found := self.ladder.warm(frame, Method(grid, self.expectation), ROUGH, policy))
            ):
                policy, frame, last = found, rescaled(found), grid
        return Stage(policy, replace(goal, space=grid))


def default_expectation(model: Model) -> Expectation:
    if model._control:
        return Ito()
    sources = len(risky_shocks(model)[0])
    if model._structure.system.decisions and sources > 1:  # the rule is applied twice over, so it must be small
        return Monomial(5 if sources == 2 else 3)
    return GaussHermite((1, 7, 5, 4)[sources]) if sources < 4 else Monomial(3)
