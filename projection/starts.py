"""Starting policies. Each gives the frame's transformed functions at states of shape (d, n)."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ergodica.model.errors import BlanchardKahnError, ModelError, OptionError, SteadyStateError, check_names
from ergodica.model.expression import substitute, var
from ergodica.model.kernel import Array
from ergodica.perturbation import expand

from .frame import Frame
from .hjb import myopic, scalings
from .policy import Policy
from .sparse import scattered
from .taylor import Quadratic, taylor_functions
from .transform import transformed

CONSTANT = "a constant policy"
Start = Callable[[Array], Array]
Guess = Policy | Callable[[dict[str, Array]], Mapping[str, Any]]


def every(frame: Frame, guess: Guess | None) -> Iterator[tuple[str, Start]]:
    """All starts, from the most promising on."""
    yield from from_guess(frame, guess) if guess is not None else ()
    yield from from_expansion(frame)
    yield from constants(frame)


def from_guess(frame: Frame, guess: Guess) -> Iterator[tuple[str, Start]]:
    """The guess as it extrapolates, and then held at the edge of its own domain."""

    start = functools.partial(_from_policy if isinstance(guess, Policy) else _from_function, frame, guess)
    if isinstance(guess, Policy) and (set(guess.model.states), set(guess.model.variables)) != (
        set(frame.model.states),
        set(frame.model.variables),
    ):
        raise OptionError("the guess solves a model with other states or variables. Leave it out.")
    yield "the previous solution", start
    if (
        isinstance(guess, Policy)
        and guess.model.states == frame.model.states
        and guess._frame.domain is not frame.domain
    ):
        domain = guess._frame.domain
        yield "the previous solution held flat", lambda s: start(domain.states(np.clip(domain.coordinates(s), -1, 1)))


def _from_function(frame: Frame, guess: Any, states: Array) -> Array:
    given, names = guess(dict(zip(frame.model.states, states))), frame.plan.structure.system.variables
    check_names(given, names, "variable")
    rest = zip(names, frame.model._at_rest([var(name) for name in names]))
    x = frame.functions(states, {name: np.broadcast_to(given.get(name, x), states.shape[1:]) for name, x in rest})
    return myopic(frame, states, x) if (problem := frame.model._control) and problem.value.name not in given else x


def _from_policy(frame: Frame, guess: Any, states: Array) -> Array:
    old, theirs = guess._frame, states[[frame.model.states.index(name) for name in guess.model.states]]
    if (old.plan, old.transforms) == (frame.plan, frame.transforms) and not len(old.scales):
        return guess._x(theirs)
    values = dict(zip(old.plan.structure.system.variables, guess._variables(theirs)))
    for name, scale in old.multiplier_scales(theirs).items():
        values[name] = values[name] * np.where(values[name] < 0, scale, 1.0)
    system = frame.plan.structure.system
    if old.model._recipe.unfolding != frame.model._recipe.unfolding:
        for c in (c for c in system.constraints if c.slack.name.startswith("#kink")):
            signed = substitute([c.slack - c.equation.residual], {c.slack: system.definitions[c.slack.name]})
            values[c.variable] = guess._evaluate(signed, theirs)[0]
    return frame.functions(states, values)


def from_expansion(frame: Frame) -> Iterator[tuple[str, Start]]:
    for order in (2, 1) if frame.model._control else (1, 2):  # controls need the curvature of the value
        try:
            rule = taylor_functions(frame, expand(frame.model, order))
        except (SteadyStateError, BlanchardKahnError, ModelError):  # there is none of this order
            return
        yield f"perturbation of order {order}", lambda s, rule=rule: rule.evaluate(frame.domain.coordinates(s)[None])[0]  # type: ignore[misc]


def constants(frame: Frame) -> Iterator[tuple[str, Start]]:
    """The steady state everywhere, and then each function moved further and further from it.

    Where a move makes the equations defined all over the domain, the shortest move that does so comes first.
    """
    if frame.model._control:
        yield from ((CONSTANT, functools.partial(_proportional, frame, *scaling)) for scaling in scalings(frame))
        return
    rest = transformed(frame.transforms, "forward", frame.model._at_rest([var(name) for name in frame.plan.functions]))
    rest, defined = np.nan_to_num(rest), _defined(frame)
    directions = [sign * row for row in np.diag(frame.units)[: frame.plan.feedback] for sign in (-1, 1)]

    def constant(x: Array) -> tuple[str, Start]:
        return CONSTANT, lambda states: x[:, None].repeat(states.shape[1], 1)

    yield constant(rest)
    for near, far in itertools.pairwise((0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)):
        for direction in directions:
            if defined(rest + far * direction) and not defined(rest + near * direction):
                bad, good = near, far
                for _ in range(10):
                    middle = (bad + good) / 2
                    bad, good = (bad, middle) if defined(rest + middle * direction) else (middle, good)
                yield constant(rest + 1.015 * good * direction)
            yield constant(rest + far * direction)


def _proportional(frame: Frame, axis: int | None, columns: list[int], states: Array) -> Array:
    """Controls at rest, or some of them in proportion to one state, with the value of keeping them so."""
    levels = frame.model._at_rest([var(name) for name in frame.plan.functions])[:, None].repeat(states.shape[1], 1)
    if axis is not None:
        levels[columns] *= states[axis] / frame.model._at_rest(frame.plan.structure.states)[axis]
    return myopic(frame, states, transformed(frame.transforms, "forward", levels))


def _defined(frame: Frame) -> Callable[[Array], bool]:
    """Whether the equations make sense at the corners and inside of the domain, for functions that are constant."""
    d, m = len(frame.domain.centre), frame.plan.feedback
    u = scattered(d, 200)
    states = frame.domain.states(np.hstack([u, np.sign(u)]))
    shocks, weights = frame.model._shock_centre[None, :, None].repeat(400, 2), np.ones((1, 400))

    def defined(x: Array) -> bool:
        flat = Quadratic(np.zeros(d), x[:m], np.zeros((m, d)), np.zeros((m, d, d)))
        points = np.vstack([states, x[:m, None].repeat(400, 1)])
        return bool(np.isfinite(frame.residuals(0, m).value(points, flat, shocks, weights)).all())

    return defined
