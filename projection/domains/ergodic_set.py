"""A sample of the ergodic set as a domain. Its cube only sets the scale of the coordinates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ergodica.base.arrays import Array
from ergodica.projection.bases.chebyshev import REACH

from .box import Domain


@dataclass(frozen=True, eq=False)
class ErgodicSet(Domain):
    simulated: bool = False  # the sample comes from a global solution, not from the linear one

    reach = REACH  # around a sample, polynomials hold past the cube
    fills_cube = False

    @cached_property
    def box(self) -> Array:
        return np.column_stack([self.even_points().min(axis=1), self.even_points().max(axis=1)])

    def fitting_points(self, count: int) -> Array:
        """They cover the sample and a little more, without repeating its points."""
        u = self.coordinates(self.even_points())
        generator, middle = np.random.default_rng(0), u.mean(axis=1, keepdims=True)
        drawn = u[:, np.arange(count) % u.shape[1]]
        return middle + 1.03 * (drawn - middle) + generator.normal(0, 0.06, drawn.shape)

    def widened(self, step: float, limits: Array) -> Domain:
        sample = self.states((1 + 0.3 * step) * self.coordinates(self.even_points()))
        return replace(self, matrix=self.matrix / (1 + 0.3 * step), sample=sample)
