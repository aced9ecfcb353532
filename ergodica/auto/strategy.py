"""The automatic solve, as a sequence of steps.

1. *Formulate*: choose the functions, their transforms and the kind of region.
2. *Start*: find any solution on a small grid.
3. *Fit the domain* to that solution's own paths.
4. *Constrain*: where those reach a ``max`` or ``min``, start again with it written as a constraint.
5. *Refine* the basis and the quadrature until the error is small enough.
6. *Judge* the best result, and go back to the first step if another formulation may do better.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from ergodica.base.errors import OutOfTime
from ergodica.projection.accuracy.measure import accuracy_of
from ergodica.projection.bases.basis import Basis
from ergodica.projection.equations import form_of
from ergodica.projection.grid_solver import GaveUp, GridSolver
from ergodica.projection.policy import Policy, Projection
from ergodica.projection.starts import Guess

from .formulation import Formulation
from .given_basis import on_given_basis
from .judge import Judge
from .refinement import Measured, Refinement
from .regions import regions
from .request import Request
from .result import Result
from .stopping import meets

_GOOD_ENOUGH = 1e-5  # without a tolerance, an error that needs no second opinion
_WITHIN_REACH = 10  # times the tolerance; another formulation may well make up so little
_POOR = 1e-3  # on a given basis, an error for which constraining the kinks is worth a second solve


def formulations(request: Request, solver: GridSolver) -> Iterator[Formulation]:
    """Each kind of region, then without guessing at logarithms, and then with other functions."""
    (best, *plans), (region, *others) = request.model.plans[:3], regions(request, form_of(request.model))
    yield (first := Formulation(region, solver, best))
    yield from (Formulation(other, solver, best) for other in others)
    if (plain := Formulation(region, solver, best, guess_logs=False)).transforms != first.transforms:
        yield plain
    for plan in plans:
        if plan.functions[: plan.feedback] != best.functions[: best.feedback]:
            solver.tried[f"approximating {', '.join(plan.functions).replace('#', '')} instead"] = None
            yield Formulation(region, solver, plan)


def starts(request: Request, solver: GridSolver, guess: Guess | None) -> Iterator[tuple[Formulation, Projection]]:
    """Rough solutions on fitted domains: steps 1 to 4."""

    def rough(way: Formulation, guess: Guess | None) -> Projection | None:
        if request.basis:
            return on_given_basis(way, request.basis, guess)
        return (policy := way.first_solution(guess)) and way.fit_domain(policy)

    for way in formulations(request, solver):
        solver.renew_budget()  # one formulation that fails every way must not keep the next from being tried
        with contextlib.suppress(GaveUp):
            policy = rough(way, guess)
            if (other := way.with_kinks_as_constraints(policy)) and (better := rough(other, policy or guess)):
                yield other, better
            if policy:
                yield way, policy


def to_tolerance(request: Request, solver: GridSolver, guess: Guess | None) -> Result:
    judge, runs, stop = Judge(request, solver), list[Refinement](), None
    try:
        for way, policy in starts(request, solver, guess):
            runs.append(run := Refinement(way))
            run.run(policy)
            if _settles(run, judge, len(runs)):
                break
    except (OutOfTime, GaveUp, np.linalg.LinAlgError) as failure:
        stop = failure
    return judge.best_of([(run.best, run.obstacle) for run in runs if run.best], stop)


def _settles(run: Refinement, judge: Judge, count: int) -> bool:
    """Whether no other formulation is needed, or none is likely to do better."""
    tol = run.request.tol
    if not (run.best and run.error < 1 and judge.holds_its_paths(run.best.policy)):
        return False
    kinks_are_to_blame = run.way.plan.kinked and run.error >= _WITHIN_REACH * (tol or 0)
    usable = meets(run.best.accuracy, None) and (count > 1 or kinks_are_to_blame)
    return run.error <= (tol or _GOOD_ENOUGH) or run.final or usable


def on_basis(request: Request, basis: Basis, solver: GridSolver, guess: Guess | None) -> Result:
    """The same without step 5."""
    judge, trusted_start = Judge(request, solver), guess is None or isinstance(guess, Policy)
    try:
        for way in formulations(request, solver):
            policy = on_given_basis(way, basis, guess)
            if policy and trusted_start and not solver.tried and not way.plan.kinked:
                if not judge.surely_holds_its_paths(policy):
                    way.simulated(policy)
                return judge.accept(policy)
            found = [(way, Measured(policy, accuracy_of(policy)))] if policy else []
            other = (not found or found[0][1].accuracy.max > _POOR) and way.with_kinks_as_constraints(policy)
            if other and (policy := on_given_basis(other, basis, policy or guess)):
                found.append((other, Measured(policy, accuracy_of(policy))))
            if found:
                way, best = min(found, key=lambda pair: pair[1].accuracy.max)
                way.simulated(best.policy)
                return judge.accept_if_defined(best)
    except (OutOfTime, GaveUp, np.linalg.LinAlgError) as stop:
        raise judge.failure(stop) from None
    raise judge.failure()
