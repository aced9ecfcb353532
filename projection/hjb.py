"""Collocation and Galerkin for the HJB equation, as a problem that the engine's iterations solve.

The controls and the costates follow from the value node by node, so a Newton step is one dense solve in the value's
coefficients. No boundary condition is imposed. Where paths leave the domain, polynomials of high degree can then follow
solutions of the homogeneous equation, and the Jacobian is nearly singular. Steps are damped (Levenberg 1944) to leave
those directions alone, which keeps the solution that continues smoothly past the edges.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ergodica.model.errors import TooLargeError
from ergodica.model.expression import steady, substitute
from ergodica.model.kernel import Array, compiled

from .chebyshev import Polynomials
from .criterion import Scheme
from .frame import Frame
from .generator import constants_of, generator_of, jet, slope_matrices
from .policy import Policy
from .problem import Jacobian, Problem
from .residual import invert, times
from .space import Approximation, Space, design
from .transform import transformed

MAX_TERMS = 6000
_DAMPING = 1e-2  # small beside the discounting, which the scaling of the equation makes 1


class HJBProblem(Problem):
    good_enough = 1e-5

    def __init__(self, frame: Frame, scheme: Scheme) -> None:
        if scheme.size > MAX_TERMS:
            raise TooLargeError(f"continuous time takes at most {MAX_TERMS} terms. Use complete polynomials, or fewer.")
        self.frame, self.scheme, self.generator = frame, scheme, generator_of(frame)
        self.given, self.units = np.empty((scheme.size, 0)), frame.units.copy()
        value = abs(frame.values[steady(self.generator.problem.value.name)]) or 1.0
        for i, width in zip(self.generator.costates, np.diff(frame.domain.box)[:, 0]):  # a guess may put them at zero
            self.units[i] += value / width * (frame.transforms[i] == "level")
        self.states, self.values = frame.domain.states(scheme.nodes), constants_of(frame)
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


def lower_spaces(frame: Frame, space: Space, guess: object) -> list[Polynomials]:
    """The spaces to solve on first. Damping keeps what a step starts with, so the degree must rise gently."""
    known = guess._functions if isinstance(guess, Policy) else None
    first = 4 if frame.model._has_steady_state else 2
    if isinstance(known, Approximation):
        first = int(known.space.index.max()) + 3
    degrees = space.index.max(axis=1)
    return [Polynomials(space.index[degrees < size]) for size in range(first, degrees.max() + 1, 2)]


def myopic(frame: Frame, states: Array, x: Array) -> Array:
    """``x`` with the value of keeping the states and its controls for ever, and the costates that those imply."""
    g, s = generator_of(frame), frame.symbolic
    formulas = {g.problem.value: g.problem.reward.rhs / g.problem.discount} | g.problem.prices
    rows, result = [frame.plan.functions.index(symbol.name) for symbol in formulas], np.nan_to_num(x)
    kernel = compiled(s.states + s.x, substitute(list(formulas.values()), s.today)).bind(frame.values)
    result[rows] = transformed([frame.transforms[i] for i in rows], "forward", kernel(np.vstack([states, result])))
    return result


def scalings(frame: Frame) -> Iterator[tuple[int | None, list[int]]]:
    """Guesses at which controls grow in proportion to which state: those in the reward, then all, then none."""
    g = generator_of(frame)
    (reward,) = g.problem.expanded([g.problem.reward.rhs])
    rewarded = [i for i, control in zip(g.controls, g.problem.controls) if control in reward.variables]
    for axis in np.flatnonzero(frame.model._at_rest(g.problem.states) > 0).tolist():
        yield axis, rewarded
        if rewarded != g.controls:
            yield axis, g.controls
    yield None, []
