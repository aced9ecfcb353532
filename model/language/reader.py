"""The state of one pass over a model file, and the small pieces that every statement is read from."""

import math
import re
from collections.abc import Sequence

from ergodica.base.errors import ModelError, Place, suggest
from ergodica.model.symbolic.equation import Equation
from ergodica.model.symbolic.expression import NAN, Expr, const, var

from .grammar import ExpressionParser
from .scanner import Scanner
from .syntax import Assignment, ModelFile

_CHAIN_NAME = re.compile(r"""markov_chain\s{0,9}\(\s{0,9}name\s{0,9}=\s{0,9}['"]?([A-Za-z_]\w*)""", re.A)


class Reader:
    def __init__(self, text: str, places: Sequence[Place], name: str) -> None:
        self.scanner = Scanner(text, places)
        self.file = ModelFile(name, text)
        self.symbols, self.locals = self.file.symbols, self.file.locals
        self.constants: dict[str, Expr] = {"pi": const(math.pi)}  # parameters, and numbers named in MATLAB
        self.announced = {name: var(name) for name in _CHAIN_NAME.findall(text)}  # equations may come before them
        self.static_equations: list[Equation] = []
        self.dynamic_positions: list[int] = []
        self.matlab_depth = 0  # open if, for and while statements
        self.frozen = False  # the model counts as it stands at its first stoch_simul
        self.late: list[Place] = []

    def record(self, assignment: Assignment) -> None:
        if self.frozen:
            self.late.append(assignment.place)
        elif self.matlab_depth:
            failure = ModelError("this value is set inside a MATLAB if or loop, which is not run.", assignment.place)
            self.file.calibration.append(assignment._replace(formula=NAN, failure=failure))
        else:
            self.file.calibration.append(assignment)

    def constant(self, variables: Sequence[str] = ()) -> Expr:
        """Read a formula in numbers, parameters and, if any are named, ``variables``."""
        hint = "Only numbers and parameters can be used here; MATLAB is not run."
        return ExpressionParser(self.scanner, {name: var(name) for name in variables} | self.constants, hint).parse()

    def define_local(self, parser: ExpressionParser) -> None:
        """Read ``name = formula`` after a ``#``."""
        s = self.scanner
        token = s.take("name", "the name of a local variable")
        if token.text in parser.names and (
            token.text not in self.announced or token.text in self.symbols | self.locals
        ):
            raise s.error(f"{token} is already in use. Give the local variable another name.", token)
        s.expect("=")
        self.locals[token.text] = parser.parse()

    def declared(self, names: Sequence[str], kind: str) -> str:
        """Read a name, which must be one of ``names``."""
        token = self.scanner.take("name", f"the name of a {kind}")
        if token.text not in names:
            raise self.scanner.error(f"{token} is not a declared {kind}.{suggest(token.text, names)}", token)
        return token.text

    def options(self, brackets: str = "()") -> dict[str, str]:
        """Read ``(key, key=value, ...)`` if it comes next."""
        s, options = self.scanner, dict[str, str]()
        if not s.accept(brackets[0]):
            return options
        while not s.accept(brackets[1]):
            key, value, depth = s.take("name", f"an option or '{brackets[1]}'").text.lower(), "", 0
            if s.accept("="):
                while depth or not s.at(",", brackets[1]):
                    if s.token.kind == "eof" or s.at(";"):
                        raise s.error(f"expected '{brackets[1]}', but found {s.token}.")
                    depth += s.at("(", "[") - s.at(")", "]")
                    token = s.advance()
                    value += token.text[1:-1] if token.kind == "string" else token.text
            options[key] = value
            s.accept(",")
        return options
