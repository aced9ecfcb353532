"""A normal shock that is cut off at so many standard deviations to each side, which lowers its variance."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

from ergodica.base.errors import ModelError
from ergodica.model.language.syntax import ModelFile, moment
from ergodica.model.symbolic.expression import ZERO, Expr

from .normal import Shock
from .varying import VaryingShock


class TruncatedShock(Shock):
    def __init__(self, name: str, file: ModelFile) -> None:
        super().__init__(name, file)
        last = {assignment.target: assignment for assignment in file.calibration}
        self._limit = last[moment("truncation", name)]
        for kind, other in itertools.product(("covariance", "correlation"), file.shocks):
            if (given := last.get(moment(kind, name, other))) and given.formula is not ZERO:
                message = f"'{name}' is truncated, so it cannot be correlated with another shock."
                raise ModelError(f"{message} Write the model with independent shocks, as in u + b*e.", given.place)

    @staticmethod
    def applies(name: str, file: ModelFile) -> bool:
        given = [a.formula for a in file.calibration if a.target is moment("truncation", name)]
        return bool(given) and given[-1] is not ZERO

    def _shrinkage(self, values: Mapping[Expr, float]) -> float:
        """The standard deviation that is left of 1."""
        if not (limit := values[self._limit.target]) >= 0.01:
            message = f"'{self.name}' cannot be cut off at {limit:g} standard deviations."
            raise ModelError(f"{message} Give a number of at least 0.01, such as 3.", self._limit.place)
        c = min(limit, 40.0)
        return math.sqrt(1 - c * math.sqrt(2 / math.pi) * math.exp(-c * c / 2) / math.erf(c / math.sqrt(2)))

    def scale(self, values: Mapping[Expr, float]) -> float:
        return super().scale(values) * self._shrinkage(values)

    def cut(self, values: Mapping[Expr, float]) -> tuple[float, float]:
        return values[self._limit.target], self._shrinkage(values)


class TruncatedVaryingShock(TruncatedShock, VaryingShock):
    @staticmethod
    def applies(name: str, file: ModelFile) -> bool:
        return TruncatedShock.applies(name, file) and VaryingShock.applies(name, file)
