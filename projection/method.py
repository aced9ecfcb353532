"""One choice of basis, criterion and expectation."""

import math
from dataclasses import dataclass, field

from ergodica.base.errors import OptionError
from ergodica.base.resources import check_memory
from ergodica.model.calibrated import CalibratedModel
from ergodica.projection.bases.scheme import Scheme
from ergodica.projection.bases.space import Space
from ergodica.projection.equations.form import Form
from ergodica.projection.expectations.rule import Expectation

from .criteria import Criterion, Galerkin


@dataclass(frozen=True, eq=False)
class Method:
    """``space`` covers the states that the expectation leaves free. On a chain, ``by_state`` may replace it."""

    space: Space
    expectation: Expectation
    criterion: Criterion = field(default_factory=Criterion)
    by_state: tuple[Space, ...] = ()

    def __str__(self) -> str:
        others = " and others by state" if self.by_state else ""
        return f"{self.space}{others}; {self.criterion.label}; {self.expectation}"

    def scheme(self, form: Form) -> Scheme:
        model, rule = form.model, self.expectation
        check_size(model, self.space.size, rule, isinstance(self.criterion, Galerkin), len(form.plan.functions))
        if self.by_state and len(self.by_state) != (count := rule.nodes_per_point(model)):
            message = f"ByState has {len(self.by_state)} bases for a chain of {count} states. Give one for each."
            raise OptionError(message)
        return rule.scheme(model, [self.criterion.scheme(space, form) for space in self.by_state or [self.space]])

    def cost(self, form: Form) -> float:
        nodes = self.space.size * self.criterion.nodes_per_term * self.expectation.nodes_per_point(form.model)
        return form.cost(self.space, nodes, self.expectation.count(form.model))


def check_size(model: CalibratedModel, terms: float, expectation: Expectation, galerkin: bool, functions: int) -> None:
    """Refuse a grid whose Jacobian blocks and Krylov vectors would not fit in memory."""
    d, branches = len(model.states), expectation.count(model)
    terms = min(terms, 1e100) * expectation.nodes_per_point(model)
    nodes = terms * (math.pow(2, min(d, 4)) if galerkin else 1)
    needed = 8.0 * (nodes * branches * (2 * functions**2 + 2 * d + len(model.shocks) + 1) + 150 * terms * functions)
    work = f"a grid of {terms:.3g} terms with {branches} quadrature nodes"
    check_memory(needed, work, "Use a smaller basis, or leave it out and give tol.")
