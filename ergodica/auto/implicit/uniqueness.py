"""Whether a solution in expectations is the only one: in today's equations, and over time."""

from __future__ import annotations

import itertools

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.named import point
from ergodica.projection.implicit.fixed_point import FixedPoint, Iterate
from ergodica.projection.implicit.policy import ImplicitPolicy
from ergodica.projection.implicit.today import Today

from .formulation import ImplicitFormulation

_STATES, _REACHES = 500, (0.03, 0.5)  # where to look, and how far beyond a switch to start, as a share of its range
_DISTINCT = 1e-5  # two solutions of today's equations differ by more than this, relative to the functions
_UNSTABLE = 1.005  # a spectral radius above this is not the doing of a coarse grid


def second_root(policy: ImplicitPolicy) -> str:
    """In words, a state at which another regime solves today's equations too; if there is one."""
    if not policy.form.code.state_switches:
        return ""
    today, form, states = policy.functions, policy.form, policy.domain.even_points()[:, :_STATES]
    x, units, d = today.functions(states), today.system().units[:, None], len(form.ahead.centre)
    ends, own = form.end_of_period(states, x), _gaps(today, states, x)
    steps = 1e-6 * units * np.eye(len(x))
    slopes = (
        np.array([_gaps(today, states, x + step[:, None], x) - own for step in steps]).reshape(len(x), *own.shape) * 1e6
    )
    for (row, gap), size in itertools.product(enumerate(own), _REACHES):
        if not (lengths := np.nan_to_num((slopes[:, row] ** 2).sum(axis=0))).any():
            continue
        move = -(gap + np.sign(gap) * size * np.nanmax(np.abs(gap))) * units * slopes[:, row] / lengths
        other = today.split(today.points(states, np.where(lengths > 0, x + move, x), insist=False))[1]
        distinct = (np.abs(other - x) > _DISTINCT * (units + np.abs(x))).any(axis=0)
        distinct &= _gaps(today, states, other)[row] * gap < 0
        # Beyond their domain the expectations are made up, and so are the roots that rest on them.
        u = np.abs(form.ahead.coordinates(form.end_of_period(states, other)[:d]))
        if (distinct := distinct & (u <= np.maximum(1, np.abs(form.ahead.coordinates(ends[:d])))).all(axis=0)).any():
            where = point(dict(zip(policy.model.states, states[:, np.argmax(distinct)])))
            return (
                f"today's equations have more than one solution in {distinct.mean():.1%} of the domain or more, as at "
                f"{where}: a constraint may bind there or not. This is one of several equilibria."
            )
    return ""


def _gaps(today: Today, states: Array, x: Array, around: Array | None = None) -> Array:
    """What changes sign with the regime, under the expectations that go with the functions ``around``."""
    form = today.form
    ends = form.end_of_period(states, x if around is None else around)
    w = today.approximated(np.nan_to_num(ends, nan=1.0))
    slopes = np.zeros((form.code.moving * len(w), states.shape[1]))
    return form.code.switching.bind(form.values)(np.vstack([states, x, w, slopes, ends]))


def indeterminacy(way: ImplicitFormulation, policy: ImplicitPolicy) -> str:
    """A warning if time iteration leads away from a rough solution: the global form of Blanchard and Kahn's test."""
    if not policy.form.signs:
        return ""
    scheme = way.scheme(policy.form, way.method(policy.space, policy.expectation))
    problem = FixedPoint(policy.functions, scheme, policy.expectation, not way.sparse)
    values = policy.functions.approximated(problem.ends).T.reshape(scheme.nodes.shape[1], -1)
    if (radius := Iterate(problem, scheme.project(values)).spectral_radius()) < _UNSTABLE:
        return ""
    return (
        f"the model is indeterminate: a change in expectations comes back {radius:.3g} times as large, so other stable "
        "solutions lie near this one, which depends on the states alone. Check the policy rule and the timing."
    )
