"""Shocks whose size depends on last period's variables (Benigno, Benigno and Nistico 2010).

Such a shock is drawn with its steady-state variance, and the law of motion stretches it by the ratio of today's
standard deviation to that one. A variance below zero counts as zero; the variable behind it keeps its linear law.
"""

import math
from collections.abc import Mapping

from ergodica.base.errors import ModelError
from ergodica.model.language.syntax import ModelFile, moment
from ergodica.model.symbolic.expression import ZERO, Expr, apply, at_steady_state, evaluate, steady, var

from .normal import Shock


class VaryingShock(Shock):
    """``formula`` is its ``variance`` or else its standard deviation, and ``relative`` that over its steady state."""

    def __init__(self, name: str, file: ModelFile) -> None:
        self.name, (self.formula, self.variance, self.place) = name, file.volatilities[name]
        self.drivers, self.relative = self.formula.variables, self.formula / at_steady_state(self.formula)
        self.measure = "variance" if self.variance else "standard deviation"
        if any(v.lag or v.name in file.predetermined for v in self.drivers):
            raise ModelError(
                f"the size of '{name}' must be known a period ahead, so date its variables -1, as in u(-1), and do not "
                f"declare them predetermined. For another timing write it in the model, as in exp(h)*{name}.",
                self.place,
            )
        last = {assignment.target: assignment for assignment in file.calibration}
        remedies = {moment("covariance", name, other): "Give a correlation with corr." for other in file.shocks}
        for target, remedy in (remedies | {moment("mean", name): "Write the mean into the model."}).items():
            if target in last and last[target].formula is not ZERO:
                message = f"this cannot be constant, as the size of '{name}' varies. {remedy}"
                raise ModelError(message, last[target].place)

    @staticmethod
    def applies(name: str, file: ModelFile) -> bool:
        return name in file.volatilities

    def arriving(self) -> Expr:
        ratio = apply("sqrt", apply("max", self.relative, 0)) if self.variance else self.relative
        return steady(self.name) + ratio * (var(self.name, 1) - steady(self.name))

    def scale(self, values: Mapping[Expr, float]) -> float:
        if (size := evaluate(at_steady_state(self.formula), values)) > 0:
            return math.sqrt(size) if self.variance else size
        message = f"the {self.measure} of '{self.name}' is {size:g} at the steady state."
        raise ModelError(f"{message} Give its process a positive mean.", self.place)

    def regimes(self) -> dict[str, Expr]:
        return {f"zero variance of {self.name}": apply("le", self.formula, 0)} if self.variance else {}
