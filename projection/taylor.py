"""A perturbation solution in the engine's terms: as a starting guess, and as something whose error can be measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ergodica.model.expression import Expr, param, symbols, total, var
from ergodica.model.kernel import Array
from ergodica.perturbation import Expansion

from .frame import Frame
from .transform import transformed


@dataclass(frozen=True, eq=False)
class Quadratic:
    """``constant + linear @ v + v' quadratic v / 2`` for each function, with ``v = u - origin``."""

    origin: Array
    constant: Array
    linear: Array
    quadratic: Array

    def evaluate(self, u: Array, fixed: int = 0, derivatives: Sequence[int] = (-1,)) -> Array:
        v = u - self.origin[:, None]
        parts = [self._value(v) if j < 0 else self.linear[:, j, None] + self.quadratic[:, j] @ v for j in derivatives]
        return np.concatenate(parts, axis=1)

    def _value(self, v: Array) -> Array:
        value = self.constant[:, None] + self.linear @ v
        for axis in np.flatnonzero(self.quadratic.any(axis=(0, 2))):
            value += self.quadratic[:, axis] @ v * (v[:, axis, None] / 2)
        return value

    def expressions(self, u: Sequence[Expr], stem: str = "taylor") -> tuple[list[Expr], dict[Expr, float]]:
        """The same in symbols, and the values of those. Terms that are zero are left out."""
        values = dict(zip(symbols(param, f"{stem} origin", len(u)), self.origin.tolist()))
        v = [x - origin for x, origin in zip(u, values)]

        def number(value: float) -> Expr | float:
            if value in (0, 1):
                return float(value)
            values[symbol := param(f"#{stem} {len(values)}")] = value
            return symbol

        rules = []
        for constant, linear, quadratic in zip(self.constant, self.linear, self.quadratic):
            upper = np.triu(quadratic) - np.diag(np.diag(quadratic)) / 2
            slopes = [
                number(b) + total(v[j] * number(row[j]) for j in np.flatnonzero(row)) for b, row in zip(linear, upper)
            ]
            rules.append(number(constant) + total(x * slope for x, slope in zip(v, slopes)))
        return rules, values


def taylor_functions(frame: Frame, expansion: Expansion) -> Quadratic:
    """The frame's functions, expanded in the frame's own transformed variables and coordinates."""
    model, domain, d = frame.model, frame.domain, len(frame.domain.centre)
    states = model._at_rest(frame.plan.structure.states)
    levels = model._at_rest([var(name) for name in frame.plan.functions])
    constant, linear, quadratic = expansion.coefficients(frame.plan.functions)
    (state_slope, state_bend), (slope, bend) = (
        _derivatives(domain.transforms, states),
        _derivatives(frame.transforms, levels),
    )
    for name, (scale,) in frame.multiplier_scales(states[:, None]).items():
        if name in frame.plan.functions and levels[i := frame.plan.functions.index(name)] < 0:
            slope[i] /= scale
            levels[i], constant[i] = levels[i] / scale, constant[i] - levels[i] + levels[i] / scale
    linear, quadratic = linear[:, :d], quadratic[:, :d, :d]
    if expansion.order == 2:
        quadratic = slope[:, None, None] * quadratic + bend[:, None, None] * linear[:, :, None] * linear[:, None, :]
        quadratic[:, range(d), range(d)] -= slope[:, None] * linear * state_bend / state_slope
    along = np.linalg.inv(domain.matrix) / state_slope[:, None]
    constant = transformed(frame.transforms, "forward", levels) + slope * (constant - levels)
    origin = domain.coordinates(states[:, None])[:, 0]
    return Quadratic(origin, constant, slope[:, None] * linear @ along, along.T @ quadratic @ along)


def _derivatives(transforms: tuple[str, ...], at: Array) -> tuple[Array, Array]:
    return transformed(transforms, "slope", at), transformed(transforms, "bend", at)
