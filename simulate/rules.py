"""Taylor rules as a law of motion, with or without pruning (Kim, Kim, Schaumburg and Sims 2008)."""

from functools import cached_property
from typing import Any

import numpy as np

from ergodica.base.arrays import Array
from ergodica.model.symbolic.expression import Expr, shift, substitute, symbols, var
from ergodica.perturbation import Expansion
from ergodica.projection.equations.form import Form
from ergodica.projection.equations.quadratic import Quadratic
from ergodica.projection.policy import Dynamics, Policy, written_out
from ergodica.projection.taylor import taylor_functions


class TaylorPolicy(Policy):
    """``options`` are those of ``eg.perturb``. If ``plain``, every variable has a Taylor rule of its own."""

    functions: Quadratic

    def __init__(self, form: Form, expansion: Expansion, options: dict[str, Any]) -> None:
        super().__init__(form, taylor_functions(form, expansion), form.default_expectation(form.model))
        self.expansion, self.options = expansion, options
        self.plain = form.has_expectations and not (options["hybrid"] or options["logs"])
        if self.plain and not (self.model.structure.system.varying or options["certainty_equivalent"]):
            self.plain_expansion = expansion

    @cached_property
    def rules(self) -> Quadratic:
        origin = self.model.at_rest(self.expansion.states)
        return Quadratic(origin, *self.expansion.coefficients(self.model.structure.system.variables))

    def variables(self, states: Array) -> Array:
        return self.rules.evaluate(self.form.with_extras(states)[None])[0] if self.plain else super().variables(states)

    def dynamics(self, pruned: bool = True) -> Dynamics:
        if self.plain:
            return _taylor_dynamics(self.expansion, self.form, self.options["pruning"] and pruned)
        rules, numbers = self.functions.expressions(self.form.symbolic.u)
        return written_out(self.form.symbolic, rules)._replace(values=self.form.values | numbers)


def _taylor_dynamics(expansion: Expansion, form: Form, pruning: bool) -> Dynamics:
    """Pruning carries a second copy of the states, which follows the linear rules and feeds the quadratic terms."""
    model, local, values = expansion.model, expansion.form, dict(form.values)
    names, n = model.structure.system.variables, len(local.states)
    linear_states = symbols(var, "linear", n) if pruning else local.states
    rest = model.at_rest(local.states + local.shocks)
    centre = np.concatenate([rest[:n], model.shock_centre]) if pruning else rest  # a shock's mean is of second order

    def rules(stem: str, constant: Array, linear: Array, quadratic: Array, shocks: list[Expr]) -> list[Expr]:
        width = linear.shape[1]
        if not pruning:
            parts = [(Quadratic(rest[:width], constant, linear, quadratic), local.states)]
        else:
            parts = [
                (Quadratic(rest[:width], constant, linear, 0 * quadratic), local.states),
                (Quadratic(centre[:width], 0 * constant, 0 * linear, quadratic), linear_states),
            ]
        written = [part.expressions(states + shocks, f"{stem} {i}") for i, (part, states) in enumerate(parts)]
        for _, numbers in written:
            values.update(numbers)
        return [sum(terms[1:], terms[0]) for terms in zip(*(expressions for expressions, _ in written))]

    variables = dict(zip(map(var, names), rules("rule", *expansion.coefficients(names), [])))
    h_w = np.hstack([expansion.h_s, expansion.h_e])
    flat = np.zeros((n, *2 * h_w.shape[1:]))
    h_ww, risk = (expansion.second.h_ww, expansion.second.h_risk / 2) if expansion.order == 2 else (flat, np.zeros(n))
    laws = rules("law", rest[:n] + risk, h_w, h_ww, local.shocks)
    transition = [variables.get(shift(state, 1), law) if state.lag else law for state, law in zip(local.states, laws)]
    coordinates, arriving = form.symbolic.u, model.structure.system.arriving
    arriving = dict(zip(arriving, substitute(list(arriving.values()), variables)))  # laws stay conditionally linear
    transition = substitute(transition, arriving)
    if not pruning:
        return Dynamics(local.states, variables, transition, coordinates, values)
    following, numbers = Quadratic(centre, rest[:n], h_w, flat).expressions(linear_states + local.shocks, "linear law")
    transition += substitute(following, arriving)
    return Dynamics(local.states + linear_states, variables, transition, coordinates, values | numbers)
