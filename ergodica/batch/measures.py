"""The statistics that a sweep computes from each solution, as numbers by column name."""

from __future__ import annotations

import dataclasses
import math
import numbers
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ergodica import simulate
from ergodica.base.errors import ErgodicaWarning, OptionError, SimulationError, check_count, check_names
from ergodica.model.model import Model, calibrated
from ergodica.simulate.equivalents import welfare
from ergodica.simulate.observables import Observables, Variables
from ergodica.simulate.prices import returns
from ergodica.simulate.unconditional import ergodic
from ergodica.solution import Solution

from .identity import describe, describe_function

Statistic = Callable[[Solution], Any]
MAX_COLUMNS = 10_000


@dataclasses.dataclass(frozen=True)
class Measures:
    """The arguments of ``sweep`` that ask for statistics, in one spelling."""

    moments: dict[str, str] | bool
    periods: int | None
    paths: int | None
    seed: int
    welfare: tuple[str, ...]
    premium: tuple[str, ...]
    errors: bool | str
    functions: dict[str, Statistic]  # by column name; "" for a lone function

    def __call__(self, solution: Solution) -> Iterator[tuple[str, float]]:
        if self.errors:
            yield from self._errors(solution)
        if self.moments:
            yield from _moment_columns(self._moments(solution))
        if self.welfare:
            yield from _flatten("welfare", welfare(solution, *self.welfare))
        if self.premium:
            yield from _flatten("", returns(solution, *self.premium))  # type: ignore[arg-type]
        for name, function in self.functions.items():
            for column, value in _flatten(name, function(solution)):
                if math.isnan(value):
                    warnings.warn(f"'{column}' is not a number.", ErgodicaWarning, stacklevel=1)
                yield column, value

    def _errors(self, solution: Solution) -> Iterator[tuple[str, float]]:
        yield "mean_error", solution.accuracy().mean
        yield from _flatten("max_error", solution.accuracy().max_by_variable)
        if isinstance(self.errors, str):
            euler = solution.accuracy(consumption=self.errors)
            yield from (("max_euler_error", euler.max), ("mean_euler_error", euler.mean))

    def _moments(self, solution: Solution) -> Any:
        variables = self.moments if isinstance(self.moments, dict) else None
        if not (self.periods and self.paths):
            return ergodic(solution, variables)
        return simulate.moments(solution, self.periods, self.paths, seed=self.seed, variables=variables, progress=False)

    def description(self) -> dict[str, Any]:
        """Lists keep the order of the columns."""
        built_in = {name: value for name, value in vars(self).items() if name not in ("seed", "functions")}
        if isinstance(self.moments, dict):
            built_in["moments"] = [text if name == text else [name, text] for name, text in self.moments.items()]
        functions = {f"function {name}".strip(): describe_function(f) for name, f in self.functions.items()}
        return describe(built_in | {"names": list(self.functions)}) | functions

    def rehearsal(self) -> Measures:
        """Enough to compile and to check the built-in statistics."""
        return dataclasses.replace(
            self, periods=self.periods and 2, paths=self.paths and min(self.paths, 64), functions={}
        )


def _moment_columns(found: Any) -> Iterator[tuple[str, float]]:
    yield from _flatten("", {"mean": found.mean, "std": found.std})
    try:
        yield from _flatten("", {"skewness": found.skewness, "kurtosis": found.kurtosis})
    except SimulationError as failure:  # Taylor rules have the lower moments in closed form, even if they explode
        warnings.warn(f"no skewness or kurtosis: {failure}", ErgodicaWarning, stacklevel=1)
    yield from _flatten("autocorrelation", {name: lags[0] for name, lags in found.autocorrelation.items() if len(lags)})
    if isinstance(found, simulate.Moments):
        yield from _flatten("se", {"mean": found.standard_error.mean, "std": found.standard_error.std})


def _flatten(name: str, value: Any) -> Iterator[tuple[str, float]]:
    """A column for each number in a dict, a dataclass, a list or an array, however they are nested."""
    if isinstance(value, np.ndarray | np.generic) and not value.ndim:
        value = value.item()
    if isinstance(value, numbers.Real):
        yield name or "statistic", float(value)
        return
    if dataclasses.is_dataclass(value) or hasattr(value, "_asdict"):
        value = value._asdict() if hasattr(value, "_asdict") else vars(value)
    elif isinstance(value, list | tuple | np.ndarray):
        name, value = name or "statistic", dict(enumerate(value[: MAX_COLUMNS + 1]))
    if not hasattr(value, "items"):
        raise OptionError(
            f"'{name or 'statistic'}' is a {type(value).__name__}. Return a number, or a dict or a list of numbers."
        )
    for key, item in value.items():
        yield from _flatten(f"{name}_{key}" if name else str(key), item)


def make_measures(
    model: Model,
    moments: Variables | bool,
    periods: int | None,
    paths: int | None,
    seed: int,
    welfare: Sequence[str] | None,
    premium: Sequence[str] | str | None,
    errors: bool | str,
    statistics: Statistic | Mapping[str, Statistic] | None = None,
) -> Measures:
    """Check all that can be checked without a solution."""
    if periods is not None or paths is not None:
        if not moments:
            raise OptionError("periods and paths are for simulated moments. Ask for moments too, or leave them out.")
        periods = check_count(100_000 if periods is None else periods, "periods", 2)
        paths = check_count(64 if paths is None else paths, "paths")
    welfare = _texts(welfare, (2,), "welfare takes the names of lifetime utility and consumption, as in ('V', 'c').")
    premium = _texts(premium, (1, 2), "premium takes a discount factor and an asset's return, as two expressions.")
    check_names([*welfare[:1], *([errors] if isinstance(errors, str) else [])], model.variables, "variable")
    if premium or welfare:
        Observables(calibrated(model), [*premium, *welfare[1:]])
    errors = errors if isinstance(errors, str) else bool(errors)
    seed = check_count(seed, "seed", 0)
    return Measures(_series(model, moments), periods, paths, seed, welfare, premium, errors, _functions(statistics))


def _series(model: Model, moments: Any) -> dict[str, str] | bool:
    if moments is None or isinstance(moments, bool):
        return bool(moments)
    if not isinstance(moments, str | Mapping | Sequence):
        raise OptionError(f"moments takes names or expressions, or True for every variable; not {moments!r:.40}.")
    names = Observables(calibrated(model), moments).names
    return dict(moments) if isinstance(moments, Mapping) else dict(zip(names, names))


def _texts(given: Any, counts: tuple[int, ...], advice: str) -> tuple[str, ...]:
    texts = tuple(given) if isinstance(given, list | tuple) else (given,)
    if given is not None and (len(texts) not in counts or not all(isinstance(text, str) for text in texts)):
        raise OptionError(advice)
    return () if given is None else texts


def _functions(given: Any) -> dict[str, Statistic]:
    functions = dict(given) if isinstance(given, Mapping) else {} if given is None else {"": given}
    if not all(isinstance(name, str) and callable(function) for name, function in functions.items()):
        raise OptionError(
            "statistics takes a function of a solution, or a dict of them by column name. For the built-in ones use "
            "moments=, welfare=, premium= and errors=."
        )
    return functions
