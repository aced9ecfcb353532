"""The expectation over Brownian motions, which Ito's lemma makes exact."""

import numpy as np

from ergodica.base.arrays import Array
from ergodica.model.calibrated import CalibratedModel

from .rule import Expectation, NormalRule


class Ito(NormalRule):
    """Stands where a quadrature would: in continuous time the expectation is exact. Its nodes only probe the domain."""

    def __str__(self) -> str:
        return "exact expectations"

    def standard(self, names: list[str]) -> tuple[Array, Array]:
        nodes = np.vstack([np.zeros(len(names)), np.eye(len(names)), -np.eye(len(names))]) * np.sqrt(3)
        return nodes, np.append(1 - len(names) / 3, np.full(2 * len(names), 1 / 6))

    def finer(self, model: CalibratedModel) -> Expectation:
        return self
