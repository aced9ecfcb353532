"""A normal shock of constant size. It is also the interface that every other kind of shock fills in."""

import math
from collections.abc import Mapping

from ergodica.model.language.syntax import ModelFile
from ergodica.model.symbolic.expression import Expr, var


class Shock:
    """Solvers and simulations *draw* a normal shock of the file's covariance, and its kind says what *arrives*."""

    drivers: frozenset[Expr] = frozenset()  # today's variables that next period's distribution depends on
    finite = False  # whether what arrives is one of a few outcomes

    def __init__(self, name: str, file: ModelFile) -> None:
        """Refuse here whatever the file says of the shock that this kind cannot honour."""
        self.name, self.place = name, file.places[name]

    @staticmethod
    def applies(name: str, file: ModelFile) -> bool:
        return True

    def arriving(self) -> Expr:
        """What enters the model next period, from the draw ``var(name, 1)`` and today's variables."""
        return var(self.name, 1)

    def scale(self, values: Mapping[Expr, float]) -> float:
        """The factor on the standard deviation of the draw, given the steady state."""
        return 1.0

    def cut(self, values: Mapping[Expr, float]) -> tuple[float, float]:
        """Where a standard normal is cut off to make the draw, and the standard deviation that this leaves it."""
        return math.inf, 1.0

    def regimes(self) -> dict[str, Expr]:
        """Conditions on today's variables to report among the constraints that bind."""
        return {}
