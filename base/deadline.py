"""A time limit that every phase of a computation honours, wherever it is."""

from __future__ import annotations

import contextlib
import contextvars
import math
import time
from collections.abc import Iterator

from .errors import OutOfTime, spelled

_deadline = contextvars.ContextVar("deadline", default=math.inf)


@contextlib.contextmanager
def time_limited(seconds: float | None) -> Iterator[None]:
    """None lifts any limit that is in force."""
    token = _deadline.set(time.monotonic() + seconds if seconds else math.inf)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_time() -> None:
    if time.monotonic() > _deadline.get():
        raise OutOfTime(
            f"the time limit ran out. Raise {spelled('time_limit', '--time-limit')}, or ask for a looser tolerance."
        )
