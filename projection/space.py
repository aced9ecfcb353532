"""A family of functions on the cube, and one member of it for each approximated function."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ergodica.model.kernel import Array

from .chebyshev import Polynomials
from .spline import Splines

Space = Polynomials | Splines


class Functions(Protocol):
    """Anything that gives the approximated functions at points of shape (branches, d, n)."""

    def evaluate(self, u: Array, fixed: int, derivatives: Sequence[int] = (-1,)) -> Array: ...


class Approximation(NamedTuple):
    space: Space
    coefficients: Array  # (terms, functions)

    def evaluate(self, u: Array, fixed: int, derivatives: Sequence[int] = (-1,)) -> Array:
        return self.space.evaluate(self.coefficients, np.ascontiguousarray(u), fixed, derivatives)


def design(space: Space, u: Array) -> Array:
    """Every basis function at points of shape (d, n), as a matrix of shape (n, terms)."""
    matrix = np.ones((space.size, u.shape[1]))
    for axis, coordinates, degrees in zip(space.axes, u, space.index.T):
        table = axis.design(coordinates)
        table = table.T if isinstance(table, np.ndarray) else table.toarray().T
        if isinstance(space, Splines) or space.is_tensor:
            matrix *= table[degrees]
        else:
            matrix[degrees > 0] *= table[degrees[degrees > 0]]
    return matrix.T


def tensor_points(axes: list[Array]) -> Array:
    """All combinations, of shape (d, n), with the last axis varying fastest."""
    return np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(axes), -1) if axes else np.empty((0, 1))
