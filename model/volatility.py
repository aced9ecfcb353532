"""Shocks whose size depends on last period's variables (Benigno, Benigno and Nistico 2010).

Such a shock is drawn with its steady-state variance, and the law of motion stretches it by the ratio of today's
standard deviation to that one. A variance below zero counts as zero; the variable behind it keeps its linear law.
"""

from __future__ import annotations

from collections.abc import Mapping

from .errors import ModelError
from .expression import ZERO, Expr, apply, at_steady_state, steady, var
from .syntax import ModelFile, Volatility, moment


def relative(volatility: Volatility) -> Expr:
    """The variance or the standard deviation, whichever was given, as a multiple of its steady state."""
    return volatility.formula / at_steady_state(volatility.formula)


def stretched(volatilities: Mapping[str, Volatility]) -> dict[Expr, Expr]:
    """Next period's shocks as they arrive, from today's variables and those shocks as they are drawn."""
    shocks = {}
    for name, volatility in volatilities.items():
        ratio = apply("sqrt", apply("max", relative(volatility), 0)) if volatility.variance else relative(volatility)
        shocks[var(name, 1)] = steady(name) + ratio * (var(name, 1) - steady(name))
    return shocks


def check_volatilities(file: ModelFile) -> None:
    last = {assignment.target: assignment for assignment in file.calibration}
    for name, volatility in file.volatilities.items():
        if any(v.lag or v.name in file.predetermined for v in volatility.formula.variables):
            raise ModelError(
                f"the size of '{name}' must be known a period ahead, so date its variables -1, as in u(-1), and do not "
                f"declare them predetermined. For another timing write it in the model, as in exp(h)*{name}.",
                volatility.place,
            )
        remedies = {moment("covariance", name, other): "Give a correlation with corr." for other in file.shocks}
        for target, remedy in (remedies | {moment("mean", name): "Write the mean into the model."}).items():
            if target in last and last[target].formula is not ZERO:
                raise ModelError(
                    f"this cannot be constant, as the size of '{name}' varies. {remedy}", last[target].place
                )
