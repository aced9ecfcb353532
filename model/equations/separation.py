"""Write each forward-looking equation in today's variables and a few conditional expectations.

A side of an equation is expanded into a sum of products ``a(today) g(tomorrow)``, and ``E g`` is an expectation. It is
a function of the *end-of-period state*: those of today's variables on which tomorrow's states depend. A factor that
does not separate brings today's variables into ``g``, and they become arguments too.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterable

from ergodica.model.symbolic.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    at_steady_state,
    const,
    is_kinked,
    lead,
    shift,
    substitute,
    total,
    var,
    walk,
)

from .plan import Plan

_MOST_TERMS = 12  # a product that expands into more is left whole

Product = frozenset[tuple[Expr, Expr]]  # today's factors, each with its exponent
Terms = dict[Product, Expr]  # and what multiplies each such product
_UNIT: Product = frozenset()


class Separation:
    """``sides`` are those of the plan's residuals, with ``symbols`` for the means of the ``integrands``.

    The expectations depend on the continuous ``arguments``, of which the exogenous ones come last, and on the states
    of the ``chains``. ``transition`` gives tomorrow's states from these, with the draw of a chain as its next state.
    """

    def __init__(self, plan: Plan) -> None:
        structure, system = plan.structure, plan.structure.system
        states, processes = {chain.state for chain in system.chains}, set(map(var, structure.processes))

        def follows(known: Collection[Expr]) -> dict[Expr, Expr]:
            """Today's exogenous variables that follow from the ``known`` processes."""
            formulas = {v: plan.formulas[v] for v in map(var, structure.backward)}
            return {v: formula for v, formula in formulas.items() if formula.variables <= processes & set(known)}

        arriving = {symbol: law for symbol, law in system.arriving.items() if not system.kinds[symbol.name].finite}
        laws = substitute([structure.calm_transition[state] for state in structure.states], arriving)
        # A variable that follows from the processes is no argument of its own.
        self.transition = substitute(laws, on_chains := follows(states | _today(laws)))
        self.probabilities = {c: substitute(c.probabilities(), on_chains) for c in system.chains if c.block.drivers}
        known = _today([*self.transition, *(p for row in self.probabilities.values() for p in row)])
        known |= {chain.state for chain in system.chains if chain.state in chain.drivers}
        equations = [system.equations[i] for i in plan.residuals]
        sides = substitute([side for e in equations for side in (e.lhs, e.rhs)], follows(known | states))
        # Across a constraint, what is exogenous stays outside, so that nodes which differ in it alone share integrands.
        switching = {v.name for gap in switches(plan.reduce(sides)) for v in gap.variables}
        outside = states | (set() if switching.isdisjoint(plan.functions) else processes)
        while True:
            self._inside, self._found = known - outside, dict[Expr, Expr]()
            separated = [self._separate(side) for side in sides]
            if _today(self._found) <= known:
                break
            known |= _today(self._found)
        self.sides = list(zip(separated[::2], separated[1::2]))
        self.integrands, self.symbols = list(self._found), list(self._found.values())
        order = [*(shift(s, 1) if s.lag else s for s in structure.states), *sorted(known, key=repr)]
        self.arguments = sorted(known - states, key=lambda v: (v in processes, order.index(v)))
        sides = [side for e in plan.core_equations for side in (e.lhs, e.rhs)]
        self.jumps = any(map(is_kinked, structure.calm_transition.values())) or any(
            n.op in ("lt", "le", "sign") and n.variables for n in walk(sides)
        )
        self.chains = [chain for chain in system.chains if chain.state in known]

    def _separate(self, side: Expr) -> Expr:
        result, ahead, pending = ZERO, ZERO, [(side, 1.0)]
        while pending:
            node, sign = pending.pop()
            if lead(node) and node.op in ("add", "sub", "neg"):
                signs = [-sign] if node.op == "neg" else [sign, sign if node.op == "add" else -sign]
                pending += list(zip(node.args, signs))[::-1]
            elif lead(node):
                ahead = ahead + node if sign > 0 else ahead - node
            else:
                result = result + node if sign > 0 else result - node
        done: dict[Expr, Terms] = {}
        for node in walk([ahead]):
            done[node] = self._terms(node, [done[arg] for arg in node.args])
        for product, rest in done[ahead].items():
            constant, integrand = _without_constants(rest)
            if lead(integrand):
                integrand = self._found.setdefault(integrand, var(f"#mean of {len(self._found)}"))
            result += constant * _multiplied(product) * integrand
        return result

    def _terms(self, node: Expr, args: list[Terms]) -> Terms:
        if all(v.lag > 0 or v in self._inside for v in node.variables) and (lead(node) or not is_kinked(node)):
            return {_UNIT: node}
        found = _expanded(node, args) if lead(node) or node.op in ("mul", "div", "neg") else None
        if found is not None and len(found) <= _MOST_TERMS:
            return found
        return {_UNIT: node} if lead(node) else {frozenset({(node, ONE)}): ONE}


def _expanded(node: Expr, args: list[Terms]) -> Terms | None:
    if not args:
        return None
    a, b, (product, rest), exponent = args[0], args[-1], next(iter(args[0].items())), node.args[-1]
    match node.op:
        case "add" | "sub" | "neg":
            second = b.items() if node.op == "add" else [(key, -value) for key, value in b.items()]
            return _gathered([*(a.items() if node.op != "neg" else ()), *second])
        case "mul":
            return _times(a, b)
        case "div" if len(b) == 1:
            ((under, divisor),) = b.items()
            inverse = frozenset((base, -power) for base, power in under)
            return {key: value / divisor for key, value in _times(a, {inverse: ONE}).items()}
        case "pow" if exponent.op == "const" and exponent.value in (2, 3, 4):
            return functools.reduce(_times, [a] * int(exponent.value))
        case "pow" | "sqrt" | "log" if len(a) == 1 and not (node.op == "pow" and exponent.variables):
            today = _multiplied(product)
            sign = apply("where", apply("lt", at_steady_state(today), 0), -1, 1)  # both may be negative, as utility is
            if node.op == "log":
                return {frozenset({(apply("log", sign * today), ONE)}): ONE, _UNIT: apply("log", sign * rest)}
            power = exponent if node.op == "pow" else const(0.5)
            return {frozenset({(sign * today, power)}): (sign * rest) ** power}
        case "exp" if not any(key and lead(value) for key, value in a.items()):
            today = total(_multiplied(key) * value for key, value in a.items() if key)
            return {frozenset({(apply("exp", today), ONE)}): apply("exp", a.get(_UNIT, ZERO))}
    return None


def _times(a: Terms, b: Terms) -> Terms:
    def joined(first: Product, second: Product) -> Product:
        powers = dict(first)
        for base, power in second:
            powers[base] = powers.get(base, ZERO) + power
        return frozenset(pair for pair in powers.items() if pair[1] is not ZERO)

    return _gathered((joined(p, q), f * g) for p, f in a.items() for q, g in b.items())


def _gathered(terms: Iterable[tuple[Product, Expr]]) -> Terms:
    gathered: Terms = {}
    for product, rest in terms:
        gathered[product] = gathered.get(product, ZERO) + rest
    return gathered


def _multiplied(product: Product) -> Expr:
    """In an order that is the same in every process, so that the generated code is too."""
    ordered = sorted(product, key=lambda pair: [repr(node) for node in walk(pair)])
    return math.prod((base**power for base, power in ordered), start=ONE)


def _without_constants(expr: Expr) -> tuple[Expr, Expr]:
    """Two factors, of which the first does not vary."""
    parts: dict[Expr, tuple[Expr, Expr]] = {}
    for node in walk([expr]):
        if node.variables and node.op in ("mul", "div", "neg"):
            constant, rest = zip(*(parts[arg] for arg in node.args))
            parts[node] = apply(node.op, *constant), rest[0] if node.op == "neg" else apply(node.op, *rest)
        else:
            parts[node] = (ONE, node) if node.variables else (node, ONE)
    return parts[expr]


def _today(roots: Iterable[Expr]) -> set[Expr]:
    return {v for root in roots for v in root.variables if v.lag < 1}


def switches(roots: Iterable[Expr]) -> list[Expr]:
    """The expressions that change sign wherever one of the ``roots`` has a kink or a jump."""
    found: dict[frozenset[Expr], Expr] = {}
    for node in walk(roots):
        if node.variables and node.op in ("max", "min", "lt", "le", "abs", "sign"):
            a, b = (*node.args, ZERO)[:2]
            a, b = (a.args[0], -b) if a.op == "neg" else (a, b)
            found.setdefault(frozenset({a, b}), a - b)
    return list(found.values())
