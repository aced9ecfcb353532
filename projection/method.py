"""One choice of basis, criterion and expectation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ergodica.model.errors import OptionError
from ergodica.model.kernel import Array
from ergodica.model.model import Model
from ergodica.model.resources import check_memory

from .chain import Rouwenhorst
from .criterion import Galerkin, Scheme, least_squares_scheme, make_scheme, sample_scheme
from .expectation import Expectation
from .frame import Frame
from .space import Space


@dataclass(frozen=True, eq=False)
class Method:
    """Without ``galerkin`` or ``sampled`` the criterion is collocation.

    On a chain ``space`` covers the endogenous states only, and ``by_state`` may replace it state by state. ``sampled``
    asks for least squares on points of the ergodic set.
    """

    space: Space
    expectation: Expectation
    galerkin: Galerkin | None = None
    by_state: tuple[Space, ...] = ()
    sampled: bool = False

    def __str__(self) -> str:
        criterion = (
            "least squares on the ergodic set" if self.sampled else "Galerkin" if self.galerkin else "collocation"
        )
        return f"{self.space}{' and others by state' if self.by_state else ''}; {criterion}; {self.expectation}"

    def scheme(self, frame: Frame) -> Scheme:
        model = frame.model
        check_size(model, self.space.size, self.expectation, self.galerkin is not None, len(frame.plan.functions))
        if self.sampled:
            pool = node_pool(frame, max(3000, 4 * self.space.size))
            # The HJB equation is well posed under the ergodic distribution, so all points keep their fair weight.
            return (least_squares_scheme if model._control else sample_scheme)(self.space, pool)
        quadrature = None
        if self.galerkin:
            free = len(self.space.axes)
            quadrature = (
                self.galerkin.counts(model.states, optional=len(model.states) - free)
                if self.galerkin.sizes
                else [None] * free
            )
        if not isinstance(self.expectation, Rouwenhorst):
            return make_scheme(self.space, quadrature)
        chain = self.expectation.chain(model)
        if self.by_state and len(self.by_state) != len(chain.matrix):
            raise OptionError(
                f"ByState has {len(self.by_state)} bases for a chain of {len(chain.matrix)} states. Give one for each."
            )
        return chain.scheme(
            [make_scheme(s, quadrature) for s in self.by_state]
            or [make_scheme(self.space, quadrature)] * len(chain.matrix)
        )


def node_pool(frame: Frame, count: int) -> Array:
    """Coordinates that cover the domain's sample and a little more, without repeating its points."""
    assert frame.domain.sample is not None
    u = frame.domain.coordinates(frame.domain.sample)
    generator, middle = np.random.default_rng(0), u.mean(axis=1, keepdims=True)
    drawn = u[:, np.arange(count) % u.shape[1]]
    return middle + 1.03 * (drawn - middle) + generator.normal(0, 0.06, drawn.shape)


def check_size(model: Model, terms: float, expectation: Expectation, galerkin: bool, functions: int) -> None:
    """Refuse a grid whose Jacobian blocks and Krylov vectors would not fit in memory."""
    d, branches = len(model.states), expectation.count(model)
    terms = min(terms, 1e100) * (branches if isinstance(expectation, Rouwenhorst) else 1)
    nodes = terms * (math.pow(2, min(d, 4)) if galerkin else 1)
    needed = 8.0 * (nodes * branches * (2 * functions**2 + 2 * d + len(model.shocks) + 1) + 150 * terms * functions)
    check_memory(
        needed,
        f"a grid of {terms:.3g} terms with {branches} quadrature nodes",
        "Use a smaller basis, or leave it out and give tol.",
    )
