"""Which quantities must keep their sign for a model's equations to make sense.

A logarithm of a negative number is NaN by itself, but ``c^(-2)`` and ``1/c`` are not: a solver could step across the
pole and find a root with negative consumption. So each factor of a denominator keeps its steady-state sign.
"""

from collections.abc import Iterable, Iterator

from .equation import Equation
from .expression import ONE, ZERO, Expr, apply, at_steady_state, lead, shift, walk


def required_signs(equations: Iterable[Equation], *, zero_allowed: bool = False) -> dict[Expr, Expr]:
    """For each such quantity its sign: 1, -1, or 0 if this calibration asks for none."""
    quantities = signed_quantities(equations, zero_allowed=zero_allowed)
    return {q: applies * apply("sign", at_steady_state(q)) for q, applies in quantities.items()}


def signed_quantities(equations: Iterable[Equation], *, zero_allowed: bool = False) -> dict[Expr, Expr]:
    """Each such quantity, dated today, and whether the rule applies, which may hang on an exponent.

    With ``zero_allowed``, the bases of roots count too.
    """
    required: dict[Expr, Expr] = {}
    for node in walk(side for e in equations for side in (e.lhs, e.rhs)):
        if node.op in ("div", "log") or (node.op == "sqrt" and zero_allowed):
            subject, applies = node.args[-1], ONE
        elif node.op == "pow" and not node.args[1].variables:
            subject, power = node.args
            applies = apply("lt", power, 0)
            if zero_allowed:
                applies = apply("max", applies, apply("ne", power, apply("floor", power)))
        else:
            continue
        for factor in factors(subject):
            today = shift(factor, -lead(factor))
            required[today] = apply("max", required.get(today, ZERO), applies)
    return {quantity: applies for quantity, applies in required.items() if applies is not ZERO}


def factors(expr: Expr) -> Iterator[Expr]:
    """The factors of a product that vary and might change sign."""
    pending, seen = [expr], set()
    while pending:
        node = pending.pop()
        if node in seen or not node.variables or node.op == "exp":
            continue
        seen.add(node)
        if node.op in ("mul", "chain", "div", "neg"):
            pending += node.args
        elif node.op == "pow":
            pending.append(node.args[0])
        else:
            yield node
