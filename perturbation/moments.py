"""Unconditional moments of Taylor rules in closed form; at second order, those of the pruned rules.

The first-order part of the states is Gaussian, and uncorrelated with the second-order part. That part and the products
of first-order states follow a linear system together (Andreasen, Fernandez-Villaverde and Rubio-Ramirez 2018).
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ergodica.base.arrays import Array

from .expansion import Expansion


def closed_form_moments(expansion: Expansion, names: Sequence[str], doublings: int) -> tuple[Array, Array, Array]:
    """Means, covariances and first autocovariances after ``2**doublings`` periods. A unit root keeps them moving."""
    constant, linear, quadratic = expansion.coefficients(names)
    h, impact, noise = expansion.h_s, expansion.h_e, expansion.shock_covariance
    n, drift = len(h), impact @ expansion.shock_mean
    first, total = _accumulate(h, impact @ noise @ impact.T, doublings)
    covariance, lagged = linear @ first @ linear.T, np.einsum("ai,ij,aj->a", linear @ h, first, linear)
    if expansion.order == 1:
        return constant + linear @ total @ drift, covariance, lagged
    h_ww, h_w, omega = expansion.second.h_ww, np.hstack([h, impact]), linalg.block_diag(first, noise)
    drift = drift + (np.tensordot(h_ww, omega, 2) + expansion.second.h_risk) / 2
    mean = constant + linear @ total @ drift + np.tensordot(quadratic, first, 2) / 2

    # Next period's second-order states and products, each as a quadratic form in (states, shocks).
    rows, columns = np.triu_indices(n)
    products = h_w[rows, :, None] * h_w[columns, None, :]
    forms = np.concatenate([h_ww / 2, (products + products.transpose(0, 2, 1)) / 2])
    twice = np.where(rows == columns, 1.0, 2.0)
    law = np.hstack([np.vstack([h, np.zeros((len(rows), n))]), forms[:, rows, columns] * twice])
    forms[:, :n, :n] = 0.0  # what is left is the innovation
    weighted = forms @ omega
    second, _ = _accumulate(law, 2 * np.tensordot(weighted, weighted, ((1, 2), (2, 1))), doublings)
    loading = np.hstack([linear, quadratic[:, rows, columns] * twice / 2])
    lagged = lagged + np.einsum("ai,ij,aj->a", loading @ law, second, loading)
    return mean, covariance + loading @ second @ loading.T, lagged


def _accumulate(law: Array, noise: Array, doublings: int) -> tuple[Array, Array]:
    """The sums over j of ``law^j noise law^j'`` and of ``law^j``."""
    total = np.eye(len(law))
    for _ in range(doublings):
        noise, total, law = noise + law @ noise @ law.T, total + law @ total, law @ law
    return noise, total
