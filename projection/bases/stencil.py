"""Kernels for tensor products of local basis functions.

A stencil lists the basis functions that are nonzero at each of n points, in runs of neighbours: ``starts`` has shape
(n, runs) and ``weights`` (n, runs, width). Points come as (branches, d, n). The axes on which all branches of a point
agree form its *head* stencil and the others its *tail*; coefficients are viewed as (head terms, tail terms, functions).
"""

from typing import NamedTuple

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.jit import helper, kernel

from .chebyshev import chebyshev_table

BUCKETS = 4  # lookup cells for each knot
Stencil = tuple[np.ndarray, Array]


class Tables(NamedTuple):
    """All axes in flat arrays. A row of ``shape`` is (size, width, offset), with offset -1 for a Chebyshev axis."""

    shape: np.ndarray
    starts: Array  # where each interval starts
    first: np.ndarray  # the first B-spline that is nonzero on it
    pieces: Array  # their coefficients, as (interval, spline, power)
    lookup: np.ndarray  # for evenly spaced points, the interval that holds each


@helper
def _along(tables: Tables, axis: int, u: Array, derivative: bool) -> Stencil:
    shape, starts, first, pieces, lookup = tables
    size, width, offset = shape[axis, 0], shape[axis, 1], shape[axis, 2]
    branches, _, n = u.shape
    begin, weights = np.empty((branches * n, 1), np.uint64), np.empty((branches * n, 1, width))
    if offset < 0:
        table = np.empty((size + 2, n))
        for q in range(branches):
            chebyshev_table(u[q, axis], n, size, derivative, table)
            for i in range(n):
                begin[q * n + i, 0] = 0
                for j in range(width):
                    weights[q * n + i, 0, j] = table[j, i]
        return begin, weights
    low, last, cells = starts[offset], np.uint64(offset + size), BUCKETS * size
    density, one = cells / (starts[last] - low), np.uint64(1)
    for q in range(branches):
        for i in range(n):
            x, at = u[q, axis, i], np.uint64(q * n + i)
            piece = (
                lookup[np.uint64(BUCKETS * offset + min((x - low) * density, cells))] if x >= low else np.uint64(offset)
            )
            while piece < last and x >= starts[piece + one]:
                piece += one
            x, begin[at, 0] = x - starts[piece], first[piece]
            for j in range(4):  # a fixed count unrolls
                if j < width:
                    a, b, c, d = pieces[piece, j, 0], pieces[piece, j, 1], pieces[piece, j, 2], pieces[piece, j, 3]
                    weights[at, 0, j] = b + x * (2 * c + 3 * x * d) if derivative else a + x * (b + x * (c + x * d))
    return begin, weights


@kernel
def stencil(tables: Tables, low: int, high: int, u: Array, derivative: int) -> Stencil:
    """The stencil of the axes from ``low`` up to ``high`` at every branch, differentiated along one axis or none."""
    n = len(u) * u.shape[2]
    starts, weights = np.zeros((n * (low == high), 1), np.uint64), np.ones((n * (low == high), 1, 1))
    for axis in range(low, high):
        begin, factor = _along(tables, axis, u, axis == derivative)
        if axis > low:
            runs, width, size = weights.shape[1], weights.shape[2], np.uint64(tables.shape[axis, 0])
            joint, product = np.empty((n, runs * width), np.uint64), np.empty((n, runs * width, factor.shape[2]))
            for i in range(n):
                for run in range(runs):
                    for j in range(width):
                        joint[i, run * width + j] = (starts[i, run] + np.uint64(j)) * size + begin[i, 0]
                        for k in range(factor.shape[2]):
                            product[i, run * width + j, k] = weights[i, run, j] * factor[i, 0, k]
            begin, factor = joint, product
        starts, weights = begin, factor
    return starts, weights


@kernel
def gather(head: Stencil, tail: Stencil, coefficients: Array, out: Array, row: int) -> None:
    """Fill the rows of ``out``, of shape (branches, rows, n), from ``row`` on with the value of each function."""
    (rows, row_weights), (columns, weights) = head, tail
    branches, _, n = out.shape
    flat, m = coefficients.ravel(), np.uint64(coefficients.shape[2])
    stride = np.uint64(coefficients.shape[1]) * m
    for f in range(m):
        for q in range(branches):
            for i in range(n):
                value, at = 0.0, np.uint64(q * n + i)
                for run in range(columns.shape[1]):
                    for block in range(rows.shape[1]):
                        k = rows[i, block] * stride + columns[at, run] * m + np.uint64(f)
                        if weights.shape[2] == 4 and row_weights.shape[2] == 4:  # cubics, unrolled
                            w0, w1 = weights[at, run, 0], weights[at, run, 1]
                            w2, w3 = weights[at, run, 2], weights[at, run, 3]
                            for a in range(4):
                                line = (w0 * flat[k] + w1 * flat[k + m]) + (
                                    w2 * flat[k + m + m] + w3 * flat[k + m + m + m]
                                )
                                value += row_weights[i, block, a] * line
                                k += stride
                        else:
                            for a in range(row_weights.shape[2]):
                                line = 0.0
                                for j in range(weights.shape[2]):
                                    line += weights[at, run, j] * flat[k + np.uint64(j) * m]
                                value += row_weights[i, block, a] * line
                                k += stride
                out[q, row + np.int64(f), i] = value


@kernel
def condense(tail: Stencil, b: Array, terms: int) -> tuple[np.ndarray, np.ndarray, Array]:
    """Sum the tails of each point's branches, weighted by ``b`` (branches, entries, n), into one sparse row."""
    columns, weights = tail
    branches, entries, n = b.shape
    ends, count = np.zeros(n + 1, np.int64), 0
    most = n * min(terms, branches * weights.shape[1] * weights.shape[2])
    index, sums = np.empty(most, np.uint32), np.zeros((most, entries))
    slots = np.full(terms, -1, np.int64)
    for i in range(n):
        for q in range(branches):
            for run in range(columns.shape[1]):
                for j in range(weights.shape[2]):
                    column = columns[q * n + i, run] + np.uint64(j)
                    if slots[column] < ends[i]:
                        slots[column], index[count] = count, column
                        count += 1
                    for entry in range(entries):
                        sums[np.uint64(slots[column]), entry] += weights[q * n + i, run, j] * b[q, entry, i]
        ends[i + 1] = count
    return ends, index[:count].copy(), sums[:count].copy()


@kernel
def apply_condensed(head: Stencil, ends: np.ndarray, index: np.ndarray, sums: Array, coefficients: Array) -> Array:
    """``sum_q B_q f(u_q)``, of shape (functions, n), from the rows of :func:`condense`."""
    rows, weights = head
    flat, m = coefficients.ravel(), np.uint64(coefficients.shape[2])
    stride = np.uint64(coefficients.shape[1]) * m
    out = np.zeros((coefficients.shape[2], len(rows)))
    for i in range(len(rows)):
        for f in range(m):
            for slot in range(np.uint64(ends[i]), np.uint64(ends[i + 1])):
                value = 0.0
                for block in range(rows.shape[1]):
                    k = rows[i, block] * stride + np.uint64(index[slot]) * m + np.uint64(f)
                    if weights.shape[2] == 4:
                        value += weights[i, block, 0] * flat[k] + weights[i, block, 1] * flat[k + stride]
                        k += stride + stride
                        value += weights[i, block, 2] * flat[k] + weights[i, block, 3] * flat[k + stride]
                    else:
                        for a in range(weights.shape[2]):
                            value += weights[i, block, a] * flat[k + np.uint64(a) * stride]
                for g in range(m):
                    out[g, i] += sums[slot, np.uint64(g) * m + np.uint64(f)] * value
    return out
