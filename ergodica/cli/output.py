"""What the commands print. Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import argparse
import contextlib
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ergodica.base.errors import OptionError
from ergodica.base.storage import write_table
from ergodica.solution import Solution


def printable(text: str) -> str:
    """Text from a user's file, without the control characters that would drive a terminal."""
    shown = "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
    return shown.encode(encoding := sys.stdout.encoding or "utf-8", "replace").decode(encoding)


def show(*lines: str) -> None:
    print(printable("\n".join(lines)))


def complain(text: str) -> None:
    with contextlib.suppress(OSError):  # on a full disk the exit status must still tell what happened
        print(("\r\x1b[K" if sys.stderr.isatty() else "") + printable(f"ergodica: {text}"), file=sys.stderr)


def print_json(record: Mapping[str, Any]) -> None:
    print(json.dumps(_plain(record), indent=1, allow_nan=False))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """The first column to the left and the others to the right, with numbers to six digits."""
    cells = [list(header), *([f"{x:.6g}" if isinstance(x, float) else str(x) for x in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join(
        "   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells
    )


def write_csv(path: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    try:
        write_table(path, header, rows)
    except OSError as failure:
        raise OptionError(f"cannot write {path}: {failure.strerror}. Choose another path.") from None


class Source(NamedTuple):
    """The solution that a result comes from."""

    model: str
    method: str
    error: float

    @classmethod
    def of(cls, solution: Solution) -> Source:
        return cls(solution.model.name, solution.method, solution.accuracy().max)


def emit(
    arguments: argparse.Namespace,
    source: Source,
    header: list[str],
    rows: list[Any],
    record: dict[str, Any],
    *text: str,
) -> None:
    """A result in the forms that ``--csv`` and ``--json`` ask for, or else as ``text``."""
    if arguments.csv:
        write_csv(arguments.csv, header, rows)
    if arguments.json:
        print_json({"converged": True, "max_error": source.error, "method": source.method, **record})
    else:
        show(f"{source.model}: {source.method}; largest error {source.error:.1e}", "", "\n\n".join(filter(None, text)))


def facts(pairs: Mapping[str, str]) -> str:
    width = max(map(len, pairs)) + 2
    return "\n".join(f"{label.ljust(width)}{text}" for label, text in pairs.items() if text)


@contextlib.contextmanager
def status_line() -> Iterator[Callable[[str], None] | None]:
    """On a terminal, one line that says what is being done, shown once the work has taken a second."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    with tqdm(bar_format="{elapsed}  {desc}", leave=False, delay=1.0, miniters=0, dynamic_ncols=True) as line:

        def update(text: str) -> None:
            line.set_description_str(text, refresh=False)
            line.update(0)

        yield update
