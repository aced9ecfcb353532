"""Rewrite constraints as plain equations in one more variable, which runs smoothly through both regimes."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from .algebra import isolate
from .derivatives import differentiate
from .expression import ZERO, Expr, apply, at_steady_state, lead, param, substitute, var, walk
from .syntax import Bound, Equation

if TYPE_CHECKING:
    from .system import System

Unfolding = tuple[tuple[int, bool], ...]  # which kinks to treat as constraints, and whether with their power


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


def implied_bound(equation: Equation) -> tuple[Equation, Bound | None]:
    """Read ``min(a, b) = 0`` as ``b = 0`` complementary to ``a > 0``, and ``max`` likewise."""
    node = equation.lhs if equation.rhs is ZERO else equation.rhs if equation.lhs is ZERO else ZERO
    if node.op not in ("min", "max") or lead(node) or not all(arg.variables for arg in node.args):
        return equation, None
    a, b = node.args if node.op == "min" else (-node.args[0], -node.args[1])
    return equation._replace(lhs=b, rhs=ZERO), Bound(a, ZERO, None)


def add_constraint(system: System, position: int, bound: Bound) -> None:
    """Dynare's convention: lhs - rhs is positive at a lower bound and negative at an upper one."""
    equation, name = system.equations[position], f"#constraint{len(system.constraints) + 1}"
    limit, sign = (bound.lower, 1.0) if bound.lower else (bound.upper or ZERO, -1.0)
    width = bound.upper - bound.lower if bound.lower and bound.upper else None
    distance, excess = apply("max", var(name), 0), apply("max", -var(name), 0)
    if width:
        distance, excess = apply("min", distance, width), excess - apply("max", var(name) - width, 0)
    slack, positions = sign * (bound.subject - limit), (position, len(system.equations))
    constraint = Constraint(name, param(f"{name} scale"), slack, width, equation, sign, positions)
    system.variables.append(name)
    system.constraints.append(constraint)
    system.equations[position] = equation._replace(rhs=equation.rhs + sign * constraint.scale * excess)
    system.equations.append(equation._replace(lhs=bound.subject, rhs=limit + sign * distance))


def find_kinks(system: System) -> list[Kink]:
    kinks = []
    for position, equation in enumerate(system.equations):
        taken = position in system.decisions or any(position in c.positions for c in system.constraints)
        if lead(equation.residual) or taken:
            continue
        nodes = walk([equation.lhs, equation.rhs])
        for node in nodes:
            if node.op in ("max", "min") and sum(bool(arg.variables) for arg in node.args) == 1:
                limit, other = sorted(node.args, key=lambda arg: len(arg.variables))
                powers = (n for n in nodes if n.op == "pow" and n.args[0] is node and not n.args[1].variables)
                power = next(powers, None) if node.op == "max" and limit is ZERO else None
                kinks.append(Kink(position, node, other - limit if node.op == "max" else limit - other, limit, power))
    return kinks


def unfold_kinks(system: System, unfolding: Unfolding) -> None:
    """Treat kinks as constraints. The function that is approximated then lies beyond the kink, not before it.

    That matters most under a root, ``max(x, 0)^p`` with ``p < 1``, whose slope in ``x`` is infinite.
    """
    for index, with_power in unfolding:
        kink, name = system.kinks[index], f"#kink{index + 1}"
        equation, size = system.equations[kink.position], var(name)
        if with_power and kink.power:
            formula, gap, mapping = kink.power, size ** (1 / kink.power.args[1]), {kink.power: size}
        else:
            formula, gap = apply("max", kink.gap, 0), size
            mapping = {kink.node: kink.limit + size if kink.node.op == "max" else kink.limit - size}
        lhs, rhs = substitute([equation.lhs, equation.rhs], mapping)
        system.equations[kink.position] = equation._replace(lhs=lhs, rhs=rhs)
        system.define(name, formula, equation.place)
        system.equations[-1] = equation._replace(lhs=_shortfall(kink.gap, gap), rhs=ZERO)
        add_constraint(system, len(system.equations) - 1, Bound(size, ZERO, None))


def _shortfall(gap: Expr, value: Expr) -> Expr:
    """``value - gap``, or the same in units of the one variable in ``gap``, whose range a power does not limit."""
    variable, *others = gap.variables
    form = None if others else isolate(gap, value, variable)
    if form is None:
        return value - gap
    return apply("sign", at_steady_state(differentiate([gap], variable)[0])) * (form.formula - variable)
