"""Variables and expressions of them, as users name them: ``"c"``, ``"log(y/y(-1))"``, ``"1/E(SDF)"``."""

from collections import ChainMap
from collections.abc import Mapping, Sequence

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.errors import ModelError, OptionError, Place
from ergodica.model.calibrated import CalibratedModel
from ergodica.model.language.grammar import ExpressionParser
from ergodica.model.language.scanner import Scanner
from ergodica.model.symbolic.expression import Expr, lead, shift, substitute, var, walk
from ergodica.model.symbolic.kernel import compiled
from ergodica.projection.expectations.normal import fine_normals
from ergodica.projection.policy import Dynamics, Policy

from .engine import Stepper

Variables = str | Sequence[str] | Mapping[str, str] | None
MAX_LENGTH = 10_000


class Observables:
    """``roots`` are expressions in dated variables and in ``expectations``, whose values are conditional means."""

    def __init__(self, model: CalibratedModel, variables: Variables) -> None:
        listed = model.variables if variables is None else [variables] if isinstance(variables, str) else variables
        texts = listed if isinstance(listed, Mapping) else {text: text for text in listed}
        if not texts or not all(isinstance(text, str) and len(text) <= MAX_LENGTH for text in texts.values()):
            raise OptionError(
                f"variables must be one or more names or expressions, as strings of at most {MAX_LENGTH} characters."
            )
        self.expectations: dict[Expr, Expr] = {}
        self.names, self.roots = list(texts), [self._parse(model, text) for text in texts.values()]
        model.calibration.require(n for n in walk([*self.roots, *self.expectations.values()]) if n.op == "param")

    def _expectation(self, lag: int, expr: Expr) -> Expr:
        expr = shift(expr, -lag)
        if lag > 0 or lead(expr) > 1 or any(v.lag and shift(v, -v.lag) in self.expectations for v in expr.variables):
            raise ModelError("an expectation may look one period ahead, and no further.")
        symbol = next(
            (s for s, known in self.expectations.items() if known is expr), var(f"#mean {len(self.expectations)}")
        )
        self.expectations[symbol] = expr
        return shift(symbol, lag)

    def _parse(self, model: CalibratedModel, text: str) -> Expr:
        file = model.blueprint.file
        late = {var(name, lag): var(name, lag - 1) for name in file.predetermined for lag in range(-3, 4)}
        arrived = {name: var(f"#{name}#0") for name in file.volatilities}
        names = ChainMap(arrived, file.symbols, dict(zip(file.locals, substitute(list(file.locals.values()), late))))
        try:
            scanner = Scanner(text, [Place("", 0)])
            root = ExpressionParser(scanner, names, "", self._expectation, short_expectation=True).parse()
            if scanner.token.kind != "eof":
                raise ModelError(f"unexpected {scanner.token}.")
        except ModelError as failure:
            raise OptionError(f"in {text[:80]!r}: {str(failure).strip(': ')}") from None
        return root


def known_today(dynamics: Dynamics) -> dict[Expr, Expr]:
    """Every dated variable that the state settles."""
    return {state: state for state in dynamics.states} | dynamics.variables


class Forecaster:
    """The conditional expectations of some observables, by one simulated step for each quadrature node."""

    def __init__(self, policy: Policy, dynamics: Dynamics, expectations: Mapping[Expr, Expr]) -> None:
        model, today = policy.model, known_today(dynamics)
        self.expectations, self.values = expectations, dynamics.values
        self.nodes, self.weights = fine_normals(int(model.shock_root.any(axis=0).sum()))
        self.leaves = sorted({v for e in expectations.values() for v in e.variables} - set(expectations), key=repr)
        shocks = {var(name, 1): var(name, 1) for name in model.shocks}
        self.ahead = [v.lag == 1 and v not in shocks for v in self.leaves]
        wanted = [shift(v, -1) if ahead else v for v, ahead in zip(self.leaves, self.ahead)]
        if unknown := [v for v in wanted if v not in today and v not in shocks]:
            raise OptionError(
                f"'{unknown[0]!r}' is not known from the states, so it cannot stand inside an expectation. Move it "
                "outside."
            )
        self.stepper = Stepper(model, dynamics, [(today | shocks)[v] for v in wanted], 8)

    def __call__(self, states: Array) -> Array:
        """From rows for all of the dynamics' states to a row for each expectation."""
        size = 8 * max(1, 1000 // len(self.weights))
        return np.hstack([self._batch(states[:, i : i + size]) for i in range(0, states.shape[1], size)])

    def _batch(self, states: Array) -> Array:
        out = self.stepper.branch(states, self.nodes)[0]
        rows = [out[int(ahead), i] for i, ahead in enumerate(self.ahead)]
        inputs, means = list(self.leaves), []
        for symbol, expr in self.expectations.items():  # inner expectations come first
            values = compiled(inputs, [expr]).bind(self.values)(np.array(rows).reshape(len(rows), out.shape[2]))
            means.append(self.weights @ values.reshape(len(self.weights), -1))
            inputs, rows = [*inputs, symbol], [*rows, np.tile(means[-1], len(self.weights))]
        return np.array(means)
