"""GMRES (Saad and Schultz 1986). On small grids SciPy's spends more time on bookkeeping than on the products."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from ergodica.base.arrays import Array
from ergodica.base.jit import kernel


@kernel
def _rotate(column: Array, k: int, rotations: Array, residual: Array) -> float:
    """Make column ``k`` of the Hessenberg matrix triangular. Returns the size of what is left of the residual."""
    for i in range(k + 1):
        if i == k:
            length = np.hypot(column[k], column[k + 1])
            rotations[k, 0], rotations[k, 1] = column[k] / length, column[k + 1] / length
        cosine, sine = rotations[i, 0], rotations[i, 1]
        column[i], column[i + 1] = cosine * column[i] + sine * column[i + 1], cosine * column[i + 1] - sine * column[i]
    residual[k], residual[k + 1] = rotations[k, 0] * residual[k], -rotations[k, 1] * residual[k]
    return abs(residual[k + 1])


def gmres(product: Callable[[Array], Array], target: Array, accuracy: float, length: int, cycles: int) -> Array:
    """The best solution found in so many ``cycles`` of ``length`` products, or one of the relative ``accuracy``."""
    solution, goal, length = np.zeros(len(target)), accuracy * np.linalg.norm(target), min(length, len(target))
    basis, columns = np.empty((length + 1, len(target))), np.zeros((length, length + 1))
    rotations, residual = np.empty((length, 2)), np.empty(length + 1)
    for cycle in range(cycles):
        rest = target - product(solution) if cycle else target
        residual[0] = left = np.sqrt(rest.dot(rest))
        if not left > goal:
            return solution * (1.0 if np.isfinite(left) else np.nan)
        basis[0] = rest / left
        for k in range(length):
            vector, known = product(basis[k]), basis[: k + 1]
            parts = known.dot(vector)
            vector -= parts.dot(known)
            if vector.dot(vector) < 1e-4 * parts.dot(parts):  # so much has cancelled that a second pass is needed
                parts += (more := known.dot(vector))
                vector -= more.dot(known)
            columns[k, : k + 1], columns[k, k + 1] = parts, (size := np.sqrt(vector.dot(vector)))
            if not (left := _rotate(columns[k], k, rotations, residual)) > goal:
                break
            np.divide(vector, size, out=basis[k + 1])
        solution += lapack.dtrtrs(columns[: k + 1, : k + 1].T, residual[: k + 1])[0].dot(basis[: k + 1])
        if not left > goal:
            break
    return solution
