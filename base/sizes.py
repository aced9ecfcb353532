"""Options that take one value, a value for each state in order, or a mapping by name."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

from .errors import OptionError, check_count, check_names


class Sizes:
    def __init__(self, *sizes: Any) -> None:
        self.sizes: Any = sizes[0] if len(sizes) == 1 and isinstance(sizes[0], Mapping) else sizes

    def __repr__(self) -> str:
        listed = self.sizes if isinstance(self.sizes, Mapping) else ", ".join(map(str, self.sizes))
        return f"{type(self).__name__}({listed})"

    def each(self, names: Sequence[str], kind: str = "state", first: int | None = None) -> list[Any]:
        """The entry for each name, or for the ``first`` so many. Entries for the rest may be given all the same."""
        wanted = list(names[:first])
        if isinstance(self.sizes, Mapping):
            check_names(self.sizes, names, kind)
            if missing := [name for name in wanted if name not in self.sizes]:
                raise OptionError(f"{self!r} gives no size for the {kind} '{missing[0]}'. Add one.")
            return [self.sizes[name] for name in wanted]
        if len(self.sizes) == 1:
            return [self.sizes[0]] * len(wanted)
        if len(self.sizes) not in (len(names), len(wanted)):
            raise OptionError(
                f"{type(self).__name__} was given {len(self.sizes)} sizes, but the model has {len(names)} {kind}(s): "
                f"{', '.join(names)}. Give one size for each, or one for all."
            )
        return list(self.sizes[: len(wanted)])

    def over(self, states: Sequence[str], first: int) -> Self:
        """The same, with an entry for each of the ``first`` states and no others."""
        other = copy.copy(self)
        other.sizes = tuple(self.each(states, first=first))
        return other

    def counts(self, names: Sequence[str], kind: str = "state", least: int = 1) -> list[int]:
        what = f"each size in {type(self).__name__}"
        return [check_count(size, what, least) for size in self.each(names, kind)]
