"""Where a model's constraints bind."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ergodica.model.expression import Expr, apply, lead, shift, var, walk
from ergodica.model.kernel import Array, compiled
from ergodica.model.model import Model

from .accuracy import even_points
from .frame import Frame
from .policy import Policy


def binding_conditions(model: Model) -> dict[str, Expr]:
    """For each constraint, an expression in today's variables that is 1 where it binds.

    A ``max`` or ``min`` binds where its simpler operand is taken, and an ``abs`` where its operand is negative.
    """
    structure, conditions = model._structure, dict[str, Expr]()
    known = {*structure.states, *structure.extras, *map(var, structure.system.variables)}
    found: list[tuple[str, Expr]] = []
    for c in structure.system.constraints:
        label = c.equation.name or f"line {c.equation.place.line}"
        found.append((label, apply("le", var(c.variable), 0)))
        if c.width:
            found.append((f"{label}, upper bound", apply("le", c.width, var(c.variable))))
    seen: set[Expr] = set()
    for equation in structure.system.equations:
        for node in walk([equation.residual]):
            today = shift(node, -lead(node)) if node.op in ("max", "min", "abs") else None
            if today is None or today in seen or any(v.name.startswith("#constraint") for v in node.variables):
                continue
            seen.add(today)
            if today.variables and today.variables <= known:
                other, limit = sorted([*today.args, apply("sub", node, node)][:2], key=lambda a: -len(a.variables))
                condition = apply("le", limit, other) if node.op == "min" else apply("le", other, limit)
                found.append((equation.name or f"line {equation.place.line}", condition))
    for label, condition in found:
        conditions[label if label not in conditions else f"{label} ({len(conditions) + 1})"] = condition
    return conditions


def regime_shares(policy: Policy, states: Array) -> dict[str, float]:
    """The share of ``states`` at which each constraint binds."""
    model, frame = policy.model, policy._frame
    conditions = model._blueprint.keep((model._structure, "binding"), lambda: binding_conditions(model))
    if not conditions or not states.shape[1]:
        return {}
    s = frame.symbolic
    extras = model._at_rest(s.states[len(states) :])[:, None].repeat(states.shape[1], 1)
    flags = compiled(s.states + s.x, s.reduce(list(conditions.values()))).bind(frame.values)
    return dict(zip(conditions, flags(np.vstack([states, extras, policy._x(states)])).mean(axis=1).tolist()))


def rescaled(policy: Policy) -> Frame:
    """The policy's frame, with multipliers scaled so that each constraint's variable is smooth where its regime changes.

    As in :func:`taylor.constraint_scales`, but with the determinants taken near the kink itself.
    """
    frame, scales = policy._frame, list(policy._frame.scales)
    if not scales:
        return frame
    states = even_points(frame.domain)
    x = policy._x(states)
    for i, constraint in enumerate(frame.plan.structure.system.constraints):
        row = frame.plan.functions.index(constraint.variable) if constraint.variable in frame.plan.functions else None
        if row is None or not x[row].min() < 0 < x[row].max():
            continue
        near, determinants = np.argsort(np.abs(x[row]))[:40], []
        branches = policy._expectation.finer(frame.model).branches(frame.model)(states[:, near])
        for side in (1, -1):
            moved = x[:, near]
            moved[row] = side * (np.abs(moved[row]).mean() + 1e-12)
            blocks = frame.residuals(0, len(x)).linearise(np.vstack([states[:, near], moved]), policy._functions, *branches).a
            determinants.append(np.linalg.det(blocks))
        ratio = np.median(determinants[0] / determinants[1])
        if ratio > 0 and abs(np.log(ratio)) > 0.1:
            scales[i] *= float(np.clip(ratio, 0.03, 30))
    return frame if tuple(scales) == frame.scales else replace(frame, scales=tuple(scales))
