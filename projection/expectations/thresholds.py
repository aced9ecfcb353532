"""The sizes of a shock at which a model has a kink or a jump in any state, as with ``max(e, 0)`` or ``(u > 2)``."""

from __future__ import annotations

import functools

import numpy as np

from ergodica.base.arrays import Array
from ergodica.model.calibrated import CalibratedModel
from ergodica.model.equations.separation import switches
from ergodica.model.symbolic.expression import Expr, lead, shift, substitute, var
from ergodica.model.symbolic.kernel import BoundKernel, compiled
from ergodica.projection.solvers.crossings import crossings

_SCAN = np.linspace(-9, 9, 1442)  # in standard deviations, and off the round numbers where roots tend to lie


def shock_switches(model: CalibratedModel) -> list[Expr]:
    """Expressions in next period's shocks alone, whose signs settle a ``max``, a comparison or the like."""

    def find() -> list[Expr]:
        structure, formulas = model.structure, model.plans[0].formulas
        laws = {s: structure.calm_transition[s] for s in structure.states + structure.extras}
        today = [shift(gap, -lead(gap)) for gap in switches(e.residual for e in structure.system.equations)]
        gaps = substitute([gap for gap in substitute(today, formulas) if gap.variables <= laws.keys()], laws)
        shocks = {var(name, 1) for name in model.shocks}
        return [
            gap for gap in dict.fromkeys(gaps + switches(laws.values())) if gap.variables and gap.variables <= shocks
        ]

    return model.blueprint.keep((model.structure, "shock switches"), find)


@functools.lru_cache(maxsize=8)
def thresholds(model: CalibratedModel) -> dict[str, tuple[float, ...]]:
    """For each shock that has some, in standard deviations of the normal that it is cut from."""
    shocks, found = [var(name, 1) for name in model.shocks], dict[str, tuple[float, ...]]()
    for gap in shock_switches(model):
        sources = np.flatnonzero(model.shock_root[[shocks.index(shock) for shock in gap.variables]].any(axis=0))
        if len(sources) == 1 and not model.finite[j := sources[0]]:
            kernel, loading = compiled(shocks, [gap]).bind(model.values), model.shock_root[:, j] / model.cuts[j][1]
            along = functools.partial(_along, kernel, model.shock_centre, loading)
            roots = crossings(along, np.zeros(len(_SCAN), int), _SCAN, 1e-13)[1].round(12).tolist()
            found[model.shocks[j]] = tuple(sorted({*found.get(model.shocks[j], ()), *roots}))
    return {name: roots for name, roots in found.items() if roots}


def _along(kernel: BoundKernel, centre: Array, loading: Array, _: Array, t: Array) -> Array:
    return kernel(centre[:, None] + np.outer(loading, t))
