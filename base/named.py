"""Results indexed by name."""

import importlib
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from .errors import ErgodicaError, UnknownNameError, check_names

T = TypeVar("T")


class Named(Mapping[str, T]):
    """A read-only mapping that answers a wrong name with the nearest right one."""

    def __init__(
        self, values: Mapping[str, T], kind: str = "variable", absent: Mapping[str, str] | None = None
    ) -> None:
        self._values, self._kind, self._absent = dict(values), kind, absent or {}

    def __getitem__(self, name: str) -> T:
        if name in self._absent:
            raise UnknownNameError(self._absent[name])
        if name not in self._values:
            check_names([name], self._values, self._kind)
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)

    def to_xarray(self) -> Any:
        """A Dataset with a variable for each name."""
        arrays = {name: np.asarray(value) for name, value in self._values.items()}
        return optional("xarray", "xarray").Dataset(
            {name: ([f"dim_{i}" for i in range(x.ndim)], x) for name, x in arrays.items()}
        )

    def to_pandas(self) -> Any:
        """A Series if the values are numbers, and otherwise a DataFrame with a column for each name."""
        pandas = optional("pandas", "pandas")
        if all(np.ndim(value) == 0 for value in self._values.values()):  # type: ignore[arg-type]
            return pandas.Series(self._values, dtype=float)
        return pandas.DataFrame({name: np.ravel(value) for name, value in self._values.items()})  # type: ignore[call-overload]


def optional(module: str, extra: str) -> ModuleType:
    """Import a package that only some features need."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.split(".")[0]
        raise ErgodicaError(
            f"this needs {package} (the '{extra}' extra). Install it with: pip install {package}"
        ) from None


def point(values: Mapping[str, float]) -> str:
    """A state in words."""
    return ", ".join(f"{name} = {value:.4g}" for name, value in values.items())


def box(ranges: Mapping[str, tuple[float, float]]) -> str:
    """A domain in words."""
    return ", ".join(f"{name} in [{lower:.4g}, {upper:.4g}]" for name, (lower, upper) in ranges.items())
