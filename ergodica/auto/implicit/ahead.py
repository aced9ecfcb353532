"""The domain of the expectations: where the states of the solution's own domain lead by the end of the period."""

from __future__ import annotations

import numpy as np

from ergodica.auto.regions.ergodic_set import whitened
from ergodica.auto.regions.spread import reachable
from ergodica.auto.request import Request
from ergodica.base.arrays import Array
from ergodica.model.calibrated import CalibratedModel
from ergodica.model.equations.separation import Separation
from ergodica.model.symbolic.expression import shift
from ergodica.projection.bases.sparse import scattered
from ergodica.projection.domains.box import Domain, natural_limits
from ergodica.projection.domains.ergodic_set import ErgodicSet
from ergodica.projection.domains.transform import transformed
from ergodica.projection.implicit.policy import ImplicitPolicy

from .sample import along_ridge, evened

_WIDER = 0.35  # at a full margin, how much further the exogenous states reach than they do in the domain
_SHOCKS = 3.5  # and the standard deviations of one more period's shocks, whose ends are covered too
_FURTHEST = 4.0  # half-widths of a state's own range: what leads beyond is not worth following
_TOWARDS_ZERO = 0.5  # the least share of its lower edge that such a state keeps in one move
_PADDING = 0.005  # of its range, so that no test point falls just outside


def first_ahead(request: Request, parts: Separation, domain: Domain, sparse: bool) -> Domain:
    """Before there is a policy: each argument ranges as its state does, or else a little around its steady state."""
    model = request.model
    states = domain.even_points() if sparse or not domain.fills_cube else domain.box
    wobble = 0.05 * (
        np.array([[-1.0, 1.0]]) if states is domain.box else scattered(len(parts.arguments), states.shape[1])
    )
    rest = model.at_rest(parts.arguments)[:, None]
    ends = rest + np.where(rest != 0, np.abs(rest), 1.0) * wobble
    for a, row in enumerate(state_rows(model, parts)):
        ends[a] = ends[a] if row is None else states[row]
    return _holding(request, parts, domain, ends, sparse)


def fitted_ahead(request: Request, policy: ImplicitPolicy, domain: Domain, margin: float, sparse: bool) -> Domain:
    """With a ``margin`` of up to 1 it reaches on, so that extrapolation does not bear on the domain itself."""
    form, parts = policy.form, policy.form.code.parts
    states = domain.lattice(400) if domain.sample is None else domain.sample
    ends = form.end_of_period(states, policy.functions_at(states))
    if margin:
        u = domain.coordinates(states)
        wider = domain.continuous & (np.arange(len(u)) >= form.plan.structure.endogenous * domain.fills_cube)
        bounded = np.isfinite(reachable(request, domain.transforms))
        further = domain.states(u * np.where(wider & ~bounded, 1 + _WIDER * margin, 1.0)[:, None])
        further = np.clip(further, *request.limits.T[:, :, None])
        if not sparse:
            further = np.hstack([further, policy.following(ends[:, :: 1 + ends.shape[1] // 1000], _SHOCKS * margin)])
        ends = np.hstack(
            [ends[:, : ends.shape[1] * (not sparse)], form.end_of_period(further, policy.functions_at(further))]
        )
    ends = ends[:, np.isfinite(ends).all(axis=0)]
    if not ends.size:
        return form.ahead
    far = domain.resized(*np.outer([-_FURTHEST, _FURTHEST], np.ones(len(domain.centre)))).box
    for a, row in enumerate(state_rows(request.model, parts)):
        if row is not None and domain.fills_cube:
            ends[a] = np.clip(ends[a], *far[row])
    ahead = _holding(request, parts, domain, evened(policy, ends) if sparse else ends[: len(parts.arguments)], sparse)
    return along_ridge(policy, ahead, ends) if isinstance(ahead, ErgodicSet) else ahead


def state_rows(model: CalibratedModel, parts: Separation) -> list[int | None]:
    """For each argument, the state that it is or that it becomes."""
    states = model.structure.states
    return [next((states.index(s) for s in (a, shift(a, -1)) if s in states), None) for a in parts.arguments]


def _holding(request: Request, parts: Separation, domain: Domain, ends: Array, sparse: bool) -> Domain:
    rows, d = state_rows(request.model, parts), len(parts.arguments)
    transforms = tuple("level" if row is None else domain.transforms[row] for row in rows)
    points, free = transformed(transforms, "forward", ends), np.tile([-np.inf, np.inf], (d, 1))
    points = points[:, np.isfinite(points).all(axis=0)]
    spread = np.array([1e-3 if row is None else 0.02 / np.abs(domain.matrix[row, row]) for row in rows])
    if sparse:  # an argument that hardly moves is given some spread
        points = points + (spread * (points.std(axis=1) < spread))[:, None] * scattered(d, points.shape[1])
        first = sum(a.name not in request.model.structure.processes for a in parts.arguments)
        return whitened(transforms, points, transformed(transforms, "inverse", points), first, free)
    box = np.column_stack([points.min(axis=1), points.max(axis=1)])
    box = box + np.outer(np.maximum(_PADDING * np.diff(box)[:, 0], spread - np.diff(box)[:, 0]), [-1, 1])
    limits = np.array([free[0] if row is None else natural_limits(request.model)[row] for row in rows]).reshape(d, 2)
    return Domain.from_box(
        transforms, np.clip(transformed(transforms, "inverse", box), limits[:, :1], limits[:, 1:]), free
    )


def short_of_zero(policy: ImplicitPolicy, domain: Domain) -> Domain:
    """A box in which no positive state has come much nearer to zero, if the model is undefined there.

    Beyond a box that is too narrow paths may get stuck, and then show a collapse that the true solution has not.
    """
    old, box, middle = policy.domain.box, domain.box.copy(), policy.domain.states(np.zeros((len(domain.centre), 1)))
    for i in np.flatnonzero((old[:, 0] > 0) & (box[:, 0] < _TOWARDS_ZERO * old[:, 0]) & domain.fills_cube):
        beyond = np.where(np.arange(len(box))[:, None] == i, -1e-3 * old[i, 1], middle)
        if np.isnan(policy.functions_at(beyond)).any():
            box[i, 0] = _TOWARDS_ZERO * old[i, 0]
    return (
        domain if (box == domain.box).all() else Domain.from_box(domain.transforms, box, domain.bounds, domain.counts)
    )
