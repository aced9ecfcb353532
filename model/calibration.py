"""Run a file's assignments to get its numbers: parameters, guesses and the moments of the shocks."""

import contextlib
import math
from collections.abc import Iterable, Mapping

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.errors import ModelError, Place, suggest
from ergodica.model.language.syntax import Assignment, ModelFile, Row, moment
from ergodica.model.symbolic.expression import Expr, evaluate, param, steady, var, walk

from .chains import Chain, Given, calibrate_chain, no_such_state


class Calibration:
    """The file's assignments in order, as if each parameter in ``overrides`` had been edited in it."""

    def __init__(self, file: ModelFile, overrides: Mapping[str, float], given: Given) -> None:
        self.file, self.chains = file, dict[str, Chain]()
        fixed = {param(name): value for name, value in overrides.items()}
        self._run_all(fixed)
        if file.chains:  # guesses may use the means of variables on a chain, whose entries may use what they set
            self._set_chains(given, check=False)
            self._run_all(
                fixed | {var(n): float(c.stationary @ x) for c in self.chains.values() for n, x in c.values.items()}
            )
            self._set_chains(given, check=True)
            self._check_state_numbers()

    def _check_state_numbers(self) -> None:
        """Those that a chain's state is given in ``initval``, or is tested for in an equation."""
        uses = [(a.target, a.formula, a.place) for a in self.file.calibration]
        for equation in self.file.equations:
            tests = [node.args for node in walk([equation.residual]) if node.op in ("eq", "ne")]
            uses += [(a, b, equation.place) for pair in tests for a, b in (pair, pair[::-1])]
        for state, formula, place in uses:
            chain = self.chains.get(state.name) if state.op == "var" and not formula.variables else None
            if chain and (number := evaluate(formula, self.values)) not in range(1, chain.count + 1):
                raise ModelError(no_such_state(state.name, number, chain.count), place)

    def _run_all(self, fixed: Mapping[Expr, float]) -> None:
        file = self.file
        self.values: dict[Expr, float] = {var(name): 0.0 for name in file.variables + file.shocks} | dict(fixed)
        self.last: dict[Expr, Assignment] = {}
        self._run(a for a in file.calibration if a.target not in fixed)
        self._run(file.steady_state_model)
        # A variance or a guess may use a parameter that is given its value further down.
        undefined = [a for a in self.last.values() if math.isnan(self.values[a.target])]
        self._run([a for a in undefined if a.target.name not in file.parameters])
        self.values |= {steady(name): self.values[var(name)] for name in file.shocks}

    def _set_chains(self, given: Given, check: bool) -> None:
        def value(row: Row) -> Array:
            self.require(node for node in walk(row.entries) if node.op == "param")
            if not np.isfinite(numbers := np.array([evaluate(formula, self.values) for formula in row.entries])).all():
                raise ModelError("one of these entries is not a finite number. Check its formula.", row.place)
            return numbers

        for name, block in self.file.chains.items():
            with contextlib.nullcontext() if check else contextlib.suppress(ModelError):
                self.chains[name] = calibrate_chain(block, value, given.get(name))
                self.values |= self.chains[name].constants(block)

    def _run(self, assignments: Iterable[Assignment]) -> None:
        for assignment in assignments:
            self.values[assignment.target] = evaluate(assignment.formula, self.values)
            self.last[assignment.target] = assignment

    @property
    def guess(self) -> dict[str, float]:
        known = {name for chain in self.chains.values() for name in chain.values} | {s.name for s in self.last}
        guess = {name: self.values[var(name)] for name in self.file.variables if name in known}
        return guess | {name: self.values[param(block.symbol("likeliest"))] for name, block in self.file.chains.items()}

    def require(self, symbols: Iterable[Expr]) -> None:
        """Check that each symbol has a finite value, or name the assignment that is at the root of the trouble."""
        for symbol in symbols:
            if not math.isfinite(self.values.get(symbol, math.nan)):
                raise self._diagnose(symbol)

    def _diagnose(self, symbol: Expr) -> ModelError:
        visited = {symbol}
        while (assignment := self.last.get(symbol)) and not assignment.failure:
            leaves = [n for n in walk([assignment.formula]) if not n.args and n.op != "const" and n not in visited]
            cause = next((n for n in leaves if not math.isfinite(self.values.get(n, math.nan))), None)
            if cause is None:
                return ModelError(
                    f"'{_label(symbol)}' evaluates to {self.values[symbol]}. Check the formula, and that the "
                    "parameters it uses are assigned before this line.",
                    assignment.place,
                )
            visited.add(symbol := cause)
        remedy = (
            f"Assign a number in the file, as in '{symbol.name} = 0.5;', or pass it with --set or eg.load(params=...)."
        )
        if assignment:
            return ModelError(f"{assignment.failure} So '{_label(symbol)}' has no value. {remedy}")
        strays = [a.target.name for a in self.file.calibration if a.target.name not in self.file.places]
        typo = suggest(symbol.name, strays).replace("Did you mean", "Is this a misspelling in the line that sets")
        place = self.file.places.get(symbol.name, Place(self.file.name, 0))
        return ModelError(f"the parameter '{symbol.name}' has no value.{typo} {remedy}", place)

    def shock_moments(self) -> tuple[Array, Array]:
        """The mean of the shocks beyond their steady-state value, and their covariance."""
        shocks = self.file.shocks
        stated = [symbol for symbol in self.last if symbol.name.split()[0] in _MOMENTS]
        self.require(stated + [s for s in self.last if s.name.startswith("#truncation") and math.isnan(self.values[s])])
        mean, variance = (np.array([self.values.get(moment(k, e), 0.0) for e in shocks]) for k in ("mean", "variance"))
        covariance = np.diag(variance)
        for symbol in stated:
            kind, *names = symbol.name.split()
            i, j, value = shocks.index(names[0]), shocks.index(names[-1]), self.values[symbol]
            if (kind == "#variance" and value < 0) or (kind == "#correlation" and abs(value) > 1):
                raise ModelError(f"the {_label(symbol)} cannot be {value:g}. Correct it.", self.last[symbol].place)
            if i != j and value:
                factor = math.sqrt(abs(variance[i] * variance[j])) if kind == "#correlation" else 1.0
                covariance[i, j] = covariance[j, i] = value * factor
        if len(shocks) > 1 and np.linalg.eigvalsh(covariance)[0] < -1e-12 * variance.max():
            raise ModelError(
                "the covariance matrix of the shocks is not positive semidefinite. Reduce the correlations.",
                self.last[stated[-1]].place,
            )
        return mean, covariance


_MOMENTS = ("#mean", "#variance", "#covariance", "#correlation")


def _label(symbol: Expr) -> str:
    kind, *names = symbol.name.lstrip("#").split()
    return f"{kind} of {' and '.join(names)}" if names and kind != "scratch" else (names or [kind])[0]
