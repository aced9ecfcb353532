"""Starting policies. Each gives the frame's transformed functions at states of shape (d, n)."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ergodica.model.errors import BlanchardKahnError, ModelError, OptionError
from ergodica.model.expression import var
from ergodica.model.kernel import Array
from ergodica.perturbation import Expansion, expand

from .frame import Frame
from .policy import Policy
from .taylor import taylor_functions
from .transform import transformed

Start = Callable[[Array], Array]
Guess = Policy | Callable[[dict[str, Array]], Mapping[str, Any]]


def from_guess(frame: Frame, guess: Guess) -> Iterator[tuple[str, Start]]:
    """The guess as it extrapolates, and then held at the edge of its own domain."""

    def start(states: Array) -> Array:
        if not isinstance(guess, Policy):
            given = guess(dict(zip(frame.model.states, states)))
            rest = zip(
                frame.plan.structure.system.variables,
                frame.model._at_rest([var(n) for n in frame.plan.structure.system.variables]),
            )
            return frame.functions(
                {n: np.broadcast_to(given.get(n, x), states.shape[1:]) for n, x in rest}, frame.scales
            )
        old = guess._frame
        states = states[[frame.model.states.index(name) for name in guess.model.states]]
        if (old.plan, old.transforms, old.scales) == (frame.plan, frame.transforms, frame.scales):
            return guess._x(states)
        return frame.functions(dict(zip(old.plan.structure.system.variables, guess._variables(states))), old.scales)

    if isinstance(guess, Policy):
        known = guess._frame.plan.structure.system.variables
        if set(guess.model.states) != set(frame.model.states) or not set(frame.plan.functions) <= set(known):
            raise OptionError("the guess solves a model with other states or variables. Leave it out.")
    yield "the previous solution", start
    if isinstance(guess, Policy) and guess.model.states == frame.model.states:
        domain = guess._frame.domain
        yield "the previous solution held flat", lambda s: start(domain.states(np.clip(domain.coordinates(s), -1, 1)))


def from_expansion(frame: Frame, expansion: Expansion) -> Iterator[tuple[str, Start]]:
    for order in (1, 2):
        try:
            rule = taylor_functions(frame, expansion if order == 1 else expand(frame.model, 2))
        except (BlanchardKahnError, ModelError):  # the second order may not exist where the first does
            return
        yield f"perturbation of order {order}", lambda s, rule=rule: rule.evaluate(frame.domain.coordinates(s)[None])[0]  # type: ignore[misc]


def constants(frame: Frame) -> Iterator[tuple[str, Start]]:
    """The steady state everywhere, and then each function moved further and further from it."""
    rest = transformed(frame.transforms, "forward", frame.model._at_rest([var(name) for name in frame.plan.functions]))
    moves = [np.zeros(len(rest))]
    for size in (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2):
        moves += [sign * size * row for row in np.diag(frame.units)[: frame.plan.feedback] for sign in (-1, 1)]
    for move in moves:
        yield "a constant policy", lambda s, x=np.nan_to_num(rest) + move: x[:, None].repeat(s.shape[1], 1)  # type: ignore[misc]
