"""Read a ``model(continuous_time)`` block: a reward, a discount rate, drifts, diffusions and definitions."""

import graphlib
from collections import ChainMap
from collections.abc import Iterable

from ergodica.base.errors import ModelError, Place
from ergodica.model.symbolic.derivatives import differentiate
from ergodica.model.symbolic.equation import Equation
from ergodica.model.symbolic.expression import ZERO, Expr, const, substitute, var

from .grammar import ExpressionParser
from .hamiltonian import STEP, ControlProblem
from .reader import Reader
from .syntax import Assignment

MAX_STATES = 12
_DEFAULT_STEP = 0.1
_FORMS = "'reward ...;', 'discount ...;', 'drift x = ...;', 'diffusion x = ...;' or a definition 'y = ...;'"
Statements = dict[str, Equation]


def read_control_problem(reader: Reader, places: Iterable[Place]) -> None:
    """Read the block, and add the value, the costates and the conditions that they meet to the file."""
    s, file = reader.scanner, reader.file
    opened, value = s.place(), "V"
    parser = ExpressionParser(s, ChainMap(reader.locals, reader.symbols))
    found: dict[str, Statements] = {kind: {} for kind in ("reward", "discount", "drift", "diffusion", "definition")}
    reader.record(Assignment(STEP, const(_DEFAULT_STEP), opened))
    for place in places:
        if set(reader.options("[]")) - {"name"}:
            raise ModelError("only name tags are supported in continuous time. Remove the others.", place)
        keyword = s.token.text.lower() if s.peek().text != "=" else ""
        if s.accept("#"):
            reader.define_local(parser)
        elif keyword == "step":
            s.advance()
            reader.record(Assignment(STEP, reader.constant(), place))
        elif keyword == "value":
            s.advance()
            value = s.take("name", "a name for the value function").text
        else:
            kind, equation = _statement(reader, parser, keyword, place)
            if (earlier := found[kind].setdefault(equation.lhs.name, equation)) is not equation:
                raise ModelError(f"this {kind} is already given at {earlier.place}. Remove one.", place)
    for kind in ("reward", "discount", "drift"):
        if not found[kind]:
            raise ModelError(f"a model in continuous time needs a {kind}. Its statements are {_FORMS}.", opened)
    file.control = problem = _assemble(reader, found, value)
    for symbol in (problem.value, *problem.costates):
        if symbol.name in reader.symbols:
            raise ModelError(
                f"'{symbol.name}' is the name of the value function or of one of its slopes, which are added for you. "
                "Remove this declaration, or name the value otherwise with 'value J;' in the model block.",
                file.places[symbol.name],
            )
        file.variables.append(symbol.name)
        reader.symbols[symbol.name], file.places[symbol.name] = symbol, opened
    file.equations += problem.equations()


def _statement(reader: Reader, parser: ExpressionParser, keyword: str, place: Place) -> tuple[str, Equation]:
    s, file, subject = reader.scanner, reader.file, ZERO
    if keyword not in ("", "reward", "discount", "drift", "diffusion"):
        raise s.error(f"expected {_FORMS}. There are no leads, lags or implicit equations in continuous time.")
    if keyword:
        s.advance()
    if keyword not in ("reward", "discount"):
        subject = var(reader.declared(file.variables, "variable"))
        s.expect("=")
    formula = parser.parse()
    if s.token.kind == "perpendicular":
        raise s.error("complementarity conditions are not supported in continuous time. Use a smooth penalty.")
    if dated := sorted(repr(v) for v in formula.variables if v.lag):
        raise ModelError(f"'{dated[0]}' has no meaning in continuous time. Give each state a drift instead.", place)
    shocks = [v for v in formula.variables if v.name in file.shocks]
    if shocks and keyword != "diffusion":
        raise ModelError(f"a shock can stand in a diffusion only, as in 'diffusion x = s*{shocks[0].name};'.", place)
    nonlinear = any(not differentiate([formula], shock)[0].variables.isdisjoint(shocks) for shock in shocks)
    if keyword == "diffusion" and (nonlinear or substitute([formula], dict.fromkeys(shocks, ZERO))[0] is not ZERO):
        raise ModelError("a diffusion must be a sum of terms with one shock each, as in sigma*x*e.", place)
    return keyword or "definition", Equation(subject, formula, place)


def _assemble(reader: Reader, found: dict[str, Statements], value: str) -> ControlProblem:
    file, drifts, definitions = reader.file, found["drift"], found["definition"]
    for name in sorted(definitions.keys() & drifts.keys()):
        raise ModelError(f"'{name}' has a drift, so it cannot also be defined. Remove one.", definitions[name].place)
    for name in sorted(found["diffusion"].keys() - drifts.keys()):
        raise ModelError(f"'{name}' has no drift. Add 'drift {name} = 0;'.", found["diffusion"][name].place)
    if len(drifts) > MAX_STATES:
        raise ModelError(f"continuous time takes at most {MAX_STATES} states.", list(drifts.values())[-1].place)
    needs = {name: sorted({v.name for v in e.rhs.variables} & definitions.keys()) for name, e in definitions.items()}
    try:
        ordered = [definitions[name] for name in graphlib.TopologicalSorter(needs).static_order()]
    except graphlib.CycleError as cycle:
        name = cycle.args[1][0]
        raise ModelError(f"'{name}' is defined from itself. Solve for it.", definitions[name].place) from None
    states = [name for name in file.variables if name in drifts]
    controls: list[Expr] = [var(name) for name in file.variables if name not in drifts | definitions]
    diffusions = [found["diffusion"][name].rhs if name in found["diffusion"] else ZERO for name in states]
    objective, laws = (found["reward"][""], found["discount"][""].rhs), ([drifts[name] for name in states], diffusions)
    problem = ControlProblem(var(value), controls, *objective, *laws, ordered, tuple(file.shocks))
    for control, condition in zip(controls, problem.conditions):
        if control not in condition.variables:
            raise ModelError(
                f"'{control.name}' has no drift and no definition, so it is a control; but it has no interior optimum, "
                "as it enters linearly or not at all. Define it, or make the reward concave in it.",
                file.places[control.name],
            )
    return problem
