"""All that is known of a model before its parameters have values, shared by every calibration of it."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from ergodica.base.errors import ModelError, Place
from ergodica.model.equations.canonical import build_system
from ergodica.model.equations.continuous import ContinuousStatic, ContinuousStructure, continuous_system
from ergodica.model.equations.steady import StaticModel
from ergodica.model.equations.structure import Structure
from ergodica.model.equations.system import ConstrainedKinks, spell
from ergodica.model.language.statements import read
from ergodica.model.language.syntax import ModelFile
from ergodica.model.symbolic.expression import Expr, walk

MAX_OPERATIONS = 50_000
T = TypeVar("T")


class Blueprint:
    def __init__(self, file: ModelFile, constrained_kinks: ConstrainedKinks) -> None:
        self.file = file
        equations = [*file.equations, *file.expectations, *file.static_versions.values()]
        limits = [limit for bound in file.bounds.values() for limit in bound if limit]
        limits += [volatility.formula for volatility in file.volatilities.values()]
        limits += [p for chain in file.chains.values() if chain.drivers for row in chain.rows for p in row.entries]
        limits += file.control.diffusions if file.control else []
        nodes = walk([*(side for e in equations for side in (e.lhs, e.rhs)), *limits])
        if len(nodes) > MAX_OPERATIONS:
            raise ModelError(
                f"the equations hold more than the limit of {MAX_OPERATIONS} operations.", Place(file.name, 0)
            )
        self.used_parameters = [node for node in nodes if node.op == "param"]
        self.system = continuous_system(file, file.control) if file.control else build_system(file, constrained_kinks)
        self._kept: dict[Hashable, Any] = {}
        self.structure(frozenset())

    def keep(self, key: Hashable, build: Callable[[], T]) -> T:
        """``build()``, remembered under ``key``."""
        if key not in self._kept:
            self._kept[key] = build()
        return self._kept[key]

    def structure(self, keep: frozenset[str]) -> Structure:
        if problem := self.file.control:
            return self.keep("structure", lambda: ContinuousStructure(self.system, problem))
        return self.keep(("structure", keep), lambda: Structure(self.system, keep))

    @functools.cached_property
    def static(self) -> StaticModel:
        problem = self.file.control
        return ContinuousStatic(self.system, problem) if problem else StaticModel(self.system)

    def spell(self, symbol: Expr) -> str:
        return self.keep(("spelling", symbol), lambda: spell(symbol, self.system, self.file.predetermined))


@functools.lru_cache(maxsize=32)
def blueprint_of(text: str, places: tuple[Place, ...], name: str, constrained_kinks: ConstrainedKinks) -> Blueprint:
    return Blueprint(read(text, places, name), constrained_kinks)
