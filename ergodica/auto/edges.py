"""Whether a solution in continuous time depends on where its domain ends.

No boundary condition is imposed. Without a steady state to start from, a small error then says that the HJB equation
holds on the domain, as it also does with a wrong value at the edges. The right solution is the one that does not move
with them.
"""

from dataclasses import replace

import numpy as np

from ergodica.base.errors import SolveError
from ergodica.projection.equations.generator import control_problem
from ergodica.projection.grid_solver import GridSolver
from ergodica.projection.method import Method
from ergodica.projection.starts import Guess

from .result import Caveat, Result

_SIZES = (1.3, 0.7)  # of the other domain, relative to the solution's own
_NOTICED, _REFUSED = 1e-5, 0.02  # relative moves of the controls: for a warning, and for a refusal


def check_edges(result: Result, solver: GridSolver, guess: Guess | None) -> None:
    """Solve afresh on a wider domain, or else a narrower one, and warn or refuse if the controls differ."""
    policy, form, problem = result.policy, result.policy.form, control_problem(result.policy.model)
    assert policy.space
    method, ends = Method(policy.space, policy.expectation), np.ones(len(problem.states))
    forms = (replace(form, domain=form.domain.resized(-size * ends, size * ends)) for size in _SIZES)
    other = next(filter(None, (solver.from_any_start(moved, method, 1e-11, guess) for moved in forms)), None)
    remedy = "Drop any additive constant from the reward, or write the model in ratios that have a steady state."
    if other is None:
        raise SolveError(f"what was found holds on no other domain, so it rests on its edges. {remedy}", best=result)
    inner = form.domain.resized(-min(_SIZES) * ends, min(_SIZES) * ends)
    states, compared = inner.even_points(), problem.controls or [problem.value]
    ours, theirs = policy.evaluate(compared, states), other.evaluate(compared, states)
    gap = np.max(np.abs(ours - theirs).max(axis=1) / (np.abs(ours).max(axis=1) + 1e-12))
    message = f"the solution moves by {100 * gap:.3g}% when the domain does, so it rests on the edges. {remedy}"
    if not gap < _REFUSED:
        raise SolveError(message, best=result)
    if gap > max(_NOTICED, 10 * result.measured().max):
        result.warn(Caveat.EDGES, message)
