"""What is approximated, in which variables, and where: everything about a solution but its coefficients."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ergodica.model.expression import Expr, var
from ergodica.model.kernel import Array, BoundKernel, Kernel
from ergodica.model.model import Model
from ergodica.model.plan import Plan

from .domain import Domain
from .information import AveragedResiduals
from .residual import Kernels, Residuals, Symbolic, divisors
from .scaling import scale_symbols, scale_values
from .transform import transformed


@dataclass(frozen=True, eq=False)
class Frame:
    """``transforms`` belong to the plan's functions, and ``scales`` to the model's complementarity conditions."""

    model: Model
    plan: Plan
    transforms: tuple[str, ...]
    domain: Domain
    scales: Array

    @cached_property
    def values(self) -> dict[Expr, float]:
        scales = {
            s: x for i, row in enumerate(self.scales) for s, x in zip(scale_symbols(i, len(self.domain.centre)), row)
        }
        return self.model._values | self.domain.constants | scales

    @cached_property
    def symbolic(self) -> Symbolic:
        key = (self.plan, self.transforms, self.domain.layout)
        return self.model._blueprint.keep(key, lambda: Symbolic(*key))

    @cached_property
    def divisors(self) -> tuple[int | None, ...]:
        return divisors(self.model, self.plan)

    @property
    def stages(self) -> list[tuple[int, int]]:
        """Ranges of functions that can be solved for one after the other."""
        ends = sorted({0, self.plan.feedback, len(self.plan.functions)})
        return list(itertools.pairwise(ends))

    def residuals(self, first: int, last: int) -> Residuals:
        key = (self.symbolic, first, last, self.divisors)
        kernels = self.model._blueprint.keep(key, lambda: Kernels(*key))
        if self.plan.structure.system.decisions.keys().isdisjoint(self.plan.residuals[first:last]):
            return Residuals(kernels, self.values)
        return AveragedResiduals(kernels, self.values, self.domain)

    @cached_property
    def units(self) -> Array:
        """For each transformed function, the change that counts as 100 percent."""
        size = np.abs(self.model._at_rest([var(name) for name in self.plan.functions]))
        return np.where([t == "level" for t in self.transforms] & (size > 1e-6), size, 1.0)

    @cached_property
    def _today(self) -> BoundKernel:
        s = self.symbolic
        outputs = [s.today[var(name)] for name in self.plan.structure.system.variables]
        return self.model._blueprint.keep((s, "today"), lambda: Kernel(s.states + s.x, outputs)).bind(self.values)

    def with_extras(self, states: Array) -> Array:
        """``states`` with a row for each extra that it lacks, at its steady state."""
        extras = self.model._at_rest(self.symbolic.states[len(states) :])
        return np.vstack([states, extras[:, None].repeat(states.shape[1], 1)])

    def variables(self, states: Array, x: Array) -> Array:
        """Every variable, auxiliary ones included."""
        return self._today(np.vstack([self.with_extras(states), x]))

    def multiplier_scales(self, states: Array) -> dict[str, Array]:
        names = [constraint.variable for constraint in self.plan.structure.system.constraints]
        return dict(zip(names, scale_values(self.scales, self.domain, states))) if names else {}

    def functions(self, states: Array, variables: Mapping[str, Array]) -> Array:
        """The reverse of :meth:`variables`, for values whose multipliers are not scaled."""
        levels = dict(variables)
        for name, scale in self.multiplier_scales(states).items():
            levels[name] = levels[name] / np.where(levels[name] < 0, scale, 1.0)
        return transformed(self.transforms, "forward", np.array([levels[name] for name in self.plan.functions]))
