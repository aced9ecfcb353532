"""A crude policy to start time iteration from: keep the stocks as they are, and live on what they yield."""

from __future__ import annotations

import numpy as np

from ergodica.base.arrays import Array
from ergodica.model.symbolic.derivatives import jacobian
from ergodica.model.symbolic.expression import var
from ergodica.model.symbolic.kernel import Kernel, compiled
from ergodica.projection.domains.transform import transformed
from ergodica.projection.equations.expectations import InExpectations

_FIRM = 1e-6  # how much less it matters that a function stays at its steady state than that an equation holds
_STEPS = 12


def keeping_stocks(form: InExpectations, states: Array) -> Array:
    """The functions that best meet the equations without expectations, and leave each lagged state as it was.

    Expectations under this policy depend on wealth and on risk, so they settle a portfolio where constant ones cannot.
    """
    s, code, m = form.symbolic, form.code, len(form.transforms)
    lags = [(state, row) for row, state in enumerate(code.states) if state.lag and state.name in form.model.variables]
    widths = np.diff(form.domain.box)[[row for _, row in lags], 0]

    def kernel() -> Kernel:
        static = [f for f in code.residuals if f.variables.isdisjoint(code.w)]
        roots = [
            today - state for today, (state, _) in zip(s.reduce([var(state.name) for state, _ in lags]), lags)
        ] + static
        return compiled(code.states + s.x, roots + [slope for row in jacobian(roots, s.x) for slope in row])

    equations = form.model.blueprint.keep((code, "keeping stocks"), kernel).bind(form.values)
    rest = np.nan_to_num(transformed(form.transforms, "forward", form.at_rest()))
    units = np.where([name == "level" for name in form.transforms], np.maximum(np.abs(rest), form.units), 1.0)
    x, states = rest[:, None].repeat(states.shape[1], 1), states[: len(code.states)]
    step = np.zeros_like(x)
    for _ in range(_STEPS if m else 0):
        out = equations(np.vstack([states, x + step]))
        defined, rows = np.isfinite(out).all(axis=0), len(out) // (1 + m)
        out, weights = np.where(defined, out, 0.0), np.append(0.1 / widths, np.ones(rows - len(lags)))
        slopes = out[rows:].T.reshape(x.shape[1], rows, m) * weights[:, None] * units
        x = np.where(defined, x + step, x)
        pull = np.einsum("nij,in->nj", slopes, out[:rows] * weights[:, None]) + _FIRM * (x.T - rest) / units
        newton = -np.linalg.solve(slopes.mT @ slopes + _FIRM * np.eye(m), pull[:, :, None])[:, :, 0].T
        step = np.where(defined, units[:, None] * newton / np.maximum(1.0, np.abs(newton).max(axis=0)), 0.3 * step)
    return x
