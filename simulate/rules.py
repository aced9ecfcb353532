"""Taylor rules as a law of motion, with or without pruning (Kim, Kim, Schaumburg and Sims 2008)."""

from __future__ import annotations

import numpy as np

from ergodica.model.expression import Expr, shift, substitute, symbols, var
from ergodica.model.kernel import Array
from ergodica.model.volatility import stretched
from ergodica.perturbation import Expansion
from ergodica.projection.frame import Frame
from ergodica.projection.policy import Dynamics
from ergodica.projection.taylor import Quadratic


def taylor_dynamics(expansion: Expansion, frame: Frame, pruning: bool) -> Dynamics:
    """Pruning carries a second copy of the states, which follows the linear rules and feeds the quadratic terms."""
    model, form, values = expansion.model, expansion.form, dict(frame.values)
    names, n = model._structure.system.variables, len(form.states)
    linear_states = symbols(var, "linear", n) if pruning else form.states
    rest = model._at_rest(form.states + form.shocks)
    centre = np.concatenate([rest[:n], model._shock_centre]) if pruning else rest  # a shock's mean is of second order

    def rules(stem: str, constant: Array, linear: Array, quadratic: Array, shocks: list[Expr]) -> list[Expr]:
        width = linear.shape[1]
        if not pruning:
            parts = [(Quadratic(rest[:width], constant, linear, quadratic), form.states)]
        else:
            parts = [
                (Quadratic(rest[:width], constant, linear, 0 * quadratic), form.states),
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
    laws = rules("law", rest[:n] + risk, h_w, h_ww, form.shocks)
    transition = [variables.get(shift(state, 1), law) if state.lag else law for state, law in zip(form.states, laws)]
    coordinates, arriving = frame.symbolic.u, stretched(model._structure.system.volatilities)
    arriving = dict(
        zip(arriving, substitute(list(arriving.values()), variables))
    )  # so the laws stay conditionally linear
    transition = substitute(transition, arriving)
    if not pruning:
        return Dynamics(form.states, variables, transition, coordinates, values)
    following, numbers = Quadratic(centre, rest[:n], h_w, flat).expressions(linear_states + form.shocks, "linear law")
    transition += substitute(following, arriving)
    return Dynamics(form.states + linear_states, variables, transition, coordinates, values | numbers)
