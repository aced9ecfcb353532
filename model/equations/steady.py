"""Find the deterministic steady state, from a guess that may be rough or missing.

Damped Newton on all equations settles the usual case. Failing that, the blocks of the static model are solved one at a
time, from several starts and in two forms: as written, and as the log of (positive terms)/(negative terms) in the logs
of the variables. The second form is nearly linear for most economic models, and cannot be met by shrinking both sides.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.errors import SteadyStateError
from ergodica.model.symbolic.equation import Equation
from ergodica.model.symbolic.expression import ZERO, Expr, apply, evaluate, steady, substitute, total, var, walk
from ergodica.model.symbolic.kernel import Kernel, Linearisation
from ergodica.model.symbolic.ordering import blocks
from ergodica.model.symbolic.signs import signed_quantities

from .system import Constraint, System

Function = Callable[[Array], tuple[Array, Array]]
_STARTS = 24
_FAR = 100


class StaticModel:
    """The equations with all dates made equal, compiled."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.symbols = [var(name) for name in system.variables]
        dated = [system.static_versions.get(i, e) for i, e in enumerate(system.equations)]
        sides = self.undated([side for e in dated for side in (e.lhs, e.rhs)])
        self.equations = [e._replace(lhs=a, rhs=b) for e, a, b in zip(dated, sides[::2], sides[1::2])]
        self.plain = Linearisation([e.residual for e in self.equations], self.symbols)
        signed = signed_quantities(self.equations, zero_allowed=True)
        self.signed = np.array([symbol in signed for symbol in self.symbols])

    def undated(self, roots: Sequence[Expr]) -> list[Expr]:
        leaves = [node for node in walk(roots) if node.op in ("var", "steady")]
        return substitute(roots, {v: (steady if v.name in self.system.shocks else var)(v.name) for v in leaves})

    @cached_property
    def ratios(self) -> Linearisation:
        return Linearisation([_log_ratio(e) for e in self.equations], self.symbols)

    @cached_property
    def poles(self) -> Kernel:
        """Denominators and the like, which are positive in a sensible steady state of most models."""
        roots = signed_quantities(self.equations, zero_allowed=True)
        required = signed_quantities(self.equations) | {q: applies for q, applies in roots.items() if not q.args}
        return Kernel(self.symbols, [apply("where", applies, q, 1) for q, applies in required.items()], lanes=1)

    def complete(self, guess: Mapping[str, float], values: Mapping[Expr, float]) -> Array:
        """A guess for every variable, auxiliary ones included, with zeros for those not given."""
        known = {**values, **{var(name): guess.get(name, 0.0) for name in self.system.variables}}
        for name, formula in self._auxiliary:
            if name not in guess:
                known[var(name)] = evaluate(formula, known)
        return np.array([known[symbol] for symbol in self.symbols])

    @cached_property
    def _auxiliary(self) -> list[tuple[str, Expr]]:
        formulas = {**self.system.definitions, **{c.variable: self._regime(c) for c in self.system.constraints}}
        pairs = list(zip(formulas, self.undated(list(formulas.values()))))
        return pairs + pairs  # the second pass settles those defined from later ones

    def _regime(self, c: Constraint) -> Expr:
        """A constraint's variable: the slack, and for a guess on the bound the multiplier that goes with it."""
        (pressure,) = substitute([c.sign * self.equations[c.positions[0]].residual], {var(c.variable): ZERO})
        rooms = [(c.slack, -1.0)] + ([(c.width - c.slack, 1.0)] if c.width else [])
        return c.slack + total(
            apply("where", apply("lt", apply("abs", room), 1e-9) * apply("lt", side * pressure, 0), -pressure, 0)
            for room, side in rooms
        )

    def stand_in(self, failure: SteadyStateError, guess: Mapping[str, float], values: Mapping[Expr, float]) -> Array:
        """A point to use in place of a steady state that was not found."""
        return failure.partial

    def solve(self, guess: Array, values: Mapping[Expr, float]) -> Array:
        with np.errstate(all="ignore"):
            plain = _bound(self.plain, values)
            found = _newton(plain, guess, self.signed)
            if found is not None and self._ran_off(found, guess, values, range(len(found))):
                found = None
            if found is None or not self._keeps_signs(found, guess, values):
                found = self._by_blocks(plain, guess, values, found)
        return self._clean(found)

    def _keeps_signs(self, found: Array, guess: Array, values: Mapping[Expr, float]) -> bool:
        """A root on or across a pole from the guess, such as one with negative consumption, is a last resort."""
        if found is guess:
            return bool((self.poles.bind(values).at(found) != 0).all())
        after, before = self.poles.bind(values)(np.column_stack([found, guess])).T
        return bool(np.all((after > 0) | (before < 0)))

    def _ran_off(self, found: Array, guess: Array, values: Mapping[Expr, float], rows: Iterable[int]) -> bool:
        """Whether an equation holds only because its terms vanish far out, as marginal utilities do.

        Its terms then do not balance, and no small relative change in the variables would make them.
        """
        far = {self.symbols[i] for i in np.flatnonzero(np.abs(found) > _FAR * np.abs(guess).max(initial=1.0))}
        if not far:
            return False
        residual, slopes = _bound(self.plain, values)(x := self._clean(found))
        loose = np.abs(residual) > 1e-5 * (np.abs(slopes) @ np.abs(x))
        rows = [i for i in rows if loose[i] and far & self.equations[i].variables]
        return bool(rows) and bool((np.abs(_bound(self.ratios, values)(x)[0][rows]) > 1e-5).any())

    def _clean(self, x: Array) -> Array:
        return np.where(~self.signed & (np.abs(x) < 1e-14), 0.0, x)

    def _by_blocks(self, plain: Function, guess: Array, values: Mapping[Expr, float], fallback: Array | None) -> Array:
        ratios, names = _bound(self.ratios, values), self.system.variables
        x, solved = np.where(np.isfinite(guess), guess, 0.0), np.zeros(len(guess), bool)
        for block in blocks([{v.name for v in e.variables} for e in self.equations], names):
            rows, columns = list(block.equations), [names.index(name) for name in block.variables]
            level, ratio = (_restricted(f, x, rows, columns) for f in (plain, ratios))
            found = None
            for root in _roots(level, ratio, x[columns], self.signed[columns]):
                (trial := x.copy())[columns] = root
                if not self._ran_off(trial, guess, values, rows) and self._keeps_signs(found := trial, x, values):
                    break
            if found is None and fallback is not None:
                return fallback
            if found is None:
                failure = self._failure(level, x[columns], rows, block.variables)
                failure.partial = np.where(solved | (x != 0), x, 1.0)
                raise failure
            solved[columns] = True
            x = found
        return x

    def _failure(self, level: Function, start: Array, rows: list[int], names: Sequence[str]) -> SteadyStateError:
        residual, slopes = level(_fit(level, start))
        undefined = ~np.isfinite(residual)
        worst = int(np.argmax(undefined if undefined.any() else np.abs(residual) / (1 + np.abs(slopes).sum(axis=1))))
        left = f"is left with a residual of {residual[worst]:.3g}"
        state = "cannot be evaluated at the guess" if undefined.any() else left
        shown = ", ".join([name for name in names if not name.startswith("#")][:12])
        return SteadyStateError(
            f"no steady state found for {shown}, from the guess or from {_STARTS - 1} other starts. This equation "
            f"{state}. Check the equations and parameters, remove any trend, or give better guesses in initval.",
            self.equations[rows[worst]].place,
        )


def _bound(linearisation: Linearisation, values: Mapping[Expr, float]) -> Function:
    kernel = linearisation.kernel.bind(values)
    return lambda x: linearisation.split(kernel.at(x))


def _restricted(function: Function, point: Array, rows: list[int], columns: list[int]) -> Function:
    def part(x: Array) -> tuple[Array, Array]:
        full = point.copy()
        full[columns] = x
        residual, jacobian = function(full)
        return residual[rows], jacobian[np.ix_(rows, columns)]

    return part


def _log_ratio(equation: Equation) -> Expr:
    terms, pending = list[Expr](), [equation.lhs, -equation.rhs]
    while pending and len(terms) < 1000:
        node = pending.pop()
        negative = node.op == "neg"
        inner = node.args[0] if negative else node
        if inner.op in ("add", "sub"):
            parts = [inner.args[0], inner.args[1] if inner.op == "add" else -inner.args[1]]
            pending += [-part for part in parts] if negative else parts
        else:
            terms.append(node)
    up, down = (total(apply("max", sign * term, 0) for term in terms + pending) for sign in (1, -1))
    floor = 1e-12 * (up + down) + 1e-300
    return apply("log", (up + floor) / (down + floor))


def _starts(guess: Array) -> Iterator[Array]:
    yield guess
    for fill in (0.5, 1.0, 0.1):
        yield np.where(guess == 0, fill, guess)
    generator = np.random.default_rng(0)
    for attempt in range(_STARTS - 4):
        centre = np.where(guess == 0, 0.5, guess) if attempt % 2 else np.full(len(guess), 0.3)
        yield centre * np.exp(generator.normal(0, 0.3 + attempt / 12, len(guess)))


def _roots(level: Function, ratio: Function, guess: Array, signed: Array) -> Iterator[Array]:
    for start in _starts(guess):
        for improve, function in ((None, level), (_fit_in_logs, ratio), (_fit, level)):
            root = _newton(level, improve(function, start) if improve else start, signed)
            if root is not None:
                yield root


def _newton(function: Function, x: Array, signed: Array) -> Array | None:
    """A root, or None. Steps are of least norm, so a unit root stays where the guess put it."""
    residual, jacobian = function(x)
    for _ in range(60):
        if not np.isfinite(residual).all():
            return None
        if (np.abs(x[~jacobian.any(axis=0)]) > 1e8).any():  # as in x = x + 1, which rounding satisfies far enough out
            return None
        if not residual.any():
            return x
        scale = np.where(signed & (x != 0), np.abs(x), np.maximum(np.abs(x), 1e-2))
        scaled = np.where(np.isfinite(jacobian), jacobian, 0.0) * scale
        size = np.abs(scaled).sum(axis=1)
        size[size == 0] = 1.0
        if not np.isfinite(size).all():
            return None
        if np.abs(residual / size).max() < 4e-15:  # a closed form, or the last step, has left nothing to gain
            return x
        inverse = np.linalg.pinv(scaled / size[:, None], rtol=1e-13) / size
        step = inverse @ residual
        if np.abs(step).max() < 1e-9 and np.abs(residual / size).max() < 1e-9:
            return x - scale * step
        for length in 0.5 ** np.arange(12):
            trial = x - length * scale * step
            residual, jacobian = function(trial)
            if np.linalg.norm(inverse @ residual) < (1 - 0.1 * length) * np.linalg.norm(step):
                break
        else:
            return None
        x = trial
    return None


def _fit(function: Function, start: Array) -> Array:
    """The point of least squares near ``start``."""
    from scipy.optimize import least_squares

    if not np.isfinite(function(start)[0]).all():
        return start

    def residual(x: Array) -> Array:
        return np.clip(np.nan_to_num(function(x)[0], nan=1e50), -1e50, 1e50)

    def jacobian(x: Array) -> Array:
        return np.clip(np.nan_to_num(function(x)[1]), -1e50, 1e50)

    return least_squares(residual, start, jacobian, method="lm", x_scale=1.0, max_nfev=150).x


def _fit_in_logs(function: Function, start: Array) -> Array:
    moved = start != 0

    def point(u: Array) -> Array:
        return np.where(moved, start * np.exp(u), u)

    def in_logs(u: Array) -> tuple[Array, Array]:
        residual, jacobian = function(point(u))
        return residual, jacobian * np.where(moved, point(u), 1.0)

    return point(_fit(in_logs, np.zeros(len(start))))
