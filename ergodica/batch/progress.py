"""Say how far a run has got: a bar on a terminal, and plain lines in a log."""

import contextlib
import sys
import time
from typing import Any

from tqdm import tqdm

_QUIET_SECONDS = 60  # the longest that a log goes without a line while tasks finish
_LISTED_FAILURES = 20


class Progress:
    """``shown`` is True, False, or None for a terminal only."""

    def __init__(self, shown: bool | None, unit: str) -> None:
        terminal = bool(sys.stderr and sys.stderr.isatty())
        self.shown, self.terminal, self.unit = terminal if shown is None else shown, terminal, unit
        self.failed = 0
        self._bar: Any = None

    def say(self, text: str) -> None:
        if self.shown:
            with contextlib.suppress(OSError):  # a log that cannot be written is no reason to stop
                tqdm.write("".join(c if c.isprintable() else "?" for c in f"ergodica: {text}"), sys.stderr)
                sys.stderr.flush()

    def announce(self, total: int, todo: int, engine: str) -> None:
        plan = f"running {todo} on {engine}" if todo else "nothing to run"
        self.say(f"{total} {self.unit}(s), {total - todo} done before; {plan}")

    def begin(self, done: int, total: int) -> None:
        self.done, self.before, self.total = done, done, total
        self._started = self._said = time.monotonic()
        if self.shown and self.terminal:
            self._bar = tqdm(total=total, initial=done, unit=f" {self.unit}s", leave=False, dynamic_ncols=True)

    def advance(self, count: int) -> None:
        tenth, now = 10 * self.done // self.total, time.monotonic()
        self.done += count
        if self._bar is not None:
            self._bar.set_postfix_str(f"{self.failed} failed" if self.failed else "", refresh=False)
            self._bar.update(count)
        elif 10 * self.done // self.total > tenth or now > self._said + _QUIET_SECONDS:
            spent, self._said = now - self._started, now
            left = tqdm.format_interval(spent * (self.total - self.done) / (self.done - self.before))
            self.say(
                f"{self.done} of {self.total} {self.unit}s done, {self.failed} failed in this run, "
                f"{tqdm.format_interval(spent)} spent, about {left} left"
            )

    def fail(self, text: str) -> None:
        self.failed += 1
        if self.failed <= _LISTED_FAILURES:
            self.say(text + " Further failures are only counted." * (self.failed == _LISTED_FAILURES))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
