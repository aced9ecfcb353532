"""A control problem in the terms of a discrete model, so that domains, simulations and statistics serve both."""

from __future__ import annotations

from collections.abc import Mapping

from .algebra import ClosedForm
from .errors import ModelError, SteadyStateError
from .expression import ZERO, Expr, apply, steady, substitute, var
from .hamiltonian import STEP, ControlProblem
from .kernel import Array
from .ordering import Block
from .steady import StaticModel
from .structure import Structure
from .syntax import ModelFile
from .system import System


def continuous_system(file: ModelFile, problem: ControlProblem) -> System:
    for volatility in file.volatilities.values():
        raise ModelError("in continuous time, write a size that varies into the diffusion.", volatility.place)
    for assignment in file.calibration:
        if assignment.target.name.startswith("#mean") and assignment.formula is not ZERO:
            raise ModelError("a Brownian motion has no mean. Write it into the drift.", assignment.place)
    for name in sorted(file.predetermined | set(file.variables[file.variables.index(problem.costates[-1].name) + 1 :])):
        raise ModelError(
            f"in continuous time, declare '{name}' before the model block, and not as predetermined.", file.places[name]
        )
    system = System(list(file.variables), list(file.shocks), list(file.equations), control=problem)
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
        increments = {var(name): apply("sqrt", STEP) * (var(name, 1) - steady(name)) for name in system.shocks}
        self.drifts, self.noise = [d.rhs for d in problem.drifts], substitute(problem.diffusions, increments)
        self.transition = {d.lhs: d.lhs + STEP * d.rhs + noise for d, noise in zip(problem.drifts, self.noise)}

    def closed_form(self, equation: int, name: str) -> ClosedForm | None:
        return ClosedForm(self.system.equations[equation].rhs, 0) if self.reporting.get(name) == equation else None
