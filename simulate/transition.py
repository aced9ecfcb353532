"""The conditional expectation operator of a solution, written in a basis, and the distributions that it implies.

With ``T`` the operator on values at the nodes, the weights ``w = T' w`` that sum to one integrate any function of the
state under the ergodic distribution, as accurately as the basis approximates it. Polynomials serve smooth solutions,
and cubic splines the others. Linear splines make ``T`` a Markov chain, whose weights are probabilities.
"""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gcrotmk

from ergodica.base.arrays import Array
from ergodica.base.errors import ErgodicaWarning, OptionError, SimulationError
from ergodica.projection.bases.chebyshev import Polynomials, tensor_polynomials
from ergodica.projection.bases.scheme import Operator, kronecker, make_scheme, sample_scheme
from ergodica.projection.bases.space import Space, design, tensor_points
from ergodica.projection.bases.sparse import complete_index
from ergodica.projection.bases.spline import SplineAxis, Splines
from ergodica.projection.bases.stencil import condense, stencil
from ergodica.projection.expectations.normal import fine_normals
from ergodica.projection.policy import Policy

from .engine import Stepper
from .exploration import is_stationary


class Transition:
    """``states`` are the nodes, with rows for all of the dynamics' states."""

    def __init__(self, policy: Policy, space: Space) -> None:
        self.policy, self.dynamics, domain = policy, policy.dynamics(pruned=False), policy.domain
        self.space, self._fit = space, None
        if isinstance(self.space, Polynomials):
            pool = None if domain.fills_cube else domain.fitting_points(max(3000, 3 * space.size))
            scheme = make_scheme(space) if pool is None else sample_scheme(space, pool)
            nodes, self._fit = scheme.nodes, scheme.coefficients(scheme.project(np.eye(scheme.nodes.shape[1])))
        else:
            nodes = tensor_points([axis.nodes() for axis in self.space.axes])
            self._inverses: list[tuple[int, Operator]] = [
                (a.size, np.linalg.inv(sparse.csr_array(a.design(a.nodes())).toarray()).T.__matmul__)
                for a in self.space.axes
            ]
        self.states = policy.form.with_extras(domain.states(nodes))
        stepper = Stepper(policy.model, self.dynamics, self.dynamics.coordinates, 8)
        normals, weights = fine_normals(stepper.shocks)
        following = stepper.branch(self.states, normals)[0][1]
        u = following.reshape(len(nodes), len(weights), nodes.shape[1]).transpose(1, 0, 2).copy()
        if not np.isfinite(u).all():
            raise SimulationError("the solution is undefined on part of its domain. Use simulate.moments.")
        self._ahead = self._design(u, weights)

    def _design(self, u: Array, weights: Array) -> Array | sparse.csr_array:
        """The transposed matrix of the basis functions' means over the branches of each point."""
        if not isinstance(self.space, Splines):
            return np.transpose(sum(weight * design(self.space, branch) for weight, branch in zip(weights, u)))
        parts = []
        for part in np.array_split(u, -(-u.shape[2] // 2000), axis=2):
            tail = stencil(self.space.tables, 0, u.shape[1], np.ascontiguousarray(part), -1)
            ends, index, sums = condense(tail, weights[:, None, None].repeat(part.shape[2], 2), self.space.size)
            parts.append(sparse.csr_array((sums[:, 0], index.astype(np.int32), ends), (part.shape[2], self.space.size)))
        return sparse.vstack(parts).T.tocsr()

    def _to_nodes(self, functional: Array) -> Array:
        return (
            self._fit.T @ functional if self._fit is not None else kronecker(self._inverses, functional[:, None])[:, 0]
        )

    @cached_property
    def ergodic_weights(self) -> Array:
        return self.weights()

    def weights(self, discount: float = 1.0, start: Array | None = None) -> Array:
        """Ergodic weights; or, given a state, the discounted ones of all future periods, scaled to sum to one."""
        n = self.states.shape[1]
        if start is None and not is_stationary(self.policy):
            raise OptionError("a state has a unit root, so there is no ergodic distribution. Use simulate.paths.")
        if start is None:  # (I - T') w = 0 and sum(w) = 1, in one regular system
            source, pull = np.full(n, 1 / n), 1 / n
        else:
            here = self._design(self.policy.domain.coordinates(start[:, None])[None], np.ones(1)) @ np.ones(1)
            source, pull = (1 - discount) * self._to_nodes(here), 0.0
        if self._fit is not None:
            return np.linalg.solve(np.eye(n) - discount * self._fit.T @ self._ahead + pull, source)
        system = LinearOperator(
            (n, n), lambda w: w - discount * self._to_nodes(self._ahead @ w) + pull * w.sum(), dtype=float
        )
        weights, failed = gcrotmk(system, source, rtol=1e-8, m=40, k=20, maxiter=100)
        if failed:
            raise SimulationError("the distribution of the states did not settle. Use simulate.moments.")
        return weights / weights.sum()


def smooth_transition(policy: Policy) -> Transition:
    """The operator for moments. Polynomials must agree with ones of lower degree, or splines take their place."""
    own, d, domain = policy.space, len(policy.model.states), policy.domain
    if d and isinstance(own, Splines):
        return Transition(policy, _splines(policy, [(600, 110, 24, 10)[min(d, 4) - 1]] * d, 4))
    if d < 4 and domain.fills_cube:
        sizes = [max((1, 13, 13, 9)[d], own.axes[i].size if own else 0) for i in range(d)]
        fine, coarse = (Transition(policy, tensor_polynomials(tuple(size - less for size in sizes))) for less in (0, 3))
    else:
        degree = 6 if d < 6 else 4 if d < 11 else 3 if d < 16 else 2
        fine, coarse = (
            Transition(policy, Polynomials(complete_index([n + 1] * d))) for n in (degree, max(2, degree - 1))
        )
    if not d or not is_stationary(policy):
        return fine
    first, second = (domain.coordinates(t.states[:d]) ** 2 @ t.ergodic_weights for t in (fine, coarse))
    gap = np.max(np.abs(first - second) / (np.abs(first) + 1e-6))
    if gap > 1e-4 and d < 4 and domain.fills_cube:
        return Transition(policy, _splines(policy, [(600, 110, 24)[d - 1]] * d, 4))
    if not gap < 1e-2:
        message = f"these moments change by {gap:.0%} with the degree of their basis. Check them with simulate.moments."
        warnings.warn(message, ErgodicaWarning, stacklevel=2)
    return fine


def markov_chain(policy: Policy) -> Transition:
    """The operator whose weights are probabilities, for one state or two."""
    return Transition(policy, _splines(policy, [(2000,), (400, 200)][len(policy.model.states) - 1], 2))


def _splines(policy: Policy, counts: Sequence[int], order: int) -> Splines:
    """Half the knots follow the solution's own, if it has any, and half are even."""
    own, axes, fine = policy.space, [], np.linspace(-1, 1, 20_000)
    for i, count in enumerate(counts):
        knots = own.axes[i].nodes() if isinstance(own, Splines) and own.axes[i].size > 1 else fine
        rank = fine + np.interp(fine, knots, np.linspace(-1, 1, len(knots)))
        axes.append(SplineAxis(np.interp(np.linspace(rank[0], rank[-1], count), rank, fine), order, flat=True))
    return Splines(axes)
