"""Tensor products of splines on uneven knots: C2 cubics with not-a-knot ends, or piecewise linear.

Each axis keeps, for every interval, the polynomial coefficients of the B-splines that are nonzero there. Two more
intervals reach to infinity and continue the spline along its tangent, or flat. A Chebyshev axis may take part too, which
is how polynomials in the endogenous states combine with interpolation between the states of a Markov chain.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ergodica.model.jit import helper, kernel
from ergodica.model.kernel import Array

from .chebyshev import ChebyshevAxis, chebyshev_table

_BUCKETS = 4  # lookup cells for each knot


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
        """For each interval: the first nonzero B-spline, and coefficients (spline, power) around the interval's start."""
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
                raised = np.roll(share, 1, axis=1)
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


class Tables(NamedTuple):
    """All axes in flat arrays. A row of ``shape`` is (size, width, stride, offset), with offset -1 for Chebyshev."""

    shape: np.ndarray
    starts: Array  # where each interval starts
    first: np.ndarray
    pieces: Array
    lookup: np.ndarray  # for evenly spaced points, the interval that holds each


@helper
def make_scratch(tables: Tables) -> tuple[Array, np.ndarray, Array]:
    d, terms, widest = len(tables.shape), 1, 4
    for axis in range(d):
        terms *= tables.shape[axis, 1] if axis < d - 1 else 1
        widest = max(widest, tables.shape[axis, 1])
    return np.empty((d + 1, max(terms, widest))), np.empty((d + 1, terms), np.int64), np.empty((widest + 2, 1))


@helper
def interpolate(
    tables: Tables,
    coefficients: Array,
    u: Array,
    fixed: int,
    derivative: int,
    out: Array,
    scratch: tuple[Array, np.ndarray, Array],
) -> None:
    """Fill ``out``. Row ``a`` of the scratch arrays lists the products of basis functions over the axes before ``a``."""
    shape, starts, first, pieces, lookup = tables
    weights, offsets, column = scratch
    branches, d, n = u.shape
    m, local = coefficients.shape[1], weights[d]
    weights[0, 0], offsets[0, 0] = 1.0, 0
    for i in range(n):
        for q in range(branches):
            count = 1
            for axis in range(d):
                size, width, stride, offset = shape[axis, 0], shape[axis, 1], shape[axis, 2], shape[axis, 3]
                if q > 0 and axis < min(fixed, d - 1):
                    count *= width
                    continue
                x, begin = u[q, axis, i], 0
                if offset < 0:
                    chebyshev_table(u[q, axis, i:], 1, size, axis == derivative, column)
                    for j in range(width):
                        local[j] = column[j, 0]
                else:
                    low, last = starts[offset], offset + size
                    cell = (x - low) / (starts[last] - low) * (_BUCKETS * size)
                    piece = lookup[_BUCKETS * offset + int(min(cell, _BUCKETS * size))] if cell >= 0 else offset
                    while piece < last and x >= starts[piece + 1]:
                        piece += 1
                    x, begin = x - starts[piece], first[piece]
                    for j in range(4):
                        a, b, c, e = pieces[piece, j, 0], pieces[piece, j, 1], pieces[piece, j, 2], pieces[piece, j, 3]
                        local[j] = b + x * (2 * c + 3 * x * e) if axis == derivative else a + x * (b + x * (c + x * e))
                if axis < d - 1:
                    for t in range(count):
                        for j in range(width):
                            weights[axis + 1, t * width + j] = weights[axis, t] * local[j]
                            offsets[axis + 1, t * width + j] = offsets[axis, t] + (begin + j) * stride
                    count *= width
                    continue
                for f in range(m):
                    value = 0.0
                    for t in range(count):
                        at, row = np.uint64(offsets[axis, t] + begin), 0.0
                        if width == 4:
                            row = local[0] * coefficients[at, f] + local[1] * coefficients[at + np.uint64(1), f]
                            row += (
                                local[2] * coefficients[at + np.uint64(2), f]
                                + local[3] * coefficients[at + np.uint64(3), f]
                            )
                        else:
                            for j in range(width):
                                row += local[j] * coefficients[at + np.uint64(j), f]
                        value += weights[axis, t] * row
                    out[q, f, i] = value


@kernel
def _interpolate(tables: Tables, coefficients: Array, u: Array, fixed: int, derivative: int, out: Array) -> None:
    interpolate(tables, coefficients, u, fixed, derivative, out, make_scratch(tables))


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
        shape, stride, offset = [], self.size, 0
        starts, first, pieces, lookup = (
            [np.empty(0)],
            [np.empty(0, np.int64)],
            [np.empty((0, 4, 4))],
            [np.empty(0, np.int64)],
        )
        for axis in self.axes:
            stride //= axis.size
            if isinstance(axis, ChebyshevAxis):
                shape.append((axis.size, axis.size, stride, -1))
                continue
            shape.append((axis.size, axis.width, stride, offset))
            starts.append(np.concatenate([axis.knots[:1], axis.knots]))
            first.append(axis.pieces[0])
            pieces.append(axis.pieces[1])
            cells = np.arange(_BUCKETS * (axis.size + 1)) / (_BUCKETS * axis.size) - 1e-12
            lookup.append(offset + np.searchsorted(axis.knots, axis.knots[0] + np.ptp(axis.knots) * cells, "right"))
            offset += axis.size + 1
        return Tables(np.array(shape, np.int64).reshape(-1, 4), *map(np.concatenate, (starts, first, pieces, lookup)))

    def evaluate(self, coefficients: Array, u: Array, fixed: int, derivative: int = -1) -> Array:
        """Values, or slopes along one axis, of shape (branches, functions, n)."""
        out = np.empty((len(u), coefficients.shape[1], u.shape[2]))
        _interpolate(self.tables, np.ascontiguousarray(coefficients), u, fixed, derivative, out)
        return out
