"""Rules for the expectation over next period's shocks: a file for each kind."""

from collections.abc import Callable

from .normal import GaussHermite, Monomial
from .rouwenhorst import Rouwenhorst
from .rule import Expectation

RULES: dict[str, Callable[..., Expectation]] = {  # by their names on the command line
    "hermite": GaussHermite,
    "monomial": lambda *degree: Monomial(*degree[:1]),
    "rouwenhorst": Rouwenhorst,
}
