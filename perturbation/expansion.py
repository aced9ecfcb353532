"""The Taylor expansion of a model's solution, and what follows from it in closed form."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ergodica.model.errors import OptionError
from ergodica.model.expression import var
from ergodica.model.kernel import Array
from ergodica.model.model import Model

from .derivatives import Derivatives
from .first_order import solve_first_order
from .second_order import SecondOrder, solve_second_order

_HORIZON = 128  # periods for which a process with a unit root is followed


class Expansion:
    """``y = g(s)`` and ``s' = h(s, e')`` in deviations from the steady state, with ``s`` the states and the extras."""

    def __init__(self, model: Model, order: int) -> None:
        self.model, self.order = model, order
        model._steady  # noqa: B018 (fails here, with its own message, if there is none)
        self.derivatives = d = Derivatives(model)
        self.form = d.form
        self.g_s, self.roots = solve_first_order(d)
        self.h_s, self.h_e = d.t_s + d.t_y @ self.g_s, d.t_e
        self.shock_covariance = model._shock_root @ model._shock_root.T
        self.shock_mean = model._risk**2 * model._shock_mean

    @cached_property
    def second(self) -> SecondOrder:
        return solve_second_order(self.derivatives, self.g_s, self.shock_covariance, self.shock_mean)

    def coefficients(self, names: Sequence[str]) -> tuple[Array, Array, Array]:
        """``(a, b, c)`` with each variable equal to ``a + b s + s' c s / 2``."""
        n = len(self.form.states)
        position = {symbol: i for i, symbol in enumerate(self.form.states + self.form.controls)}
        rows = [position[var(name)] for name in names]
        constant, curvature = self.model._at_rest([var(name) for name in names]), np.zeros((len(rows), n, n))
        if self.order == 2:
            constant = constant + np.concatenate([np.zeros(n), self.second.g_risk])[rows] / 2
            curvature = np.concatenate([np.zeros((n, n, n)), self.second.g_ss])[rows]
        return constant, np.vstack([np.eye(n), self.g_s])[rows], curvature

    @cached_property
    def _largest_root(self) -> float:
        n = len(self.model._structure.states)
        return float(np.abs(np.linalg.eigvals(self.h_s[:n, :n])).max(initial=0))

    @property
    def stationary(self) -> bool:
        return self._largest_root < 1 - 1e-6

    def accumulate(self, noise: Array) -> Array:
        """The covariance that the states reach at first order, if ``noise`` is that of their innovations."""
        power, covariance = self.h_s[: len(noise), : len(noise)], noise
        periods = len(noise) + 30 / (1 - self._largest_root) if self.stationary else _HORIZON
        for _ in range(math.ceil(math.log2(periods))):
            covariance, power = covariance + power.dot(covariance).dot(power.T), power.dot(power)
        return covariance

    @cached_property
    def covariance(self) -> Array:
        """That of the states, at first order."""
        impact = self.h_e[: len(self.model._structure.states)]
        return self.accumulate(impact @ self.shock_covariance @ impact.T)


def expand(model: Model, order: int) -> Expansion:
    if order not in (1, 2):
        raise OptionError(f"order must be 1 or 2, not {order!r}. For more accuracy use eg.solve.")
    if order not in model._expansions:
        model._expansions[order] = Expansion(model, order)
    return model._expansions[order]
