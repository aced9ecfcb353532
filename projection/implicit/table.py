"""Look up functions and their slopes at a batch of points, of which only the first few coordinates keep changing.

Splines and polynomials alike are sums of a coefficient times one factor for each axis. The factors of the *fixed* axes
are summed out once, which leaves a short sum in the *moving* ones. Each state of the chains has a *block* of
coefficients. Arrays end with one entry for each point, so that loops vectorise.
"""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.jit import bare_helper, bare_kernel
from ergodica.projection.bases.chebyshev import chebyshev_table, fill_products, product_trees
from ergodica.projection.bases.space import Space
from ergodica.projection.bases.spline import SplineAxis, Splines
from ergodica.projection.bases.stencil import BUCKETS, Tables

BATCH = 64  # points at a time, whose work arrays fit the processor's first cache


class Table(NamedTuple):
    coefficients: Array  # by block, term and function
    blocks: int
    functions: int
    terms: int
    moving: int
    sizes: np.ndarray  # how many factors each axis has
    offsets: np.ndarray  # of each term that counts at a point, from the first
    parts: np.ndarray  # the product over the moving axes and the one over the fixed axes that make it
    heads: np.ndarray
    tails: np.ndarray
    strides: np.ndarray  # none for polynomials
    splines: Tables


class Scratch(NamedTuple):
    factors: Array  # (value or slope, axis, factor, point)
    heads: Array  # (value or axis of the slope, product, point)
    tails: Array
    sums: Array  # (head, function, point)
    places: np.ndarray  # rows: the first term by the fixed axes, by all, as summed, and the points to sum again


def make_table(space: Space, coefficients: Array, blocks: int, moving: int) -> Table:
    """``coefficients`` have a row for each term, and columns by block and then by function."""
    by_block = coefficients.reshape(space.size, blocks, coefficients.shape[1] // blocks).transpose(1, 0, 2)
    return Table(by_block.flatten(), blocks, by_block.shape[2], space.size, moving, *_layout(space, moving))


@functools.lru_cache(maxsize=16)
def _layout(space: Space, moving: int) -> tuple[Any, ...]:
    sizes = np.array([axis.size for axis in space.axes], np.int64)
    if not isinstance(space, Splines):
        none = Splines([SplineAxis(np.arange(2.0), 2)]).tables
        return sizes, np.arange(space.size), *product_trees(space.index, moving), sizes[:0], none
    widths, strides = space.tables.shape[:, 1].copy(), np.append(np.cumprod(sizes[:0:-1])[::-1], 1)
    local = np.indices(widths.tolist()).reshape(len(widths), -1).T
    return widths + 1, local @ strides, *product_trees(local + 1, moving), strides, space.tables


def make_scratch(table: Table, points: int) -> Scratch:
    return Scratch(
        np.zeros((2, len(table.sizes), table.sizes.max(initial=0) + 2, points)),
        np.zeros((1 + table.moving, len(table.heads), points)),
        np.zeros((len(table.tails), points)),
        np.zeros((len(table.heads), table.functions, points)),
        np.zeros((4, points), np.int64),
    )


@bare_helper
def _fill_factors(table: Table, axis: int, u: Array, factors: Array, first: np.ndarray) -> None:
    """The slopes too for a moving axis. A spline adds the place of its first factor to ``first``."""
    n, values, slopes, moving = len(first), factors[0, axis], factors[1, axis], axis < table.moving
    if not len(table.strides):
        for order in range(1 + moving):
            chebyshev_table(u, n, table.sizes[axis], order > 0, factors[order, axis])
        return
    shape, starts, begins, pieces, lookup = table.splines
    size, width, offset, stride = shape[axis, 0], shape[axis, 1], shape[axis, 2], table.strides[axis]
    low, last, cells = starts[offset], np.uint64(offset + size), BUCKETS * size
    density, one = cells / (starts[last] - low), np.uint64(1)
    for i in range(n):
        x = u[i]
        piece = lookup[np.uint64(BUCKETS * offset + min((x - low) * density, cells))] if x >= low else np.uint64(offset)
        while piece < last and x >= starts[piece + one]:
            piece += one
        x -= starts[piece]
        first[i] += np.int64(begins[piece]) * stride
        for j in range(4):  # a fixed count unrolls
            if j < width:
                a, b, c, d = pieces[piece, j, 0], pieces[piece, j, 1], pieces[piece, j, 2], pieces[piece, j, 3]
                values[j + 1, i] = a + x * (b + x * (c + x * d))
                if moving:
                    slopes[j + 1, i] = b + x * (2 * c + 3 * x * d)


@bare_helper
def fix(table: Table, work: Scratch, rows: Array) -> None:
    """Take up new points. ``rows`` are their block and then their fixed coordinates."""
    first, summed, top = work.places[0], work.places[2], table.blocks - 1
    for i in range(len(first)):
        first[i], summed[i] = int(min(rows[0, i], top)) * table.terms if rows[0, i] > 0 else 0, -1
    for axis in range(table.moving, len(table.sizes)):
        _fill_factors(table, axis, rows[1 + axis - table.moving], work.factors, first)
    fill_products(table.tails, work.factors[0], len(first), work.tails)


@bare_helper
def _sum_out(table: Table, work: Scratch) -> None:
    """Sum over the fixed axes, at the points whose first term is not the one that they had."""
    first, summed, again = work.places[1], work.places[2], work.places[3]
    (_, functions, n), count, alike = work.sums.shape, 0, True
    for i in range(n):
        alike &= first[i] == first[0]
        if first[i] != summed[i]:
            summed[i], again[count] = first[i], i
            count += 1
    sums, tails, flat, parts = work.sums, work.tails, table.coefficients, table.parts
    if count == n:
        sums.fill(0.0)
    else:
        for j in range(count):
            for head in range(len(sums)):
                for k in range(functions):
                    sums[head, k, again[j]] = 0.0
    for t in range(len(parts) if count else 0):
        head, tail = np.uint64(parts[t, 0]), np.uint64(parts[t, 1])  # type: ignore[assignment]
        for k in range(functions):
            at = table.offsets[t] * functions + k
            if count == n and alike:
                weight = flat[first[0] * functions + at]
                for i in range(n):
                    sums[head, k, i] += weight * tails[tail, i]
            elif count == n:
                for i in range(n):
                    sums[head, k, i] += flat[np.uint64(first[i] * functions + at)] * tails[tail, i]
            else:
                for j in range(count):
                    point = np.uint64(again[j])
                    sums[head, k, point] += flat[np.uint64(first[point] * functions + at)] * tails[tail, point]


@bare_helper
def look_up(table: Table, work: Scratch, u: Array, out: Array) -> None:
    """Fill ``out`` with the functions at the moving coordinates ``u``, and then with their slopes along each."""
    factors, heads, sums, tree, first = work.factors, work.heads, work.sums, table.heads, work.places[1]
    (_, functions, n), moving = sums.shape, table.moving
    for i in range(n):
        first[i] = work.places[0, i]
    for axis in range(moving):
        _fill_factors(table, axis, u[axis], factors, first)
    _sum_out(table, work)
    fill_products(tree, factors[0], n, heads[0])
    for by in range(moving):
        for t in range(1, len(tree)):
            earlier, axis, factor = tree[t, 0], tree[t, 1], tree[t, 2]
            source, order = (0, 1) if axis == by else (1 + by, 0)
            for i in range(n):
                heads[1 + by, t, i] = heads[source, earlier, i] * factors[order, axis, factor, i]
    for by in range(1 + moving):
        for k in range(functions):
            row = out[by * functions + k]
            row.fill(0.0)
            for t in range(len(tree)):
                for i in range(n):
                    row[i] += sums[t, k, i] * heads[by, t, i]


@bare_helper
def copy_in(source: Array, start: int, batch: Array) -> None:
    """The columns from ``start`` on. The last one fills up a batch that they do not."""
    for row in range(len(source)):
        for i in range(batch.shape[1]):
            batch[row, i] = source[row, min(start + i, source.shape[1] - 1)]


@bare_helper
def copy_out(batch: Array, start: int, target: Array) -> None:
    for row in range(len(target)):
        for i in range(min(batch.shape[1], target.shape[1] - start)):
            target[row, start + i] = batch[row, i]


@bare_kernel
def _values(table: Table, work: Scratch, rows: Array, batch: Array, found: Array, out: Array) -> None:
    n, size = rows.shape[1], batch.shape[1]
    for start in range(0, n, size):
        copy_in(rows, start, batch)
        fix(table, work, batch)
        look_up(table, work, batch, found)
        copy_out(found, start, out)


def values_at(table: Table, rows: Array) -> Array:
    """The functions of a table with no moving axis, as (functions, n). ``rows`` are as in :func:`fix`."""
    out = np.empty((table.functions, rows.shape[1]))
    buffers = np.empty((len(rows), BATCH)), np.empty((len(out), BATCH))
    _values(table, make_scratch(table, BATCH), np.ascontiguousarray(rows), *buffers, out)
    return out
