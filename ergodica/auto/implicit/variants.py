"""A solution in expectations again, on a wider domain, a finer grid and a finer quadrature."""

from __future__ import annotations

from collections.abc import Iterator

from ergodica.auto.regions.box import Box
from ergodica.auto.request import Request
from ergodica.projection.domains.box import Domain, natural_limits
from ergodica.projection.grid_solver import GridSolver
from ergodica.projection.implicit.policy import ImplicitPolicy

from .formulation import MARGINS, ImplicitFormulation
from .refinement import ImplicitRefinement

_FLOOR = 1e-7  # no variant is refined beyond this error


def variants(policy: ImplicitPolicy, error: float) -> Iterator[ImplicitPolicy | None]:
    """``error`` is that of the ``policy``, to which the one on a wider domain is refined too."""
    wider = (policy.domain.widened(step, natural_limits(policy.model)) for step in (1, 0.4, 0.1))
    yield next(filter(None, (_widened(policy, domain, max(error, _FLOOR)) for domain in wider)), None)
    way, rule = _formulation(policy, policy.domain, error), policy.expectation
    for method in way.method(policy.space.finer(), rule), way.method(policy.space, rule.stepped(2, 2)):
        yield way.solve(policy.functions, method, max(error, _FLOOR) / 300, "the previous solution")


def _widened(policy: ImplicitPolicy, domain: Domain, error: float) -> ImplicitPolicy | None:
    way = _formulation(policy, domain, error)
    moves = (way.moved(policy, domain, margin) for margin in (*MARGINS, 0.0))
    return (moved := next(filter(None, moves), None)) and ImplicitRefinement(way).descend(moved, error, measure=False)


def _formulation(policy: ImplicitPolicy, domain: Domain, error: float) -> ImplicitFormulation:
    request = Request(policy.model, error, None, None, None, domain.box, domain.bounds, {}, lenient=True)
    return ImplicitFormulation(Box(request), GridSolver(), policy.form.plan, not policy.form.ahead.fills_cube)
