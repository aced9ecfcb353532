"""How often each constraint binds."""

from __future__ import annotations

import contextlib
import math
import warnings

import numpy as np

from ergodica.base.errors import ErgodicaWarning, OptionError, SimulationError
from ergodica.base.named import Named
from ergodica.base.resources import single_threaded_blas
from ergodica.model.symbolic.expression import apply, total
from ergodica.projection.kinks import binding_conditions
from ergodica.projection.policy import Policy

from .exploration import own_simulation
from .observables import Observables
from .uncertainty import Figures
from .unconditional import Ergodic


def binding(policy: Policy) -> Figures:
    """The share of periods in which each constraint binds, or a state is held at a bound."""
    model, conditions = policy.model, binding_conditions(policy.model)
    for state, name, (low, high) in zip(model.structure.states, model.states, policy.domain.bounds.tolist()):
        tests = [
            apply("le", side * state, side * end + 1e-9 * abs(end) + 1e-12)
            for side, end in ((1, low), (-1, high))
            if math.isfinite(end)
        ]
        conditions |= {f"bounds on {name}": total(tests)} if tests else {}
    if not conditions:
        return Figures({}, "constraint").with_error(lambda: Named({}, "constraint"))
    observables = Observables(model, None)
    observables.names, observables.roots = list(conditions), list(conditions.values())
    with (
        single_threaded_blas(),
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore", category=ErgodicaWarning),
    ):
        with contextlib.suppress(SimulationError, OptionError):
            if not (found := Ergodic(policy, observables)).notes:
                shares = Figures({name: min(max(x, 0.0), 1.0) for name, x in found.mean.items()}, "constraint")
                return shares.with_error(lambda: found.numerical_error.mean)
        states = policy.domain.states(own_simulation(policy).coordinates)  # there is no ergodic distribution
        means = (
            policy.evaluate(observables.roots, states).mean(axis=1).tolist()
            if states.size
            else [math.nan] * len(conditions)
        )
    return Figures(dict(zip(conditions, means)), "constraint").with_error(
        lambda: Named(dict.fromkeys(conditions, math.nan))
    )
