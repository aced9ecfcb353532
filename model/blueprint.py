"""All that is known of a model before its parameters have values, shared by every calibration of it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from .constraints import Unfolding
from .continuous import ContinuousStatic, ContinuousStructure, continuous_system
from .errors import ModelError, Place
from .expression import Expr, walk
from .reader import read
from .steady import StaticModel
from .structure import Structure
from .syntax import ModelFile
from .system import build_system, spell

MAX_OPERATIONS = 50_000
T = TypeVar("T")


class Blueprint:
    def __init__(self, file: ModelFile, unfolding: Unfolding) -> None:
        self.file = file
        equations = [*file.equations, *file.expectations, *file.static_versions.values()]
        limits = [limit for bound in file.bounds.values() for limit in bound if limit]
        limits += [volatility.formula for volatility in file.volatilities.values()]
        limits += file.control.diffusions if file.control else []
        nodes = walk([*(side for e in equations for side in (e.lhs, e.rhs)), *limits])
        if len(nodes) > MAX_OPERATIONS:
            raise ModelError(
                f"the equations hold more than the limit of {MAX_OPERATIONS} operations.", Place(file.name, 0)
            )
        self.used_parameters = [node for node in nodes if node.op == "param"]
        self.system = continuous_system(file, file.control) if file.control else build_system(file, unfolding)
        self._kept: dict[Hashable, Any] = {}
        self.structure(frozenset())

    def keep(self, key: Hashable, build: Callable[[], T]) -> T:
        """``build()``, remembered under ``key``."""
        if key not in self._kept:
            self._kept[key] = build()
        return self._kept[key]

    def structure(self, keep: frozenset[str]) -> Structure:
        if problem := self.system.control:
            return self.keep("structure", lambda: ContinuousStructure(self.system, problem))
        return self.keep(("structure", keep), lambda: Structure(self.system, keep))

    @functools.cached_property
    def static(self) -> StaticModel:
        problem = self.system.control
        return ContinuousStatic(self.system, problem) if problem else StaticModel(self.system)

    def spell(self, symbol: Expr) -> str:
        return self.keep(("spelling", symbol), lambda: spell(symbol, self.system, self.file.predetermined))


@functools.lru_cache(maxsize=32)
def blueprint_of(text: str, places: tuple[Place, ...], name: str, unfolding: Unfolding) -> Blueprint:
    return Blueprint(read(text, places, name), unfolding)
