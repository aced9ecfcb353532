"""A control problem in the terms of a discrete model, so that domains, simulations and statistics serve both."""

from collections.abc import Mapping

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.errors import ModelError, SteadyStateError
from ergodica.model.language.hamiltonian import STEP, ControlProblem
from ergodica.model.language.syntax import ModelFile
from ergodica.model.shocks import shock_kinds
from ergodica.model.symbolic.algebra import ClosedForm
from ergodica.model.symbolic.expression import Expr, substitute, var
from ergodica.model.symbolic.ordering import Block

from .steady import StaticModel
from .structure import Structure
from .system import System


def continuous_system(file: ModelFile, problem: ControlProblem) -> System:
    for name in sorted(file.predetermined | set(file.variables[file.variables.index(problem.costates[-1].name) + 1 :])):
        raise ModelError(
            f"in continuous time, declare '{name}' before the model block, and not as predetermined.", file.places[name]
        )
    system = System(list(file.variables), shock_kinds(file), list(file.equations))
    system.definitions = {e.lhs.name: e.rhs for e in problem.definitions}  # they complete a guess
    system.definitions |= {costate.name: formula for costate, formula in problem.prices.items()}
    system.definitions[problem.value.name] = problem.reward.rhs / problem.discount
    return system


class ContinuousStatic(StaticModel):
    """Far enough out a marginal reward vanishes and every condition nearly holds. Such a point is no steady state."""

    def __init__(self, system: System, problem: ControlProblem) -> None:
        super().__init__(system)
        self.problem, self.choices = problem, [e.lhs for e in system.equations[1 : 1 + len(problem.controls)]]
        self.signed |= [symbol in problem.costates for symbol in self.symbols]  # judged by their own size

    def stand_in(self, failure: SteadyStateError, guess: Mapping[str, float], values: Mapping[Expr, float]) -> Array:
        ones = {symbol.name: 1.0 for symbol in self.problem.states + self.problem.controls}
        return np.nan_to_num(self.complete(ones | dict(guess), values))

    def solve(self, guess: Array, values: Mapping[Expr, float]) -> Array:
        remedy = "Give eg.solve a domain for every state."
        for control, condition in zip(self.problem.controls, self.choices):
            if control not in condition.variables:
                message = f"only risk pins '{control.name}' down, so there is no deterministic steady state. {remedy}"
                raise SteadyStateError(message, self.problem.reward.place)
        found = super().solve(guess, values)
        residual, slopes = self.plain.split(self.plain.kernel.bind(values).at(found))
        for row, column in enumerate(map(self.symbols.index, self.problem.controls), 1):
            if abs(residual[row]) > 1e-6 * abs(slopes[row, column]) * (abs(found[column]) + 1e-3):
                message = f"no steady state was found: the states may grow or shrink for ever. {remedy}"
                raise SteadyStateError(message, self.problem.reward.place)
        return found


class ContinuousStructure(Structure):
    """The value, the controls and the costates are approximated. ``transition`` is one Euler-Maruyama step."""

    def __init__(self, system: System, problem: ControlProblem) -> None:
        self.system, self.states, self.extras, self.endogenous = system, problem.states, [], 0
        self.processes = [state.name for state in self.states]
        names = tuple(symbol.name for symbol in (problem.value, *problem.controls, *problem.costates))
        self.core = [Block(tuple(range(len(names))), names, frozenset())]
        first = len(names) + len(self.states)
        self.reporting = {e.lhs.name: first + i for i, e in enumerate(problem.definitions)}
        self.backward, self.reporting_blocks = {}, []
        increments = {var(name): shock.arriving() for name, shock in system.kinds.items()}
        self.drifts, self.noise = [d.rhs for d in problem.drifts], substitute(problem.diffusions, increments)
        self.transition = {d.lhs: d.lhs + STEP * d.rhs + noise for d, noise in zip(problem.drifts, self.noise)}

    def stepped(self, variables: Mapping[Expr, Expr], transition: list[Expr]) -> tuple[list[Expr], list[Expr]]:
        """Heun's step averages the drift over both ends, so that with additive noise its error is of second order."""
        before = substitute(self.drifts, variables)
        after = substitute(before, dict(zip(self.states, transition)))
        return [s + STEP / 2 * (b - a) for s, a, b in zip(transition, before, after)], substitute(self.noise, variables)

    def closed_form(self, equation: int, name: str) -> ClosedForm | None:
        return ClosedForm(self.system.equations[equation].rhs, 0) if self.reporting.get(name) == equation else None
