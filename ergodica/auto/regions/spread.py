"""How far the states move at first order, which gives the first domain."""

from __future__ import annotations

import itertools
import math

import numpy as np

from ergodica.auto.request import Request
from ergodica.base.arrays import Array, accumulated
from ergodica.model.symbolic.derivatives import jacobian
from ergodica.model.symbolic.expression import ZERO, var
from ergodica.perturbation import expand
from ergodica.projection.domains.box import Domain
from ergodica.projection.domains.transform import transformed

# The standard deviation given to a state that nothing moves at first order, relative to its size.
_NOTHING_MOVES, _OTHERS_MOVE = 0.06, 0.002
_UNKNOWN = 0.02  # and to an endogenous state when there is no linear solution, or it leaves out a chain


def linear_moments(request: Request, transforms: tuple[str, ...]) -> tuple[Array, Array]:
    """The mean and covariance of the transformed states, with some spread for those that have none."""
    model, d = request.model, len(request.model.states)
    rest, (law, impact) = model.at_rest(model.structure.states), _linear_law(request)
    slope, unit = transformed(transforms, "slope", rest), np.where(np.abs(rest) > 1e-8, np.abs(rest), 1.0)
    lagged, local = np.arange(d) < model.structure.endogenous, request.expansion

    def accumulate(noise: Array) -> Array:
        return (
            local.accumulate(noise) if local else accumulated(law, noise, 10 if np.abs(law).max(initial=0) < 1 else 7)
        )

    covariance = local.covariance if local and not model.chains else accumulate(impact @ impact.T)
    still = np.sqrt(np.abs(np.diag(covariance))) < 1e-9 * unit
    if still.any():
        sizes = np.where(lagged & still.all(), _NOTHING_MOVES, _OTHERS_MOVE)
        spread = (sizes if local and not model.chains else np.where(lagged, _UNKNOWN, sizes)) * unit * still
        kicked = accumulate(np.diag(spread**2))
        covariance = covariance + kicked * (spread[still] ** 2 / np.diag(kicked)[still]).min() + np.diag(spread**2) / 4
    return transformed(transforms, "forward", rest), covariance * np.outer(slope, slope)


def _linear_law(request: Request) -> tuple[Array, Array]:
    """The slopes of the states' law in the states and in the normal sources; of the exogenous ones, failing all."""
    model, d, local = request.model, len(request.model.states), request.expansion
    if local:
        return local.h_s[:d, :d], local.h_e[:d] @ (model.shock_root * ~model.finite)
    structure, shocks = model.structure, [var(name, 1) for name in model.shocks]
    laws = [ZERO if state.lag else structure.calm_transition[state] for state in structure.states]
    slopes = model.evaluate(
        (structure, "laws"), lambda: [x for row in jacobian(laws, structure.states + shocks) for x in row]
    )
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(d, d + len(shocks))
    return slopes[:, :d], slopes[:, d:] @ (model.shock_root * ~model.finite)


def reachable(request: Request, transforms: tuple[str, ...]) -> Array:
    """How far truncated shocks alone can ever carry each exogenous state, in its transform. Infinite for the others."""
    model, reach = request.model, np.full(len(transforms), np.inf)
    cuts = np.array([limit / deviation for limit, deviation in model.cuts])
    if np.isfinite(cuts).any() and not (model.chains or model.structure.system.varying):
        (law, impact), first = _linear_law(request), model.structure.endogenous
        responses = itertools.accumulate(range(2000), lambda x, _: law @ x, initial=impact)
        whole = (
            sum(map(np.abs, responses))
            * np.abs(transformed(transforms, "slope", model.at_rest(model.structure.states)))[:, None]
        )
        reach[first:] = np.where(whole > 1e-14, whole * cuts, 0.0).sum(axis=1)[first:]
    return np.where(reach > 0, reach, np.inf)


def gaussian_exits(request: Request, domain: Domain) -> float:
    """A first-order estimate of the share of periods outside the domain."""
    rest, expansion = request.model.at_rest(request.model.structure.states), expand(request.model, 1)
    rows = domain.matrix * transformed(domain.transforms, "slope", rest)
    spread = np.sqrt(2 * np.abs(np.diag(rows @ expansion.covariance @ rows.T))) + 1e-300
    centre = domain.coordinates(rest[:, None])[:, 0]
    return sum(math.erfc((1 + side * c) / s) / 2 for c, s in zip(centre.tolist(), spread.tolist()) for side in (-1, 1))
