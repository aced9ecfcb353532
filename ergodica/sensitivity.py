"""How much a result depends on the domain, the grid and the quadrature."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ergodica.auto.implicit.variants import variants
from ergodica.auto.result import Result
from ergodica.base.errors import ErgodicaError, ErgodicaWarning, OptionError, TooLargeError
from ergodica.base.named import Named
from ergodica.base.resources import single_threaded_blas
from ergodica.projection.bases.space import Space
from ergodica.projection.bases.spline import SplineAxis, Splines
from ergodica.projection.criteria import Criterion, LeastSquares
from ergodica.projection.domains.box import Domain, natural_limits
from ergodica.projection.expectations.rule import Expectation, NormalRule
from ergodica.projection.grid_solver import GridSolver
from ergodica.projection.implicit.policy import ImplicitPolicy
from ergodica.projection.kinks import rescaled
from ergodica.projection.method import Method
from ergodica.projection.policy import Policy
from ergodica.simulate.unconditional import ergodic

from .solution import Solution, result_of

Statistic = Callable[[Solution], Any] | str | None


@dataclass(frozen=True)
class Convergence:
    """The result of :func:`convergence`. Printing it gives a report.

    Attributes
    ----------
    baseline : each statistic of the solution as it is
    changes : for "wider domain", "finer grid" and "finer quadrature", how far each statistic moves; NaN if that failed
    flagged : the changes that moved a statistic by more than the threshold, or failed
    """

    baseline: Named[float]
    changes: Named[Named[float]]
    flagged: tuple[str, ...]

    def __str__(self) -> str:
        lines = [
            f"{name} = {x:.6g}; moves by "
            + ", ".join(f"{moves[name]:+.2g} ({change})" for change, moves in self.changes.items())
            for name, x in self.baseline.items()
        ]
        verdict = f"Not converged: the result depends on the {' and the '.join(c.split()[1] for c in self.flagged)}."
        return "\n".join([*lines, verdict if self.flagged else "No statistic moves by more than the threshold."])


def convergence(solution: Solution, statistic: Statistic = None, *, threshold: float = 0.01) -> Convergence:
    """Solve again on a wider domain, a finer grid and a finer quadrature, and see how far a statistic moves.

    A small error says nothing about a domain that is too small. ``bounds`` move out with the domain.

    Parameters
    ----------
    statistic
        A function from a solution to a number or a dict of numbers, or an expression whose ergodic mean is taken. By
        default, the ergodic mean of every variable.
    threshold
        The relative move that is flagged, with a warning. Means are compared with at least their standard deviation.
    """
    if not (policy := result_of(solution).policy).space:
        raise OptionError("a perturbation solution has no domain or grid to vary. Compare it with eg.solve instead.")

    def measure(candidate: Solution) -> tuple[dict[str, float], Mapping[str, float]]:
        if not callable(statistic):
            moments = ergodic(candidate, statistic)
            return dict(moments.mean), moments.std if statistic is None else {}
        found = statistic(candidate)
        return {k: float(v) for k, v in (found.items() if isinstance(found, Mapping) else [("statistic", found)])}, {}

    (baseline, floors), changes, flagged = measure(solution), {}, []
    others = (
        variants(policy, solution.accuracy().max)
        if isinstance(policy, ImplicitPolicy)
        else _variants(policy, policy.space)
    )
    for change in ("wider domain", "finer grid", "finer quadrature"):
        variant = _next_or_none(others)
        moved = (
            measure(Solution(Result(variant, variant.description)))[0] if variant else dict.fromkeys(baseline, math.nan)
        )
        changes[change] = Named({name: moved[name] - x for name, x in baseline.items()}, "statistic")
        if not all(
            abs(moved[n] - x) <= threshold * max(abs(x), floors.get(n, 0.0)) + 1e-12 for n, x in baseline.items()
        ):
            flagged.append(change)
    result = Convergence(Named(baseline, "statistic"), Named(changes, "change"), tuple(flagged))
    if flagged:
        warnings.warn(str(result).splitlines()[-1], ErgodicaWarning, stacklevel=2)
    return result


def _next_or_none(policies: Iterator[Policy | None]) -> Policy | None:
    with single_threaded_blas(), np.errstate(all="ignore"), contextlib.suppress(TooLargeError):
        return next(policies, None)
    return None


def _variants(policy: Policy, space: Space) -> Iterator[Policy | None]:
    domain, model, finer = policy.domain, policy.model, policy.expectation.finer(policy.model)
    own = policy.expectation if isinstance(policy.expectation, NormalRule) else finer  # a chain ties the grid down

    def again(domain: Domain, space: Space, rule: Expectation = own) -> Policy | None:
        method = Method(space, rule, Criterion() if domain.fills_cube else LeastSquares())
        try:
            return GridSolver().from_guess(rescaled(policy, domain), method, 1e-10, policy)
        except ErgodicaError:
            return None

    wider = (domain.widened(step, natural_limits(model)) for step in (1, 0.4, 0.1))
    yield next(filter(None, (again(d, _stretched(space, domain, d)) for d in wider)), None)
    yield again(domain, space.finer())
    yield again(domain, space, finer.finer(model))


def _stretched(space: Space, old: Domain, new: Domain) -> Space:
    """The same knots, and more beyond them."""
    if not isinstance(space, Splines):
        return space.finer() if space.is_tensor else space
    axes, ends = [], new.coordinates(old.states(np.outer(np.ones(len(space.axes)), [-1.0, 1.0])))
    for axis, (low, high) in zip(space.axes, ends):
        if isinstance(axis, SplineAxis):
            inner = low + (axis.knots + 1) / 2 * (high - low)
            below = np.linspace(-1, inner[0], 7)[:-1] if inner[0] > -1 + 1e-9 else np.empty(0)
            above = np.linspace(inner[-1], 1, 7)[1:] if inner[-1] < 1 - 1e-9 else np.empty(0)
            axis = axis.on(np.concatenate([below, inner, above]))
        axes.append(axis)
    return Splines(axes)
