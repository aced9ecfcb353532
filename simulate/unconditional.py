"""Unconditional moments and distributions, from the solution itself."""

import warnings
from functools import cached_property

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.errors import ErgodicaWarning, OptionError, SimulationError, check_count
from ergodica.base.named import Named
from ergodica.base.resources import single_threaded_blas
from ergodica.model.symbolic.expression import Expr, lead, shift, var
from ergodica.model.symbolic.kernel import compiled
from ergodica.perturbation.moments import closed_form_moments
from ergodica.projection.expectations.normal import fine_normals
from ergodica.projection.policy import Dynamics, Policy, Solved, policy_of

from .engine import Stepper
from .exploration import memory_of, own_simulation
from .observables import Forecaster, Observables, Variables, known_today
from .series import paths
from .statistics import Histogram, Statistics, probabilities, standardise
from .transition import Transition, markov_chain, smooth_transition


class TwoPeriods:
    """Observables at each node and on each branch to the next period. One that spans more periods is ``absent``."""

    def __init__(self, policy: Policy, dynamics: Dynamics, observables: Observables) -> None:
        self.policy, self.dynamics, self.observables = policy, dynamics, observables
        structure, today = policy.model.structure, known_today(dynamics)
        extras = set(structure.extras)
        needs = {v: policy.form.plan.formulas.get(v, v).variables & extras for v in today}
        self.now = {v for v in today if not needs[v]} | set(observables.expectations)
        # An extra is known on a branch if its law needs no other extra.
        fresh = {e for e in extras if not any(needs.get(v) for v in structure.transition[e].variables)}
        self.shocks = {var(name, 1) for name in policy.model.shocks}
        self.next = {shift(v, 1) for v in self.now} | {shift(v, 1) for v in today if needs[v] <= fresh} | self.shocks
        self.forms = [
            [shift(root, k) for k in (0, 1) if shift(root, k).variables <= self.now | self.next]
            for root in observables.roots
        ]
        self.kept = [i for i, forms in enumerate(self.forms) if forms]
        self.absent = {
            name: f"'{name}' depends on more than two periods, or has a memory of its own. Use simulate.moments for it."
            for name, forms in zip(observables.names, self.forms)
            if not forms
        }

    def values(self, states: Array, both: bool = True) -> tuple[Array, Array, Array]:
        """The first and last form of each observable, as (observables, branches, n), and the branches' weights."""
        roots = [self.forms[i][end] for end in (0, -1 if both else 0) for i in self.kept]
        leaves = sorted({v for root in roots for v in root.variables}, key=repr)
        today, means, model = known_today(self.dynamics), self.observables.expectations, self.policy.model
        dated: dict[Expr, tuple[int, Expr]] = {
            v: (0, v) if v in self.now | self.shocks else (1, shift(v, -1)) for v in leaves
        }
        recorded = list(dict.fromkeys(s for _, s in dated.values() if s not in means))
        stepper = Stepper(model, self.dynamics, [today.get(s, s) for s in recorded], 8)
        ahead = any(map(lead, roots)) or any(period for period, _ in dated.values())
        normals, weights = fine_normals(stepper.shocks) if ahead else (np.zeros((1, stepper.shocks)), np.ones(1))
        out, following = stepper.branch(states, normals)
        rows = {(period, s): out[period, i] for period in (0, 1) for i, s in enumerate(recorded)}
        for period in {period for period, s in dated.values() if s in means}:
            found = Forecaster(self.policy, self.dynamics, means)(following if period else states)
            rows |= {(period, s): row if period else np.tile(row, len(weights)) for s, row in zip(means, found)}
        inputs = np.array([rows[dated[v]] for v in leaves]).reshape(len(leaves), out.shape[2])
        values = compiled(leaves, roots).bind(self.dynamics.values)(inputs).reshape(2, len(self.kept), len(weights), -1)
        if not (finite := np.isfinite(values).all(axis=(0, 2, 3))).all():
            name = self.observables.names[self.kept[int(np.argmin(finite))]]
            raise SimulationError(f"'{name}' is undefined on part of the domain. Check it, or use simulate.moments.")
        return values[0], values[1], weights


class Ergodic(Statistics):
    """:class:`Statistics` of the ergodic distribution. ``method`` says how they were found."""

    def __init__(self, policy: Policy, variables: Variables) -> None:
        self._policy, self._variables = policy, variables
        self._observables = observables = Observables(policy.model, variables)
        expansion = policy.plain_expansion
        if expansion and all(
            root.op == "var" and not root.lag and root.name in policy.model.variables for root in observables.roots
        ):
            early, late = (
                closed_form_moments(expansion, [root.name for root in observables.roots], k) for k in (19, 20)
            )
            keep = np.isclose(early[0], late[0], 1e-7, 1e-9) & np.isclose(
                np.diag(early[1]), np.diag(late[1]), 1e-6, 1e-16
            )
            drifting = [name for name, settles in zip(observables.names, keep) if not settles]
            absent = {name: f"'{name}' has a unit root, and so no unconditional moments." for name in drifting}
            arrays = standardise(late[0][keep], late[1][np.ix_(keep, keep)], late[2][keep, None])
            self.method = "closed form"
        else:
            arrays, absent = self._integrated, self._periods.absent
            self.method = f"invariant weights on {self._transition.space}"
        names = [name for name in observables.names if name not in absent]
        if absent and (variables is not None or not names):
            raise OptionError(next(iter(absent.values())))
        super().__init__(names, arrays, absent)

    @cached_property
    def _transition(self) -> Transition:
        return smooth_transition(self._policy)

    @cached_property
    def _periods(self) -> TwoPeriods:
        return TwoPeriods(self._policy, self._transition.dynamics, self._observables)

    @cached_property
    def _integrated(self) -> dict[str, Array]:
        periods, nodes = self._periods, self._transition.ergodic_weights
        if not periods.kept:
            return {}
        first, last, branches = periods.values(self._transition.states)
        w = np.outer(branches, nodes).ravel()
        first, last = first.reshape(len(first), -1), last.reshape(len(last), -1)
        # Correlations need every observable at one date.
        mean = first[:, 0] + (first - first[:, :1]) @ w
        x, y = first - mean[:, None], last - mean[:, None]
        both = np.array([len(periods.forms[i]) == 2 for i in periods.kept])
        late = [periods.forms[i][-1] is not self._observables.roots[i] for i in periods.kept]
        common = x if both.all() or not all(late) else y
        covariance = (common * w) @ common.T
        dates = np.array([periods.forms[i][0] is self._observables.roots[i] or all(late) for i in periods.kept])
        covariance[dates[:, None] != dates] = np.nan
        return standardise(mean, covariance, np.where(both, (x * y) @ w, np.nan)[:, None], x**3 @ w, x**4 @ w)

    def _get(self, statistic: str) -> Array:
        if statistic not in self._arrays:  # the closed form stops at second moments
            found = dict(zip([self._observables.names[i] for i in self._periods.kept], self._integrated[statistic]))
            self._arrays[statistic] = np.array([found.get(name, np.nan) for name in self._names])
        return self._arrays[statistic]

    @cached_property
    def _distribution(self) -> dict[str, tuple[Array, Array]]:
        """Values and their probabilities. Beyond two states no fine chain fits, so they are simulated."""
        policy = self._policy
        if len(policy.model.states) > 2 or not len(policy.model.states) or not policy.domain.fills_cube:
            drawn = paths(
                Solved(policy), 4000, 256, seed=0, burn=round(10 * memory_of(policy)), variables=self._variables
            )
            return {
                name: (drawn[name].ravel(), np.full(drawn[name].size, 1 / drawn[name].size)) for name in self._names
            }
        chain = markov_chain(policy)
        weights = chain.weights()
        used = weights > 1e-13
        values, _, branches = self._periods.values(chain.states[:, used], both=False)
        mass = np.outer(branches, weights[used]).ravel()
        found = {self._observables.names[i]: (row.ravel(), mass) for i, row in zip(self._periods.kept, values)}
        return {name: found[name] for name in self._names if name in found}

    def quantile(self, level: float) -> Named[float]:
        (p,), found = probabilities(float(level)), {}
        for name, (values, mass) in self._distribution.items():
            distinct, position = np.unique(values, return_inverse=True)
            mass = np.bincount(position, mass)
            # An atom, as at a constraint, keeps its value over all of its mass; grid points share theirs with
            # neighbours.
            half = np.where(mass > 0.05, 0.0, mass / 2)
            levels = np.column_stack([np.cumsum(mass) - mass + half, np.cumsum(mass) - half]).ravel()
            found[name] = float(np.interp(p, levels, distinct.repeat(2)))
        return Named(found, absent=self._absent)

    def histogram(self, bins: int = 50) -> Named[Histogram]:
        bins, found = check_count(bins, "bins"), {}
        for name, (values, mass) in self._distribution.items():
            likely = values[mass > 1e-6 * mass.max()]
            found[name] = Histogram(*np.histogram(np.clip(values, likely.min(), likely.max()), bins, weights=mass))
        return Named(found, absent=self._absent)


def ergodic(solution: Solved, variables: Variables = None) -> Ergodic:
    """Unconditional moments without simulation. ``variables`` are names or expressions; by default, every variable.

    Perturbation solutions use closed forms for means and second moments; at order 2, those of the pruned rules.
    """
    with single_threaded_blas():
        result = Ergodic(policy := policy_of(solution), variables)
    if policy.space and (outside := own_simulation(policy).outside) > 1e-3:
        message = f"{outside:.1%} of the ergodic set lies outside the domain, so these moments may be off. Widen it."
        warnings.warn(message, ErgodicaWarning, stacklevel=2)
    return result
