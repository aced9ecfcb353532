"""Shape a sample of end-of-period states so that sparse polynomials can be fitted on it."""

from __future__ import annotations

import numpy as np

from ergodica.base.arrays import Array
from ergodica.projection.bases.sparse import scattered
from ergodica.projection.domains.ergodic_set import AlongRidge, ErgodicSet
from ergodica.projection.implicit.lines import Tomorrow
from ergodica.projection.implicit.policy import ImplicitPolicy

_MOST_SPREAD = 20.0  # standard deviations of its own
_NEAR = 7.0  # standard deviations from a kink, beyond which it does not bend the expectations


def evened(policy: ImplicitPolicy, ends: Array) -> Array:
    """The arguments, with more spread for a stock that matters little over its own range, as price dispersion does.

    Otherwise a fit takes the errors along the other arguments for a steep slope along that one.
    """
    arguments, values = policy.form.code.parts.arguments, policy.functions.approximated(ends)
    ends = ends[: len(arguments)]
    mean, deviation = ends.mean(axis=1, keepdims=True), ends.std(axis=1, keepdims=True) + 1e-300
    slopes = np.abs(np.linalg.lstsq(((ends - mean) / deviation).T, values.T - values.mean(axis=1))[0])
    weight = (slopes / (slopes.max(axis=0) + 1e-300)).max(axis=1, keepdims=True, initial=1 / _MOST_SPREAD)
    stocks = np.c_[[a.name not in policy.form.plan.structure.processes for a in arguments]]
    reach = np.minimum(deviation * np.maximum(1 / weight - 2, 0), 0.1 * np.abs(mean) + deviation)
    return ends + stocks * reach * scattered(*ends.shape)


def along_ridge(policy: ImplicitPolicy, domain: ErgodicSet, ends: Array) -> ErgodicSet:
    """``domain`` with a first axis across the kink that tomorrow comes nearest to, from ``ends`` like its sample."""
    tomorrow, d, n = Tomorrow(policy.functions), len(domain.centre), ends.shape[1]
    if not policy.form.code.state_switches:
        return domain
    outcomes = 1.0 + np.floor((scattered(len(tomorrow.counts), n) + 1) / 2 * np.c_[tomorrow.counts])
    gaps = tomorrow.switches(ends, np.zeros((len(tomorrow.names), n)), outcomes)
    defined = np.isfinite(gaps).all(axis=0)
    gaps, u = gaps[:, defined], domain.coordinates(ends[:d, defined])
    distance = np.abs(gaps.mean(axis=1)) / (gaps.std(axis=1) + 1e-300)
    if defined.sum() < 10 * d or not distance.min() < _NEAR:
        return domain
    gap = gaps[np.argmin(distance)]
    normal = np.linalg.lstsq(np.vstack([u, np.ones(len(gap))]).T, gap / gap.std())[0][:d]
    across, u = normal @ u, domain.coordinates(domain.even_points())
    own = normal @ u
    middle, half = (across.max() + across.min()) / 2, np.ptp(across) / 2
    # Each point slides along the direction in which the sample crosses the kink, to a place like a Chebyshev node.
    direction = (u - u.mean(axis=1, keepdims=True)) @ own / (own.var() * len(own))
    u = u + np.outer(direction, middle + half * np.sin(np.pi / 2 * scattered(d + 1, len(own))[-1]) - own)
    rows = np.vstack([normal / half, np.delete(np.eye(d), np.argmax(np.abs(normal)), axis=0)])
    centre = domain.centre + np.linalg.solve(domain.matrix, direction * middle)
    return AlongRidge(domain.transforms, centre, rows @ domain.matrix, domain.bounds, domain.states(u))
