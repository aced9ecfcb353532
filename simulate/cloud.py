"""Points from a solution's ergodic set, for fitting its domain and for saying how often it is left."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ergodica.model.errors import ErgodicaError
from ergodica.model.kernel import Array
from ergodica.perturbation import Expansion, expand
from ergodica.projection.policy import Policy

from .engine import Stepper


class Cloud(NamedTuple):
    """``coordinates`` of shape (d, n) come from paths that are followed until they fail or stray too far."""

    coordinates: Array
    outside: float  # the share of periods outside the domain
    lost: float  # the share of paths that failed or strayed
    held: Array  # the share of periods in which each state sits at one of its bounds


def explore(policy: Policy, size: float, limit: float) -> Cloud:
    """About ``size`` periods, on paths several times as long as the model's memory, each ending if it leaves ``limit`` cubes."""
    model, frame, dynamics = policy.model, policy._frame, policy._dynamics()
    periods = int(np.clip(12 * memory_of(policy), 200, 12_000))
    paths = 8 * int(np.clip(size / periods / 8, 2, 256))
    d = len(frame.domain.centre)
    stepper = Stepper(model, dynamics, dynamics.coordinates, paths)
    carried = stepper.enter(dynamics.lifted(resting_point(policy)[:, None].repeat(paths, 1)))
    u = stepper.advance(carried, np.random.default_rng(0).standard_normal((periods, stepper.shocks, paths)))[0]
    with np.errstate(invalid="ignore"):
        reach = np.abs(u).max(axis=1, initial=0.0)
    alive = np.logical_and.accumulate(reach <= limit)
    kept = np.isfinite(reach) & np.vstack([alive[:1], alive[:-1]])  # the first step too far shows which way it went
    kept[: periods // 10] &= ~alive[periods // 10]  # burn-in
    points = np.array([u[:, axis][kept] for axis in range(d)]).reshape(d, kept.sum())
    held = np.zeros(d)
    if np.isfinite(frame.domain.bounds).any() and points.size:
        held = (
            np.isclose(frame.domain.states(points)[:, None], frame.domain.bounds[:, :, None], 1e-9, 1e-12)
            .any(axis=1)
            .mean(axis=1)
        )
    outside = 1 - (reach <= frame.domain.reach)[periods // 10 :].mean()
    return Cloud(np.clip(points, -limit, limit), float(outside), float(1 - alive[-1].mean()), held)


def resting_point(policy: Policy) -> Array:
    """States and extras at the steady state, or in the middle of the domain if that is no place to start."""
    domain, point = policy._frame.domain, policy.model._at_rest(policy._frame.symbolic.states)
    d = len(domain.centre)
    if not policy.model._has_steady_state or not np.isfinite(domain.coordinates(point[:d, None])).all():
        point[:d] = domain.states(np.zeros((d, 1)))[:, 0]
    point[:d] = np.clip(point[:d], *domain.bounds.T)
    return point


def _linear(policy: Policy) -> Expansion | None:
    try:
        return expand(policy.model, 1)
    except ErgodicaError:
        return None


def is_stationary(policy: Policy) -> bool:
    """False if the linearised states have a unit root. A model without a linearisation gets the benefit of the doubt."""
    expansion = _linear(policy)
    return expansion is None or expansion.stationary


def memory_of(policy: Policy) -> float:
    """Roughly how many periods the slowest stable root takes to forget."""
    expansion = _linear(policy)
    roots = np.abs(expansion.roots) if expansion else np.array([0.99])
    return float(1 / (1 - roots[roots < 1 - 1e-6].max(initial=0.5)))
