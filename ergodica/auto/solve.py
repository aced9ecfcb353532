"""``eg.solve``."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ergodica.model.errors import BlanchardKahnError, ErgodicaWarning, ModelError, SolveError, SteadyStateError
from ergodica.model.model import Model
from ergodica.model.resources import single_threaded_blas
from ergodica.perturbation import Expansion, expand
from ergodica.projection.basis import Basis, Spline
from ergodica.projection.criterion import Galerkin
from ergodica.projection.expectation import Expectation
from ergodica.projection.ladder import Ladder, OutOfTime
from ergodica.projection.starts import Guess
from ergodica.solution import Solution

from . import region
from .loop import Attempt, Stage, failure
from .refinement import DEFAULT_ACCEPTED, Measured, Refinement
from .request import Ranges, Request, check_kind, make_request

_WORRYING_EXITS = 0.01


def solve(
    model: Model,
    *,
    tol: float | None = None,
    basis: Basis | None = None,
    criterion: str | Galerkin = "collocation",
    expectation: Expectation | None = None,
    domain: Ranges | None = None,
    guess: Guess | None = None,
    bounds: Ranges | None = None,
    approximate: Sequence[str] | None = None,
    transform: Mapping[str, str] | None = None,
    time_limit: float | None = None,
    progress: Callable[[str], None] | None = None,
) -> Solution:
    """Solve a model globally. Whatever is not given is chosen.

    Parameters
    ----------
    tol
        Refine until the largest error away from the nodes is below this. With neither ``tol`` nor ``basis``, the aim is
        1e-8 within a few seconds' work, and any error below 1e-2 is accepted.
    basis
        ``Chebyshev``, ``Smolyak``, ``Spline``, ``Linear`` or ``ByState``. Without ``tol`` it is used as it is.
    criterion
        ``"collocation"``, ``"galerkin"`` or a ``Galerkin``.
    expectation
        ``GaussHermite``, ``Monomial`` or ``Rouwenhorst``. One that is given is never refined.
    domain
        ``(lowest, highest)`` for any of the states. An end that is None is fitted to the ergodic set.
    guess
        A solution of this or a nearby model, or a function from a dict of states to a dict of variables.
    bounds
        ``(lowest, highest)`` that the domain never passes. Beyond them the approximated functions are flat, and
        simulations hold the state at them.
    approximate
        Variables that must be among the approximated functions.
    transform
        ``"level"``, ``"log"`` or ``"logit"`` for any state or approximated variable.
    time_limit
        Seconds after which to give up.
    progress
        Called with a line of text at each step.

    Raises
    ------
    SolveError
        If no solution is found or ``tol`` is missed. Its ``best`` is the best solution found, if any.
    """
    started = time.perf_counter()
    check_kind(guess, Callable | None, "guess", "Pass a solution, or a function from states to variables.")
    check_kind(time_limit, int | float | None, "time_limit", "Give it in seconds.")
    request = make_request(model, tol, basis, criterion, expectation, domain, bounds, approximate, transform)
    with single_threaded_blas(), np.errstate(all="ignore"):
        ladder = Ladder(_expansion(request), progress, time_limit)
        solution = (_on_basis if basis is not None and tol is None else _to_tolerance)(request, ladder, guess)
    solution.seconds = time.perf_counter() - started
    for message in solution.warnings:
        warnings.warn(message, ErgodicaWarning, stacklevel=2)
    return solution


def _expansion(request: Request) -> Expansion | None:
    """With a domain given in full, a model need not have a local approximation."""
    try:
        return expand(request.model, 1)
    except (SteadyStateError, ModelError, BlanchardKahnError) as error:
        if not request.box_is_complete or not request.model.states or not getattr(error, "singular", True):
            raise
        return None


def _attempts(request: Request, ladder: Ladder) -> Iterator[Attempt]:
    d, plans = len(request.model.states), request.model._plans
    may_sample = d > 1 and np.isnan(request.box).all() and not request.chained and not isinstance(request.basis, Spline)
    may_sample &= request.basis is not None or request.galerkin is None
    kinds = [False] if not may_sample else [True] if d > 4 else [True, False] if d == 4 else [False, True]
    for sampled in kinds:
        yield Attempt(request, ladder, plans[0], sampled)
    for plan in plans[1:3]:
        if plan.functions[: plan.feedback] != plans[0].functions[: plans[0].feedback]:
            ladder.tried[f"approximating {', '.join(plan.functions)} instead"] = None
            yield Attempt(request, ladder, plan, kinds[0])


def _on_basis(request: Request, ladder: Ladder, guess: Guess | None) -> Solution:
    for attempt in _attempts(request, ladder):
        if stage := attempt.on_given_basis(guess):
            easy = (
                ladder.expansion
                and not ladder.tried
                and not attempt.kinked
                and stage.policy._frame.domain.sample is None
            )
            if not (
                easy
                and ladder.expansion
                and region.gaussian_exits(request, ladder.expansion, stage.policy._frame.domain) < 1e-3
            ):
                stage = attempt.explored(stage)
            return _finish(stage, ladder)
    raise failure(ladder, request.model.states)


def _to_tolerance(request: Request, ladder: Ladder, guess: Guess | None) -> Solution:
    runs: list[Refinement] = []
    accepted, obstacle = request.tol or DEFAULT_ACCEPTED, ""
    try:
        for attempt in _attempts(request, ladder):
            stage = (
                attempt.on_given_basis(guess)
                if request.basis
                else (first := attempt.first(guess)) and attempt.fit(first)
            )
            if stage:
                runs.append(run := Refinement(attempt))
                run.run(stage)
                sound = run.best is not None and _stays(run.best, request, ladder)
                if (
                    sound
                    and run.best
                    and (run.best.accuracy.max <= (request.tol or 1e-5) or attempt.kinked or len(runs) > 1)
                ):
                    break
    except OutOfTime as stop:
        obstacle = str(stop)
    results = [(run.best, run.obstacle) for run in runs if run.best]
    if not results:
        raise SolveError(obstacle) if obstacle else failure(ladder, request.model.states)
    best, reason = min(results, key=lambda pair: (not _stays(pair[0], request, ladder), pair[0].accuracy.max))
    solution, accuracy = _finish(best.stage, ladder), best.accuracy
    solution._accuracy = accuracy
    if not _stays(best, request, ladder):
        raise SolveError(
            f"no domain was found that holds the solution's own paths: {solution.outside:.0%} of simulated periods lie "
            f"outside the last one tried, {_box(solution)}. The model may have no stationary solution with shocks this "
            "large. Try smaller shocks, or give bounds on the states or a domain.",
            best=solution,
        )
    if not accuracy.max <= accepted:
        at = ", ".join(f"{name} = {value:.4g}" for name, value in accuracy.worst.items())
        advice = (
            f"Ask for tol={2 * accuracy.max:.0e} or looser, or narrow the domain"
            if accuracy.max < 0.1
            else "Narrow the domain"
        )
        raise SolveError(
            f"the error could not be brought below {accepted:g}: {obstacle or reason} The best solution ({solution.method}) has "
            f"an error of {accuracy.max:.2g}, in {accuracy.worst_variable} at {at}. {advice}. In Python that solution is the "
            "exception's .best.",
            best=solution if np.isfinite(accuracy.max) else None,
        )
    return solution


def _stays(measured: Measured, request: Request, ladder: Ladder) -> bool:
    """Unless the user chose the domain, paths that mostly leave it mean that what was found is not the solution."""
    cloud, stationary = measured.stage.cloud, ladder.expansion and ladder.expansion.stationary
    return (
        cloud is None
        or cloud.outside < 0.2
        or not np.isnan(request.box).all()
        or not stationary
        or bool(request.chained)
    )


def _box(solution: Solution) -> str:
    return ", ".join(f"{name} in [{lower:.4g}, {upper:.4g}]" for name, (lower, upper) in solution.domain.items())


def _finish(stage: Stage, ladder: Ladder) -> Solution:
    policy, cloud = stage.policy, stage.cloud
    solution = Solution(policy._frame, policy._functions, policy._expectation, str(stage.method), ladder.steps)
    if cloud is not None:
        solution._cloud = cloud
        if cloud.outside > _WORRYING_EXITS:
            solution.warnings.append(
                f"{cloud.outside:.1%} of simulated periods lie outside the domain ({_box(solution)}), where the solution is "
                "extrapolated and its error is not measured. Widen the domain, or see with eg.check how much it matters."
            )
    if ladder.expansion and not ladder.expansion.stationary:
        solution.warnings.append(
            f"a state has a unit root, so there is no ergodic set. The solution holds on {_box(solution)}."
        )
    return solution
