"""Errors in units of consumption, as most papers report them."""

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.errors import OptionError, check_names
from ergodica.model.equations.structure import Structure
from ergodica.model.symbolic.derivatives import differentiate
from ergodica.model.symbolic.expression import ZERO, Expr, apply, lead, substitute, var
from ergodica.model.symbolic.kernel import compiled
from ergodica.projection.equations.residual import integrand
from ergodica.projection.expectations.rule import Expectation, expect
from ergodica.projection.policy import Policy

_STEPS = 20


class EulerErrors:
    """For each equation that looks ahead, the relative change in today's consumption alone that would make it hold.

    Variables that are defined from consumption, such as marginal utility, move with it. Stocks and all else stay put.
    Equations are named by their ``name`` tag, or else by their line.
    """

    def __init__(self, policy: Policy, expectation: Expectation, consumption: str) -> None:
        form, c = policy.form, var(consumption)
        check_names([consumption], form.model.variables, "variable")
        structure, s = form.plan.structure, form.symbolic
        definitions = _defined_from(structure, c)
        self.names: list[str] = []
        changes: list[Expr] = []
        self.logged, outputs = [], []
        for position, divisor in zip(form.plan.residuals, form.divisors):
            equation = structure.system.equations[position]
            change = var(f"#change {len(changes)}")  # in the log of consumption
            f = substitute([integrand(equation, divisor)], _moved(c, definitions, change))[0]
            slope = differentiate([f], change)[0]
            if lead(f) and slope is not ZERO:
                changes.append(change)
                self.names.append(equation.label)
                self.logged.append([divisor is not None])
                outputs += [f + s.sign_check(len(s.x)), slope]
        if not outputs:
            raise OptionError(
                f"no equation with a lead depends on today's '{consumption}'. Name the consumption variable."
            )
        self.policy, self.branches = policy, expectation.branches(form.model)
        self.move = compiled(structure.states + s.x, s.u_next, s.shocks).bind(form.values)
        today = [*structure.states, *s.x, *changes]
        self.integrands = compiled(today, s.reduce(outputs), s.shocks + s.x_next).bind(form.values)

    def __call__(self, states: Array) -> Array:
        return np.hstack([self._batch(states[:, i : i + 512]) for i in range(0, states.shape[1], 512)])

    def _batch(self, states: Array) -> Array:
        points, (shocks, weights) = np.vstack([states, self.policy.functions_at(states)]), self.branches(states)
        ahead = self.policy.functions.evaluate(self.move.branched(points, shocks), self.policy.form.symbolic.fixed)
        tomorrow, change = np.concatenate([shocks, ahead], axis=1), np.zeros((len(self.names), states.shape[1]))
        with np.errstate(all="ignore"):
            for _ in range(_STEPS):  # Newton's method, which for small errors is done after one step
                sums = expect(weights, self.integrands.branched(np.vstack([points, change]), tomorrow))
                step = -np.where(self.logged, sums[::2] * np.log(sums[::2]), sums[::2]) / sums[1::2]
                change += step
                if not (np.abs(step) > 1e-7).any():
                    break
            return np.where(np.abs(step) <= 1e-7, np.abs(np.expm1(change)), np.inf)


def _moved(consumption: Expr, definitions: dict[Expr, Expr], change: Expr) -> dict[Expr, Expr]:
    """Consumption times ``exp(change)``, and what that adds to each variable that is defined from it."""
    scaled = {consumption: consumption * apply("exp", change)}
    after = substitute(list(definitions.values()), scaled)
    return scaled | {symbol: symbol + (new - old) for (symbol, old), new in zip(definitions.items(), after)}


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
