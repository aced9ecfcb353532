"""Rewrite constraints as plain equations in one more variable, which runs smoothly through both regimes."""

from ergodica.model.language.syntax import Bound
from ergodica.model.symbolic.algebra import isolate
from ergodica.model.symbolic.derivatives import differentiate
from ergodica.model.symbolic.equation import Equation
from ergodica.model.symbolic.expression import ZERO, Expr, apply, at_steady_state, lead, param, substitute, var, walk

from .system import ConstrainedKinks, Constraint, Kink, System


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


def constrain_kinks(system: System, constrained_kinks: ConstrainedKinks) -> None:
    """Treat kinks as constraints. The function that is approximated then lies beyond the kink, not before it.

    That matters most under a root, ``max(x, 0)^p`` with ``p < 1``, whose slope in ``x`` is infinite.
    """
    for index, with_power in constrained_kinks:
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
