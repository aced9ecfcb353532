"""What a user asks for as a basis. It turns into a space of functions once the domain is known."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Self

from ergodica.base.arrays import Array
from ergodica.base.errors import OptionError
from ergodica.base.sizes import Sizes

from .space import Space

Coordinates = Callable[[int, Array], Array]  # from values of one state to those of its coordinate


class Basis(Sizes):
    """Sizes follow the order of ``model.states``; one size serves for all, and a mapping by name works too."""

    def terms(self, states: Sequence[str]) -> float:
        """How many functions it has, found without building it."""
        return self.space(states).size

    def space(self, states: Sequence[str], coordinates: Coordinates | None = None) -> Space:
        raise NotImplementedError

    def given_knots(self, states: Sequence[str]) -> dict[str, Array]:
        return {}

    def parts(self) -> Sequence[Basis]:
        """The bases that it is made of."""
        return [self]


class ByState(Basis):
    """A basis of its own for each state of a Rouwenhorst chain, from the lowest up, so that their sizes can differ."""

    def __init__(self, bases: Sequence[Basis]) -> None:
        self.bases = tuple(bases)
        kinds = {type(basis) for basis in self.bases}
        if len(kinds) != 1 or ByState in kinds or not isinstance(self.bases[0], Basis):
            raise OptionError("ByState takes a list of bases of one kind, such as [eg.Chebyshev(9), eg.Chebyshev(7)].")
        super().__init__(*self.bases)

    def over(self, states: Sequence[str], first: int) -> Self:
        return type(self)([basis.over(states, first) for basis in self.bases])

    def terms(self, states: Sequence[str]) -> float:
        return max(basis.terms(states) for basis in self.bases)

    def parts(self) -> Sequence[Basis]:
        return self.bases
