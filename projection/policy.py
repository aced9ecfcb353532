"""Every variable of a model as a function of its states."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ergodica.model.continuous import ContinuousStructure
from ergodica.model.errors import OptionError, check_names
from ergodica.model.expression import Expr, param, substitute, symbols, var
from ergodica.model.hamiltonian import STEP
from ergodica.model.kernel import Array, compiled
from ergodica.model.model import Model
from ergodica.model.named import Named
from ergodica.perturbation import Expansion

from .chebyshev import Polynomials
from .expectation import Expectation
from .frame import Frame
from .residual import Symbolic
from .space import Approximation
from .taylor import Quadratic


class Dynamics(NamedTuple):
    """A solution in symbols, from which a simulation is compiled.

    ``variables`` and ``transition`` depend on ``states``, on next period's shocks, and on ``inputs``: the values of
    ``table`` at ``coordinates``. Polynomials are written out instead, and need no table.
    """

    states: list[Expr]
    variables: dict[Expr, Expr]
    transition: list[Expr]
    coordinates: list[Expr]
    values: dict[Expr, float]
    transforms: Sequence[str] = ()  # of the first states
    inputs: Sequence[Expr] = ()
    table: Approximation | None = None
    jump: Sequence[Expr] = ()  # in continuous time, what next period's shocks would add if no time passed

    def lifted(self, states: Array) -> Array:
        """Rows for all of ``states``, from those of the model's own: pruning carries a second copy of them."""
        return np.vstack([states] * max(1, len(self.states) // max(1, len(states))))


class Policy:
    """The approximated ``functions`` of a frame, and the expectation rule under which they were found."""

    def __init__(self, frame: Frame, functions: Approximation | Quadratic, expectation: Expectation) -> None:
        self._frame, self._functions, self._expectation = frame, functions, expectation

    @property
    def model(self) -> Model:
        return self._frame.model

    @property
    def domain(self) -> Named[tuple[float, float]]:
        """The lowest and highest value of each state in the region where the solution is approximated."""
        return Named(dict(zip(self.model.states, map(tuple, self._frame.domain.box.tolist()))), "state")

    def __call__(self, states: Mapping[str, ArrayLike] | None = None, /, **more: ArrayLike) -> Named[Array]:
        """Every variable at the given states, which may be arrays that broadcast together.

        A variable that needs a lag or shock beyond the states, such as a growth rate, is included if that is given too.
        """
        points, shape, missing = self._points({**(states or {})} | more)
        values = dict(zip(self.model.variables, self._variables(points).reshape(-1, *shape)))
        absent = {}
        for name in self.model.variables if missing else ():
            if needs := self._frame.plan.formulas[var(name)].variables & missing:
                listed = ", ".join(sorted(map(self.model._blueprint.spell, needs)))
                absent[name] = f"'{name}' depends on {listed} as well as on the states. Pass that too."
        return Named({name: value for name, value in values.items() if name not in absent}, absent=absent)

    def _points(self, given: Mapping[str, ArrayLike]) -> tuple[Array, tuple[int, ...], set[Expr]]:
        """States and extras as rows, the shape they came in, and the extras that were not given."""
        symbols = self._frame.symbolic.states
        names = [self.model._blueprint.spell(symbol) for symbol in symbols]
        check_names(given, names, "state")
        if lacking := [name for name in self.model.states if name not in given]:
            raise OptionError(f"no value for the state '{lacking[0]}'. Give all of: {', '.join(self.model.states)}.")
        try:
            rows = [np.asarray(given.get(name, rest), float) for name, rest in zip(names, self.model._at_rest(symbols))]
            shape = np.broadcast_shapes(*(row.shape for row in rows))
        except (TypeError, ValueError) as failure:
            raise OptionError(
                f"states must be numbers, or arrays whose shapes broadcast together ({failure})."
            ) from None
        points = np.array([np.broadcast_to(row, shape) for row in rows]).reshape(len(rows), int(np.prod(shape)))
        return points, shape, {symbol for symbol, name in zip(symbols, names) if name not in given}

    def _x(self, states: Array) -> Array:
        """The transformed functions, of shape (functions, n)."""
        d = len(self._frame.domain.centre)
        return self._functions.evaluate(self._frame.domain.coordinates(states[:d])[None], d)[0]

    def _variables(self, states: Array) -> Array:
        return self._frame.variables(states, self._x(states))

    def _evaluate(self, roots: Sequence[Expr], states: Array) -> Array:
        """Expressions in today's variables, at states. Extras that are not given are put at their steady state."""
        s = self._frame.symbolic
        points = np.vstack([self._frame.with_extras(states), self._x(states)])
        return compiled(s.states + s.x, s.reduce(roots)).bind(self._frame.values)(points)

    def _plain_expansion(self) -> Expansion | None:
        """The Taylor expansion, if that is all this policy is."""
        return None

    def _dynamics(self, pruned: bool = True) -> Dynamics:
        s, functions, values = self._frame.symbolic, self._functions, dict(self._frame.values)
        if isinstance(functions, Quadratic):
            rules, numbers = functions.expressions(s.u)
            return _written_out(s, rules)._replace(values=values | numbers)
        if not s.x:
            return _written_out(s, [])._replace(values=values)
        if not isinstance(functions.space, Polynomials):
            return Dynamics(s.states, s.today, s.transition, s.u, values, s.layout.transforms, s.x, functions)
        dynamics, coefficients = _polynomial_dynamics(s, functions.space)
        return dynamics._replace(values=values | dict(zip(coefficients, functions.coefficients.T.ravel().tolist())))


@functools.lru_cache(maxsize=8)
def _polynomial_dynamics(s: Symbolic, space: Polynomials) -> tuple[Dynamics, list[Expr]]:
    """The dynamics that all calibrations share, and the symbols of their coefficients, function by function."""
    named = [symbols(param, f"coefficient {j}", space.size) for j in range(len(s.x))]
    return _written_out(s, [space.expressions(column, s.u) for column in named]), [c for row in named for c in row]


def _written_out(s: Symbolic, rules: list[Expr]) -> Dynamics:
    filled = substitute([*s.today.values(), *s.transition], dict(zip(s.x, rules)))
    dynamics = Dynamics(s.states, dict(zip(s.today, filled)), filled[len(s.today) :], s.u, {}, s.layout.transforms)
    return _heun(dynamics, s.plan.structure) if isinstance(s.plan.structure, ContinuousStructure) else dynamics


def _heun(euler: Dynamics, structure: ContinuousStructure) -> Dynamics:
    """Average the drift over both ends of the step, so that with additive noise the error is of second order in it."""
    before = substitute(structure.drifts, euler.variables)
    after = substitute(before, dict(zip(euler.states, euler.transition)))
    transition = [state + STEP / 2 * (b - a) for state, a, b in zip(euler.transition, before, after)]
    return euler._replace(transition=transition, jump=substitute(structure.noise, euler.variables))
