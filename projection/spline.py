"""Tensor products of splines on uneven knots: C2 cubics with not-a-knot ends, or piecewise linear.

Each axis keeps, for every interval, the polynomial coefficients of the B-splines that are nonzero there. Two more
intervals reach to infinity and continue the spline along its tangent, or flat. A Chebyshev axis may take part too,
which is how polynomials in the endogenous states combine with interpolation between the states of a Markov chain.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ergodica.model.kernel import Array

from .chebyshev import ChebyshevAxis
from .stencil import BUCKETS, Tables, apply_condensed, condense, gather, stencil


class SplineAxis:
    """The splines of ``order`` (2 linear, 4 cubic) that interpolate at ``knots``. ``flat`` says how they continue."""

    def __init__(self, knots: Array, order: int, flat: bool = False) -> None:
        self.knots, self.size, self.flat, self.order = np.asarray(knots, float), len(knots), flat, order
        self.width = min(order, self.size)

    def nodes(self) -> Array:
        return self.knots

    def quadrature(self, count: int | None) -> tuple[Array, Array]:
        """Gauss-Legendre with ``count`` nodes in each interval."""
        x, w = np.polynomial.legendre.leggauss(count or self.order // 2 + 1)
        half = np.diff(self.knots)[:, None] / 2
        return (self.knots[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()

    def between(self) -> Array:
        return (self.knots[1:] + self.knots[:-1]) / 2

    @cached_property
    def pieces(self) -> tuple[np.ndarray, Array]:
        """For each interval: the first nonzero B-spline, and coefficients (spline, power) around its start."""
        x, k = self.knots, self.width
        t = np.concatenate([[x[0]] * k, x[k // 2 : len(x) - (k + 1) // 2], [x[-1]] * k])
        span = np.clip(np.searchsorted(t, x, "right") - 1, k - 1, len(x) - 1)
        table = np.zeros((len(x), 4, 4))
        table[:, 0, 0] = 1.0
        for degree in range(1, k):  # the Cox-de Boor recursion, on polynomials in (u - x)
            lower, table = table, np.zeros_like(table)
            for j in range(degree):
                left, right = t[span + j + 1 - degree], t[span + j + 1]
                share = lower[:, j] / (right - left)[:, None]
                raised = share[:, [3, 0, 1, 2]]
                table[:, j] += (right - x)[:, None] * share - raised
                table[:, j + 1] += (x - left)[:, None] * share + raised
        table = np.concatenate([table[:1], table])
        table[[0, -1], :, 1 if self.flat else 2 :] = 0.0
        return np.concatenate([span[:1], span]) - (k - 1), table

    def design(self, u: Array) -> sparse.csr_array:
        first, table = self.pieces
        interval = np.minimum(np.searchsorted(self.knots, u, "right"), self.size)
        powers = (u - self.knots[np.maximum(interval - 1, 0)])[:, None] ** np.arange(4)
        weights = np.einsum("ijp,ip->ij", table[interval, : self.width], powers)
        columns = first[interval, None] + np.arange(self.width)
        return sparse.csr_array(
            (weights.ravel(), columns.ravel(), self.width * np.arange(len(u) + 1)), (len(u), self.size)
        )


Axis = ChebyshevAxis | SplineAxis


class Splines:
    """The tensor product of ``axes``, with coefficients in row-major order."""

    is_tensor = True

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.size = int(np.prod([axis.size for axis in axes]))

    def __str__(self) -> str:
        kinds = [
            "Chebyshev" if isinstance(a, ChebyshevAxis) else ("linear spline", "cubic spline")[a.order > 2]
            for a in self.axes
        ]
        sizes = " x ".join(str(axis.size) for axis in self.axes)
        return f"{' and '.join(dict.fromkeys(kinds))}, {sizes} {'terms' if 'Chebyshev' in kinds else 'knots'}"

    @cached_property
    def index(self) -> np.ndarray:
        return np.indices([axis.size for axis in self.axes]).reshape(len(self.axes), self.size).T

    @cached_property
    def tables(self) -> Tables:
        splines = [axis for axis in self.axes if isinstance(axis, SplineAxis)]
        offsets = dict(zip(splines, np.cumsum([0, *(axis.size + 1 for axis in splines)])))
        shape = [
            (a.size, a.width, offsets[a]) if isinstance(a, SplineAxis) else (a.size, a.size, -1) for a in self.axes
        ]
        lookup = []
        for axis in splines:
            cells = np.arange(BUCKETS * (axis.size + 1)) / (BUCKETS * axis.size) - 1e-12
            lookup.append(
                offsets[axis] + np.searchsorted(axis.knots, axis.knots[0] + np.ptp(axis.knots) * cells, "right")
            )
        return Tables(
            np.array(shape, np.int64),
            np.concatenate([np.append(axis.knots[0], axis.knots) for axis in splines]),
            np.concatenate([axis.pieces[0] for axis in splines]).astype(np.uint64),
            np.concatenate([axis.pieces[1] for axis in splines]),
            np.concatenate(lookup).astype(np.uint64),
        )

    def split(self, fixed: int) -> tuple[int, tuple[int, int, int]]:
        """How many axes go to the head stencil, and the shape that coefficients then have."""
        fixed = min(fixed, len(self.axes) - 1)
        rows = math.prod(axis.size for axis in self.axes[:fixed])
        return fixed, (rows, self.size // rows, -1)

    def evaluate(self, coefficients: Array, u: Array, fixed: int, derivatives: Sequence[int] = (-1,)) -> Array:
        """Values (-1) or slopes along axes, stacked to the shape (branches, derivatives * functions, n)."""
        (fixed, shape), d, m = self.split(fixed), len(self.axes), coefficients.shape[1]
        out = np.empty((len(u), len(derivatives) * m, u.shape[2]))
        if out.size:
            table, plain = np.ascontiguousarray(coefficients).reshape(shape), stencil(self.tables, fixed, d, u, -1)
            for i, axis in enumerate(derivatives):
                tail = plain if axis < fixed else stencil(self.tables, fixed, d, u, axis)
                gather(stencil(self.tables, 0, fixed, u[:1], axis), tail, table, out, i * m)
        return out

    def weighted(self, b: Array, u: Array, fixed: int) -> Callable[[Array], Array]:
        """The linear map from coefficients to ``sum_q B_q f(u_q)``, of shape (functions, n)."""
        fixed, shape = self.split(fixed)
        head = stencil(self.tables, 0, fixed, u[:1], -1)
        rows = condense(stencil(self.tables, fixed, len(self.axes), u, -1), b, shape[1])
        return lambda coefficients: apply_condensed(head, *rows, coefficients.reshape(shape))
