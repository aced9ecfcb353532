"""Choose how to integrate over the normal shocks: along lines that cross the kinks, placed by a Gauss rule.

Along a line the rule is split where the regime changes. What is left is smooth in the other directions. If the line's
shock only shifts one exogenous state, then nodes that differ in that state alone lie on the same lines, and share them.
Shocks are measured in the standard normals that they are cut from.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ergodica.base.arrays import Array
from ergodica.projection.bases.sparse import scattered
from ergodica.projection.domains.transform import transformed
from ergodica.projection.expectations.gauss import product
from ergodica.projection.expectations.rule import risky_cuts, risky_shocks
from ergodica.projection.expectations.split import SplitRule
from ergodica.projection.expectations.thresholds import thresholds

from .today import Today

_PILOT = 200  # points from which the direction is chosen
SHARING_SOURCES = 2  # with more, it is cheaper to turn the lines square to the kink than to share them
_LAWS_FIRST = 100.0  # a switch in a law of motion is often a jump, which no other rule copes with


class Tomorrow:
    """Where end-of-period states lead, under given normals of shape (sources, n) and next states of the chains."""

    def __init__(self, today: Today) -> None:
        self.today, self.form, self.code, model = today, today.form, today.form.code, today.form.model
        self.names, root = risky_shocks(model)
        self.limits, deviations = np.array(risky_cuts(model)).reshape(-1, 2).T
        self._loading, self.counts = root / deviations, [chain.count for chain in model.chains.values()]
        self._move = self.code.move.bind(self.form.values)

    def states(self, ends: Array, normals: Array, outcomes: Array) -> list[Array]:
        """As they arrive, as they are held within their bounds, and the switches of their laws."""
        shocks, d = self.form.model.shock_centre[:, None] + self._loading @ normals, len(self.code.states)
        shocks[self.form.model.finite] = outcomes
        return np.split(self._move(np.vstack([ends, shocks])), [d, 2 * d])

    def switches(self, ends: Array, normals: Array, outcomes: Array) -> Array:
        _, held, laws = self.states(ends, normals, outcomes)
        if not self.code.state_switches:
            return laws
        return np.vstack([laws, self.code.switching.bind(self.form.values)(np.vstack([self.today.points(held), ends]))])


class Lines(NamedTuple):
    """They run along ``direction`` through the ``nodes``; or each is one point, if there is no kink to cross."""

    direction: Array | None
    limit: float  # where the normal along them is cut off
    nodes: Array  # (lines, sources)
    weights: Array
    shared: int | None  # the argument whose values share their lines


def choose_lines(tomorrow: Tomorrow, ends: Array, rule: SplitRule, on_grid: bool, smooth: bool) -> Lines:
    k, breaks = len(tomorrow.names), thresholds(tomorrow.form.model)
    ends = ends[:, np.linspace(0, ends.shape[1] - 1, _PILOT).astype(int)]
    outcomes = 1.0 + np.floor((scattered(len(tomorrow.counts), _PILOT) + 1) / 2 * np.c_[tomorrow.counts])
    normal = None if smooth else _kink_normal(tomorrow, ends, outcomes, [name in breaks for name in tomorrow.names])
    plain = np.array([name not in breaks for name in tomorrow.names], bool) & np.isinf(tomorrow.limits)
    axes, direction, limit, shared = np.eye(k), None, math.inf, None
    if normal is not None:
        main = int(np.argmax(np.abs(normal)))
        direction, limit = axes[main], tomorrow.limits[main]
        if on_grid and k <= SHARING_SOURCES and math.isinf(limit):
            shared = _shared_argument(tomorrow, ends, outcomes, main)
        if shared is None and plain[main]:
            direction = normal * plain / np.linalg.norm(normal * plain)
            axes = np.linalg.qr(np.column_stack([direction, *axes[plain & (np.arange(k) != main)]]))[0].T[1:]
            axes = np.vstack([axes, np.eye(k)[~plain]])
    others = [j for j in range(k) if normal is None or j != main]
    if len(axes) == k:
        axes = axes[sorted(others, key=lambda j: not plain[j])]
    special = [rule.special(tomorrow.limits[j], breaks.get(tomorrow.names[j], ())) for j in others if not plain[j]]
    nodes, weights = product(rule.plain(len(others) - len(special)) + special)
    return Lines(direction, limit, nodes @ axes, weights, shared)


def _kink_normal(tomorrow: Tomorrow, ends: Array, outcomes: Array, split: list[bool]) -> Array | None:
    """The slope in each source of the switch that is crossed most often, but for those that ``split`` ones settle."""
    k, n = len(split), ends.shape[1]
    if not k or not (tomorrow.code.state_switches or tomorrow.code.law_switches):
        return None
    normals = np.hstack([np.eye(k), -np.eye(k)]) * np.minimum(tomorrow.limits, 1.0)[:, None] / 2 + 0.01
    gaps = tomorrow.switches(np.tile(ends, 2 * k), normals.repeat(n, 1), np.tile(outcomes, 2 * k)).reshape(-1, 2, k, n)
    slopes, middles = (gaps[:, 0] - gaps[:, 1]) / np.minimum(tomorrow.limits, 1.0)[:, None], gaps.mean(axis=(1, 2))
    lengths = np.linalg.norm(slopes, axis=1)
    moved = np.isfinite(lengths) & (lengths > 1e-10 * np.abs(middles))
    chance = np.where(moved, np.exp(-0.5 * np.minimum(np.abs(middles / lengths), 30) ** 2), 0.0)
    chance[: len(tomorrow.code.law_switches)] *= _LAWS_FIRST
    for row, slope in enumerate(np.nan_to_num(slopes)):
        sources = np.flatnonzero(np.abs(slope).max(axis=1) > 1e-9 * np.abs(slope).max())
        if len(sources) == 1 and split[sources[0]] and np.ptp(middles[row]) <= 1e-12 * np.abs(slope).max():
            chance[row] = 0.0
    if not chance.any():
        return None
    best = int(np.argmax(chance.sum(axis=1)))
    units = np.where(moved[best], slopes[best] / lengths[best], 0.0)
    return np.linalg.eigh(units * (chance[best] / chance[best].max()) @ units.T)[1][:, -1]


def shifts(tomorrow: Tomorrow, ends: Array, argument: int, direction: Array) -> tuple[Array, Array]:
    """``ends`` with one argument at its centre, and how far along the ``direction`` they then lie from their own."""
    form, base, n = tomorrow.form, ends.copy(), ends.shape[1]
    base[argument] = form.ahead.states(np.zeros((len(form.ahead.centre), 1)))[argument]
    row, outcomes = tomorrow.code.states.index(tomorrow.code.ends[argument]), np.ones((len(tomorrow.counts), n))
    own, centre, moved = (
        transformed(
            form.domain.transforms, "forward", tomorrow.states(p, np.outer(direction, np.full(n, t)), outcomes)[0]
        )[row]
        for p, t in ((ends, 0.0), (base, 0.0), (base, 1.0))
    )
    return base, (own - centre) / (moved - centre)


def _shared_argument(tomorrow: Tomorrow, ends: Array, outcomes: Array, source: int) -> int | None:
    code, k = tomorrow.code, len(tomorrow.names)
    normals, direction = 2 * scattered(k + 3, ends.shape[1])[3:], np.eye(k)[source]
    for argument, symbol in enumerate(code.parts.arguments):
        if symbol in code.states and code.before[argument] not in code.in_use:
            base, shift = shifts(tomorrow, ends, argument, direction)
            shifted = tomorrow.states(base, normals + np.outer(direction, shift), outcomes)[0]
            if np.allclose(shifted, tomorrow.states(ends, normals, outcomes)[0], 1e-11, 1e-13):
                return argument
    return None
