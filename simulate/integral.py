"""The ergodic moments of observables: by the operator's weights where they are smooth, and by a sample where not."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.errors import OptionError
from ergodica.model.symbolic.expression import Expr, lead, var
from ergodica.projection.bases.spline import Splines
from ergodica.projection.kinks import reaches_a_kink
from ergodica.projection.policy import Policy

from .exploration import is_stationary, own_simulation
from .observables import Observables, roughness
from .stratified import Sample, ergodic_sample
from .transition import has_grid, smooth_transition
from .two_periods import TwoPeriods
from .unit_roots import drifts

_NEVER = 1e-7  # a probability that the weights cannot tell from zero
ROUNDING = 1e-10  # of a figure's size, which the weights carry even when two sets of them agree
_STRATIFIED, _SIMULATED = 0.4, 2.5  # the error of a sample's mean, in those of as many independent draws
_DRIFT = 1e-3  # of its spread: what a stationary observable may move by along a unit root, through the solution's error


class Integral:
    """The moments of some observables, by one choice of grids and draws. ``variant`` 1 is the coarse one."""

    def __init__(self, policy: Policy, observables: Observables, given: Mapping[int, Array], variant: int = 0) -> None:
        self.policy, self.given, self.variant = policy, given, variant
        self._draws, self._stratified = 0, False  # of the sample, which is too large to keep
        self.periods, self.transition = TwoPeriods(policy, observables), smooth_transition(policy, variant == 1)
        self.names = [observables.names[i] for i in self.periods.kept]
        self.sampled = np.array([self._is_rough(observables.roots[i]) for i in self.periods.kept], bool)

    def _is_rough(self, root: Expr) -> bool:
        """A step always needs a sample, and a kink does unless the nodes lie close."""
        policy, d = self.policy, self.policy.model.counts.count(0)
        own, formulas = roughness(policy.model, [root]), policy.form.plan.formulas
        used = [formulas.get(var(v.name), v) for v in root.variables if not getattr(policy, "plain", False)]
        inner = roughness(policy.model, used)
        fine = isinstance(space := self.transition.space, Splines) and all(hasattr(a, "knots") for a in space.axes)
        kinked = (
            has_grid(policy) and not (fine and d < 3) and (inner or not policy.extrapolates) and self._reaches_a_kink
        )
        return bool(max(own, inner) > 1 or (own and not (fine and d < 2 and not lead(root))) or kinked)

    @cached_property
    def _reaches_a_kink(self) -> bool:
        return reaches_a_kink(self.policy)

    def _conditioned(self, mass: Array, states: Array) -> Array:
        for row, wanted in self.given.items():
            mass = mass * np.isin(states[row], wanted)
        if self.given and not mass.sum() > _NEVER:
            raise OptionError("the states that are given do not occur in the long run. Give others.")
        return mass / mass.sum() if self.given else mass

    def _sample(self) -> Sample:
        sample = ergodic_sample(self.policy, self.transition, self.variant)
        mass = self._conditioned(sample.mass, sample.states)
        self._draws, self._stratified = int(np.count_nonzero(mass)), sample.stratified
        return sample._replace(mass=mass)

    @cached_property
    def arrays(self) -> dict[str, Array]:
        periods, states, sampled = self.periods, self.transition.states, self.sampled
        if sampled.all():
            found = periods.moments(periods.at_sample(self._sample()))
        else:
            mass = self._conditioned(self.transition.ergodic_weights, states)
            found = periods.moments(periods.at_nodes(states, mass, coarse=self.variant == 1))
            self._settle_constants(found, found["std"] ** 2 < _NEVER * periods.spread)
        if sampled.any() and not sampled.all():
            for key, values in periods.moments(periods.at_sample(self._sample())).items():
                rows = sampled[:, None] | sampled if key == "correlation" else sampled
                found[key][rows] = values[rows]
        found["autocorrelation"] *= np.nan if self.given else 1.0
        return found

    def _settle_constants(self, found: dict[str, Array], doubtful: Array) -> None:
        """What nothing moves has some spread over the domain, which the weights cancel only to rounding."""
        if not (doubtful & (found["std"] > 0)).any() or not is_stationary(self.policy):
            return
        states = self.policy.domain.states(own_simulation(self.policy).coordinates[:, -500:])
        first = next(self.periods.at_nodes(self.policy.form.with_extras(states), np.ones(states.shape[1]))).first
        constant = doubtful & (np.ptp(first, axis=1) <= 1e-9 * (np.abs(found["mean"]) + np.sqrt(self.periods.spread)))
        for key, values in found.items():
            values[constant] = first[constant, -1] if key == "mean" else 0.0 if key == "std" else np.nan
        found["correlation"][:, constant] = np.nan

    def notes(self) -> dict[str, str]:
        """Why some of the observables have no moments."""
        lost = (name for name, mean in zip(self.names, self.arrays["mean"]) if not np.isfinite(mean))
        found = {name: f"'{name}' is undefined at some states that occur, so it has no moments." for name in lost}
        domain, states, d = self.policy.domain, self.transition.states, len(self.policy.model.states)
        for column in drifts(self.policy)[0].T:
            u, push = domain.coordinates(states[:d, :: 1 + states.shape[1] // 500]) / 2, domain.matrix @ column
            here, there = (
                next(
                    self.periods.at_nodes(
                        self.policy.form.with_extras(domain.states(u + by[:, None])), np.ones(u.shape[1]), False
                    )
                ).first
                for by in (0 * push, 0.3 * push / np.abs(push).max())
            )
            drifting = ~(
                np.abs(there - here).max(axis=1) <= _DRIFT * here.std(axis=1) + 1e-9 * np.abs(here).max(axis=1)
            )
            found |= {name: drift_note(name) for name in itertools.compress(self.names, drifting)}
        return found

    def noise(self, key: str) -> Array:
        """The least error that a statistic has, from rounding or from the size of the sample."""
        arrays, share = self.arrays, np.zeros(len(self.names))
        if self.sampled.any():
            memory = np.clip(np.nan_to_num(arrays["autocorrelation"][:, 0], nan=0.9), 0, 0.999)
            factor = _STRATIFIED if self._stratified else _SIMULATED * np.sqrt((1 + memory) / (1 - memory))
            share = self.sampled * factor / np.sqrt(self._draws)
        if key in ("mean", "std"):
            return (share + ROUNDING) * arrays["std"] + 1e-14 * np.abs(arrays["mean"])
        return (
            np.maximum.outer(share, share) + ROUNDING
            if key == "correlation"
            else ((share + ROUNDING) * (1 + np.abs(arrays[key].T))).T
        )

    @cached_property
    def distribution(self) -> dict[str, tuple[Array, Array]]:
        """Values in rising order, and their probabilities."""
        first, _, mass = (np.hstack(parts) for parts in zip(*self.periods.at_sample(self._sample(), both=False)))
        orders = (np.argsort(row)[: np.isfinite(row).sum()] for row in first)
        return {name: (row[order], mass[order]) for name, row, order in zip(self.names, first, orders)}


def drift_note(name: str) -> str:
    return f"'{name}' has a unit root, and so no unconditional moments."
