"""Grow a basis where its error is.

On a tensor grid, the error midway between the nodes of one axis, at the nodes of the others, is that axis's own. A
sparse basis takes in the neighbouring terms that explain most of the error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ergodica.model.kernel import Array

from .accuracy import Gauge
from .chebyshev import Polynomials, tensor_polynomials
from .domain import Domain
from .policy import Policy
from .space import Approximation, Space, design, tensor_points
from .sparse import neighbours
from .spline import SplineAxis, Splines

_SECTIONS = 60  # lines along which an axis's error is sampled
_GROWTH = 2.6  # the most by which an axis's knots multiply in one round


def axis_errors(policy: Policy, gauge: Gauge, free: int) -> list[Array]:
    """For each of the first ``free`` axes, the largest error at each of its points between nodes."""
    assert isinstance(policy._functions, Approximation)
    axes, domain, errors = policy._functions.space.axes, policy._frame.domain, []
    keep = max(3, round(_SECTIONS ** (1 / max(1, len(axes) - 1))))
    lines = [np.unique(axis.nodes()[np.linspace(0, axis.size - 1, keep).round().astype(int)]) for axis in axes]
    for i in range(free):
        grid = [*lines[:i], axes[i].between(), *lines[i + 1 :]]
        found = gauge(domain.states(u := tensor_points(grid))).max(axis=0, initial=0.0)
        if domain.sample is not None and not domain.cloud:  # away from the sample, errors count for little
            from scipy.spatial import KDTree

            distance = KDTree(domain.coordinates(domain.sample).T).query(u.T)[0]
            found = np.minimum(found, 1.0) * np.where(distance < 0.02 * len(axes) ** 2, 1.0, 1e-4)
        errors.append(
            np.minimum(
                np.moveaxis(found.reshape([len(g) for g in grid]), i, 0).reshape(len(grid[i]), -1).max(axis=1), 1.0
            )
        )
    return errors


def grow_tensor(space: Space, errors: Sequence[Array], target: float) -> Space:
    """A space in which each axis should contribute an error of ``target``, or as near as one round can get."""
    target = max(target, max((e.max() for e in errors), default=0.0) * 1e-3)
    if isinstance(space, Splines):
        return Splines(
            [_respaced(axis, e, target, None) for axis, e in zip(space.axes, errors) if isinstance(axis, SplineAxis)]
        )
    more = [
        math.ceil(min(1.0, math.log10(e.max() / target) / 3) * max(3, a.size / 2)) if e.max() > target else 0
        for a, e in zip(space.axes, errors)
    ]
    return tensor_polynomials(tuple(axis.size + extra for axis, extra in zip(space.axes, more)))


def respace(space: Splines, errors: Sequence[Array], like: Splines, fixed: Sequence[bool]) -> Splines:
    """Axes with as many knots as those of ``like``, placed so as to even out the error. ``fixed`` ones are copied."""
    return Splines(
        [
            wanted
            if keep or not isinstance(axis, SplineAxis)
            else _respaced(axis, e, max(e.max(), 1e-300), wanted.size)
            for axis, e, wanted, keep in zip(space.axes, errors, like.axes, fixed)
        ]
    )


def _respaced(axis: SplineAxis, errors: Array, target: float, count: int | None) -> SplineAxis:
    """The error in an interval goes with its length to the power ``order``, which tells how many it should become."""
    padded = np.pad(errors, 1, mode="edge")
    errors = np.maximum.reduce([errors, padded[2:] / 2, padded[:-2] / 2])  # a zero may be luck
    pieces = (errors / target) ** (1 / axis.order)
    pieces = np.maximum(pieces, 0.25) if count else np.clip(pieces, 0.75, 2 * _GROWTH)
    lengths, middles = np.diff(axis.knots), axis.between()
    spacing = lengths / pieces
    # Neighbouring intervals must not differ much in length, or the spline rings.
    spacing = np.minimum(
        np.minimum.accumulate(spacing - 0.3 * middles) + 0.3 * middles,
        np.minimum.accumulate((spacing + 0.3 * middles)[::-1])[::-1] - 0.3 * middles,
    )
    progress = np.append(0, np.cumsum(lengths / spacing))
    count = count or max(5, math.ceil(min(progress[-1], _GROWTH * axis.size)) + 1)
    return SplineAxis(np.interp(np.linspace(0, progress[-1], count), progress, axis.knots), axis.order, axis.flat)


def grow_sparse(policy: Policy, gauge: Gauge, u: Array) -> Polynomials:
    """Add the neighbours that account for nearly all that neighbours can, at coordinates ``u``."""
    assert isinstance(policy._functions, Approximation) and isinstance(policy._functions.space, Polynomials)
    space, frame = policy._functions.space, policy._frame
    change = np.nan_to_num(gauge.correction(frame.domain.states(u))[1].T / frame.units, posinf=0, neginf=0)
    known = linalg.qr(design(space, u), mode="economic", overwrite_a=True, check_finite=False)[0]
    change -= known @ (known.T @ change)
    candidates, gains = neighbours(space.index), []
    for start in range(0, len(candidates), 1000):
        columns = design(Polynomials(candidates[start : start + 1000]), u)
        columns = columns - known @ (known.T @ columns)
        gains.append(((columns.T @ change) ** 2).sum(axis=1) / ((columns**2).sum(axis=0) + 1e-300))
    gain = np.concatenate(gains)
    order = np.argsort(-gain, kind="stable")
    wanted = int(np.searchsorted(np.cumsum(gain[order]), 0.99 * gain.sum())) + 1
    chosen = order[: min(max(wanted, space.size // 5, 4), max(20, 2 * space.size // 3))]
    return Polynomials(np.vstack([space.index, candidates[chosen]]))


def first_splines(domain: Domain, sizes: Sequence[int], order: int, flat: Sequence[bool]) -> Space:
    """Splines for when nothing is known of the error.

    Knots are even, except that a positive state whose range spans a large factor gets more of them near zero.
    """
    axes = []
    for i, size in enumerate(sizes):
        knots, (low, high) = np.linspace(-1, 1, size), domain.box[i]
        if domain.transforms[i] == "level" and not domain.cloud and 0.005 * high < low < 0.25 * high:
            fine = np.linspace(low, high, 2000)
            stretched = np.log(fine) + 6 * fine / high
            knots = np.interp(np.linspace(stretched[0], stretched[-1], size), stretched, np.linspace(-1, 1, 2000))
        axes.append(SplineAxis(knots, order, flat[i]))
    return Splines(axes) if axes else tensor_polynomials(())
