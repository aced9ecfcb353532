"""Read the blocks of a model file: ``model``, ``initval``, ``steady_state_model``, ``shocks`` and ours."""

from collections import ChainMap
from collections.abc import Callable, Iterator

from ergodica.base.errors import ModelError, Place
from ergodica.model.symbolic.equation import Equation
from ergodica.model.symbolic.expression import ONE, ZERO, Expr, apply, param, shift, var

from .chains import read_chain
from .control import read_control_problem
from .grammar import ARITHMETIC, ExpressionParser
from .information import read_decision
from .reader import Reader
from .scanner import Scanner
from .syntax import Assignment, Bound, Volatility, moment

TRANSFORMS = ("level", "log", "logit")


def statements(reader: Reader) -> Iterator[Place]:
    """Yield at the start of each statement of the block just opened, and read the semicolon after it."""
    s, opened = reader.scanner, reader.scanner.place(reader.scanner.previous)
    s.expect(";")
    while not s.accept("end"):
        if s.token.kind == "eof" or (s.at(*BLOCKS) and s.token.text not in reader.symbols):
            raise ModelError("this block is never closed. Finish it with 'end;'.", opened)
        if not s.accept(";"):
            yield s.place()
            s.expect(";")
    if s.token.kind != "eof":
        s.expect(";")


def _model(reader: Reader) -> None:
    s, file = reader.scanner, reader.file
    options = reader.options()
    if file.control or (file.equations and "continuous_time" in options):
        raise s.error(
            "a model in continuous time must be the only model block of its file. Merge or remove the others."
        )
    if "continuous_time" in options:
        read_control_problem(reader, statements(reader))
        return
    file.linear |= "linear" in options

    def expectation(lag: int, expr: Expr) -> Expr:
        if lag > 0:
            raise s.error("EXPECTATION takes a date of 0 or earlier, as in EXPECTATION(-1)(x).")
        name = f"#expectation{len(file.expectations) + 1}"
        file.expectations.append(Equation(var(name), shift(expr, -lag), s.place(s.previous)))
        return var(name, lag)

    parser = ExpressionParser(s, ChainMap(reader.locals, reader.symbols, reader.announced), expectation=expectation)
    for _ in statements(reader):
        if s.accept("#"):
            reader.define_local(parser)
        else:
            _equation(reader, parser)


def _equation(reader: Reader, parser: ExpressionParser) -> None:
    s, file = reader.scanner, reader.file
    tags: dict[str, str] = {}
    while s.at("["):
        tags |= reader.options("[]")
    place = s.place()
    if "bind" in tags or "relax" in tags:
        raise ModelError("OccBin regimes are not supported. Write the constraint with max, min or an mcp tag.", place)
    equation = Equation(parser.parse(), parser.parse() if s.accept("=") else ZERO, place, tags.get("name", ""))
    if s.at("="):
        raise s.error("this equation has two '=' signs. Is a semicolon missing before this line?")
    if "static" in tags:
        reader.static_equations.append(equation)
        return
    if decision := read_decision(tags, file, place):
        file.decisions[len(file.equations)] = decision
    if "dynamic" in tags:
        reader.dynamic_positions.append(len(file.equations))
    if s.token.kind == "perpendicular":
        s.advance()
        file.bounds[len(file.equations)] = _bound(parser)
    elif "mcp" in tags:
        inner = Scanner(tags["mcp"], [place])
        file.bounds[len(file.equations)] = _bound(ExpressionParser(inner, parser.names))
        if inner.token.kind != "eof":
            raise inner.error(f"unexpected {inner.token} in the mcp tag. Write it as mcp='x > 0'.")
    file.equations.append(equation)


def _bound(parser: ExpressionParser) -> Bound:
    """``x > a``, ``x < b``, ``a < x`` or ``a < x < b``, with either direction of the signs."""
    s = parser.scanner
    terms, signs = [parser.parse(ARITHMETIC)], set()
    while s.at("<", "<=", ">", ">="):
        signs.add(s.advance().text[0])
        terms.append(parser.parse(ARITHMETIC))
    if len(signs) != 1 or len(terms) > 3 or any(v.lag > 0 for term in terms for v in term.variables):
        raise s.error("write the complementarity condition as 'x > a', 'x < b' or 'a < x < b', without leads.")
    subject = terms[1] if len(terms) == 3 or not any(v.lag == 0 for v in terms[0].variables) else terms[0]
    rising = terms if signs == {"<"} else terms[::-1]
    return Bound(subject, None if rising[0] is subject else rising[0], None if rising[-1] is subject else rising[-1])


def pair_static_equations(reader: Reader) -> None:
    static, dynamic = reader.static_equations, reader.dynamic_positions
    if len(static) != len(dynamic):
        place = (static or [reader.file.equations[dynamic[0]]])[0].place
        raise ModelError("each [static] equation needs a [dynamic] one, and the other way round.", place)
    reader.file.static_versions = dict(zip(dynamic, static))


def _undated(parser: ExpressionParser) -> Expr:
    parser.scanner.expect("=")
    formula = parser.parse()
    if any(v.lag for v in formula.variables):
        raise parser.scanner.error("leads and lags have no meaning in this block. Remove them.")
    return formula


def _initval(reader: Reader) -> None:
    reader.options()
    parser = ExpressionParser(reader.scanner, ChainMap(reader.symbols, reader.constants))
    for place in statements(reader):
        name = reader.declared(list(known := reader.announced | reader.symbols), "variable")
        assignment = Assignment(known[name], _undated(parser), place)
        reader.record(assignment)


def _steady_state_model(reader: Reader) -> None:
    s, scratch = reader.scanner, dict[str, Expr]()
    parser = ExpressionParser(
        s, ChainMap(scratch, reader.symbols, reader.constants), "Assign it earlier in the block; MATLAB is not run."
    )
    for place in statements(reader):
        if s.at("["):
            raise s.error("this calls a MATLAB function, which is not run. Give guesses in initval instead.")
        name = s.take("name", "the name of a variable").text
        formula = _undated(parser)
        target = reader.symbols.get(name) or scratch.setdefault(name, param(f"#scratch {name}"))
        reader.file.steady_state_model.append(Assignment(target, formula, place))


def _shocks(reader: Reader) -> None:
    s, file = reader.scanner, reader.file
    if "overwrite" in reader.options():
        for target in dict.fromkeys(a.target for a in file.calibration if a.target.name.startswith("#")):
            reader.record(Assignment(target, ZERO, s.place()))
        if not reader.frozen:
            file.volatilities.clear()
    current: list[str] = []
    for place in statements(reader):
        word = s.token.text.lower()
        if s.accept("var", "corr"):
            current = _shock_names(reader, pair=word == "corr")
            if word == "corr" or len(current) == 2 or s.at("="):
                s.expect("=")
                kind = "correlation" if word == "corr" else ("variance", "covariance")[len(current) - 1]
                _set_moment(reader, kind, current, place)
        elif len(current) == 1 and s.accept("stderr", "mean", "truncate"):
            _set_moment(reader, word.replace("truncate", "truncation"), current, place)
        elif len(current) == 1 and s.accept("periods", "values"):
            while not s.at(";") and s.token.kind != "eof":
                s.advance()
            file.skipped.append(("deterministic shock paths", place))
        else:
            raise s.error(
                f"expected 'var e; stderr 0.01;', 'var e = 0.0001;' or 'corr e, u = 0.5;', but found {s.token}."
            )


def _shock_names(reader: Reader, pair: bool) -> list[str]:
    s, file = reader.scanner, reader.file
    names = [reader.declared(file.shocks + file.variables, "shock")]
    if s.accept(",") or pair:
        names.append(reader.declared(file.shocks + file.variables, "shock"))
        if names[0] == names[1]:
            raise s.error("name two different shocks here.")
    return names


def _set_moment(reader: Reader, kind: str, names: list[str], place: Place) -> None:
    file, sized = reader.file, kind in ("stderr", "variance")
    formula = reader.constant(file.variables if sized else ())
    if not set(names) <= set(file.shocks):
        file.skipped.append(("measurement errors", place))
        return
    if sized and not reader.frozen:
        file.volatilities.pop(names[0], None)
        if formula.variables:
            file.volatilities[names[0]], formula = Volatility(shift(formula, 1), kind == "variance", place), ONE
    if kind == "truncation" and formula is ZERO:
        raise ModelError("a shock cannot be cut off at zero. Give a number of standard deviations, such as 3.", place)
    if kind == "stderr":
        kind, formula = "variance", apply("mul", formula, formula)
    if len(names) == 2:  # the later of a covariance and a correlation wins
        other = "covariance" if kind == "correlation" else "correlation"
        reader.record(Assignment(moment(other, *names), ZERO, place))
    reader.record(Assignment(moment(kind, *names), formula, place))


def _global_solution(reader: Reader) -> None:
    s, hints = reader.scanner, reader.file.hints
    for place in statements(reader):
        word = s.token.text.lower()
        if s.accept("approximate"):
            while not s.at(";"):
                hints.approximate.append(reader.declared(reader.file.variables, "variable"))
                s.accept(",")
            continue
        if not s.accept("transform", "domain", "bounds"):
            raise s.error(f"expected approximate, transform, domain or bounds, but found {s.token}.")
        symbol = ExpressionParser(s, reader.symbols).parse()
        if symbol.op != "var":
            raise s.error(f"'{word}' must be followed by a variable, such as k(-1) or z.")
        hints.places[repr(symbol)] = place
        s.expect(",")
        if word == "transform":
            if not s.at(*TRANSFORMS):
                raise s.error(f"unknown transform {s.token}. Choose from: {', '.join(TRANSFORMS)}.")
            hints.transform[repr(symbol)] = s.advance().text.lower()
        else:
            lower = reader.constant()
            s.expect(",")
            getattr(hints, word)[repr(symbol)] = (lower, reader.constant())


BLOCKS: dict[str, Callable[[Reader], None]] = {
    "model": _model,
    "initval": _initval,
    "steady_state_model": _steady_state_model,
    "shocks": _shocks,
    "global_solution": _global_solution,
    "markov_chain": lambda reader: read_chain(reader, reader.options(), statements(reader)),
}
