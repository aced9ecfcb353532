"""Choose the domain: first from the linear solution, and then from simulations of the global one.

A *box* has its sides along the states, and the error is measured all over it. With many states a box is mostly empty,
so a *cloud* is used: coordinates that whiten the ergodic set, with the error measured on a sample of that set.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import linalg

from ergodica.model.calibration import square_root
from ergodica.model.expression import var
from ergodica.model.kernel import Array, compiled
from ergodica.model.model import Model
from ergodica.perturbation import expand
from ergodica.projection.chain import Rouwenhorst
from ergodica.projection.domain import Domain
from ergodica.projection.policy import Policy
from ergodica.projection.space import tensor_points
from ergodica.projection.transform import transformed
from ergodica.simulate.cloud import Cloud

from .request import Request

BOX_WIDTH = 4.6  # standard deviations to each side
GROWTH_LIMIT = 4.0  # in one round a box reaches at most this many half-widths from its centre
_CLOUD_WIDTH = 3.0
_SAMPLE = 3000
_MARGIN = 0.06
_OVERSHOOT = 0.25
_ACCEPTED_EXITS = 2e-5


def suits_cloud(model: Model) -> bool:
    """Whether the states are too many for a box to come first."""
    return len(model.states) > (2 if model._control else 3)


def linear_moments(request: Request, transforms: tuple[str, ...]) -> tuple[Array, Array]:
    """The mean and covariance of the transformed states at first order, with some spread for those that have none."""
    model, expansion = request.model, expand(request.model, 1)
    rest = model._at_rest(model._structure.states)
    slope = transformed(transforms, "slope", rest)
    covariance = expansion.covariance
    unit = np.where(np.abs(rest) > 1e-8, np.abs(rest), 1.0)
    still = np.sqrt(np.abs(np.diag(covariance))) < 1e-9 * unit
    if still.any():
        lagged = np.arange(len(rest)) < model._structure.endogenous
        spread = np.where(lagged & still.all(), 0.06, 0.002) * unit * still
        kicked = expansion.accumulate(np.diag(spread**2))
        covariance = covariance + kicked * (spread[still] ** 2 / np.diag(kicked)[still]).min() + np.diag(spread**2) / 4
    return transformed(transforms, "forward", rest), covariance * np.outer(slope, slope)


def first_box(request: Request, transforms: tuple[str, ...], width: float = BOX_WIDTH) -> Domain:
    box = request.box
    if np.isnan(box).any() and request.expansion:
        mean, covariance = linear_moments(request, transforms)
        reach = width * np.sqrt(np.diag(covariance))
        ends = np.column_stack([mean - reach, mean + reach])
        given = transformed(
            transforms,
            "forward",
            np.where(np.isnan(box), np.nan_to_num(_limits(request), nan=np.nan, posinf=np.nan, neginf=np.nan), box),
        )
        ends = np.where(
            np.isnan(box), np.column_stack([np.fmax(ends[:, 0], given[:, 0]), np.fmin(ends[:, 1], given[:, 1])]), given
        )
        empty = ~(ends[:, 1] - ends[:, 0] > 0.1 * reach)  # the steady state lies beyond a limit
        ends[empty] = np.where(
            np.isnan(given[:, :1]), given[:, 1:] - [2, 0] * reach[:, None], given[:, :1] + [0, 2] * reach[:, None]
        )[empty]
        box = np.where(np.isnan(box), transformed(transforms, "inverse", ends), box)
    if isinstance(request.expectation, Rouwenhorst):
        box = np.where(np.arange(len(box))[:, None] < len(box) - request.chained, box, [1.0, 2.0])
        return request.expectation.chain(request.model).span(
            Domain.from_box(transforms[: -request.chained] + ("level",) * request.chained, box, request.bounds)
        )
    return Domain.from_box(transforms, box, request.bounds)


def _limits(request: Request) -> Array:
    natural = natural_limits(request.model)
    return np.column_stack(
        [np.maximum(natural[:, 0], request.bounds[:, 0]), np.minimum(natural[:, 1], request.bounds[:, 1])]
    )


def natural_limits(model: Model) -> Array:
    """The constant limits that complementarity conditions put on the states, of shape (d, 2)."""
    limits = np.tile([-np.inf, np.inf], (len(model.states), 1))
    for constraint in model._structure.system.constraints:
        for i, state in enumerate(model._structure.states):
            today = var(state.name)
            if state.lag and constraint.slack.variables == {today}:
                slack = compiled([today], [constraint.slack]).bind(model._values)(np.array([[0.0, 1.0, 2.0]]))[0]
                if np.isfinite(slack).all() and abs(slack[1] - slack[0]) == 1 == abs(slack[2] - slack[1]):
                    side, edge = int(slack[1] < slack[0]), -slack[0] / (slack[1] - slack[0])
                    limits[i, side] = (max, min)[side](limits[i, side], edge)
    return limits


def refit_box(request: Request, policy: Policy, cloud: Cloud, step: float) -> Domain | None:
    """A box that fits the simulated points better, or None if this one will do. ``step`` shortens the move."""
    domain, u = policy._frame.domain, cloud.coordinates
    free = np.isnan(request.box).T & (np.arange(len(u)) < len(u) - request.chained)
    if not u.size or not free.any():
        return None
    seen = np.array([u.min(axis=1), u.max(axis=1)])
    sign, span = np.array([[-1.0], [1.0]]), seen[1] - seen[0]
    # A margin is of no use beyond what the solution can reach in a period, as at a borrowing limit.
    reached = sign * _image(policy)
    image = np.maximum(sign * seen, reached)
    walls = (
        sign
        * (
            np.diag(domain.matrix)[:, None]
            * (transformed(domain.transforms, "forward", _limits(request)) - domain.centre[:, None])
        ).T
    )
    walls = np.where(np.isfinite(walls), walls, np.inf)
    wanted = np.minimum(np.minimum(sign * seen + _MARGIN * span, image), walls)
    exits = np.array([[np.count_nonzero(side * row > domain.reach) for row in u] for side in (-1, 1)]) / u.shape[1]
    # Exogenous states are known better from their law than from a sample.
    endogenous = np.arange(len(u)) < policy.model._structure.endogenous
    usual = np.where(endogenous, -np.inf, sign * domain.coordinates(first_box(request, domain.transforms).box).T)
    # Where a corner is carried far out of the box in one period, the solution would rest on extrapolation alone.
    overshoot = np.where(endogenous & (reached > 1 + _OVERSHOOT), np.minimum(reached, GROWTH_LIMIT), -np.inf)
    needed = np.minimum(np.maximum(usual, overshoot), walls)
    wanted = np.maximum(wanted, np.where(endogenous & (reached > 1 + _OVERSHOOT / 2), np.maximum(needed, 1), needed))
    short = free & (wanted > 1 + 1e-6) & ((exits > _ACCEPTED_EXITS) | (cloud.lost > 0) | (needed > 1.01))
    movable = free & (span > 0.02) & (cloud.lost == 0)
    slack = movable & ((1 - wanted > 0.25 * span) | ((wanted == image) & (wanted < 0.95)))
    if not (short | slack).any():
        return None
    moved = short | slack | (movable & endogenous)
    return replace(domain, sample=None).resized(*sign * np.where(moved, 1 + step * (wanted - 1), 1))


def _image(policy: Policy) -> Array:
    """The range of each coordinate one period after the box, of shape (2, d)."""
    frame, d = policy._frame, len(policy.model.states)
    states = frame.domain.states(tensor_points([np.linspace(-1, 1, max(2, int(400 ** (1 / d))))] * d))
    shocks, _ = policy._expectation.finer(frame.model).branches(frame.model)(states)
    move = frame.residuals(0, len(frame.transforms)).kernels.move.bind(frame.values)
    u = move.branched(np.vstack([states, policy._x(states)]), shocks)
    return np.array([np.fmin.reduce(u, axis=(0, 2)), np.fmax.reduce(u, axis=(0, 2))])


def visited_part(domain: Domain, cloud: Cloud) -> Domain:
    """The box, with a sample that represents the simulated points and reaches into every cell that one of them did."""
    u = cloud.coordinates[:, np.abs(cloud.coordinates).max(axis=0) <= 1]
    if u.shape[1] < _SAMPLE:
        return domain
    chosen = np.random.default_rng(0).choice(u.shape[1], _SAMPLE, replace=False)
    if len(u) < 4:
        cells = (48, 48, 14)[len(u) - 1]
        labels = np.ravel_multi_index(tuple(((u + 1) * 0.4999 * cells).astype(int)), [cells] * len(u))
        chosen = np.append(chosen, np.unique(labels, return_index=True)[1])
    return replace(domain, sample=domain.states(u[:, chosen]))


def first_cloud(request: Request, transforms: tuple[str, ...], width: float = BOX_WIDTH) -> Domain:
    mean, covariance = linear_moments(request, transforms)
    draws = square_root(covariance) @ np.random.default_rng(0).standard_normal((len(mean), _SAMPLE))
    return _cloud(request, transforms, mean[:, None] + draws * width / BOX_WIDTH)


def refit_cloud(request: Request, policy: Policy, cloud: Cloud, step: float) -> Domain | None:
    """A cloud around the simulated points, or None if they match the sample that this one has."""
    domain, u = policy._frame.domain, cloud.coordinates
    if u.shape[1] < _SAMPLE or domain.sample is None:
        return None
    old, new = (
        domain.coordinates(domain.sample),
        u[:, np.random.default_rng(0).choice(u.shape[1], _SAMPLE, replace=False)],
    )
    still = new.std(axis=1) < 0.02 * old.std(axis=1)  # a state that nothing moves keeps the spread it was given
    new[still] = old[still]
    if step < 1:
        new = old.mean(axis=1, keepdims=True) + step * (new - old.mean(axis=1, keepdims=True))
    moved = np.abs(np.quantile(new, [0.01, 0.5, 0.99], axis=1) - np.quantile(old, [0.01, 0.5, 0.99], axis=1)).max()
    if moved < 0.15 and domain.simulated:
        return None
    points = transformed(domain.transforms, "forward", domain.states(new))
    if not (np.isfinite(points).all() and (points.std(axis=1) > 0).all()):  # the paths have run off to no purpose
        return None
    return replace(_cloud(request, domain.transforms, points), simulated=True)


def _cloud(request: Request, transforms: tuple[str, ...], points: Array) -> Domain:
    """Whiten the endogenous and the exogenous states apart, so that the former stay known a period ahead."""
    states = np.clip(transformed(transforms, "inverse", points), *_limits(request).T[:, :, None])
    blocks = [_whitening(part) for part in np.split(points, [request.model._structure.endogenous]) if len(part)]
    return Domain(
        transforms, points.mean(axis=1), linalg.block_diag(*blocks) / _CLOUD_WIDTH, request.bounds, states, cloud=True
    )


def _whitening(points: Array) -> Array:
    """The symmetric root, which keeps each coordinate close to one state. Very thin directions are fattened."""
    correlation, spread = np.atleast_2d(np.corrcoef(points)), points.std(axis=1)
    if np.abs(correlation - np.eye(len(points))).max() < 0.3:
        return np.diag(1 / spread)
    values, vectors = np.linalg.eigh(correlation)
    return (vectors / np.sqrt(np.maximum(values, 0) + 0.05**2)) @ vectors.T / spread


def gaussian_exits(request: Request, domain: Domain) -> float:
    """A first-order estimate of the share of periods outside the domain."""
    rest, expansion = request.model._at_rest(request.model._structure.states), expand(request.model, 1)
    rows = domain.matrix * transformed(domain.transforms, "slope", rest)
    spread = np.sqrt(2 * np.abs(np.diag(rows @ expansion.covariance @ rows.T))) + 1e-300
    centre = domain.coordinates(rest[:, None])[:, 0]
    return sum(math.erfc((1 + side * c) / s) / 2 for c, s in zip(centre.tolist(), spread.tolist()) for side in (-1, 1))
