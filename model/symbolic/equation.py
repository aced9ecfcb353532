"""An equation, and where the file states it."""

from typing import NamedTuple

from ergodica.base.errors import Place

from .expression import Expr


class Equation(NamedTuple):
    """``lhs = rhs``, in expectation given today's information."""

    lhs: Expr
    rhs: Expr
    place: Place
    name: str = ""

    @property
    def residual(self) -> Expr:
        return self.lhs - self.rhs

    @property
    def variables(self) -> frozenset[Expr]:
        return self.residual.variables

    @property
    def label(self) -> str:
        return self.name or f"line {self.place.line}"

    def __str__(self) -> str:
        return f"the equation '{self.name}' ({self.place})" if self.name else f"the equation at {self.place}"
