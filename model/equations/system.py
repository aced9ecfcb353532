"""A model's equations with their auxiliary variables and constraints, as every solver takes them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ergodica.base.errors import ModelError, Place
from ergodica.model.language.syntax import Decision
from ergodica.model.shocks.chain import ChainDraw
from ergodica.model.shocks.normal import Shock
from ergodica.model.symbolic.equation import Equation
from ergodica.model.symbolic.expression import Expr, shift, var

MAX_VARIABLES = 2000

ConstrainedKinks = tuple[tuple[int, bool], ...]  # which kinks to treat as constraints, and whether with their power


class Constraint(NamedTuple):
    """A complementarity condition.

    ``variable`` is the distance to the bound when that is positive. When it is negative the bound binds, and it is
    minus the multiplier divided by ``scale``.
    """

    variable: str
    scale: Expr
    slack: Expr  # the distance to the bound, in the model's own variables
    width: Expr | None  # the distance between the two bounds, if there are two
    equation: Equation
    sign: float  # 1 at a lower bound, -1 at an upper one
    positions: tuple[int, int]  # of the equation that holds the multiplier, and of the one that holds the distance


class Kink(NamedTuple):
    """``node`` is the ``max`` or ``min`` of something and a constant, in an equation without leads."""

    position: int
    node: Expr
    gap: Expr  # how far the something is from the constant, positive where it is the one taken
    limit: Expr
    power: Expr | None  # the power of the node that the equation takes, as in max(x, 0)^p


@dataclass
class System:
    variables: list[str]
    kinds: dict[str, Shock]  # by the name of the shock
    equations: list[Equation] = field(default_factory=list)
    static_versions: dict[int, Equation] = field(default_factory=dict)
    definitions: dict[str, Expr] = field(default_factory=dict)  # what each auxiliary variable stands for
    constraints: list[Constraint] = field(default_factory=list)
    kinks: list[Kink] = field(default_factory=list)
    decisions: dict[int, Decision] = field(default_factory=dict)

    @cached_property
    def shocks(self) -> list[str]:
        return list(self.kinds)

    @property
    def arriving(self) -> dict[Expr, Expr]:
        """Next period's shocks as they arrive, from today's variables and those shocks as they are drawn."""
        return {var(name, 1): shock.arriving() for name, shock in self.kinds.items()}

    @property
    def varying(self) -> dict[str, Shock]:
        """The shocks whose size depends on the state."""
        return {name: shock for name, shock in self.kinds.items() if shock.drivers and not shock.finite}

    @property
    def chains(self) -> list[ChainDraw]:
        return [shock for shock in self.kinds.values() if isinstance(shock, ChainDraw)]

    def define(self, name: str, formula: Expr, place: Place) -> Expr:
        """The auxiliary variable ``name = formula``, added if it is new."""
        if name not in self.definitions:
            if len(self.variables) >= MAX_VARIABLES:
                raise ModelError(f"with its leads and lags the model has more than {MAX_VARIABLES} variables.", place)
            self.definitions[name] = formula
            self.variables.append(name)
            self.equations.append(Equation(var(name), formula, place))
        return var(name)


def spell(symbol: Expr, system: System, predetermined: set[str]) -> str:
    """A dated variable as the user would write it."""
    while symbol.name in system.definitions and system.definitions[symbol.name].op == "var" and "#" in symbol.name[1:]:
        symbol = shift(system.definitions[symbol.name], symbol.lag)
    return repr(shift(symbol, 1) if symbol.name in predetermined else symbol).lstrip("#")
