"""Expressions and conditional expectations at given states, and the asset prices that follow from them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ergodica.base.arrays import Array
from ergodica.base.errors import OptionError
from ergodica.base.named import Named
from ergodica.model.symbolic.kernel import compiled
from ergodica.projection.policy import Solved, policy_of

from .observables import Forecaster, Observables
from .outcomes import Period
from .unconditional import ergodic

States = Mapping[str, ArrayLike]


def expect(solution: Solved, expression: str, states: States) -> Array:
    """The expectation of an expression, given the states: ``expect(sol, "beta*(c(+1)/c)^(-gamma)", states)``.

    The expression may use today's and tomorrow's variables, parameters, the model's ``#`` locals, and ``E(...)``.
    """
    policy = policy_of(solution)
    Observables(policy.model, expression)  # checked alone first, so that it is whole inside the parentheses
    observables, dynamics = Observables(policy.model, f"EXPECTATION(0)({expression}\n)"), policy.dynamics()
    points, shape, missing = policy.points(states)
    formulas, used = policy.form.plan.formulas, {v for e in observables.expectations.values() for v in e.variables}
    if needed := sorted(repr(e) for v in used for e in formulas.get(v, v).variables & missing):
        raise OptionError(f"the expression depends on {needed[0]} as well as on the states. Pass that too.")
    means = Forecaster(Period(policy, dynamics), observables.expectations, few=points.shape[1])(dynamics.lifted(points))
    return compiled(list(observables.expectations), observables.roots).bind(dynamics.values)(means).reshape(shape)


def returns(solution: Solved, discount: str, asset: str | None = None, states: States | None = None) -> Named[Array]:
    """The gross ``safe_rate``, and an asset's ``expected_return`` and ``premium``, for one period.

    ``discount`` is the stochastic discount factor from today to tomorrow and ``asset`` the gross return, as
    expressions. The results are by state if ``states`` are given, and otherwise their ergodic means.
    """
    Observables(policy_of(solution).model, [discount, asset or discount])
    wanted = {"safe_rate": f"1/EXPECTATION(0)({discount}\n)"}
    if asset:
        wanted["expected_return"] = f"EXPECTATION(0)({asset}\n)"
        wanted["premium"] = f"{wanted['expected_return']} - {wanted['safe_rate']}"
    if states is None:
        return Named({name: np.float64(mean) for name, mean in ergodic(solution, wanted).mean.items()}, "result")  # type: ignore[misc]
    return Named({name: expect(solution, text, states) for name, text in wanted.items()}, "result")
