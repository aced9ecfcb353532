"""The bases that a user can ask for. Each turns into a space of functions once the domain is known."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ergodica.model.errors import OptionError, check_count, check_names
from ergodica.model.kernel import Array

from .chebyshev import Polynomials, tensor_polynomials
from .domain import Domain
from .sizes import Sizes
from .space import Space
from .sparse import complete_index, smolyak_index
from .spline import SplineAxis, Splines

MAX_DEGREE = 500


class Basis(Sizes):
    """Sizes follow the order of ``model.states``; one size serves for all, and a mapping by name works too."""

    def terms(self, states: Sequence[str], chained: int = 0) -> float:
        """How many functions it has, found without building it. The last ``chained`` states are left out."""
        return self.space(states, None, chained).size

    def space(self, states: Sequence[str], domain: Domain | None, chained: int = 0) -> Space:
        raise NotImplementedError


class Chebyshev(Basis):
    """Chebyshev polynomials, with so many terms in each state.

    With ``complete=True`` only products of total degree below that size are kept.
    """

    def __init__(self, *sizes: Any, complete: bool = False) -> None:
        super().__init__(*sizes)
        self.complete = complete

    def terms(self, states: Sequence[str], chained: int = 0) -> float:
        return super().terms(states, chained) if self.complete else math.prod(self.counts(states, optional=chained))

    def space(self, states: Sequence[str], domain: Domain | None, chained: int = 0) -> Space:
        sizes = tuple(self.counts(states, optional=chained))
        if max(sizes, default=0) > MAX_DEGREE:
            raise OptionError(f"Chebyshev takes at most {MAX_DEGREE} terms in one state. Use a Spline for more.")
        return Polynomials(complete_index(sizes)) if self.complete else tensor_polynomials(sizes)


class Smolyak(Basis):
    """Smolyak's sparse Chebyshev basis, with a level for each state: level ``l`` reaches degree ``2**l``."""

    def space(self, states: Sequence[str], domain: Domain | None, chained: int = 0) -> Space:
        levels = self.counts(states, optional=chained, least=0)
        if 2 ** min(max(levels, default=0), 30) > MAX_DEGREE:
            raise OptionError("Smolyak levels go up to 8. Level 2 or 3 is usual.")
        return Polynomials(smolyak_index(levels))


class Spline(Basis):
    """C2 cubic splines with not-a-knot ends. Each size is a number of knots, or an array of the knots themselves.

    ``knots="even"`` spaces counted knots evenly; by default they are moved to where the error is. Outside the domain a
    spline follows its tangent, or with ``extrapolation="flat"`` keeps its last value in the endogenous states.
    """

    order = 4

    def __init__(self, *sizes: Any, knots: str = "adaptive", extrapolation: str = "linear") -> None:
        super().__init__(*sizes)
        check_names([knots], ("adaptive", "even"), "placement of knots")
        check_names([extrapolation], ("linear", "flat"), "extrapolation")
        self.knots, self.extrapolation = knots, extrapolation

    def given_knots(self, states: Sequence[str], chained: int = 0) -> dict[str, Array]:
        given = {}
        for name, entry in zip(states, self.each(states, optional=chained)):
            if np.ndim(entry):
                knots = given[name] = np.asarray(entry, float)
                if knots.ndim != 1 or len(knots) < 2 or not np.isfinite(knots).all() or (np.diff(knots) <= 0).any():
                    raise OptionError(f"the knots for '{name}' must be two or more numbers in strictly rising order.")
        return given

    def _counts(self, states: Sequence[str], chained: int) -> list[int]:
        entries = self.each(states, optional=chained)
        return [check_count(len(entry) if np.ndim(entry) else entry, "the number of knots", 2) for entry in entries]

    def terms(self, states: Sequence[str], chained: int = 0) -> float:
        return math.prod(self._counts(states, chained))

    def space(self, states: Sequence[str], domain: Domain | None, chained: int = 0) -> Space:
        given, axes = self.given_knots(states, chained), []
        for i, (name, count) in enumerate(zip(states, self._counts(states, chained))):
            knots = np.linspace(-1, 1, count)
            if name in given and domain is not None:
                points = np.repeat(domain.box[:, :1], count, axis=1)
                points[i] = given[name]
                knots = domain.coordinates(points)[i]
            axes.append(SplineAxis(knots, self.order, self.extrapolation == "flat" and name.endswith(")")))
        return Splines(axes) if axes else tensor_polynomials(())


class Linear(Spline):
    """Piecewise linear functions, with the same options as :class:`Spline`."""

    order = 2


class ByState(Basis):
    """A basis of its own for each state of a Rouwenhorst chain, from the lowest up, so that their sizes can differ."""

    def __init__(self, bases: Sequence[Basis]) -> None:
        self.bases = tuple(bases)
        if len({type(basis) for basis in self.bases}) != 1 or not isinstance(
            self.bases[0], Chebyshev | Smolyak | Spline
        ):
            raise OptionError("ByState takes a list of bases of one kind, such as [eg.Chebyshev(9), eg.Chebyshev(7)].")
        super().__init__(*self.bases)

    def terms(self, states: Sequence[str], chained: int = 0) -> float:
        return max(basis.terms(states, chained) for basis in self.bases)

    def space(self, states: Sequence[str], domain: Domain | None, chained: int = 0) -> Space:
        return self.bases[0].space(states, domain, chained)
