"""Perturbation solutions, which answer the same calls as global ones."""

from __future__ import annotations

import time
from functools import cached_property

import numpy as np

from ergodica.auto import region
from ergodica.auto.attempt import default_expectation
from ergodica.auto.request import check_model, make_request
from ergodica.model.errors import OptionError, check_names
from ergodica.model.expression import var
from ergodica.model.kernel import Array
from ergodica.model.model import Model
from ergodica.model.named import Named
from ergodica.model.plan import assemble
from ergodica.model.resources import single_threaded_blas
from ergodica.perturbation import Expansion, expand
from ergodica.perturbation.volatility import RiskTerms, check_linear, risk_terms
from ergodica.projection.frame import Frame
from ergodica.projection.policy import Dynamics
from ergodica.projection.scaling import unit_scales
from ergodica.projection.taylor import Quadratic, taylor_functions
from ergodica.simulate.rules import taylor_dynamics

from .solution import Solution

SWITCHES = ("pruning", "hybrid", "logs", "certainty_equivalent")  # the options of perturb beside its order


class LocalSolution(Solution):
    """A Taylor expansion around the steady state. Get one from :func:`perturb`.

    Attributes
    ----------
    order, pruning, hybrid, logs, certainty_equivalent : as given to :func:`perturb`
    eigenvalues : the finite roots of the linearised model, smallest first; in continuous time, the states' own rates
    """

    def __init__(
        self,
        model: Model,
        order: int,
        pruning: bool,
        hybrid: bool,
        logs: bool = False,
        certainty_equivalent: bool = False,
    ) -> None:
        request = make_request(model)
        self._expansion: Expansion = expand(model._with_risk(0.0) if certainty_equivalent else model, order)
        check_linear(self._expansion)
        self.order, self.pruning, self.hybrid, self.logs = order, pruning, hybrid, logs
        self.certainty_equivalent, self.eigenvalues = certainty_equivalent, self._expansion.eigenvalues
        self._plain = not (hybrid or logs or model._control)  # every variable has a Taylor rule of its own
        structure = model._structure
        plan = model._plans[0] if hybrid else model._blueprint.keep((structure, "all"), lambda: assemble(structure, {}))
        states, functions = (
            tuple(
                "level" if not logs or abs(x) < 1e-10 else "log" if x > 0 else "negative log"
                for x in model._at_rest(part)
            )
            for part in (structure.states, [var(name) for name in plan.functions])
        )
        domain = (region.first_cloud if region.suits_cloud(model) else region.first_box)(request, states)
        frame = Frame(model, plan, functions, domain, unit_scales(len(structure.system.constraints), len(states)))
        notes = [" in logs"] * logs + [", certainty equivalent"] * certainty_equivalent + [", pruned"] * pruning
        notes += [f" of {', '.join(plan.functions)}, with the rest exact"] * hybrid
        method = f"perturbation of order {order}{''.join(notes)}"
        super().__init__(frame, taylor_functions(frame, self._expansion), default_expectation(model), method)

    @cached_property
    def _rules(self) -> Quadratic:
        origin = self.model._at_rest(self._expansion.states)
        return Quadratic(origin, *self._expansion.coefficients(self.model._structure.system.variables))

    def _variables(self, states: Array) -> Array:
        if not self._plain:
            return super()._variables(states)
        return self._rules.evaluate(self._frame.with_extras(states)[None])[0]

    def _plain_expansion(self) -> Expansion | None:
        constant_risk = not (self.model._structure.system.volatilities or self.certainty_equivalent)
        return self._expansion if self._plain and constant_risk else None

    def _dynamics(self, pruned: bool = True) -> Dynamics:
        if not self._plain:
            return super()._dynamics()
        return taylor_dynamics(self._expansion, self._frame, self.pruning and pruned)

    @cached_property
    def risk_shift(self) -> Named[float]:
        """How far risk moves each variable at the steady state: Dynare's ``ghs2/2``."""
        shifts = self._rules.constant - self.model._steady
        return Named(dict(zip(self.model.variables, shifts.tolist())))

    def risk_terms(self, variable: str) -> RiskTerms:
        """The second-order coefficients through which time-varying risk moves a variable."""
        check_names([variable], self.model.variables, "variable")
        if self.order < 2 or self.model._control:
            raise OptionError("these terms belong to order 2 in discrete time. Use that, or see risk_shift.")
        return risk_terms(self._expansion, variable)

    def derivative(self, variable: str, *by: str) -> float:
        """A first or second derivative at the steady state, with respect to states, other lags, or shocks.

        A shock is today's, with last period's variables held fixed, as in Dynare's ``ghu``.
        """
        check_names([variable], self.model.variables, "variable")
        if not 1 <= len(by) <= self.order:
            raise OptionError(f"give from 1 to {self.order} states or shocks to differentiate by.")
        expansion, spell = self._expansion, self.model._blueprint.spell
        n = len(expansion.states)
        directions = dict(zip(map(spell, expansion.states), np.eye(n)))
        if not self.model._control:
            directions |= zip(self.model.shocks, expansion.h_e.T)
        check_names(by, directions, "state or shock")
        row = self.model.variables.index(variable)
        if len(by) == 1:
            return float(self._rules.linear[row] @ directions[by[0]])
        value = directions[by[0]] @ self._rules.quadratic[row] @ directions[by[1]]
        if set(by) <= set(self.model.shocks):
            i, j = (n + expansion.form.shocks.index(var(name, 1)) for name in by)
            value += self._rules.linear[row] @ expansion.second.h_ww[:, i, j]
        return float(value)


def perturb(
    model: Model,
    order: int = 2,
    *,
    pruning: bool = False,
    hybrid: bool = False,
    logs: bool = False,
    certainty_equivalent: bool = False,
) -> LocalSolution:
    """Expand the solution around the deterministic steady state, to first or second order.

    Parameters
    ----------
    pruning
        In simulations, compute second-order terms from the first-order path, so that they cannot explode.
    hybrid
        Expand only the functions that ``solve`` would approximate, and get the rest from the exact equations.
    logs
        At first order, expand in the logs of whatever is not zero at the steady state. Definitions stay exact.
    certainty_equivalent
        Leave out the correction for risk, which in continuous time is there from the first order on.
    """
    check_model(model)
    if pruning and hybrid:
        raise OptionError("pruning applies to plain Taylor rules only. Choose pruning or hybrid.")
    if logs and order == 2:
        raise OptionError("logs applies to the first order only. Use order=1, or write the model in logs.")
    if pruning and model._control:
        raise OptionError("pruning is not supported in continuous time. Leave it out.", model._control.reward.place)
    started = time.perf_counter()
    with single_threaded_blas(), np.errstate(all="ignore"):
        solution = LocalSolution(
            model, order, bool(pruning) and order == 2, bool(hybrid), bool(logs), bool(certainty_equivalent)
        )
    solution.seconds = time.perf_counter() - started
    return solution
