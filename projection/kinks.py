"""Where a model's constraints bind."""

from dataclasses import replace
from typing import Any

import numpy as np

from ergodica.base.arrays import Array
from ergodica.model.calibrated import CalibratedModel
from ergodica.model.equations.system import ConstrainedKinks
from ergodica.model.symbolic.expression import ZERO, Expr, apply, evaluate, lead, shift, var, walk
from ergodica.projection.domains.box import Domain
from ergodica.projection.equations.form import Form
from ergodica.projection.equations.scaling import fit_scale

from .policy import Policy


def binding_conditions(model: CalibratedModel) -> dict[str, Expr]:
    """For each constraint, an expression in today's variables that is 1 where it binds.

    A ``max`` or ``min`` binds where its simpler operand is taken, and an ``abs`` where its operand is negative.
    """
    structure, conditions = model.structure, dict[str, Expr]()
    known = {*structure.states, *structure.extras, *map(var, structure.system.variables)}
    found: list[tuple[str, Expr]] = []
    for c in structure.system.constraints:
        label = c.equation.label
        found.append((label, apply("le", var(c.variable), 0)))
        if c.width:
            found.append((f"{label}, upper bound", apply("le", c.width, var(c.variable))))
    found += [regime for shock in structure.system.kinds.values() for regime in shock.regimes().items()]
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
                found.append((equation.label, condition))
    for label, condition in found:
        conditions[label if label not in conditions else f"{label} ({len(conditions) + 1})"] = condition
    return conditions


def regime_shares(policy: Policy, states: Array) -> dict[str, float]:
    """The share of ``states`` at which each constraint binds."""
    model = policy.model
    conditions = model.blueprint.keep((model.structure, "binding"), lambda: binding_conditions(model))
    if not conditions or not states.shape[1]:
        return {}
    return dict(zip(conditions, policy.evaluate(list(conditions.values()), states).mean(axis=1).tolist()))


def reached_kinks(model: CalibratedModel, policy: Policy | None) -> ConstrainedKinks:
    """The kinks that change regime in the policy's domain or just beyond it; without a policy, all."""
    kinks = model.structure.system.kinks
    known = {*model.structure.states, *map(var, model.structure.system.variables)}
    reached: Any = np.array([kink.gap.variables <= known for kink in kinks], bool)  # others lie in a law of motion
    if policy is not None and reached.any():
        domain = policy.domain
        gaps = policy.evaluate(
            [kink.gap if usable else ZERO for kink, usable in zip(kinks, reached)],
            domain.states(1.1 * domain.coordinates(domain.even_points())),
        )
        reached = (gaps < 0).any(axis=1) & (gaps > 0).any(axis=1)
    roots = [kink.power is not None and 0 < evaluate(kink.power.args[1], model.values) < 1 for kink in kinks]
    return tuple((int(i), roots[i]) for i in np.flatnonzero(reached))


def rescaled(policy: Policy, domain: Domain | None = None, varying: bool = True) -> Form:
    """The policy's form, on another domain if one is given, with its :mod:`scaling` measured along each kink.

    Without ``varying``, each scale is the same all over the domain.
    """
    form, domain = policy.form, domain or policy.domain
    if not len(form.scales):
        return form if domain is form.domain else replace(form, domain=domain)
    states, scales = form.domain.even_points(), []
    x = policy.functions_at(states)
    for name, old in form.multiplier_scales(states).items():
        near, logs = np.arange(len(old)), np.log(old)
        if name in form.plan.functions and x[row := form.plan.functions.index(name)].min() < 0 < x[row].max():
            near = _near_zero(form.domain.coordinates(states), x[row])
            ratio = _determinant_ratio(policy, states[:, near], x[:, near], row)
            logs = logs[near] + np.log(np.clip(np.where(ratio > 0, ratio, 1.0), 0.02, 50))
        scales.append(fit_scale(domain.coordinates(states[:, near]) * varying, logs))
    return replace(form, domain=domain, scales=np.array(scales))


def _near_zero(u: Array, values: Array) -> np.ndarray:
    """The points that lie closest to one where ``values`` has the other sign."""
    up, down = np.flatnonzero(values > 0), np.flatnonzero(values <= 0)
    distances = (u[:, up] ** 2).sum(axis=0)[:, None] - 2 * u[:, up].T @ u[:, down] + (u[:, down] ** 2).sum(axis=0)
    return np.concatenate([side[np.argsort(distances.min(axis=axis))[:30]] for side, axis in ((up, 1), (down, 0))])


def _determinant_ratio(policy: Policy, states: Array, x: Array, row: int) -> Array:
    form, determinants = policy.form, []
    branches = policy.expectation.finer(form.model).branches(form.model)(states)
    step = 0.3 * np.abs(x[row]) + 1e-12
    for side in (1, -1):
        points = np.vstack([states, x[:row], side * step, x[row + 1 :]])
        determinants.append(np.linalg.det(form.residuals(0, len(x)).linearise(points, policy.functions, *branches).a))
    return determinants[0] / determinants[1]


def reaches_a_kink(policy: Policy, stretch: float = 1.0) -> bool:
    """Whether a regime changes in the domain, or in one that is so much larger."""
    domain = policy.domain
    shares = regime_shares(policy, domain.states(stretch * domain.coordinates(domain.even_points()))).values()
    return bool(policy.model.recipe.constrained_kinks) or any(0 < share < 1 for share in shares)
