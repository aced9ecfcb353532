"""Whether a solution in continuous time depends on where its domain ends.

No boundary condition is imposed. Without a steady state to start from, a small error then says that the HJB equation
holds on the domain, as it also does with a wrong value at the edges. The right solution is the one that does not move
with them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ergodica.model.errors import SolveError
from ergodica.projection.accuracy import even_points
from ergodica.projection.ladder import Ladder
from ergodica.projection.method import Method
from ergodica.projection.space import Approximation
from ergodica.projection.starts import Guess
from ergodica.solution import Solution

_SIZES = (1.3, 0.7)
_NOTICED, _REFUSED = 1e-5, 0.02


def check_edges(solution: Solution, ladder: Ladder, guess: Guess | None) -> None:
    """Solve afresh on a wider domain, or else a narrower one, and warn or refuse if the controls differ."""
    frame, functions, problem = solution._frame, solution._functions, solution.model._control
    assert problem and isinstance(functions, Approximation)
    method, ends = Method(functions.space, solution._expectation), np.ones(len(problem.states))
    frames = (replace(frame, domain=frame.domain.resized(-size * ends, size * ends)) for size in _SIZES)
    other = next(filter(None, (ladder.direct(moved, method, 1e-11, guess) for moved in frames)), None)
    remedy = "Drop any additive constant from the reward, or write the model in ratios that have a steady state."
    if other is None:
        raise SolveError(f"what was found holds on no other domain, so it rests on its edges. {remedy}", best=solution)
    inner = frame.domain.resized(-min(_SIZES) * ends, min(_SIZES) * ends)
    states, compared = even_points(inner), problem.controls or [problem.value]
    ours, theirs = (policy._evaluate(compared, states) for policy in (solution, other))
    gap = np.max(np.abs(ours - theirs).max(axis=1) / (np.abs(ours).max(axis=1) + 1e-12))
    message = f"the solution moves by {100 * gap:.3g}% when the domain does, so it rests on the edges. {remedy}"
    if not gap < _REFUSED:
        raise SolveError(message, best=solution)
    if gap > max(_NOTICED, 10 * solution.accuracy().max):
        solution.warnings.append(message)
