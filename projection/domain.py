"""The region of the state space on which a solution is approximated, and its map to the cube [-1, 1]^d."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ergodica.model.expression import Expr, clip, param, symbols, total
from ergodica.model.kernel import Array

from .chebyshev import REACH
from .transform import TRANSFORMS, transformed


@dataclass(frozen=True, eq=False)
class Domain:
    """Coordinates are ``matrix @ (transform(states) - centre)``. A diagonal matrix makes the domain a box.

    ``bounds`` of shape (d, 2) are limits beyond which the functions are flat, and at which simulations hold the states.
    ``sample`` holds points of the ergodic set, if the error is to be measured there because much of the cube is never
    visited. A ``cloud`` is fitted to its sample alone, and its cube only sets the scale of the coordinates.
    """

    transforms: tuple[str, ...]
    centre: Array
    matrix: Array
    bounds: Array
    sample: Array | None = None
    cloud: bool = False
    simulated: bool = False  # the sample comes from a global solution, not from the linear one

    @staticmethod
    def from_box(transforms: tuple[str, ...], box: Array, bounds: Array) -> Domain:
        lower, upper = transformed(transforms, "forward", box).T
        return Domain(transforms, (lower + upper) / 2, np.diag(2 / (upper - lower)), bounds)

    def coordinates(self, states: Array) -> Array:
        return self.matrix @ (transformed(self.transforms, "forward", states) - self.centre[:, None])

    def states(self, coordinates: Array) -> Array:
        return transformed(self.transforms, "inverse", self.centre[:, None] + self._inverse @ coordinates)

    def resized(self, lower: Array, upper: Array) -> Domain:
        """The domain whose cube is this one's box ``lower <= coordinates <= upper``."""
        centre = self.centre + self._inverse @ (lower + upper) / 2
        return replace(self, centre=centre, matrix=self.matrix * (2 / (upper - lower))[:, None])

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.matrix)

    @cached_property
    def box(self) -> Array:
        """The smallest box that holds the domain, or its sample, of shape (d, 2)."""
        if self.cloud and self.sample is not None:
            return np.column_stack([self.sample.min(axis=1), self.sample.max(axis=1)])
        reach = np.abs(self._inverse).sum(axis=1)
        ends = np.column_stack([self.centre - reach, self.centre + reach])
        ends[np.abs(ends) < 1e-15 * reach[:, None]] = 0.0  # an edge at zero, but for rounding
        return transformed(self.transforms, "inverse", ends)

    @property
    def reach(self) -> float:
        """The coordinate beyond which a state counts as outside. Around a sample, polynomials hold past the cube."""
        return REACH if self.cloud else 1 + 1e-9

    @cached_property
    def layout(self) -> Layout:
        pattern = tuple(tuple(np.flatnonzero(row).tolist()) for row in self.matrix)
        return _layout(self.transforms, pattern, tuple(bool(np.isfinite(pair).any()) for pair in self.bounds))

    @cached_property
    def constants(self) -> dict[Expr, float]:
        numbers = [*self.centre, *self.matrix[np.nonzero(self.matrix)], *self.bounds.ravel()]
        return dict(zip(self.layout.constants, numbers))


class Layout:
    """A domain in symbols, so that kernels compiled for one serve all domains of the same pattern."""

    def __init__(
        self, transforms: tuple[str, ...], pattern: tuple[tuple[int, ...], ...], bounded: tuple[bool, ...]
    ) -> None:
        self.transforms, self.pattern, self.bounded = transforms, pattern, bounded
        self._centre = symbols(param, "centre", len(pattern))
        self._matrix = {(i, j): param(f"#matrix {i} {j}") for i, row in enumerate(pattern) for j in row}
        self._bounds = symbols(param, "bound", 2 * len(pattern))
        self.constants = [*self._centre, *self._matrix.values(), *self._bounds]

    def coordinates(self, states: list[Expr]) -> list[Expr]:
        gaps = [TRANSFORMS[t].forward(s) - c for t, s, c in zip(self.transforms, states, self._centre)]
        return [total(self._matrix[i, j] * gaps[j] for j in row) for i, row in enumerate(self.pattern)]

    def held(self, states: list[Expr]) -> list[Expr]:
        """The states, kept within their bounds. Any extras after them pass through."""
        bounded = [*self.bounded, *[False] * len(states)]
        return [clip(s, *self._bounds[2 * i : 2 * i + 2]) if bounded[i] else s for i, s in enumerate(states)]


_layout = functools.cache(Layout)
