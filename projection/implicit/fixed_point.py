"""Find the coefficients at which the expectations reproduce themselves.

With ``T`` one step of time iteration and ``M`` its exact derivative, a step solves ``(1/dt + 1 - M) change = T(w) - w``
by GMRES. Short steps follow time iteration, which needs no good start; they lengthen, and end as Newton steps.

Tomorrow may be undefined at some nodes, as where no feasible choice would ever lead. Such a node moves with its nearest
neighbour, and so do the few at the edge of that region that never settle. Should the policy lead there after all, its
measured error shows it.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.resources import parallel_map
from ergodica.projection.bases.scheme import Scheme
from ergodica.projection.bases.space import Approximation
from ergodica.projection.bases.sparse import scattered
from ergodica.projection.expectations.split import SplitRule
from ergodica.projection.solvers.iterations import Tick
from ergodica.projection.solvers.krylov import gmres

from .quadrature import Quadrature
from .table import make_table, values_at
from .today import Today, by_block, chunks, donors

_MOST_STEPS = 70
_UNDEFINED = 0.35  # the share of nodes beyond which a solution has collapsed
_RESTLESS, _PATIENCE = 0.08, 8  # the share that may be given up at a time, after so many steps without progress
_KRYLOV_NUMBERS = 8e6  # that the Krylov vectors may hold together


class Unsettled(Exception):
    """The iteration gave up. ``ends`` is the end-of-period state that was furthest from a solution."""

    def __init__(self, reason: str, ends: Array) -> None:
        super().__init__(reason)
        self.ends = ends


class FixedPoint:
    """Unknowns have a row for each term, and columns by block and then by expectation, as do values at the nodes."""

    def __init__(self, today: Today, scheme: Scheme, rule: SplitRule, on_grid: bool) -> None:
        self.today, self.form, self.scheme = today, today.form, scheme
        self.ends = by_block(self.form.ahead.states(scheme.nodes), self.form.counts)
        self.quadrature = Quadrature(today, self.ends, rule, on_grid)
        self.blocks, self.k = math.prod(self.form.counts), len(self.form.signs)
        self.functions = np.full((len(self.form.transforms), self.quadrature.size), np.nan)  # as last solved
        self.on_grid, self.units, self.work = on_grid, np.ones(1), 0.0  # the last in microseconds, from sizes alone
        self.given_up = np.zeros((scheme.nodes.shape[1], self.blocks), bool)

    def at(self, unknowns: Array) -> Today:
        return replace(self.today, expectations=Approximation(self.scheme.space, self.scheme.coefficients(unknowns)))

    def units_of(self, sizes: Array) -> Array:
        """What counts as a large change: 1 in a logarithm, and in a level the largest of the ``sizes`` nearby."""
        if all(self.form.signs):
            return np.ones(1)
        sizes = sizes.reshape(-1, self.blocks, self.k).max(axis=1)
        floor = np.maximum(1e-4 * sizes.max(axis=0), 1e-8)
        if self.on_grid:
            sizes = sizes.reshape(*(axis.size for axis in self.scheme.space.axes), self.k)
            for axis, count in enumerate(sizes.shape[:-1]):
                for gap in 2 ** np.arange(max(1, count // 6).bit_length()):
                    near = (sizes.take(np.arange(count) + by, axis, mode="clip") for by in (-gap, 0, gap))
                    sizes = np.maximum.reduce(list(near))
        sizes = sizes.reshape(-1, self.k) if self.on_grid else sizes.max(axis=0, keepdims=True)
        return np.tile(np.where(np.array(self.form.signs) != 0, 1.0, np.maximum(sizes, floor)), self.blocks)

    def solve(self, unknowns: Array, tolerance: float, tick: Tick, dt: float) -> Array:
        now, norms = Iterate(self, unknowns), list[float]()
        if now.undefined > _UNDEFINED:
            raise now.unsettled("today's equations have no solution")
        for _ in range(_MOST_STEPS):
            tick(now.size)
            self.units = now.units
            if now.size <= tolerance:
                return unknowns
            step = now.step(1 / dt, min(0.03, max(now.size, 0.2 * tolerance / now.size)) if dt > 100 else 0.03)
            if dt > 1e4 and now.size < 1e-3 and 30 * now.size**2 < tolerance and not now.undefined:
                return unknowns + step  # what is left after such a step is not worth a sweep to see
            size, norm, undefined, start = now.size, now.norm, now.undefined, self.functions.copy()
            for length in 0.4 ** np.arange(4):
                del now  # its derivatives are large
                now = Iterate(self, unknowns + length * step)
                if now.norm < (2.0 if dt < 100 else 1.0) * norm and now.undefined <= min(undefined + 0.05, _UNDEFINED):
                    unknowns, dt = unknowns + length * step, min(dt, 100.0) * length**0.5 if length < 1 else dt * 2.5
                    break
                self.functions[:] = start
            else:
                if size < 10 * tolerance:
                    return unknowns
                now, dt = Iterate(self, unknowns), min(dt, 30.0) / 10
            norms.append(now.norm)
            if dt < 0.1 or (norms[:-_PATIENCE] and min(norms[-_PATIENCE:]) > 0.8 * min(norms[:-_PATIENCE])):
                if not self._give_up_on(now):
                    break
                now, norms, dt = Iterate(self, unknowns), [], max(dt, 3.0)
        raise now.unsettled("the expectations did not settle")

    def _give_up_on(self, now: Iterate) -> bool:
        """Leave out the nodes that hold the residual, if they are few."""
        restless = now.good & (now.distance > 0.05 * now.size)
        self.given_up = restless | ~now.good
        return restless.mean() < _RESTLESS and self.given_up.mean() < _UNDEFINED


class Iterate:
    """The residual ``T(w) - w`` at some unknowns, with what its derivative needs."""

    def __init__(self, problem: FixedPoint, unknowns: Array) -> None:
        self.problem, self.scheme, form, k = problem, problem.scheme, problem.form, problem.k
        today, quadrature, m = problem.at(unknowns), problem.quadrature, len(form.transforms)
        problem.work += 3e3 + quadrature.size * (1 + m) / 2
        integrand, values = form.code.integrand.bind(form.values), np.empty((quadrature.size, k))

        def run(part: slice) -> tuple[Array, Array]:
            with np.errstate(all="ignore"):
                arrived, held, ends = quadrature.points(part)
                x = today.split(points := today.points(held, problem.functions[:, part]))[1]
                out, (response, rows) = integrand(np.vstack([arrived, x, ends])), today.response(points)
                problem.functions[:, part], values[part] = x, out[:k].T
                slopes = np.einsum("ajn,jbn->abn", out[k:].reshape(k, m, -1), response)
                lost = ~np.isfinite(slopes.sum(axis=(0, 1)) + rows.sum(axis=0))
                return np.where(lost, 0.0, slopes), np.where(lost, 0.0, rows)

        self._parts = parallel_map(run, chunks(quadrature.size))
        means, current = quadrature.means(values), self.scheme.values(unknowns)
        residual = form.transformed(means).T.reshape(current.shape) - current
        self.good = np.isfinite(residual.reshape(-1, problem.blocks, k)).all(axis=2) & ~problem.given_up
        self._good = good = self.good.repeat(k, axis=1)
        self._means = means
        self.units = problem.units_of(np.abs(np.where(good, [current, current + residual], 0.0)).max(axis=0))
        self._target = self.scheme.project(np.where(good, residual, 0.0)) / self.units
        distance = np.abs(self.scheme.values(self._target)) * good
        self.distance, self.undefined = distance.reshape(-1, problem.blocks, k).max(axis=2), 1 - self.good.mean()
        self.size, self.norm = distance.max(), np.sqrt((distance**2).mean())

    def unsettled(self, reason: str) -> Unsettled:
        return Unsettled(reason, self.problem.ends[:, np.argmax(np.where(self.good, self.distance, np.inf))])

    @cached_property
    def _donors(self) -> np.ndarray:
        """For each value at the nodes, the flat position of the one that it moves with."""
        width = self._good.shape[1]
        return donors(self.good, self.scheme.nodes).repeat(self.problem.k, axis=1) * width + np.arange(width)

    def times(self, change: Array) -> Array:
        """``M`` times a change in the unknowns, both in their units."""
        scheme, problem, change = self.scheme, self.problem, change.reshape(self._target.shape) * self.units
        problem.work += 200 + (problem.quadrature.size + change.size) / 5
        table = make_table(scheme.space, scheme.coefficients(change), problem.blocks, 0)
        moved = parallel_map(lambda part: np.einsum("abn,bn->na", part[0], values_at(table, part[1])), self._parts)
        means = problem.quadrature.weighted(np.concatenate(moved))
        means = problem.form.transformed_change(self._means, means).T.reshape(self._good.shape)
        if self.undefined:
            own = scheme.values(change)  # under least squares, such nodes are simply left out
            means = np.where(self._good, means, own.take(self._donors) if problem.on_grid else own)
        return (scheme.project(means) / self.units).ravel()

    def step(self, inertia: float, accuracy: float) -> Array:
        size, length = np.abs(self._target).max(), max(20, min(300, int(_KRYLOV_NUMBERS / self._target.size)))
        step = size * gmres(
            lambda v: (1 + inertia) * v - self.times(v),
            self._target.ravel() / size,
            accuracy,
            length,
            max(2, 300 // length),
        ).reshape(self._target.shape)
        return step * self.units / max(1.0, np.abs(self.scheme.values(step)).max())

    def spectral_radius(self) -> float:
        """That of ``M``. Above 1 time iteration leads away, as it does when there are many stable solutions."""
        vector, growth = 1 + 0.1 * scattered(1, self._target.size)[0], []
        for _ in range(40):
            growth.append(np.linalg.norm(vector := self.times(vector / np.linalg.norm(vector))))
            if not growth[-1] > 1e-12:
                return 0.0
        return float(np.exp(np.log(growth[-10:]).mean()))
