"""Read the statements of a model file. The contents of blocks are read in :mod:`blocks`."""

from collections.abc import Callable, Sequence

from ergodica.base.errors import ModelError, Place
from ergodica.model.symbolic.expression import NAN, Expr, param, var

from . import blocks, foreign
from .chains import add_chains, check_announced
from .grammar import FUNCTIONS, UnknownSymbol
from .reader import Reader
from .scanner import Token
from .syntax import Assignment, ModelFile

MAX_NAMES = 2000
_BLOCK_WORDS = ("var", "varexo", "varexo_det", "parameters", "predetermined_variables", "model", "initval", "shocks")


def read(text: str, places: Sequence[Place], name: str) -> ModelFile:
    """Parse ``text``, whose lines came from ``places``."""
    s = (reader := Reader(text, places, name)).scanner
    while s.token.kind != "eof":
        if not s.accept(";"):
            _statement(reader)
    blocks.pair_static_equations(reader)
    check_announced(reader)
    add_chains(reader.file)
    if reader.late:
        reader.file.warnings.append(
            f"{reader.late[0]}: the calibration changes after the first stoch_simul ({len(reader.late)} statement(s)). "
            "Those changes are not applied; set the values you want with --set or with_params."
        )
    return reader.file


def _statement(reader: Reader) -> None:
    s = reader.scanner
    word, assigns = s.token.text.lower(), s.token.kind == "name" and s.peek().text == "="
    handlers: dict[str, Callable[[Reader], None]] = {
        "var": lambda r: _declare(r, r.file.variables, var),
        "varexo": lambda r: _declare(r, r.file.shocks, var),
        "varexo_det": lambda r: _declare(r, r.file.shocks, var),
        "parameters": lambda r: _declare(r, r.file.parameters, param),
        "predetermined_variables": _predetermined,
        "set_param_value": _set_param_value,
        **blocks.BLOCKS,
    }
    if assigns and s.token.text in reader.file.parameters:
        token = s.advance()
        s.advance()
        _assign(reader, token.text, token, ";")
    elif word in handlers and not assigns:
        s.advance()
        handlers[word](reader)
    elif not (assigns and _matlab_constant(reader)):
        foreign.skip(reader)


def _declare(reader: Reader, names: list[str], symbol: Callable[[str], Expr]) -> None:
    s = reader.scanner
    if s.at("("):
        foreign.check_declaration_options(reader, reader.options())
    while not s.accept(";"):
        if s.token.kind == "eof" or (s.on_new_line() and (s.at(*_BLOCK_WORDS) or s.peek().text == "=")):
            raise s.missing_semicolon()
        token = s.take("name", "a name or ';'")
        if token.text in reader.symbols:
            raise s.error(f"{token} is already declared at {reader.file.places[token.text]}. Remove one.", token)
        if token.text.lower() == "end" or (token.text in FUNCTIONS and token.text not in ("diff", "sign")):
            raise s.error(f"{token} is a word of the language. Choose another name.", token)
        if len(reader.symbols) >= MAX_NAMES:
            raise s.error(f"a model may declare at most {MAX_NAMES} names.", token)
        names.append(token.text)
        reader.symbols[token.text], reader.file.places[token.text] = symbol(token.text), s.place(token)
        if symbol is param:
            reader.constants[token.text] = param(token.text)
        if s.token.kind == "tex":
            s.advance()
        if s.at("(") and (label := reader.options().get("long_name")):
            reader.file.long_names[token.text] = label
        s.accept(",")


def _predetermined(reader: Reader) -> None:
    s = reader.scanner
    while not s.accept(";"):
        if s.on_new_line() and s.token.text not in reader.file.variables:
            raise s.missing_semicolon()
        reader.file.predetermined.add(reader.declared(reader.file.variables, "variable"))
        s.accept(",")


def _set_param_value(reader: Reader) -> None:
    s = reader.scanner
    s.expect("(")
    if s.token.kind != "string" or s.token.text[1:-1] not in reader.file.parameters:
        foreign.warn(reader, "set_param_value does not name a declared parameter and is not applied", s.place())
        s.rest_of_line()
        return
    token = s.advance()
    s.expect(",")
    _assign(reader, token.text[1:-1], token, ")")


def _assign(reader: Reader, name: str, token: Token, closer: str) -> None:
    """A value that only MATLAB could compute is an error if it turns out to be needed, and not before."""
    s = reader.scanner
    try:
        formula = reader.constant()
        s.expect(closer)
    except ModelError as failure:
        if not (isinstance(failure, UnknownSymbol) or reader.frozen):
            raise
        s.seek(token.start)
        statement, semicolon, _ = s.rest_of_line().partition(";")
        if semicolon:
            s.seek(token.start + len(statement))
        reader.record(Assignment(param(name), NAN, s.place(token), failure))
    else:
        reader.record(Assignment(param(name), formula, s.place(token)))


def _matlab_constant(reader: Reader) -> bool:
    """Read ``name = number`` for an undeclared name, which later assignments may use."""
    s, token = reader.scanner, reader.scanner.token
    if token.text in reader.symbols or reader.frozen:
        return False
    try:
        s.advance()
        s.advance()
        formula = reader.constant()
        if not (s.at(";") or s.on_new_line()):
            raise s.missing_semicolon()
    except ModelError:
        s.seek(token.start)
        return False
    reader.constants[token.text] = param(token.text)
    reader.record(Assignment(param(token.text), formula, s.place(token)))
    return True
