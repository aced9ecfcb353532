"""What a model file says, before any analysis."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ergodica.base.errors import ModelError, Place
from ergodica.model.symbolic.equation import Equation
from ergodica.model.symbolic.expression import Expr, param

from .hamiltonian import ControlProblem


class Bound(NamedTuple):
    """``lower <= subject <= upper``, complementary to an equation. Either limit may be absent."""

    subject: Expr
    lower: Expr | None
    upper: Expr | None


class Volatility(NamedTuple):
    """The variance of next period's shock, or else its standard deviation, as a formula in today's variables."""

    formula: Expr
    variance: bool
    place: Place


class Decision(NamedTuple):
    """``variable`` is set before the ``unseen`` shocks arrive, and its equation holds on average over them."""

    variable: str
    unseen: frozenset[str]
    place: Place


class Assignment(NamedTuple):
    """``target = formula``. If the value cannot be known, ``failure`` says why."""

    target: Expr
    formula: Expr
    place: Place
    failure: ModelError | None = None


class Row(NamedTuple):
    """Formulas between brackets. ``digits`` is the most decimals that a number among them was written with."""

    entries: list[Expr]
    place: Place
    digits: int = 0


@dataclass
class ChainBlock:
    """A ``markov_chain`` block. Its ``rows`` of probabilities are dated a period before the draw.

    One row serves every state. A ``generator`` from quantecon takes the place of the rows, and the one variable's
    values are then its arguments.
    """

    name: str
    place: Place
    values: dict[str, Row] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    generator: str = ""
    afresh: bool = False  # written with ``probabilities``

    @property
    def drivers(self) -> frozenset[Expr]:
        """The variables that the probabilities depend on."""
        return frozenset().union(*(formula.variables for row in self.rows for formula in row.entries))

    def symbol(self, part: str) -> str:
        """The name under which the calibration keeps one of the chain's numbers or arrays."""
        return f"#{self.name} {part}"


@dataclass
class Hints:
    """The ``global_solution`` block: choices that the solver would otherwise make."""

    approximate: list[str] = field(default_factory=list)
    transform: dict[str, str] = field(default_factory=dict)
    domain: dict[str, tuple[Expr, Expr]] = field(default_factory=dict)
    bounds: dict[str, tuple[Expr, Expr]] = field(default_factory=dict)
    places: dict[str, Place] = field(default_factory=dict)


@dataclass
class ModelFile:
    name: str
    text: str
    variables: list[str] = field(default_factory=list)
    shocks: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    symbols: dict[str, Expr] = field(default_factory=dict)  # what each declared name means
    locals: dict[str, Expr] = field(default_factory=dict)
    predetermined: set[str] = field(default_factory=set)
    places: dict[str, Place] = field(default_factory=dict)  # where each name is declared
    long_names: dict[str, str] = field(default_factory=dict)
    equations: list[Equation] = field(default_factory=list)
    static_versions: dict[int, Equation] = field(default_factory=dict)  # by the position of the [dynamic] equation
    bounds: dict[int, Bound] = field(default_factory=dict)  # by the position of the equation
    expectations: list[Equation] = field(default_factory=list)  # one definition for each EXPECTATION operator
    decisions: dict[int, Decision] = field(default_factory=dict)  # by the position of the equation
    volatilities: dict[str, Volatility] = field(default_factory=dict)  # by shock
    chains: dict[str, ChainBlock] = field(default_factory=dict)  # by the name of the state
    control: ControlProblem | None = None  # what a model in continuous time states
    linear: bool = False
    calibration: list[Assignment] = field(default_factory=list)  # parameters, initval and shocks, in file order
    steady_state_model: list[Assignment] = field(default_factory=list)
    hints: Hints = field(default_factory=Hints)
    skipped: list[tuple[str, Place]] = field(default_factory=list)  # what has no bearing on the model
    warnings: list[str] = field(default_factory=list)  # what might have, and is not honoured


def moment(kind: str, *shocks: str) -> Expr:
    """The symbol that holds the ``variance``, ``covariance``, ``correlation``, ``mean`` or ``truncation`` of shocks."""
    return param(" ".join(("#" + kind, *sorted(shocks))))
