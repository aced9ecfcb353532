"""Quadratic functions of the coordinates, which is what perturbation gives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ergodica.base.arrays import Array
from ergodica.model.symbolic.expression import Expr, param, symbols, total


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
