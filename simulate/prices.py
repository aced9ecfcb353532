"""Expressions and conditional expectations at given states, and the asset prices that follow from them."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ergodica.base.arrays import Array
from ergodica.base.errors import OptionError
from ergodica.base.named import Named
from ergodica.model.symbolic.kernel import compiled
from ergodica.projection.policy import Policy, Solved, policy_of

from .observables import Forecaster, Observables
from .outcomes import Period
from .uncertainty import Figures, moved
from .unconditional import ergodic

States = Mapping[str, ArrayLike]


def expect(solution: Solved, expression: str, states: States) -> Array:
    """The expectation of an expression, given the states: ``expect(sol, "beta*(c(+1)/c)^(-gamma)", states)``.

    The expression may use today's and tomorrow's variables, parameters, the model's ``#`` locals, and ``E(...)``.
    """
    return _expected(policy_of(solution), expression, states)


def _expected(policy: Policy, expression: str, states: States, coarse: bool = False) -> Array:
    Observables(policy.model, expression)  # checked alone first, so that it is whole inside the parentheses
    observables, dynamics = Observables(policy.model, f"EXPECTATION(0)({expression}\n)"), policy.dynamics()
    points, shape, missing = policy.points(states)
    formulas, used = policy.form.plan.formulas, {v for e in observables.expectations.values() for v in e.variables}
    if needed := sorted(repr(e) for v in used for e in formulas.get(v, v).variables & missing):
        raise OptionError(f"the expression depends on {needed[0]} as well as on the states. Pass that too.")
    means = Forecaster(Period(policy, dynamics), observables.expectations, points.shape[1], coarse)(
        dynamics.lifted(points)
    )
    return compiled(list(observables.expectations), observables.roots).bind(dynamics.values)(means).reshape(shape)


def returns(solution: Solved, discount: str, asset: str | None = None, states: States | None = None) -> Figures:
    """The gross ``safe_rate``, and an asset's ``expected_return`` and ``premium``, for one period.

    ``discount`` is the stochastic discount factor from today to tomorrow and ``asset`` the gross return, as
    expressions. The results are by state if ``states`` are given, and otherwise their ergodic means. They have a
    ``numerical_error``.
    """
    Observables(policy_of(solution).model, [discount, asset or discount])
    wanted = {"safe_rate": f"1/EXPECTATION(0)({discount}\n)"}
    if asset:
        wanted["expected_return"] = f"EXPECTATION(0)({asset}\n)"
        wanted["premium"] = f"{wanted['expected_return']} - {wanted['safe_rate']}"
    if states is None:
        found = ergodic(solution, wanted)
        means = Figures({name: np.float64(found.mean[name]) for name in wanted}, "result")
        return means.with_error(lambda: found.numerical_error.mean)

    def values(policy: Policy, coarse: bool = False) -> Array:
        return np.array([_expected(policy, text, states, coarse) for text in wanted.values()])

    def error() -> Named[Array]:
        total = np.abs(values(policy, coarse=True) - own) + moved(policy, own, values) + 1e-14
        return Named(dict(zip(wanted, total)), "result")

    own = values(policy := policy_of(solution))
    return Figures({name: own[i, ...] for i, name in enumerate(wanted)}, "result").with_error(error)
