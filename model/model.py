"""A model with numbers for its parameters."""

from __future__ import annotations

import math
import numbers
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .blueprint import Blueprint, blueprint_of
from .calibration import Calibration, square_root
from .constraints import Unfolding
from .errors import ErgodicaWarning, ModelError, OptionError, Place, SteadyStateError, check_names
from .expression import Expr, at_steady_state, evaluate, param, steady, substitute, var
from .hamiltonian import STEP
from .information import check_independence
from .kernel import Array, Kernel, Linearisation
from .named import Named
from .plan import Plan, find_plans
from .structure import Structure

UNIT_ROOT = 1 + 1e-6  # a root no larger than this counts as stable, as in Dynare


@dataclass(frozen=True)
class Recipe:
    """All it takes to make a model again. ``places`` gives the origin of each line of ``text``."""

    text: str
    places: tuple[Place, ...]
    name: str
    overrides: Mapping[str, float] = field(default_factory=dict)
    guess: Mapping[str, float] = field(default_factory=dict)
    shock_means: bool = True
    shock_scale: float = 1.0
    approximate: tuple[str, ...] | None = None
    unfolding: Unfolding = ()


class Model:
    """A parsed and calibrated model. Get one from ``eg.load`` or ``eg.parse``. It never changes.

    Attributes
    ----------
    name : the file it came from
    variables, shocks : the declared names
    states : what the solution is a function of, spelled as in the file
    step : the length of a simulated period: 1, unless the model is in continuous time
    params : the value of each parameter
    steady_state : the deterministic steady state of each variable
    covariance : the covariance matrix of the shocks; where it varies, at the steady state
    """

    def __init__(self, recipe: Recipe) -> None:
        self._blueprint: Blueprint = blueprint_of(recipe.text, recipe.places, recipe.name, recipe.unfolding)
        file = self._blueprint.file
        self.name, self.variables, self.shocks = recipe.name, tuple(file.variables), tuple(file.shocks)
        self._overrides = _numbers(recipe.overrides, file.parameters, "parameter")
        self._guess = _numbers(recipe.guess, file.variables, "variable")
        self._recipe = replace(recipe, overrides=self._overrides, guess=self._guess)
        for assignment in file.steady_state_model:
            if assignment.target.op == "param" and assignment.target.name in self._overrides:
                raise OptionError(
                    f"'{assignment.target.name}' is set by steady_state_model, which would overwrite your value. "
                    "Change the target it is computed from.",
                    assignment.place,
                )
        self._calibration = Calibration(file, self._overrides)
        self._calibration.require(self._blueprint.used_parameters)
        self._control, self.step = file.control, self._calibration.values.get(STEP, 1.0)
        if not self.step > 0:
            raise ModelError(f"the step is {self.step:g}. Make it positive.", self._calibration.last[STEP].place)
        mean, self._covariance = (recipe.shock_scale**2 * moment for moment in self._calibration.shock_moments())
        check_independence(file, self._covariance)
        self._expansions: dict[int, Any] = {}  # kept here by the perturbation layer, by order
        self._shock_mean, self._risk = mean * recipe.shock_means, 1.0
        self._approximate = tuple(file.hints.approximate) if recipe.approximate is None else recipe.approximate

    def with_params(self, values: Mapping[str, float] | None = None, /, **more: float) -> Model:
        """The model as if these parameters had been edited in its file: whatever is computed from them follows."""
        return self._remade(overrides={**self._overrides, **(values or {}), **more})

    def with_steady_state(self, values: Mapping[str, float] | None = None, /, **more: float) -> Model:
        """The model with a steady state, or a guess at it, that takes the place of the file's."""
        return self._remade(guess={**self._guess, **(values or {}), **more})

    def without_shock_means(self) -> Model:
        """The model with every ``mean`` statement of its shocks block ignored."""
        return self._remade(shock_means=False)

    def with_shock_scale(self, factor: float) -> Model:
        """The model with the file's standard deviations multiplied by ``factor``, and its means by the square."""
        if not (isinstance(factor, numbers.Real) and 0 <= float(factor) < 1e100):
            raise OptionError(f"the shock scale must be a number of at least 0, such as 0.01, not {factor!r}.")
        return self._remade(shock_scale=float(factor))

    def _remade(self, **changes: Any) -> Model:
        return Model(replace(self._recipe, **changes))

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._recipe,)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.variables)} variables, {len(self.shocks)} shocks>"

    @cached_property
    def params(self) -> Named[float]:
        values = self._calibration.values
        return Named({name: values.get(param(name), math.nan) for name in self._blueprint.file.parameters}, "parameter")

    @cached_property
    def steady_state(self) -> Named[float]:
        return Named(dict(zip(self.variables, self._steady.tolist())))

    @cached_property
    def covariance(self) -> Array:
        scale = np.ones(len(self.shocks))
        for name, volatility in self._blueprint.file.volatilities.items():
            size = evaluate(at_steady_state(volatility.formula), self._values)
            if not size > 0:
                raise ModelError(
                    f"the {'variance' if volatility.variance else 'standard deviation'} of '{name}' is {size:g} at "
                    "the steady state. Give its process a positive mean.",
                    volatility.place,
                )
            scale[self.shocks.index(name)] = math.sqrt(size) if volatility.variance else size
        covariance = self._covariance * np.outer(scale, scale)
        covariance.flags.writeable = False
        return covariance

    @property
    def skipped(self) -> str:
        """What the file holds that has no bearing on the model, in a few words. Empty if nothing."""
        counts = Counter(kind for kind, _ in self._blueprint.file.skipped)
        matlab = [f"{count} MATLAB line(s)"] if (count := counts.pop("MATLAB", 0)) else []
        return ", ".join([*counts, *matlab])

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(map(self._blueprint.spell, self._structure.states))

    # What follows serves the other layers of the package.

    @cached_property
    def _constants(self) -> dict[Expr, float]:
        return self._calibration.values | {c.scale: 1.0 for c in self._blueprint.system.constraints}

    @cached_property
    def _start(self) -> Array:
        return self._blueprint.static.complete(self._calibration.guess | self._guess, self._constants)

    @cached_property
    def _search(self) -> Array | SteadyStateError:
        try:
            return self._blueprint.static.solve(self._start, self._constants)
        except SteadyStateError as failure:
            return failure

    @cached_property
    def _steady(self) -> Array:
        found = self._search
        if isinstance(found, SteadyStateError):
            raise found
        for assignment in self._blueprint.file.steady_state_model:
            name = assignment.target.name
            if name in self.variables and name not in self._guess:
                stated, actual = self._start[self.variables.index(name)], found[self.variables.index(name)]
                if not abs(stated - actual) <= 1e-5 * max(1.0, abs(actual)):
                    warnings.warn(
                        f"{assignment.place}: steady_state_model gives {name} = {stated:.6g}, but the equations give "
                        f"{actual:.6g}, which is used instead. One of the two has a mistake.",
                        ErgodicaWarning,
                        stacklevel=2,
                    )
                    break
        return found

    @property
    def _has_steady_state(self) -> bool:
        return not isinstance(self._search, SteadyStateError)

    @cached_property
    def _values(self) -> dict[Expr, float]:
        """The constants that kernels are bound to. Without a steady state, the file's guess stands in for it."""
        if not isinstance(self._search, SteadyStateError):
            point = self._steady
        elif self._control:
            ones = {symbol.name: 1.0 for symbol in self._control.states + self._control.controls}
            point = np.nan_to_num(
                self._blueprint.static.complete(ones | self._calibration.guess | self._guess, self._constants)
            )
        else:
            point = self._search.partial
        return self._constants | dict(zip(map(steady, self._blueprint.system.variables), point.tolist()))

    def _at_rest(self, symbols: Sequence[Expr]) -> Array:
        return np.array([self._values[steady(symbol.name)] for symbol in symbols], float)

    def _evaluate(self, key: Hashable, build: Callable[[], Sequence[Expr]]) -> Array:
        """The values at the steady state of the expressions from ``build()``, which is called once for each ``key``."""
        kernel = self._blueprint.keep(
            ("at rest", key), lambda: Kernel([], [at_steady_state(e) for e in build()], lanes=1)
        )
        return kernel.bind(self._values).at(np.empty(0))

    @cached_property
    def _shock_root(self) -> Array:
        """Shocks are ``_shock_centre + _shock_root @ (independent standard normals)``."""
        return self._risk * square_root(self.covariance)

    @cached_property
    def _shock_centre(self) -> Array:
        return np.array([self._constants[steady(name)] for name in self.shocks]) + self._risk**2 * self._shock_mean

    def _with_risk(self, risk: float) -> Model:
        """A copy whose shocks are scaled by ``risk``."""
        other = object.__new__(Model)
        other.__dict__.update(
            {k: v for k, v in self.__dict__.items() if k not in ("_shock_root", "_shock_centre")},
            _risk=risk,
            _expansions={},
        )
        return other

    @cached_property
    def _structure(self) -> Structure:
        """A backward-looking block that explodes by itself is not mere reporting: the rest must keep it stable."""
        structure = self._blueprint.structure(frozenset(self._approximate))
        keep = set(self._approximate)
        for block in structure.reporting_blocks:
            if (
                structure.has_memory(block)
                and self._has_steady_state
                and self._explodes(block.equations, block.variables)
            ):
                keep.update(block.variables)
        return self._blueprint.structure(frozenset(keep))

    def _explodes(self, equations: Sequence[int], names: Sequence[str]) -> bool:
        residuals = [self._blueprint.system.equations[i].residual for i in equations]
        symbols = [var(name, lag) for lag in (0, -1) for name in names]
        others = {v: steady(v.name) for r in residuals for v in r.variables if v not in symbols}
        slopes = self._blueprint.keep(("memory", *names), lambda: Linearisation(substitute(residuals, others), symbols))
        _, jacobian = slopes.split(slopes.kernel.bind(self._values).at(self._at_rest(symbols)))
        if not np.isfinite(jacobian).all():
            return False
        return (
            np.abs(np.linalg.eigvals(np.linalg.pinv(jacobian[:, : len(names)]) @ jacobian[:, len(names) :])).max()
            > UNIT_ROOT
        )

    @cached_property
    def _plans(self) -> list[Plan]:
        """Plans whose closed forms all hold at this steady state: none divides by zero or takes the wrong root."""
        structure, keep = self._structure, self._blueprint.keep
        pairs = structure.solvable
        barred: frozenset[tuple[int, str]] = frozenset()
        if self._has_steady_state:
            wanted = self._at_rest([var(name) for _, name in pairs])
            given = self._evaluate(structure, lambda: [structure.formula(*pair) for pair in pairs])
            barred = frozenset(
                p for p, ok in zip(pairs, np.abs(given - wanted) <= 1e-7 * np.abs(wanted) + 1e-10) if not ok
            )
        return keep(
            ("plans", structure, barred, self._approximate), lambda: find_plans(structure, barred, self._approximate)
        )


def _numbers(values: Mapping[str, Any], known: Sequence[str], kind: str) -> dict[str, float]:
    check_names(values, known, kind)
    for name, value in values.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise OptionError(f"the {kind} '{name}' must be a finite number, not {value!r}.")
    return {name: float(value) for name, value in values.items()}
