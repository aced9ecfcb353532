"""The user's choices, from the call and from the model file, checked and merged."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ergodica.model.errors import (
    BlanchardKahnError,
    ModelError,
    OptionError,
    Place,
    SteadyStateError,
    UnstableRegime,
    check_names,
    suggest,
)
from ergodica.model.expression import evaluate, var
from ergodica.model.kernel import Array
from ergodica.model.model import Model
from ergodica.model.plan import Plan
from ergodica.model.signs import factors
from ergodica.perturbation import Expansion, expand
from ergodica.projection.basis import Basis, ByState, Spline
from ergodica.projection.chain import Rouwenhorst
from ergodica.projection.criterion import Galerkin
from ergodica.projection.expectation import Expectation
from ergodica.projection.transform import choose_transforms, exponential, signed, transformed

Ranges = Mapping[str, Sequence[float | None]]


@dataclass
class Request:
    """``box`` of shape (d, 2) is NaN where the solver may choose, and ``bounds`` is infinite where there is none."""

    model: Model
    tol: float | None
    basis: Basis | None
    galerkin: Galerkin | None
    expectation: Expectation | None
    box: Array
    bounds: Array
    transform: dict[str, str]
    instability: UnstableRegime | None = None  # why there is no expansion, if that is the reason

    @property
    def chained(self) -> int:
        """How many states a Markov chain stands in for."""
        structure = self.model._structure
        return len(structure.states) - structure.endogenous if isinstance(self.expectation, Rouwenhorst) else 0

    @property
    def box_is_complete(self) -> bool:
        return not np.isnan(self.box[: len(self.box) - self.chained]).any()

    @cached_property
    def expansion(self) -> Expansion | None:
        """With a domain given in full, a model need not have a local approximation."""
        try:
            return expand(self.model, 1)
        except (SteadyStateError, ModelError, BlanchardKahnError) as error:
            if not self.box_is_complete or not self.model.states or not getattr(error, "singular", True):
                raise
            self.instability = error if isinstance(error, UnstableRegime) else None
            return None

    @property
    def stationary(self) -> bool:
        """Whether the linear solution has an ergodic set."""
        return bool(self.expansion and self.expansion.stationary)

    def state_transforms(self, plan: Plan) -> tuple[str, ...]:
        # In continuous time, a state that drifts for ever under power utility is one that everything scales with.
        drifting = self.model._control and not self.model._has_steady_state and plan.signs
        guessed = dict.fromkeys(self.model.states if drifting else (), "log")
        if problem := self.model._control:  # a state whose risk vanishes with it stays off zero
            guessed |= {state.name: "log" for state in problem.geometric}
        names = list(choose_transforms(self.model, plan, plan.structure.states, guessed | self.transform))
        for i, state in enumerate(self.model.states):
            if not np.isfinite(
                transformed(names[i : i + 1], "forward", self.box[i : i + 1])[0][~np.isnan(self.box[i])]
            ).all():
                if state in self.transform:
                    raise OptionError(
                        f"the domain of '{state}' has no {self.transform[state]}. Narrow it, or use 'level'."
                    )
                names[i] = "level"
        return tuple(names)

    def function_transforms(self, plan: Plan, states: tuple[str, ...], bold: bool) -> tuple[str, ...]:
        """``bold`` takes logs also of what looks exponential, though nothing proves that it stays away from zero."""
        if problem := self.model._control:  # the value keeps its sign if the reward does, and a costate likewise
            sources, signs = {problem.value: problem.reward.rhs} | problem.prices, signed(self.model, plan).keys()
            names = [symbol.name for symbol, source in sources.items() if set(factors(source)) <= signs]
        else:
            names = exponential(self.expansion, plan.functions, states) if bold and self.expansion else []
        guessed = dict.fromkeys(names if bold else (), "log")
        return choose_transforms(self.model, plan, [var(name) for name in plan.functions], guessed | self.transform)


def make_request(
    model: Model,
    tol: Any = None,
    basis: Any = None,
    criterion: Any = "collocation",
    expectation: Any = None,
    domain: Ranges | None = None,
    bounds: Ranges | None = None,
    approximate: Sequence[str] | str | None = None,
    transform: Mapping[str, str] | None = None,
) -> Request:
    check_model(model)
    check_kind(
        basis, Basis | None, "basis", "Use eg.Chebyshev(...), eg.Smolyak(...), eg.Spline(...) or eg.Linear(...)."
    )
    check_kind(
        expectation, Expectation | None, "expectation", "Use eg.GaussHermite(n), eg.Monomial(3) or eg.Rouwenhorst(n)."
    )
    if tol is not None and not (isinstance(tol, int | float | np.floating) and 0 < tol < 1):
        raise OptionError(f"tol must be a number between 0 and 1, such as 1e-8, not {tol!r}.")
    if not isinstance(criterion, Galerkin):
        check_names([criterion := str(criterion).lower()], ("collocation", "galerkin"), "criterion")
        criterion = Galerkin() if criterion == "galerkin" else None
    if isinstance(basis, ByState) and (tol or not isinstance(expectation, Rouwenhorst)):
        raise OptionError("ByState needs expectation=eg.Rouwenhorst(n), and is not refined to a tolerance.")
    if approximate is not None:
        names = (approximate,) if isinstance(approximate, str) else tuple(approximate)
        check_names(names, model.variables, "variable")
        model = model._remade(approximate=names)
    hints = model._blueprint.file.hints
    for name, place in hints.places.items():
        known = model.states + (model.variables if name not in hints.domain | hints.bounds else ())
        if name not in known:
            raise ModelError(
                f"'{name}' is not a state.{suggest(name, model.states)} The states are: {', '.join(model.states)}.",
                place,
            )
    check_names(transform or {}, model.states + model.variables, "state or variable")
    in_file = [
        {name: [evaluate(x, model._constants) for x in pair] for name, pair in given.items()}
        for given in (hints.domain, hints.bounds)
    ]
    box, limits = (
        ranges(model, {**in_file[0], **_mapping(domain, "domain")}, "domain"),
        ranges(model, {**in_file[1], **_mapping(bounds, "bounds")}, "bounds"),
    )
    request = Request(
        model,
        None if tol is None else float(tol),
        basis,
        criterion,
        expectation,
        box,
        np.where(np.isnan(limits), [-np.inf, np.inf], limits),
        {**hints.transform, **(transform or {})},
    )
    first = basis.bases[0] if isinstance(basis, ByState) else basis
    if model._control:
        _check_continuous(request, model._control.reward.place, first)
    for name, knots in (first.given_knots(model.states, request.chained) if isinstance(first, Spline) else {}).items():
        if np.isnan(box[model.states.index(name)]).any():
            box[model.states.index(name)] = knots[0], knots[-1]
    request.box = np.clip(box, request.bounds[:, :1], request.bounds[:, 1:])
    if (request.box[:, 0] >= request.box[:, 1]).any():
        raise OptionError("the domain lies outside the bounds. Make the two overlap.")
    return request


def _check_continuous(request: Request, place: Place, basis: Basis | None) -> None:
    refused = {
        "splines have too few derivatives. Use eg.Chebyshev or eg.Smolyak": isinstance(basis, Spline),
        "expectations are exact. Leave out the expectation rule": request.expectation is not None,
        "bounds on the states are not supported. Give a domain": np.isfinite(request.bounds).any(),
        "the value, its slopes and the controls are approximated. Leave out approximate": request.model._approximate,
    }
    for message in (message for message, applies in refused.items() if applies):
        raise OptionError(f"in continuous time, {message}.", place)


def check_model(model: Any) -> None:
    check_kind(model, Model, "model", "Get one from eg.load or eg.parse.")


def check_kind(value: Any, kind: Any, name: str, remedy: str) -> None:
    if not isinstance(value, kind):
        raise OptionError(f"{name} cannot be {value!r:.60}. {remedy}")


def _mapping(given: Any, name: str) -> Ranges:
    check_kind(given, Mapping | None, name, "Give a range by state, as in {'k(-1)': (10, 14)}.")
    return given or {}


def ranges(model: Model, given: Ranges, what: str) -> Array:
    """Pairs by state as an array of shape (d, 2), with NaN for an end that is None, infinite or not given."""
    check_names(_mapping(given, what), model.states, "state")
    result = np.full((len(model.states), 2), np.nan)
    for name, pair in given.items():
        try:
            lower, upper = (
                default if end is None else float(end) for end, default in zip(pair, (-math.inf, math.inf), strict=True)
            )
        except (TypeError, ValueError):
            lower = upper = math.nan
        if not lower < upper:
            raise OptionError(f"the {what} of '{name}' must be (lowest, highest) with lowest < highest, not {pair!r}.")
        result[model.states.index(name)] = lower, upper
    return np.where(np.isinf(result), np.nan, result)
