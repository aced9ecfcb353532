"""Collocation and Galerkin for the HJB equation, as a problem that the engine's iterations solve.

The controls and the costates follow from the value node by node, so a Newton step is one dense solve in the value's
coefficients. No boundary condition is imposed: polynomials pick the solution that continues smoothly past the edges.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ergodica.model.errors import TooLargeError
from ergodica.model.expression import substitute
from ergodica.model.kernel import Array, compiled

from .chebyshev import Polynomials
from .criterion import Scheme
from .frame import Frame
from .generator import constants_of, generator_of, jet, slope_matrices
from .problem import Jacobian, Problem
from .residual import invert
from .space import Approximation, design
from .transform import transformed

MAX_TERMS = 6000


class HJBProblem(Problem):
    def __init__(self, frame: Frame, scheme: Scheme) -> None:
        if scheme.size > MAX_TERMS:
            raise TooLargeError(f"continuous time takes at most {MAX_TERMS} terms. Use complete polynomials, or fewer.")
        self.frame, self.scheme, self.generator = frame, scheme, generator_of(frame)
        self.given, self.units = np.empty((scheme.size, 0)), frame.units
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
        change = np.einsum("nab,nb->na", self.inverse, residual)
        return change if self.problem.exact else self.scheme.values(self.scheme.project(change))

    def step(self, inertia: float = 0.0, accuracy: float = 0.0) -> Array:
        scheme, v, pairs = self.scheme, self.generator.value, self.generator.pairs
        assert isinstance(scheme.space, Polynomials)
        weights, gaps = self.inverse @ self.by_value, np.einsum("nab,nb->na", self.inverse, self.residual)
        weights[:, v, 0] += inertia
        slopes, basis = slope_matrices(scheme.space), design(scheme.space, scheme.nodes)
        operator = weights[:, v, :1] * basis
        for matrix, weight in zip([*slopes, *(slopes[a] @ slopes[b] for a, b in pairs)], weights[:, v, 1:].T):
            if weight.any():
                operator += weight[:, None] * (basis @ matrix)
        try:
            change = -np.linalg.solve(scheme.project(operator), scheme.project(gaps[:, [v]]))
        except np.linalg.LinAlgError:
            return np.full((scheme.size, len(self.problem.units)), np.nan)
        moved = jet(Approximation(scheme.space, change), scheme.nodes, pairs)[:, 0]
        at_nodes = -gaps - np.einsum("nmk,kn->nm", weights, moved)
        at_nodes[:, v] = moved[0]
        return scheme.project(at_nodes)


def myopic(frame: Frame, states: Array, x: Array) -> Array:
    """``x`` with the value of keeping the states and its controls for ever."""
    g, s = generator_of(frame), frame.symbolic
    formula = substitute([g.problem.reward.rhs / g.problem.discount], s.today)
    value = compiled(s.states + s.x, formula).bind(frame.values)(np.vstack([states, np.nan_to_num(x)]))
    result = np.nan_to_num(x)
    result[g.value] = transformed(frame.transforms[g.value :][:1], "forward", value)[0]
    return result


def scalings(frame: Frame) -> Iterator[tuple[int | None, list[int]]]:
    """Guesses at which controls grow in proportion to which state: none, those in the reward, and then all."""
    g = generator_of(frame)
    (reward,) = g.problem.expanded([g.problem.reward.rhs])
    rewarded = [i for i, control in zip(g.controls, g.problem.controls) if control in reward.variables]
    yield None, []
    for axis in np.flatnonzero(frame.model._at_rest(g.problem.states) > 0).tolist():
        yield axis, rewarded
        if rewarded != g.controls:
            yield axis, g.controls
