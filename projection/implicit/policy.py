"""A policy that solves today's equations at each state that it is asked for."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Self

import numpy as np

from ergodica.base.arrays import Array
from ergodica.model.symbolic.expression import var
from ergodica.projection.bases.space import Space
from ergodica.projection.bases.sparse import scattered
from ergodica.projection.bases.spline import Splines
from ergodica.projection.criteria import Criterion, LeastSquares
from ergodica.projection.domains.box import Domain
from ergodica.projection.equations.expectations import InExpectations
from ergodica.projection.expectations.rule import Expectation, risky_shocks
from ergodica.projection.expectations.split import SplitRule
from ergodica.projection.policy import Dynamics, Policy

from .lines import Tomorrow
from .quadrature import Quadrature, chain_chances
from .today import Today, by_block

_TEST_SOLVES = 3e5  # of today's equations, that the test points of one measurement may take
_PROBES = 5.0  # standard deviations of the shocks that show how far one period can carry the states


class ImplicitPolicy(Policy):
    """``rule`` is the quadrature under which the expectations were found, by collocation or else by least squares."""

    form: InExpectations
    functions: Today
    expectation: SplitRule
    space: Space
    extrapolates = False
    seconds = 0.0  # that its last solve took, as estimated from the sizes and the counts of its steps
    least_memory = 80.0  # a constraint can make states far more persistent than they are at the steady state

    def __init__(self, today: Today, rule: SplitRule) -> None:
        super().__init__(today.form, today, rule)
        self.space = today.expectations.space

    @property
    def description(self) -> str:
        form = self.form
        basis = f"{self.space} in {', '.join(map(form.model.blueprint.spell, form.code.parts.arguments))}"
        parts = [basis] * bool(self.space.axes) + [f"each of {math.prod(form.counts)} states"] * bool(form.counts)
        criterion = Criterion.label if form.ahead.fills_cube else LeastSquares.label
        rule = str(self.expectation) if risky_shocks(form.model)[0] else "exact sums"
        return f"expectations: {', for '.join(parts) or 'constants'}; {criterion}; {rule}"

    @property
    def approximated(self) -> tuple[str, ...]:
        equations = [self.model.structure.system.equations[i] for i in self.form.plan.residuals]
        parts, names = self.form.code.parts, []
        for symbol in parts.symbols:
            label = next(e.label for e, (a, b) in zip(equations, parts.sides) if symbol in a.variables | b.variables)
            names.append(f"expectation in '{label}'")
        return tuple(
            name if names.count(name) == 1 else f"{name} ({names[: i + 1].count(name)})" for i, name in enumerate(names)
        )

    def functions_at(self, states: Array) -> Array:
        return self.functions.functions(states)

    def dynamics(self, pruned: bool = True) -> Dynamics:
        s, values = self.form.symbolic, dict(self.form.values)
        return Dynamics(s.states, s.today, s.transition, s.u, values, s.layout.transforms, s.x, self.functions)

    def on_domain(self, domain: Domain) -> Self:
        other = super().on_domain(domain)
        other.functions = replace(self.functions, form=other.form)
        return other

    def error_rules(self, given: Expectation | None) -> tuple[Expectation, Expectation]:
        """No fixed rule can follow the kinks, so one that the user gives only stands for a finer one."""
        rule = self.expectation.stepped(*[1 + bool(given)] * 2)
        return rule, rule

    def errors_at(self, ends: Array, rule: SplitRule, on_grid: bool = False) -> Array:
        """What the transformed expectations lack at end-of-period states, as (expectations, n)."""
        today, errors = self.functions, np.full((len(self.form.signs), ends.shape[1]), np.nan)
        defined = np.flatnonzero(np.isfinite(ends).all(axis=0))
        size = len(defined) if on_grid else max(50, int(2e5 / self.solves_per_node))
        for part in np.split(defined, range(size, len(defined), size)) if len(errors) and len(defined) else ():
            true = Quadrature(today, ends[:, part], rule, on_grid).integrate(today.functions)
            errors[:, part] = self.form.transformed(true) - today.approximated(ends[:, part])
        return errors

    @property
    def solves_per_node(self) -> float:
        sources, outcomes = len(risky_shocks(self.model)[0]), math.prod(filter(None, self.model.counts))
        nodes = math.prod(len(weights) for _, weights in self.expectation.finer(self.model).plain(max(sources - 1, 0)))
        return outcomes * nodes * (1, 50, 12)[min(sources, 2)]

    def correction(self, states: Array, rough: Expectation, fine: Expectation) -> tuple[Array, Array]:
        assert isinstance(fine, SplitRule)
        x = self.functions.split(points := self.functions.points(states))[1]
        errors = self.errors_at(self.form.end_of_period(states, x), fine)
        return x, np.einsum("jkn,kn->jn", self.functions.response(points)[0], errors) + 0 * x

    def test_points(self, domain: Domain) -> Array:
        """The corners and edges, and scattered points in number with the terms."""
        d = len(domain.centre)
        count = int(
            min(
                max(2000, 4 * self.space.size * math.prod(self.form.counts)),
                max(500, _TEST_SOLVES / self.solves_per_node),
            )
        )
        u = scattered(d + 2, count)[2:]
        for axis in range(d) if domain is self.domain else ():  # half of them lie as close as the knots do
            if (knots := self.knots(axis)) is not None:
                u[axis, ::2] = np.interp(u[axis, ::2], np.linspace(-1, 1, len(knots)), knots) / 1.1
        return np.clip(np.hstack([1.1 * u, np.sign(u[:, : min(4 * 2**d, 200)])]), -1, 1)

    def knots(self, axis: int) -> Array | None:
        """Those of the expectations, if the state is the lag of one of their arguments."""
        form, argument = self.form, var(self.model.structure.states[axis].name)
        if not isinstance(self.space, Splines) or argument not in form.code.parts.arguments:
            return None
        nodes = self.space.axes[a := form.code.parts.arguments.index(argument)].nodes()
        return self.domain.along(axis, form.ahead.states(np.tile(nodes, (len(self.space.axes), 1)))[a])

    def successors(self, states: Array) -> Array:
        return self.domain.coordinates(
            self.following(self.form.end_of_period(states, self.functions_at(states)), _PROBES)
        )

    def following(self, ends: Array, reach: float) -> Array:
        """Next period's states when each source alone is ``reach`` from zero, for a spread of the chains' states."""
        tomorrow, ends = Tomorrow(self.functions), ends[:, np.isfinite(ends).all(axis=0)]
        sizes = np.diag(np.minimum(tomorrow.limits, reach))
        normals = np.hstack([sizes, -sizes]) if len(sizes) else np.empty((0, 1))
        outcomes = by_block(np.empty((0, 1)), tomorrow.counts)
        chances, which = chain_chances(self.form, ends)
        picked = np.unique(np.linspace(0, outcomes.shape[1] - 1, 16).round().astype(int))
        node, outcome = np.nonzero(chances[which][:, picked] > 1e-9)
        node, outcome, normals = (
            node.repeat(len(normals.T)),
            outcome.repeat(len(normals.T)),
            np.tile(normals, len(node)),
        )
        return tomorrow.states(ends[:, node], normals, outcomes[:, picked[outcome]])[1]
