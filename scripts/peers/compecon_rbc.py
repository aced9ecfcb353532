"""The RBC model in CompEcon: 7 x 7 Chebyshev terms for hours, a residual written by hand, and Broyden's method."""

import json
import time

import numpy as np
from compecon import NLP, BasisChebyshev
from compecon.quad import qnwnorm

ALPHA, BETA, DELTA, RHO, THETA, TAU = 0.35, 0.99, 0.025, 0.95, 0.36, 0.007


def solve(eta: float) -> float:
    """Hours at the steady state."""
    ratio = THETA / (1 / BETA - 1 + DELTA)
    hours = 1 / (1 + (1 - ALPHA) * (1 - DELTA * ratio) / (ALPHA * (1 - THETA)))
    capital, reach = hours * ratio ** (1 / (1 - THETA)), 3.7 * TAU / np.sqrt(1 - RHO**2)
    basis = BasisChebyshev([7, 7], [0.85 * capital, -reach], [1.15 * capital, reach])
    shocks, weights = qnwnorm(5, 0, TAU**2)

    def today(k: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...]:
        n = basis(np.array([k, z]))
        y = np.exp(z) * k**THETA * n ** (1 - THETA)
        c = (1 - THETA) * ALPHA / (1 - ALPHA) * y / n * (1 - n)
        return y, c, c ** (ALPHA * (1 - eta) - 1) * (1 - n) ** ((1 - ALPHA) * (1 - eta))

    def residual(coefficients: np.ndarray) -> np.ndarray:
        basis.c = coefficients
        k, z = basis.nodes
        y, c, marginal = today(k, z)
        k_next = np.tile((1 - DELTA) * k + y - c, 5)
        y, _, ahead = today(k_next, (RHO * z + shocks.reshape(-1, 1)).ravel())
        return BETA * weights @ (ahead * (1 - DELTA + THETA * y / k_next)).reshape(5, -1) / marginal - 1

    basis.y = np.full(49, hours)
    found = NLP(residual).broyden(basis.c.ravel(), tol=1e-11)
    assert np.abs(residual(found)).max() < 1e-9
    return float(np.ravel(basis(np.array([[capital], [0.0]])))[0])


if __name__ == "__main__":
    times = []
    for eta in (4.6, 4.7, 4.8, 4.9, 5.1, 5.0):
        started = time.perf_counter()
        value = solve(eta)
        times.append(time.perf_counter() - started)
    print(json.dumps({"seconds": float(np.median(times[1:])), "value": value}))
