"""Read the statements of a model file."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from . import blocks, foreign
from .errors import ModelError, Place, suggest
from .expression import NAN, Expr, const, param, var
from .grammar import FUNCTIONS, ExpressionParser, UnknownSymbol
from .scanner import Scanner, Token
from .syntax import Assignment, Equation, ModelFile

MAX_NAMES = 2000
_BLOCK_WORDS = ("var", "varexo", "varexo_det", "parameters", "predetermined_variables", "model", "initval", "shocks")


def read(text: str, places: Sequence[Place], name: str) -> ModelFile:
    """Parse ``text``, whose lines came from ``places``."""
    return Reader(text, places, name).read()


class Reader:
    """The state of one pass over a file. The contents of blocks are read in :mod:`blocks`."""

    def __init__(self, text: str, places: Sequence[Place], name: str) -> None:
        self.scanner = Scanner(text, places)
        self.file = ModelFile(name, text)
        self.symbols, self.locals = self.file.symbols, self.file.locals
        self.constants: dict[str, Expr] = {"pi": const(math.pi)}  # parameters, and numbers named in MATLAB
        self.static_equations: list[Equation] = []
        self.dynamic_positions: list[int] = []
        self.matlab_depth = 0  # open if, for and while statements
        self.frozen = False  # the model counts as it stands at its first stoch_simul
        self.late: list[Place] = []

    def read(self) -> ModelFile:
        s = self.scanner
        while s.token.kind != "eof":
            if not s.accept(";"):
                self._statement()
        blocks.pair_static_equations(self)
        if self.late:
            self.file.warnings.append(
                f"{self.late[0]}: the calibration changes after the first stoch_simul ({len(self.late)} statement(s)). "
                "Those changes are not applied; set the values you want with --set or with_params."
            )
        return self.file

    def _statement(self) -> None:
        s = self.scanner
        word, assigns = s.token.text.lower(), s.token.kind == "name" and s.peek().text == "="
        handlers: dict[str, Callable[[Reader], None]] = {
            "var": lambda r: r._declare(r.file.variables, var),
            "varexo": lambda r: r._declare(r.file.shocks, var),
            "varexo_det": lambda r: r._declare(r.file.shocks, var),
            "parameters": lambda r: r._declare(r.file.parameters, param),
            "predetermined_variables": Reader._predetermined,
            "set_param_value": Reader._set_param_value,
            **blocks.BLOCKS,
        }
        if assigns and s.token.text in self.file.parameters:
            token = s.advance()
            s.advance()
            self._assign(token.text, token, ";")
        elif word in handlers and not assigns:
            s.advance()
            handlers[word](self)
        elif not (assigns and self._matlab_constant()):
            foreign.skip(self)

    def _declare(self, names: list[str], symbol: Callable[[str], Expr]) -> None:
        s = self.scanner
        if s.at("("):
            foreign.check_declaration_options(self, self.options())
        while not s.accept(";"):
            if s.token.kind == "eof" or (s.on_new_line() and (s.at(*_BLOCK_WORDS) or s.peek().text == "=")):
                raise s.missing_semicolon()
            token = s.take("name", "a name or ';'")
            if token.text in self.symbols:
                raise s.error(f"{token} is already declared at {self.file.places[token.text]}. Remove one.", token)
            if token.text.lower() == "end" or (token.text in FUNCTIONS and token.text not in ("diff", "sign")):
                raise s.error(f"{token} is a word of the language. Choose another name.", token)
            if len(self.symbols) >= MAX_NAMES:
                raise s.error(f"a model may declare at most {MAX_NAMES} names.", token)
            names.append(token.text)
            self.symbols[token.text], self.file.places[token.text] = symbol(token.text), s.place(token)
            if symbol is param:
                self.constants[token.text] = param(token.text)
            if s.token.kind == "tex":
                s.advance()
            if s.at("(") and (label := self.options().get("long_name")):
                self.file.long_names[token.text] = label
            s.accept(",")

    def _predetermined(self) -> None:
        s = self.scanner
        while not s.accept(";"):
            if s.on_new_line() and s.token.text not in self.file.variables:
                raise s.missing_semicolon()
            self.file.predetermined.add(self.declared(self.file.variables, "variable"))
            s.accept(",")

    def _set_param_value(self) -> None:
        s = self.scanner
        s.expect("(")
        if s.token.kind != "string" or s.token.text[1:-1] not in self.file.parameters:
            foreign.warn(self, "set_param_value does not name a declared parameter and is not applied", s.place())
            s.rest_of_line()
            return
        token = s.advance()
        s.expect(",")
        self._assign(token.text[1:-1], token, ")")

    def _assign(self, name: str, token: Token, closer: str) -> None:
        """A value that only MATLAB could compute is an error if it turns out to be needed, and not before."""
        s = self.scanner
        try:
            formula = self.constant()
            s.expect(closer)
        except ModelError as failure:
            if not (isinstance(failure, UnknownSymbol) or self.frozen):
                raise
            s.seek(token.start)
            statement, semicolon, _ = s.rest_of_line().partition(";")
            if semicolon:
                s.seek(token.start + len(statement))
            self.record(Assignment(param(name), NAN, s.place(token), failure))
        else:
            self.record(Assignment(param(name), formula, s.place(token)))

    def _matlab_constant(self) -> bool:
        """Read ``name = number`` for an undeclared name, which later assignments may use."""
        s, token = self.scanner, self.scanner.token
        if token.text in self.symbols or self.frozen:
            return False
        try:
            s.advance()
            s.advance()
            formula = self.constant()
            if not (s.at(";") or s.on_new_line()):
                raise s.missing_semicolon()
        except ModelError:
            s.seek(token.start)
            return False
        self.constants[token.text] = param(token.text)
        self.record(Assignment(param(token.text), formula, s.place(token)))
        return True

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
        if token.text in parser.names:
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
