"""Collocation and Galerkin for the HJB equation, as a problem that the engine's iterations solve.

The controls and the costates follow from the value node by node, so a Newton step is one dense solve in the value's
coefficients. No boundary condition is imposed. Where paths leave the domain, polynomials of high degree can then follow
solutions of the homogeneous equation, and the Jacobian is nearly singular. Steps are damped (Levenberg 1944) to leave
those directions alone, which keeps the solution that continues smoothly past the edges.
"""

import functools
import itertools
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy import linalg

from ergodica.base.arrays import Array, invert, times
from ergodica.base.errors import OptionError, TooLargeError
from ergodica.model.calibrated import CalibratedModel
from ergodica.model.equations.plan import Plan
from ergodica.model.symbolic.expression import steady, substitute
from ergodica.model.symbolic.kernel import compiled
from ergodica.model.symbolic.signs import factors
from ergodica.perturbation.expansion import Expansion
from ergodica.projection.bases.chebyshev import Polynomials
from ergodica.projection.bases.scheme import Scheme, least_squares_scheme
from ergodica.projection.bases.space import Approximation, Functions, Space, design
from ergodica.projection.domains.transform import signed, transformed
from ergodica.projection.expectations.ito import Ito
from ergodica.projection.expectations.rule import Branches, Expectation
from ergodica.projection.solvers.problem import Jacobian, Problem

from .form import Form, Start
from .generator import constants_of, control_problem, generator_of, hjb_errors, jet, slope_matrices

MAX_TERMS = 6000
_DAMPING = 1e-2  # small beside the discounting, which the scaling of the equation makes 1


class HJBProblem(Problem):
    good_enough = 1e-5

    def __init__(self, form: Form, scheme: Scheme) -> None:
        if scheme.size > MAX_TERMS:
            raise TooLargeError(f"continuous time takes at most {MAX_TERMS} terms. Use complete polynomials, or fewer.")
        self.scheme, self.generator = scheme, generator_of(form)
        self.given, self.units = np.empty((scheme.size, 0)), form.units.copy()
        value = abs(form.values[steady(self.generator.problem.value.name)]) or 1.0
        for i, width in zip(self.generator.costates, np.diff(form.domain.box)[:, 0]):  # a guess may put them at zero
            self.units[i] += value / width * (form.transforms[i] == "level")
        self.states, self.values = form.domain.states(scheme.nodes), constants_of(form)
        self.dense, self.exact = False, self.states.shape[1] == scheme.size
        self.cost = 1500 + self.states.shape[1] * scheme.size * (0.05 + 5e-5 * scheme.size)

    def _inputs(self, unknowns: Array) -> Array:
        value = Approximation(self.scheme.space, self.scheme.coefficients(unknowns[:, [self.generator.value]]))
        derivatives = jet(value, self.scheme.nodes, self.generator.pairs)[1:, 0]
        return np.vstack([self.states, self.scheme.values(unknowns).T, derivatives])

    def residual(self, unknowns: Array, today: Array | None = None) -> Array:
        return self.generator.residuals.bind(self.values)(self._inputs(unknowns)).T

    def linearise(self, unknowns: Array) -> Jacobian:
        return HJBJacobian(self, self.generator.slopes.bind(self.values)(self._inputs(unknowns)).T)


class HJBJacobian(Jacobian):
    """``by_value`` holds the derivative of each residual by each entry of the value's jet."""

    def __init__(self, problem: HJBProblem, out: Array) -> None:
        self.problem, self.scheme, self.generator = problem, problem.scheme, problem.generator
        n, m, v = len(out), len(problem.units), self.generator.value
        self.residual, slopes = out[:, :m], out[:, m:-1].reshape(n, m, -1)
        self.by_value = np.concatenate([slopes[:, :, [v]], slopes[:, :, m:]], axis=2)
        self.a = slopes[:, :, :m].copy()
        self.a[:, :, v] = 0.0
        self.a[:, v, v] = out[:, -1]
        self.inverse = invert(self.a)

    def correction(self, residual: Array) -> Array:
        change = times(self.inverse, residual)
        return change if self.problem.exact else self.scheme.values(self.scheme.project(change))

    def step(self, inertia: float = 0.0, accuracy: float = 0.0) -> Array:
        scheme, v, pairs, units = self.scheme, self.generator.value, self.generator.pairs, self.problem.units
        assert isinstance(scheme.space, Polynomials)
        weights, gaps = self.inverse @ self.by_value, times(self.inverse, self.residual)
        slopes, basis = slope_matrices(scheme.space), design(scheme.space, scheme.nodes)
        operator = weights[:, v, :1] * basis
        for matrix, weight in zip([*slopes, *(slopes[a] @ slopes[b] for a, b in pairs)], weights[:, v, 1:].T):
            if weight.any():
                operator += weight[:, None] * (basis @ matrix)
        # A poor policy may have no finite value. A long step then runs the wrong way, so it is shortened.
        for drag in inertia * 4.0 ** np.arange(8 if inertia else 1):
            try:
                change = self._damped(scheme.project(operator + drag * basis), scheme.project(gaps[:, [v]]))
            except (np.linalg.LinAlgError, ValueError):
                return np.full((scheme.size, len(units)), np.nan)
            moved = jet(Approximation(scheme.space, scheme.coefficients(change)), scheme.nodes, pairs)[:, 0]
            if moved[0] @ gaps[:, v] <= 0 and np.abs(moved[0]).max() <= units[v]:
                break
        at_nodes = -gaps - np.einsum("nmk,kn->nm", weights, moved)
        at_nodes[:, v] = moved[0]
        return scheme.project(np.clip(at_nodes, -units, units) if inertia else at_nodes)

    def _damped(self, operator: Array, gap: Array) -> Array:
        scheme = self.scheme
        if scheme.coefficients is not np.asarray:  # the unknowns are coordinates in a basis that fits the nodes
            return -np.linalg.solve(operator @ scheme.coefficients(np.eye(scheme.size)), gap)
        normal = operator.T @ operator
        normal.flat[:: scheme.size + 1] += _DAMPING**2 + 1e-14 * np.diag(normal)
        return -linalg.cho_solve(linalg.cho_factor(normal), operator.T @ gap)


class HJB(Form):
    """The controls follow from slopes of the value, which so needs more degrees and a start that has curvature."""

    box_states, starting_orders, has_expectations = 2, (2, 1), False

    @staticmethod
    def default_expectation(model: CalibratedModel) -> Expectation:
        return Ito()

    @staticmethod
    def first_degrees(d: int) -> Sequence[int]:
        return (5, 4, 3) if d < 5 else (4, 3) if d < 8 else (3, 2)

    @staticmethod
    def first_terms(d: int) -> Sequence[int]:
        return max(*Form.first_terms(d), 5), 3

    @staticmethod
    def logged_states(model: CalibratedModel, plan: Plan) -> Sequence[str]:
        """A state whose risk vanishes with it stays off zero. All scales with one that drifts under power utility."""
        drifting = not model.has_steady_state and plan.signs
        return model.states if drifting else [state.name for state in control_problem(model).geometric]

    @staticmethod
    def logged_functions(
        model: CalibratedModel, plan: Plan, local: Expansion | None, states: Sequence[str]
    ) -> list[str]:
        """The value keeps its sign if the reward does, and a costate likewise."""
        problem, signs = control_problem(model), signed(model, plan).keys()
        sources = {problem.value: problem.reward.rhs} | problem.prices
        return [symbol.name for symbol, source in sources.items() if set(factors(source)) <= signs]

    def problem(self, scheme: Scheme, branches: Branches, given: Array, last: int) -> Problem:
        return HJBProblem(self, scheme)

    def correction(self, functions: Functions, points: Array, rough: Expectation, fine: Expectation) -> Array:
        parts = np.array_split(points[: len(self.domain.centre)], -(-points.shape[1] // 4096), axis=1)
        return np.hstack([hjb_errors(self, functions, part)[1] for part in parts])

    def cost(self, space: Space, nodes: int, branches: int) -> float:
        return 4e-10 * space.size**3 + 1e-8 * space.size**2  # dense factorisations, on each degree on the way

    def least_squares(self, space: Space, points: Array) -> Scheme:
        """The equation is well posed under the ergodic distribution, so all points keep their fair weight."""
        return least_squares_scheme(space, points)

    def lower_spaces(self, space: Space, known: Space | None) -> Sequence[Space]:
        """Damping keeps what a step starts with, so the degree must rise gently."""
        first = int(known.index.max()) + 3 if known else 4 if self.model.has_steady_state else 2
        degrees = space.index.max(axis=1)
        return [Polynomials(space.index[degrees < size]) for size in range(first, degrees.max() + 1, 2)]

    def completed(self, states: Array, x: Array, given: Collection[str]) -> Array:
        """The value of keeping the states and the controls for ever, and the costates that those imply."""
        problem, s = control_problem(self.model), self.symbolic
        if problem.value.name in given:
            return x
        formulas = {problem.value: problem.reward.rhs / problem.discount} | problem.prices
        rows, result = [self.plan.functions.index(symbol.name) for symbol in formulas], np.nan_to_num(x)
        kernel = compiled(s.states + s.x, substitute(list(formulas.values()), s.today)).bind(self.values)
        result[rows] = transformed([self.transforms[i] for i in rows], "forward", kernel(np.vstack([states, result])))
        return result

    def constant_starts(self) -> Iterator[Start]:
        """Controls that grow in proportion to one state: those in the reward, then all, then none."""
        g = generator_of(self)
        (reward,), rest = g.problem.expanded([g.problem.reward.rhs]), self.model.at_rest(g.problem.states)
        rewarded = tuple(i for i, control in zip(g.controls, g.problem.controls) if control in reward.variables)

        def proportional(axis: int, columns: tuple[int, ...], states: Array) -> Array:
            levels = self.at_rest()[:, None].repeat(states.shape[1], 1)
            levels[list(columns)] *= states[axis] / rest[axis]
            return self.completed(states, transformed(self.transforms, "forward", levels), ())

        choices = itertools.product(np.flatnonzero(rest > 0).tolist(), dict.fromkeys([rewarded, tuple(g.controls)]))
        yield from (functools.partial(proportional, *choice) for choice in [*choices, (0, ())])

    def check_error_options(self, consumption: str | None, expectation: Expectation | None) -> None:
        if consumption or expectation:
            raise OptionError(
                "in continuous time expectations are exact and errors need no consumption. Leave both out."
            )
