"""Equations in expectations: those are approximated, and today's equations are solved exactly wherever they are needed.

Integration smooths tomorrow's kinks, so an expectation is smooth where a policy is not (Wright and Williams 1984;
Christiano and Fisher 2000). With ``w`` the transformed expectations at the end-of-period state ``p(s, x)``, the
functions ``x`` solve ``F(s, x, w) = 0``, and ``w`` is right if it equals the mean of ``g(s', x')``.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ergodica.base.arrays import Array
from ergodica.model.calibrated import CalibratedModel
from ergodica.model.equations.plan import Plan
from ergodica.model.equations.separation import Separation, switches
from ergodica.model.shocks.chain import ChainDraw
from ergodica.model.symbolic.algebra import merge_exponentials
from ergodica.model.symbolic.derivatives import jacobian
from ergodica.model.symbolic.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    clip,
    param,
    shift,
    substitute,
    symbols,
    total,
    var,
)
from ergodica.model.symbolic.kernel import Kernel, compiled
from ergodica.model.symbolic.signs import factors
from ergodica.projection.domains.box import Domain, Layout
from ergodica.projection.domains.ergodic_set import AlongRidge

from .form import Form
from .residual import Symbolic, nan_if_negative

_SOFT = 0.05  # below this ratio of an equation's sides its logarithm goes on as a line, so that it stays defined


class Code:
    """The generated code. A *point* stacks ``s``, ``x``, ``w`` and the slopes of ``w``, and ``ends`` are ``p``."""

    def __init__(
        self,
        s: Symbolic,
        parts: Separation,
        layout: Layout,
        signs: tuple[int, ...],
        divisors: tuple[int | None, ...],
        ridge: bool,
    ) -> None:
        self.symbolic, self.parts, structure = s, parts, s.plan.structure
        self.states, self.ends = structure.states, parts.arguments + [chain.state for chain in parts.chains]
        self.ends_today = s.reduce(self.ends)
        self.u = layout.coordinates(merge_exponentials(self.ends_today[: len(parts.arguments)], ()))
        self.u[:ridge] = [clip(u, -ONE, ONE) for u in self.u[:ridge]]
        self.moving = max((a + 1 for a, u in enumerate(self.u) if not u.variables.isdisjoint(s.x)), default=0)
        self.w, self.block = symbols(var, "w", len(signs)), _block(parts.chains)
        gradients = [symbols(var, f"slope of w {a}", len(signs)) for a in range(self.moving)]
        self.point = [*self.states, *s.x, *self.w, *(slope for row in gradients for slope in row)]
        self.levels = {e: sign * apply("exp", w) if sign else w for e, w, sign in zip(parts.symbols, self.w, signs)}
        self.numeraires = _numeraires(parts.integrands, signs)
        self.levels |= {parts.symbols[j]: self.w[j] * apply("exp", self.w[i]) for j, i in self.numeraires.items()}
        residuals = [_residual(*sides, divisor) for sides, divisor in zip(parts.sides, divisors)]
        self.residuals = s.reduce(substitute(residuals, self.levels))
        self.by_w, by_x = jacobian(self.residuals, self.w), jacobian(self.u[: self.moving], s.x)
        self.jacobian = [
            slope + total(f * total(g[k] * row[j] for g, row in zip(gradients, by_x)) for k, f in enumerate(through))
            for direct, through in zip(jacobian(self.residuals, s.x), self.by_w)
            for j, slope in enumerate(direct)
        ]
        # Tomorrow's variables are written as today's, so the arguments need symbols of their own beside them.
        self.before = symbols(var, "before", len(self.ends))
        renamed = dict(zip(self.ends, self.before))
        dated = {v: s.today[shift(v, -1)] for g in parts.integrands for v in g.variables if v.lag > 0}
        self.integrands = substitute(parts.integrands, renamed | dated)
        self.transition = substitute(parts.transition, renamed)
        self.probabilities = {chain: substitute(row, renamed) for chain, row in parts.probabilities.items()}
        self.in_use = frozenset().union(*(root.variables for root in self.integrands))
        plain = s.reduce(substitute([lhs - rhs for lhs, rhs in parts.sides], self.levels))
        self.state_switches = switches([*plain, *self.ends_today, *self.integrands])
        self.law_switches = switches([*self.transition, *s.layout.held(self.transition)])

    @functools.cache  # noqa: B019 (a blueprint keeps this object for as long as it lives itself)
    def solving(self, lanes: int) -> list[Kernel]:
        s, known = self.symbolic, {*self.states, *self.symbolic.x}
        chains = s.plan.structure.system.chains
        guess = [u for u, state in zip(s.u, self.states) if state not in [chain.state for chain in chains]]
        checks = [c for c in s.reduce([q * sign for q, sign in s.plan.signs.items()]) if c.variables <= known]
        residuals = [f + nan_if_negative(checks) for f in self.residuals[:1]] + self.residuals[1:]
        outputs = [self.block, *self.u[self.moving :], _block(chains), *guess], self.u[: self.moving]
        return [Kernel(self.point, roots, lanes=lanes) for roots in (*outputs, residuals + self.jacobian)]

    @cached_property
    def end_of_period(self) -> Kernel:
        return compiled(self.states + self.symbolic.x, self.ends_today)

    @cached_property
    def response(self) -> Kernel:
        """``F_w`` and the whole ``F_x``, by rows, and then the block and the coordinates at which ``w`` is taken."""
        return Kernel(self.point, [*(slope for row in self.by_w for slope in row), *self.jacobian, self.block, *self.u])

    @cached_property
    def move(self) -> Kernel:
        """Tomorrow's states, the same held within their bounds, and what changes sign at a kink of their laws."""
        held = self.symbolic.layout.held(self.transition)
        return compiled(self.before + self.symbolic.shocks, [*self.transition, *held, *self.law_switches])

    @cached_property
    def switching(self) -> Kernel:
        return Kernel(self.point + self.before, self.state_switches)

    @cached_property
    def integrand(self) -> Kernel:
        """``g``, and then ``g_x`` by rows."""
        slopes = [slope for row in jacobian(self.integrands, self.symbolic.x) for slope in row]
        return compiled(self.states + self.symbolic.x + self.before, self.integrands + slopes)


def _numeraires(integrands: Sequence[Expr], signs: Sequence[int]) -> dict[int, int]:
    """An expectation that has no logarithm is taken relative to one that has, if they share a factor.

    Marginal utility can span orders of magnitude, and cancels in such a ratio.
    """
    own = [set(factors(integrand)) for integrand in integrands]
    logs = [i for i, sign in enumerate(signs) if sign]
    best = {
        j: max(logs, key=lambda i: len(own[i] & own[j]) - 0.1 * len(own[i]))
        for j, sign in enumerate(signs)
        if logs and not sign
    }
    return {j: i for j, i in best.items() if own[i] <= own[j] and integrands[i].variables <= integrands[j].variables}


def _residual(lhs: Expr, rhs: Expr, divisor: int | None) -> Expr:
    if divisor is None:
        return lhs - rhs
    ratio = lhs / rhs if divisor else rhs / lhs
    return apply("where", apply("le", _SOFT, ratio), apply("log", ratio), ratio / _SOFT - 1 + math.log(_SOFT))


def _block(chains: Sequence[ChainDraw]) -> Expr:
    """The number of the chains' joint state, from 0, with the last one's varying fastest."""
    block = ZERO
    for chain in chains:
        block = block * param(chain.block.symbol("count")) + (chain.state - 1)
    return block


def separation_of(model: CalibratedModel, plan: Plan) -> Separation:
    return model.blueprint.keep((plan, "separation"), lambda: Separation(plan))


@dataclass(frozen=True, eq=False)
class InExpectations(Form):
    """``ahead`` is the domain of the expectations. One with a sign of 1 or -1 is approximated in logs."""

    ahead: Domain
    signs: tuple[int, ...]

    varying_scales = False

    @cached_property
    def code(self) -> Code:
        key = (
            self.symbolic,
            separation_of(self.model, self.plan),
            self.ahead.renamed,
            self.signs,
            self.divisors,
            self.ridge,
        )
        return self.model.blueprint.keep(key, lambda: Code(*key))

    @property
    def ridge(self) -> bool:
        return isinstance(self.ahead, AlongRidge)

    @cached_property
    def values(self) -> dict[Expr, float]:
        numbers = self.ahead.constants.values()
        return super().values | dict(zip(self.ahead.renamed.constants, numbers))

    @cached_property
    def counts(self) -> list[int]:
        """Of the chains on whose states the expectations depend."""
        return [self.model.chains[chain.state.name].count for chain in self.code.parts.chains]

    def end_of_period(self, states: Array, x: Array) -> Array:
        return self.code.end_of_period.bind(self.values)(np.vstack([states[: len(self.domain.centre)], x]))

    def transformed(self, means: Array) -> Array:
        signs = np.array(self.signs)[:, None]
        values = np.where(signs != 0, np.log(np.where(signs != 0, signs * means, 1.0)), means)
        for j, i in self.code.numeraires.items():
            values[j] /= np.abs(means[i])
        return values

    def transformed_change(self, means: Array, change: Array) -> Array:
        """What a small ``change`` in the ``means`` does to them once transformed. It is overwritten."""
        for i in np.flatnonzero(self.signs).tolist():
            change[i] /= means[i]
        for j, i in self.code.numeraires.items():
            change[j] = (change[j] - means[j] * change[i]) / np.abs(means[i])
        return change
