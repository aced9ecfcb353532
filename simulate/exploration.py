"""Points from a solution's ergodic set, for fitting its domain and for saying how often it is left."""

import functools

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.errors import ErgodicaError
from ergodica.model.symbolic.expression import clip, param, symbols
from ergodica.perturbation import Expansion, expand
from ergodica.projection.policy import Dynamics, Policy, Simulation

from .engine import Stepper
from .noise import truncated


def explore(policy: Policy, size: float, limit: float) -> Simulation:
    """About ``size`` periods, on paths that outlast the model's memory and end if they leave ``limit`` cubes."""
    model, form, dynamics = policy.model, policy.form, policy.dynamics()
    periods = int(np.clip(12 * memory_of(policy), 200, 12_000))
    paths = 8 * int(np.clip(size / periods / 8, 2, 256))
    d = len(form.domain.centre)
    stepper = Stepper(model, dynamics, dynamics.coordinates, paths)
    carried = stepper.enter(dynamics.lifted(resting_point(policy)[:, None].repeat(paths, 1)))
    normals = _probes(periods * stepper.shocks * paths).reshape(periods, stepper.shocks, paths)
    u = stepper.advance(carried, truncated(model, normals))[0]
    with np.errstate(invalid="ignore"):
        reach = np.abs(u).max(axis=1, initial=0.0)
    alive = reach <= limit
    if alive.all():
        points = u[periods // 10 :].transpose(1, 0, 2).reshape(d, (periods - periods // 10) * paths)
    else:
        alive = np.logical_and.accumulate(alive)
        kept = np.isfinite(reach) & np.vstack([alive[:1], alive[:-1]])  # the first step too far shows which way it went
        kept[: periods // 10] &= ~alive[periods // 10]  # burn-in
        points = np.clip(np.array([u[:, axis][kept] for axis in range(d)]).reshape(d, kept.sum()), -limit, limit)
    outside = 1 - (reach <= form.domain.reach)[periods // 10 :].mean()
    return Simulation(points, float(outside), float(1 - alive[-1].mean()))


def own_simulation(policy: Policy) -> Simulation:
    """The simulation that the solver left with the policy, or else a new one."""
    with np.errstate(all="ignore"):
        policy.simulation = policy.simulation or explore(policy, 3e5, np.inf)
    return policy.simulation


def _probes(count: int) -> Array:
    """The first normals of one fixed stream. Every calibration of a sweep uses them, so they are drawn once."""
    return _normals(2**19)[:count] if count <= 2**19 else _normals.__wrapped__(count)


@functools.cache
def _normals(count: int) -> Array:
    return np.random.default_rng(0).standard_normal(count)


def resting_point(policy: Policy) -> Array:
    """States and extras at the steady state, or in the middle of the domain if that is no place to start."""
    domain, point = policy.domain, policy.model.at_rest(policy.form.symbolic.states)
    d = len(domain.centre)
    if not policy.model.has_steady_state or not np.isfinite(domain.coordinates(point[:d, None])).all():
        point[:d] = domain.states(np.zeros((d, 1)))[:, 0]
    point[:d] = np.clip(point[:d], *domain.bounds.T)
    return point


def _linear(policy: Policy) -> Expansion | None:
    try:
        return expand(policy.model, 1)
    except ErgodicaError:
        return None


def is_stationary(policy: Policy) -> bool:
    """False if the linearised states have a unit root. Without a linearisation, True."""
    expansion = _linear(policy)
    return expansion is None or expansion.stationary


def memory_of(policy: Policy) -> float:
    """Roughly how many periods the slowest stable root takes to forget."""
    expansion = _linear(policy)
    roots = np.abs(expansion.roots) if expansion else np.array([0.99])
    matrices = [chain.matrix for chain in policy.model.chains.values() if chain.matrix is not None]
    roots = np.concatenate([roots, *(np.abs(np.linalg.eigvals(matrix)) for matrix in matrices)])
    return max(policy.least_memory, float(1 / (1 - roots[roots < 1 - 1e-6].max(initial=0.5))))


def guarded_dynamics(policy: Policy) -> Dynamics:
    """The dynamics, with each endogenous state held where extrapolation would trap it.

    A spline's tangent, or a polynomial that runs into a kink, can imply that firms never hire below some level of
    employment. One rare excursion would then end a long path for good. Each edge is probed from further and further
    outside, and paths are held at the last distance from which they came back. Periods there count as outside.
    """
    dynamics, domain, count = policy.dynamics(), policy.domain, policy.model.structure.endogenous
    kinked = policy.form.plan.kinked and policy.space and domain.fills_cube
    if (
        not policy.extrapolates
        or not (dynamics.table or kinked)
        or not count
        or not policy.model.has_steady_state
        or not is_stationary(policy)
    ):
        return dynamics
    rest, d = resting_point(policy), len(domain.centre)
    distances = 1 + np.append(1e-3, np.geomspace(0.01, 1 if dynamics.table else 10, 15))  # polynomials hold longer
    u = domain.coordinates(rest[:d, None]).repeat(2 * count * len(distances), 1).reshape(d, count, 2, -1)
    u[range(count), range(count)] = np.outer([-1, 1], distances)
    probes = np.vstack([domain.states(u.reshape(d, -1)), rest[d:, None].repeat(u[0].size, 1)])
    stepper = Stepper(policy.model, dynamics, dynamics.coordinates, probes.shape[1])
    out = stepper.advance(stepper.enter(probes), np.zeros((2000, stepper.shocks, probes.shape[1])))[0]
    back = np.logical_and.accumulate((np.abs(out[-1]) <= 1.001).all(axis=0).reshape(count, 2, -1), axis=2)
    transition, values = list(dynamics.transition), dict(dynamics.values)
    for i in np.flatnonzero(~back[:, :, -1].all(axis=1) & back[:, :, 0].any(axis=1)):
        last = probes[i].reshape(count, 2, -1)[i, [0, 1], np.maximum(back[i].sum(axis=1) - 2, 0)]
        limits = symbols(param, f"guard {i}", 2)
        values |= dict(zip(limits, np.where(back[i, :, -1], [-np.inf, np.inf], last)))
        transition[i] = clip(transition[i], *limits)
    return dynamics._replace(transition=transition, values=values)
