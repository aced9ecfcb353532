"""The stable solution of the linearised model, by the QZ decomposition (Klein 2000)."""

import numpy as np
from scipy.linalg import lapack

from ergodica.base.arrays import Array
from ergodica.base.errors import BlanchardKahnError, Place, UnstableRegime
from ergodica.model.calibrated import UNIT_ROOT

from .derivatives import Derivatives

_OTHER_REGIMES = (
    "If the timing is right, a constraint may make the steady state unstable and still keep paths bounded: "
    "solve globally with a domain for every state."
)
_TIMING = (
    "Check the timing: a stock chosen today and used tomorrow appears as k(-1) in production and as k on the left of "
    "its law of motion, unless it is listed in predetermined_variables; a process is written z = rho*z(-1) + e."
)


def solve_first_order(d: Derivatives) -> tuple[Array, np.ndarray]:
    """``g_s`` in ``y = g_s s``, and the roots of the linearised model in order of size."""
    n = len(d.t_s)
    ahead, today = np.zeros((2, n + len(d.f_y), n + len(d.f_y)))
    ahead[:n, :n], ahead[n:, n:] = np.eye(n), d.f_next
    today[:n, :n], today[:n, n:], today[n:, :n], today[n:, n:] = d.t_s, d.t_y, -d.f_s, -d.f_y
    rows, columns = balance(np.abs(ahead) + np.abs(today))
    scale = np.outer(rows, columns)
    _, _, stable, real, imaginary, beta, _, vectors, _, failed = lapack.dgges(
        lambda re, im, b: abs(complex(re, im)) < UNIT_ROOT * abs(b), today * scale, ahead * scale, jobvsl=0, sort_t=1
    )
    place = Place(d.model.name, 0)
    if failed or (np.hypot(np.hypot(real, imaginary), beta) < 1e-11).any():
        failure = BlanchardKahnError(
            "the linearised equations are not independent, so they leave some variable undetermined. "
            "Look for an equation that follows from the others, as by Walras's law.",
            place,
        )
        failure.singular = True
        raise failure
    finite = np.abs(beta) > 1e-10 * np.hypot(real, imaginary)
    roots = (real + 1j * imaginary)[finite] / beta[finite]
    roots = roots[np.argsort(np.abs(roots))]
    if stable < n and d.model.plans[0].kinked:
        raise UnstableRegime(f"{_diagnosis(stable, n, roots)} {_OTHER_REGIMES}", place)
    if stable != n or (n and np.linalg.svd(vectors[:n, :n], compute_uv=False)[-1] < 1e-12):
        raise BlanchardKahnError(_diagnosis(stable, n, roots), place)
    slopes = np.linalg.solve(vectors[:n, :n].T, vectors[n:, :n].T).T
    return columns[n:, None] * slopes / columns[:n], roots


def _diagnosis(stable: int, states: int, roots: np.ndarray) -> str:
    if stable == states:
        verdict = "the stable roots do not belong to the states (the rank condition fails)"
    else:
        outcome = "are many stable solutions (indeterminacy)" if stable > states else "is no stable solution"
        verdict = f"{stable} stable root(s) for {states} predetermined variable(s), so there {outcome}"
    near = sorted(sorted(np.abs(roots), key=lambda size: abs(size - 1))[:6])
    listed = ", ".join(f"{root:.4g}" for root in near)
    return f"the Blanchard-Kahn conditions fail: {verdict}. Roots nearest 1: {listed}. {_TIMING}"


def balance(sizes: Array) -> tuple[Array, Array]:
    """Powers of two for rows and columns that bring the largest entry of each near 1, whatever the model's units."""
    rows, columns = np.ones(len(sizes)), np.ones(len(sizes))
    for _ in range(12):
        scaled = sizes * rows[:, None] * columns
        exponents = np.frexp([scaled.max(axis=1), scaled.max(axis=0)])[1]
        if np.abs(exponents).max() <= 4:
            break
        rows, columns = np.ldexp([rows, columns], -(exponents // 2))
    return rows, columns
