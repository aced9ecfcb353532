"""Hand numbered tasks to an engine, and find out which of them, if any, kills its worker."""

import contextlib
import functools
import itertools
import os
import pickle
import queue
import secrets
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, Protocol

from ergodica.base.errors import ErgodicaError, OptionError, SweepError
from ergodica.base.resources import at_most

from .engines import Engine
from .journal import Outcome

Task = tuple[int, Any]  # its number, and what the job needs to know of it
_turns = [threading.RLock()]
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _turns.append(threading.RLock()))


def turn() -> contextlib.AbstractContextManager:
    """The threads of one process take turns at solving: they share compiled models and the record of warnings."""
    return _turns[-1]


class Job(Protocol):
    def run(self, number: int, argument: Any) -> Outcome:
        """On a worker. The result depends on the job and the task alone. An ErgodicaError ends the whole run."""

    def crashed(self, number: int, cause: str) -> Outcome:
        """What to record of a task that kills every worker that takes it up."""


def _run(job: Job | bytes, threads: int, task: Task, _ticket: str) -> Outcome:
    """The ticket is new each time, since Dask would answer a repeated call with the old failure."""
    with at_most(threads):
        with turn():
            job = _opened(job) if isinstance(job, bytes) else job
        return job.run(*task)


@functools.lru_cache(maxsize=2)
def _opened(parcel: bytes) -> Job:
    try:
        return pickle.loads(parcel)  # from the process that runs the sweep, and never from a file
    except Exception as failure:
        raise OptionError(
            f"a worker cannot load the work: {type(failure).__name__}: {failure}. Give every worker the same ergodica, "
            "and the modules that your functions come from."
        ) from None


def parcel(job: Job, engine: Engine) -> Job | bytes:
    """Lambdas and a script's or a notebook's functions travel by value. Each worker opens the parcel once."""
    if not engine.remote:
        return job
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as failure:
        raise OptionError(
            f"a function cannot be sent to the workers: {failure}. Let it open files and the like itself, or pass "
            "workers=1."
        ) from None


class Dispatcher:
    def __init__(self, engine: Engine, job: Job) -> None:
        self.engine, self.job, self.parcel = engine, job, parcel(job, engine)
        self.failure: BaseException | None = None

    def run(self, tasks: Iterable[Task]) -> Generator[list[Outcome], None, None]:
        """The outcomes as they come, in batches of those that are ready."""
        waiting = iter(tasks)
        while lost := (yield from self._stream(waiting)):
            yield from self._retry(lost, 2)

    def _retry(self, suspects: list[Task], chances: int) -> Iterator[list[Outcome]]:
        """A dead worker takes other tasks with it. Halve them until one fails alone, and give that ``chances``."""
        middle = len(suspects) // 2
        for half in filter(None, (suspects[:middle], suspects[middle:])):
            lost = yield from self._stream(iter(half))
            if lost and len(half) == 1 == chances:
                cause = " ".join(f"{type(self.failure).__name__}: {self.failure}".split())
                yield [self.job.crashed(half[0][0], cause)]
            elif lost:
                yield from self._retry(lost, chances - (len(half) == 1))

    def _stream(self, tasks: Iterator[Task]) -> Generator[list[Outcome], None, list[Task]]:
        """Keep the engine busy until the tasks run out or one is lost. Returns those that were."""
        pending: dict[Future, Task] = {}
        ready: queue.SimpleQueue[Future] = queue.SimpleQueue()
        lost: list[Task] = []
        try:
            while True:
                for task in itertools.islice(tasks, 0 if lost else self.engine.window - len(pending)):
                    future = self.engine.submit(_run, self.parcel, self.engine.threads, task, secrets.token_hex(8))
                    pending[future] = task
                    future.add_done_callback(ready.put)
                if not pending:
                    break
                done = {future: pending.pop(future) for future in _take(ready)}
                failed = [future for future in done if future.cancelled() or future.exception()]
                if finished := [future.result() for future in done if future not in failed]:
                    yield finished
                for future in failed:
                    self.failure = _loss(future)
                    lost.append(done[future])
        finally:
            self.engine.abandon(pending)
        if lost and self.failure:
            self.engine.recover(self.failure)
        return lost


def _take(ready: queue.SimpleQueue[Future]) -> list[Future]:
    """Wait for one, in short spells because a signal that lands on another thread does not end a wait."""
    while True:
        with contextlib.suppress(queue.Empty):
            return [ready.get(timeout=0.25), *(ready.get() for _ in range(ready.qsize()))]


def _loss(future: Future) -> BaseException | None:
    """Why the task was lost, if it is worth another try."""
    if future.cancelled():
        raise SweepError("the executor cancelled the work. What was finished is kept in the folder: run again.")
    if isinstance(failure := future.exception(), ErgodicaError | KeyboardInterrupt):
        raise failure from None
    return failure
