"""Beside a unit root, hold the drifting part of the states still, so that the rest has a distribution."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from ergodica.base.arrays import Array
from ergodica.model.calibrated import UNIT_ROOT
from ergodica.model.symbolic.expression import param, symbols, total
from ergodica.perturbation import expand
from ergodica.projection.domains.transform import TRANSFORMS, transformed
from ergodica.projection.policy import Dynamics, Policy

from .exploration import is_stationary, resting_point


def drifts(policy: Policy) -> tuple[Array, Array]:
    """Columns along which the transformed states drift, and rows that read off how far they have."""
    d = len(policy.model.states)
    if is_stationary(policy):
        return np.empty((d, 0)), np.empty((0, d))
    slope = transformed(policy.domain.transforms, "slope", resting_point(policy)[:d])
    law = slope[:, None] * expand(policy.model, 1).h_s[:d, :d] / slope
    law = np.eye(d) + law if policy.model.control else law
    form, right, count = linalg.schur(law, sort=lambda re, im: math.hypot(re, im) > 2 - UNIT_ROOT)
    mixed = (
        linalg.solve_sylvester(form[:count, :count], -form[count:, count:], form[:count, count:])
        if count < d
        else form[:, :0]
    )
    return right[:, :count], np.hstack([np.eye(count), mixed]) @ right.T


def anchored(policy: Policy, dynamics: Dynamics) -> Dynamics:
    """The dynamics, with that drift taken out after each period."""
    (along, reading), kinds = drifts(policy), [TRANSFORMS[name] for name in policy.domain.transforms]
    if not along.size:
        return dynamics
    rest = transformed(policy.domain.transforms, "forward", resting_point(policy)[: len(kinds)])
    laws, values = [kind.forward(law) for kind, law in zip(kinds, dynamics.transition)], dict(dynamics.values)
    transition = list(dynamics.transition)
    for i, row in enumerate(along @ reading):
        shares, centre = symbols(param, f"drift {i}", len(laws)), param(f"#drift {i}")
        values |= {centre: row @ rest, **dict(zip(shares, row))}
        transition[i] = kinds[i].inverse(laws[i] + centre - total(share * law for share, law in zip(shares, laws)))
    return dynamics._replace(transition=transition, values=values)
