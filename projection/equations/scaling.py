"""Scales for multipliers, chosen so that each constraint's variable is smooth where the regime changes.

By Cramer's rule the variable's slopes on the two sides of the kink differ by the ratio of the regimes' determinants.
Dividing the multiplier by that ratio removes the kink from the function that is approximated. The ratio varies along
the kink, so the log of a scale is a linear function of a few features of the state: a row of ``Form.scales``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.errors import ModelError
from ergodica.model.symbolic.expression import Expr, apply, clip, param, symbols, total, var
from ergodica.perturbation import Expansion
from ergodica.projection.domains.box import Domain


def features(u: Any) -> list[Any]:
    """Of coordinates as arrays or expressions. The logarithm follows a ratio that changes fast as a stock runs out."""
    if any(isinstance(x, Expr) for x in u):
        return [f for x in u for f in (clip(x, -1, 1), apply("log", 1.05 + clip(x, -1, 1)))]
    return [f for x in np.clip(u, -1, 1) for f in (x, np.log(1.05 + x))]


def scale_symbols(index: int, d: int) -> list[Expr]:
    return symbols(param, f"scale {index}", 1 + 2 * d)


def scale_expression(index: int, u: Sequence[Expr]) -> Expr:
    constant, *weights = scale_symbols(index, len(u))
    return apply("exp", constant + total(w * x for w, x in zip(weights, features(u))))


def scale_values(scales: Array, domain: Domain, states: Array) -> Array:
    """Each scale at each state, of shape (constraints, n)."""
    return np.exp(scales @ np.array([np.ones(states.shape[1]), *features(domain.coordinates(states))]))


def fit_scale(u: Array, logs: Array) -> Array:
    """The row of coefficients that gives about ``logs`` at the coordinates ``u``, and stays tame away from them."""
    x = np.array(features(u)).reshape(-1, len(logs))
    centred = x - x.mean(axis=1, keepdims=True)
    slopes = np.linalg.solve(centred @ centred.T / len(logs) + 0.01 * np.eye(len(x)), centred @ logs / len(logs))
    return np.append(logs.mean() - slopes @ x.mean(axis=1), slopes)


def unit_scales(constraints: int, d: int) -> Array:
    return np.zeros((constraints, 1 + 2 * d))


def steady_scales(expansion: Expansion) -> Array:
    """Constant scales from the ratios at the steady state.

    A negative ratio means that some states have two solutions and others none: the equation has the wrong sign.
    """
    model = expansion.model
    system = model.structure.system
    scales = unit_scales(len(system.constraints), len(model.states))
    for row, constraint in zip(scales, system.constraints):
        binding = model.at_rest([var(constraint.variable)])[0] < 0
        d = expansion.derivatives
        other = np.zeros(len(d.f_y))
        equation = system.equations[constraint.positions[int(binding)]]
        other[d.form.equations.index(equation)] = -constraint.sign if binding else constraint.sign
        ratio = np.linalg.solve(d.impact(expansion.g_s), other)[d.form.controls.index(var(constraint.variable))]
        if ratio < -1e-9:
            raise ModelError(
                "with this sign the constraint leaves some states with no solution and others with two. The left side "
                "minus the right must be positive where a lower bound binds, and negative at an upper one. Swap the "
                "sides.",
                constraint.equation.place,
            )
        row[0] = 0.0 if ratio < 1e-9 else np.log(ratio if binding else 1 / ratio)
    return scales
