"""Expectations on a Rouwenhorst (1995) chain, and bases that live on its states.

The chain is a quadrature whose shocks carry each of its states exactly to the others. Each state has its own basis in
the endogenous states, and a cubic spline through the states gives the solution between them.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ergodica.base.arrays import Array
from ergodica.base.errors import OptionError
from ergodica.base.resources import check_memory
from ergodica.model.calibrated import CalibratedModel
from ergodica.model.chains import discretised
from ergodica.model.symbolic.expression import var
from ergodica.model.symbolic.kernel import compiled
from ergodica.projection.bases.chebyshev import ChebyshevAxis
from ergodica.projection.bases.scheme import Scheme, make_scheme
from ergodica.projection.bases.space import Axis, tensor_points
from ergodica.projection.bases.spline import SplineAxis, Splines
from ergodica.projection.domains.box import Domain
from ergodica.projection.domains.transform import transformed

from .normal import GaussHermite
from .rule import Branches, Expectation, risky_shocks

MAX_STATES = 201


class Rouwenhorst(Expectation):
    """A Markov chain in place of the exogenous states, with so many states for each.

    They must follow a linear first-order process, in levels or logs, that some rotation splits into independent ones:
    separate AR(1)s, correlated shocks with a common persistence, and symmetric VARs all do.
    """

    def __str__(self) -> str:
        return f"Rouwenhorst chain, {self.spelled_sizes()} states"

    def free_states(self, model: CalibratedModel) -> int:
        return model.structure.endogenous

    def nodes_per_point(self, model: CalibratedModel) -> int:
        return len(self.chain(model).matrix)

    def scheme(self, model: CalibratedModel, parts: Sequence[Scheme]) -> Scheme:
        return self.chain(model).scheme(list(parts) * (self.nodes_per_point(model) // len(parts)))

    def chain(self, model: CalibratedModel) -> Chain:
        names = model.states[model.structure.endogenous :]
        return _chain(model, tuple(self.counts(names, "exogenous state", least=2)))

    def branches(self, model: CalibratedModel) -> Branches:
        return self.chain(model).branches

    def finer(self, model: CalibratedModel) -> Expectation:
        """The error is measured against the model as written, so it includes that of the chain."""
        return GaussHermite(11 if len(risky_shocks(model)[0]) < 3 else 5)


class Chain:
    """``rotation @ (transform(z) - mean)`` are independent AR(1)s with unit innovations, each on one of ``grids``."""

    def __init__(self, model: CalibratedModel, counts: tuple[int, ...]) -> None:
        system = model.structure.system
        for place in [d.place for d in system.decisions.values()] + [v.place for v in system.varying.values()]:
            message = "a Rouwenhorst chain supports neither limited information nor shocks whose size varies."
            raise OptionError(f"{message} Use GaussHermite.", place)
        if any(math.isfinite(limit) for limit, _ in model.cuts):
            raise OptionError("a Rouwenhorst chain cannot stand in for a truncated shock. Use GaussHermite.")
        if not counts or max(counts) > MAX_STATES:
            raise OptionError(
                f"Rouwenhorst needs an exogenous state, and at most {MAX_STATES} points for each. Use GaussHermite."
            )
        check_memory(
            50.0 * np.prod(counts, dtype=float) ** 2, "this Markov chain", "Use fewer states, or GaussHermite."
        )
        self.first, self.centre, root = model.structure.endogenous, model.shock_centre, risky_shocks(model)[1]
        self.transforms, constant, persistence, impact = _linear_law(model, root)
        if np.linalg.matrix_rank(impact) < len(counts) or np.abs(np.linalg.eigvals(persistence)).max() >= 1:
            raise OptionError("Rouwenhorst needs stationary exogenous states with a shock each. Use GaussHermite.")
        self.mean = np.linalg.solve(np.eye(len(counts)) - persistence, constant)
        self.rotation = np.linalg.inv(np.linalg.cholesky(impact @ impact.T))
        rotated = self.rotation @ persistence @ np.linalg.inv(self.rotation)
        if np.abs(rotated - rotated.T).max() > 1e-9:
            raise OptionError(
                "no rotation splits the exogenous states into independent AR(1)s, as Rouwenhorst needs. Use "
                "GaussHermite."
            )
        self.rho = np.diag(rotated)
        if np.abs(rotated - np.diag(self.rho)).max() > 1e-9:
            self.rho, vectors = np.linalg.eigh(rotated)
            self.rotation = vectors.T @ self.rotation
        self.rotation[np.abs(self.rotation) < 1e-9 * np.abs(self.rotation).max(axis=0)] = 0.0
        self.loading = root @ np.linalg.pinv(self.rotation @ impact)
        self.grids, matrices = zip(
            *(discretised("rouwenhorst", count, rho, 1.0) for count, rho in zip(counts, self.rho))
        )
        self.matrix: Array = functools.reduce(np.kron, matrices)
        self.points = tensor_points(list(self.grids))

    def branches(self, states: Array) -> tuple[Array, Array]:
        v = self.rotation @ (transformed(self.transforms, "forward", states[self.first :]) - self.mean[:, None])
        nearest = [np.abs(grid[:, None] - row).argmin(axis=0) for grid, row in zip(self.grids, v)]
        rows = self.matrix[np.ravel_multi_index(nearest, [len(grid) for grid in self.grids])]
        innovations = self.points.T[:, :, None] - self.rho[:, None] * v
        return self.centre[:, None] + self.loading @ innovations, np.ascontiguousarray(rows.T)

    def span(self, domain: Domain) -> Domain:
        """``domain`` with its exogenous coordinates running over the chain."""
        scaled = self.rotation / np.array([grid[-1] for grid in self.grids])[:, None]
        matrix = linalg.block_diag(domain.matrix[: self.first, : self.first], scaled)
        centre = np.concatenate([domain.centre[: self.first], self.mean])
        return Domain(domain.transforms[: self.first] + self.transforms, centre, matrix, domain.bounds)

    def scheme(self, parts: Sequence[Scheme]) -> Scheme:
        """One scheme on a :meth:`span` domain, from one for each state of the chain."""
        knots = [grid / grid[-1] for grid in self.grids]
        shared = [_enclosing(axes) for axes in zip(*(part.space.axes for part in parts))]
        whole = make_scheme(Splines(shared + [SplineAxis(k, 4) for k in knots]))
        inner = tensor_points([axis.nodes() for axis in shared])[None]
        nodes = [
            np.vstack([p.nodes, z[:, None].repeat(p.nodes.shape[1], 1)]) for p, z in zip(parts, tensor_points(knots).T)
        ]
        by_size, by_node = np.cumsum([p.size for p in parts]), np.cumsum([n.shape[1] for n in nodes])

        def coefficients(unknowns: Array) -> Array:
            values = [
                p.space.evaluate(p.coefficients(c), inner, 0)[0].T for p, c in zip(parts, np.split(unknowns, by_size))
            ]
            return whole.project(np.stack(values, axis=1).reshape(whole.size, unknowns.shape[1]))

        return Scheme(
            whole.space,
            int(by_size[-1]),
            np.hstack(nodes),
            lambda unknowns: np.vstack([p.values(c) for p, c in zip(parts, np.split(unknowns, by_size))]),
            lambda values: np.vstack([p.project(r) for p, r in zip(parts, np.split(values, by_node))]),
            coefficients,
        )


_chain = functools.lru_cache(maxsize=8)(Chain)


def _enclosing(axes: Sequence[Axis]) -> Axis:
    """An axis whose functions include those of all ``axes``."""
    if not isinstance(axes[0], SplineAxis):
        return ChebyshevAxis(max(axis.size for axis in axes))
    knots = np.sort(np.concatenate([axis.nodes() for axis in axes]))
    return axes[0].on(knots[np.append(True, np.diff(knots) > 1e-9)])


def _linear_law(model: CalibratedModel, root: Array) -> tuple[tuple[str, ...], Array, Array, Array]:
    """Transforms under which z' = constant + persistence z + impact (standard normals), and those three."""
    structure = model.structure
    states, shocks = structure.states[structure.endogenous :], [var(name, 1) for name in model.shocks]
    laws = [structure.transition[state] for state in states]
    if all(law.variables <= {*states, *shocks} for law in laws):
        kernel, rest = compiled(states + shocks, laws).bind(model.values), model.at_rest(states)
        draws = np.random.default_rng(0).uniform(-1, 1, (len(states) + root.shape[1], 40))
        z = rest[:, None] + 0.3 * np.where(rest, np.abs(rest), 1.0)[:, None] * draws[: len(states)]
        following = kernel(np.vstack([z, model.shock_centre[:, None] + root @ draws[len(states) :]]))
        for names in itertools.product(*(("level", "log") if value > 0 else ("level",) for value in rest)):
            x = np.vstack([np.ones(40), transformed(names, "forward", z), draws[len(states) :]])
            y = transformed(names, "forward", following)
            if np.isfinite(y).all():
                fit = np.linalg.lstsq(x.T, y.T)[0].T
                if np.abs(fit @ x - y).max() <= 1e-11 * np.abs(y).max():
                    return names, fit[:, 0], fit[:, 1 : 1 + len(states)], fit[:, 1 + len(states) :]
    raise OptionError("Rouwenhorst needs exogenous states that follow a linear first-order process. Use GaussHermite.")
