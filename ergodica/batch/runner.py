"""Run the tasks of one shard that its folder lacks, and keep each as it finishes."""

import contextlib
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ergodica.base.errors import OptionError, Place, SweepError, check_count

from .dispatch import Dispatcher, Job
from .engines import Engine
from .journal import Journal
from .progress import Progress

Shard = tuple[int, int] | str | None


def share_of(shard: Shard, count: int) -> range:
    """Shard I of N takes every Nth task. Job arrays count from 0 or from 1, so shard 0 is shard N."""
    if shard is None:
        return range(count)
    try:
        index, shards = map(int, shard.split("/")) if isinstance(shard, str) else shard
        if check_count(index, "", 0) <= check_count(shards, ""):
            return range((int(index) - 1) % int(shards), count, int(shards))
    except (TypeError, ValueError):
        pass
    raise OptionError(f"a shard is I/N, or (I, N) in Python, with I from 1 to N or from 0 to N-1; not {shard!r:.40}.")


def remaining(share: range, finished: np.ndarray) -> np.ndarray:
    numbers = np.arange(share.start, share.stop, min(share.step, max(share.stop, 1)))
    return numbers[~finished[numbers]]


def complete(
    job: Job,
    todo: np.ndarray,
    argument: Callable[[int], Any],
    share: Sequence[int],
    engine: Engine,
    journal: Journal,
    progress: Progress,
) -> None:
    """``argument`` gives what the job needs to know of a task, from its number."""
    progress.begin(len(share) - len(todo), len(share))
    batches = Dispatcher(engine, job).run((number, argument(number)) for number in map(int, todo))
    with contextlib.closing(progress), contextlib.closing(batches):
        for outcomes in batches:
            journal.keep(outcomes)
            for record, _ in outcomes:
                if record.get("status", "ok") != "ok":
                    progress.fail(f"{progress.unit} {record['task']}: {record['status']}: {record['reason']}")
            progress.advance(len(outcomes))


def check_done(absent: np.ndarray, path: Any) -> None:
    """``absent`` are tasks of this run that its folder does not have."""
    if len(absent):
        raise SweepError(
            f"{len(absent)} result(s) that this run saved are gone: the folder was changed meanwhile. Run again.",
            Place(os.fspath(path), 0),
        )
