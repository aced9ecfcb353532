"""How much a result depends on the domain, the grid and the quadrature."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ergodica.auto.region import natural_limits
from ergodica.auto.request import check_kind
from ergodica.model.errors import ErgodicaError, ErgodicaWarning, OptionError
from ergodica.model.named import Named
from ergodica.model.resources import single_threaded_blas
from ergodica.projection.chebyshev import Polynomials, tensor_polynomials
from ergodica.projection.domain import Domain
from ergodica.projection.expectation import NormalRule
from ergodica.projection.kinks import rescaled
from ergodica.projection.ladder import Ladder
from ergodica.projection.method import Method
from ergodica.projection.space import Approximation, Space
from ergodica.projection.sparse import neighbours
from ergodica.projection.spline import SplineAxis, Splines
from ergodica.simulate.unconditional import ergodic

from .solution import Solution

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
    check_kind(solution, Solution, "solution", "Pass the result of eg.solve.")
    if not isinstance(solution._functions, Approximation):
        raise OptionError("a perturbation solution has no domain or grid to vary. Compare it with eg.solve instead.")

    def measure(candidate: Solution) -> tuple[dict[str, float], Mapping[str, float]]:
        if not callable(statistic):
            moments = ergodic(candidate, statistic)
            return dict(moments.mean), moments.std if statistic is None else {}
        found = statistic(candidate)
        return {k: float(v) for k, v in (found.items() if isinstance(found, Mapping) else [("statistic", found)])}, {}

    (baseline, floors), changes, flagged = measure(solution), {}, []
    for change, variant in _variants(solution):
        moved = dict.fromkeys(baseline, math.nan) if variant is None else measure(variant)[0]
        changes[change] = Named({name: moved[name] - x for name, x in baseline.items()}, "statistic")
        if not all(
            abs(moved[n] - x) <= threshold * max(abs(x), floors.get(n, 0.0)) + 1e-12 for n, x in baseline.items()
        ):
            flagged.append(change)
    result = Convergence(Named(baseline, "statistic"), Named(changes, "change"), tuple(flagged))
    if flagged:
        warnings.warn(str(result).splitlines()[-1], ErgodicaWarning, stacklevel=2)
    return result


def _variants(solution: Solution) -> Iterator[tuple[str, Solution | None]]:
    assert isinstance(solution._functions, Approximation)
    domain, space, rule = solution._frame.domain, solution._functions.space, solution._expectation
    finer = rule.finer(solution.model)
    rule = rule if isinstance(rule, NormalRule) else finer  # a chain ties the grid down, so quadrature stands in for it
    wider = (
        _resolve(solution, d, _stretched(space, domain, d), rule) for d in (_wider(solution, s) for s in (1, 0.4, 0.1))
    )
    yield "wider domain", next(filter(None, wider), None)
    yield "finer grid", _resolve(solution, domain, _finer(space), rule)
    yield "finer quadrature", _resolve(solution, domain, space, finer.finer(solution.model))


def _resolve(solution: Solution, domain: Domain, space: Space, rule: Any) -> Solution | None:
    method = Method(space, rule, sampled=domain.cloud)
    try:
        with single_threaded_blas(), np.errstate(all="ignore"):
            policy = Ladder(None, None).warm(rescaled(solution, domain), method, 1e-10, solution)
    except ErgodicaError:
        return None
    return Solution(policy._frame, policy._functions, rule, str(method)) if policy else None


def _wider(solution: Solution, step: float) -> Domain:
    """A fifth wider on each side, but a positive state goes at most three quarters of the way to zero."""
    domain = solution._frame.domain
    if domain.cloud and domain.sample is not None:
        sample = domain.states((1 + 0.3 * step) * domain.coordinates(domain.sample))
        return replace(domain, matrix=domain.matrix / (1 + 0.3 * step), sample=sample)
    ones = np.ones(len(domain.centre))
    grown = domain.resized(-(1 + 0.4 * step) * ones, (1 + 0.4 * step) * ones)
    if np.count_nonzero(domain.matrix) > len(ones):
        return grown
    box, old = np.clip(grown.box, *natural_limits(solution.model).T[:, :, None]), domain.box
    box[:, 0] = np.where(old[:, 0] > 0, np.maximum(box[:, 0], old[:, 0] * 0.25**step), box[:, 0])
    box[:, 1] = np.where(
        (old[:, 0] > 0) & (old[:, 1] < 1), np.minimum(box[:, 1], 1 - (1 - old[:, 1]) * 0.7**step), box[:, 1]
    )
    return Domain.from_box(
        domain.transforms,
        box,
        np.column_stack([np.minimum(domain.bounds[:, 0], box[:, 0]), np.maximum(domain.bounds[:, 1], box[:, 1])]),
    )


def _stretched(space: Space, old: Domain, new: Domain) -> Space:
    """The same knots, and more beyond them."""
    if isinstance(space, Polynomials):
        return _finer(space) if space.is_tensor else space
    axes, ends = [], new.coordinates(old.states(np.outer(np.ones(len(space.axes)), [-1.0, 1.0])))
    for axis, (low, high) in zip(space.axes, ends):
        if isinstance(axis, SplineAxis):
            inner = low + (axis.knots + 1) / 2 * (high - low)
            below = np.linspace(-1, inner[0], 7)[:-1] if inner[0] > -1 + 1e-9 else np.empty(0)
            above = np.linspace(inner[-1], 1, 7)[1:] if inner[-1] < 1 - 1e-9 else np.empty(0)
            axis = SplineAxis(np.concatenate([below, inner, above]), axis.order, axis.flat)
        axes.append(axis)
    return Splines(axes)


def _finer(space: Space) -> Space:
    if isinstance(space, Polynomials):
        sizes = tuple(axis.size + 2 for axis in space.axes)
        return (
            tensor_polynomials(sizes)
            if space.is_tensor
            else Polynomials(np.vstack([space.index, neighbours(space.index)[: 2 * space.size]]))
        )
    return Splines(
        [
            SplineAxis(
                np.interp(np.linspace(0, a.size - 1, 3 * a.size // 2), np.arange(a.size), a.knots), a.order, a.flat
            )
            if isinstance(a, SplineAxis)
            else replace(a, size=a.size + 2)
            for a in space.axes
        ]
    )
