"""Errors in units of consumption, as most papers report them."""

from __future__ import annotations

import numpy as np

from ergodica.model.derivatives import differentiate
from ergodica.model.errors import OptionError, check_names
from ergodica.model.expression import ZERO, Expr, lead, substitute, var
from ergodica.model.kernel import Array, compiled
from ergodica.model.structure import Structure

from .expectation import Expectation, expect
from .policy import Policy
from .residual import integrand


class EulerGauge:
    """For each equation that looks ahead, the relative change in today's consumption alone that would make it hold.

    Variables that are defined from consumption, such as marginal utility, move with it. Stocks and all else stay put.
    Equations are named by their ``name`` tag, or else by their line.
    """

    def __init__(self, policy: Policy, expectation: Expectation, consumption: str) -> None:
        frame, c = policy._frame, var(consumption)
        check_names([consumption], frame.model.variables, "variable")
        structure, s = frame.plan.structure, frame.symbolic
        definitions = _defined_from(structure, c)
        self.names, self.logged, outputs = [], [], []
        for position, divisor in zip(frame.plan.residuals, frame.divisors):
            equation = structure.system.equations[position]
            f = integrand(equation, divisor)
            slope = differentiate(substitute([f], definitions), c)[0]
            if lead(f) and slope is not ZERO:
                self.names.append(equation.label)
                self.logged.append([divisor is not None])
                outputs += [f + s.poison(len(s.x)), slope * c]
        if not outputs:
            raise OptionError(
                f"no equation with a lead depends on today's '{consumption}'. Name the consumption variable."
            )
        self.policy, self.branches = policy, expectation.branches(frame.model)
        self.move = compiled(structure.states + s.x, s.u_next, s.shocks).bind(frame.values)
        self.integrands = compiled(structure.states + s.x, s.reduce(outputs), s.shocks + s.x_next).bind(frame.values)

    def __call__(self, states: Array) -> Array:
        return np.hstack([self._batch(states[:, i : i + 512]) for i in range(0, states.shape[1], 512)])

    def _batch(self, states: Array) -> Array:
        points, (shocks, weights) = np.vstack([states, self.policy._x(states)]), self.branches(states)
        ahead = self.policy._functions.evaluate(self.move.branched(points, shocks), self.policy._frame.symbolic.fixed)
        sums = expect(weights, self.integrands.branched(points, np.concatenate([shocks, ahead], axis=1)))
        value, slope = sums[::2], sums[1::2]
        with np.errstate(all="ignore"):
            errors = np.abs(np.expm1(-np.where(self.logged, value * np.log(value), value) / slope))
        return np.where(np.isnan(errors), np.inf, errors)


def _defined_from(structure: Structure, consumption: Expr) -> dict[Expr, Expr]:
    stocks = {state.name for state in structure.states}
    pairs = [
        pair for e in structure.system.equations if not lead(e.residual) for pair in ((e.lhs, e.rhs), (e.rhs, e.lhs))
    ]
    definitions: dict[Expr, Expr] = {}
    for _ in pairs:
        found = len(definitions)
        for symbol, formula in pairs:
            free = (
                symbol.op == "var" and not symbol.lag and symbol.name not in stocks and symbol not in formula.variables
            )
            if free and symbol not in (consumption, *definitions) and formula.variables & {consumption, *definitions}:
                definitions[symbol] = substitute([formula], definitions)[0]
        if len(definitions) == found:
            break
    return definitions
