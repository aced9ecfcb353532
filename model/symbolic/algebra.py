"""Solving one equation for one variable in closed form."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from .derivatives import differentiate
from .expression import KINKED, ZERO, Expr, apply, substitute, var, walk

_INVERSES = {"exp": "log", "log": "exp", "sinh": "asinh", "asinh": "sinh", "tanh": "atanh", "atanh": "tanh"}
_PLACEHOLDER = var("#placeholder")


class ClosedForm(NamedTuple):
    """``variable = formula``. ``risk`` counts the steps that could fail somewhere: roots, logarithms, divisions."""

    formula: Expr
    risk: int


def isolate(lhs: Expr, rhs: Expr, variable: Expr) -> ClosedForm | None:
    """Solve ``lhs = rhs`` for ``variable``, or return None. Roots of powers are taken to be positive."""
    if variable not in lhs.variables:
        lhs, rhs = rhs, lhs
    if variable in rhs.variables:
        lhs, rhs = lhs - rhs, ZERO
    risk = 0
    while lhs is not variable:
        holders = [arg for arg in lhs.args if variable in arg.variables]
        step = _undo(lhs, rhs, holders[0]) if len(holders) == 1 else _collect(lhs, rhs, variable)
        if step is None:
            return None
        lhs, rhs, risky = step
        risk += risky
    return ClosedForm(rhs, risk)


def _undo(node: Expr, value: Expr, inner: Expr) -> tuple[Expr, Expr, bool] | None:
    """The value of the operand ``inner``, given that ``node`` equals ``value``."""
    first = inner is node.args[0]
    other = node.args[-1] if first else node.args[0]
    match node.op:
        case "add":
            return inner, value - other, False
        case "sub":
            return inner, value + other if first else other - value, False
        case "neg":
            return inner, -value, False
        case "mul" if value is not ZERO or not other.variables:  # x*y = 0 does not say which factor is zero
            return inner, value / other, bool(other.variables)
        case "div" if first:
            return inner, value * other, False
        case "div" if value is not ZERO:
            return inner, other / value, bool(value.variables)
        case "pow" if not first:
            return inner, apply("log", value) / apply("log", other), True
        case "pow" if not (other.op == "const" and other.value > 0 and other.value.is_integer()):
            return inner, value ** (1 / other), True
        case "sqrt":
            return inner, apply("where", apply("lt", value, 0), float("nan"), value * value), True
        case op if op in _INVERSES:
            return inner, apply(_INVERSES[op], value), op in ("exp", "tanh")
    return None


def _collect(node: Expr, value: Expr, variable: Expr) -> tuple[Expr, Expr, bool] | None:
    """Handle a repeated variable, if ``node`` is linear in a subexpression that holds every occurrence."""
    holders = walk([node], lambda n: variable not in n.variables)[:-1]
    if any(n.op in KINKED for n in holders):
        return None
    for inner in holders[:20]:
        (outer,) = substitute([node], {inner: _PLACEHOLDER})
        if variable in outer.variables:
            continue
        (slope,) = differentiate([outer], _PLACEHOLDER)
        if _PLACEHOLDER not in slope.variables and slope is not ZERO:
            rest = value - substitute([outer], {_PLACEHOLDER: ZERO})[0]
            return None if rest is ZERO and slope.variables else (inner, rest / slope, bool(slope.variables))
    return None


def merge_exponentials(roots: Sequence[Expr], positive: Collection[Expr]) -> list[Expr]:
    """Write powers of ``positive`` symbols through their logarithm, and products of exponentials as one."""
    done: dict[Expr, Expr] = {}
    for node in walk(roots):
        args = [done[arg] for arg in node.args]
        if node.op == "pow" and args[0] in positive and args[1].op != "const":
            done[node] = apply("exp", args[1] * apply("log", args[0]))
        elif node.op == "mul" and all(arg.op == "exp" for arg in args):
            done[node] = apply("exp", args[0].args[0] + args[1].args[0])
        else:
            done[node] = apply(node.op, *args) if args else node
    return [done[root] for root in roots]
