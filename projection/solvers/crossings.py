"""Find where functions change sign along many lines at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ergodica.base.arrays import Array


def crossings(gaps: Callable[[Array, Array], Array], lines: Array, t: Array, tolerance: float) -> tuple[Array, Array]:
    """The line and the position of each root that lies between two neighbours of the scan ``(lines, t)``, in order.

    ``gaps`` gives a row for each function. One may bend at its root, as a slack does where it becomes a multiplier, so
    each secant goes through two points on the same side.
    """
    values = gaps(lines, t)
    changes = ((values[:, :-1] > 0) != (values[:, 1:] > 0)) & np.isfinite(values[:, :-1] + values[:, 1:])
    row, at = np.nonzero(changes & (lines[:-1] == lines[1:]))
    line, pair = lines[at], np.array([at, at + 1])
    ends, heights = t[pair], values[row, pair]  # the bracket
    roots, active = _secant(*ends, *heights), np.arange(len(at))
    for turn in range(60):
        if not len(active):
            break
        x = roots[active]
        h = gaps(line[active], x)[row[active], np.arange(len(active))]
        side = ((h > 0) != (heights[0, active] > 0)).astype(int)
        new = _secant(ends[side, active], x, heights[side, active], h)
        ends[side, active], heights[side, active] = x, h
        low, high = ends[:, active]
        fallback = _secant(low, high, *heights[:, active]) if turn < 3 else (low + high) / 2
        new = np.where((low <= new) & (new <= high), new, fallback)
        roots[active] = np.where(np.isfinite(h) & np.isfinite(new) & (h != 0), new, x)
        active = active[np.abs(roots[active] - x) > tolerance]
    order = np.lexsort((roots, line))
    return line[order], roots[order]


def _secant(a: Array, b: Array, at_a: Array, at_b: Array) -> Array:
    with np.errstate(all="ignore"):
        return b - at_b * (b - a) / (at_b - at_a)
