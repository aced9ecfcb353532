"""``eg.split_moments``: one long simulation, whose tasks are its blocks of paths."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.errors import ErgodicaWarning, OptionError, SweepError, TooLargeError
from ergodica.base.resources import single_threaded_blas
from ergodica.projection.policy import policy_of
from ergodica.simulate.observables import Variables
from ergodica.simulate.run import BLOCK, Run, Start, warn_if_outside
from ergodica.simulate.streaming import Moments, Totals, plan_totals
from ergodica.solution import Solution
from ergodica.version import __version__

from . import folder as folders
from .dispatch import turn
from .engines import Engine, choose_engine
from .identity import describe, model_hash, solution_hash
from .journal import Journal, Outcome, Payload, pack, records, unpack
from .points import MAX_POINTS
from .progress import Progress
from .runner import Shard, check_done, complete, remaining, share_of

_ARRAYS = ("levels", "centre", "low", "density")


def split_moments(
    solution: Solution,
    periods: int = 100_000,
    paths: int = 64,
    *,
    seed: int = 0,
    burn: int | None = None,
    start: Start = None,
    variables: Variables = None,
    lags: int = 1,
    quantiles: Sequence[float] = (),
    bins: int = 0,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    shard: Shard = None,
    progress: bool | None = None,
) -> Moments | None:
    """:func:`simulate.moments` on the engines of :func:`sweep`, with the same result to the last digit.

    Each block of 64 paths is a task with a random stream of its own, so give at least 64 paths for each worker. With
    ``out``, finished blocks are kept and the same call resumes. A ``shard`` returns None while blocks are missing.
    """
    if seed is None or (shard is not None and out is None):
        raise OptionError("the parts of a split simulation must agree. Give a seed, and give shards the same out=.")
    run, report = Run(policy_of(solution), variables, paths, start, seed), Progress(progress, "block")
    if run.paths > BLOCK * MAX_POINTS:
        raise TooLargeError(f"a split simulation takes at most {BLOCK * MAX_POINTS:,} paths. Make them longer instead.")
    share, totals = share_of(shard, len(run.blocks)), plan_totals(run, periods, burn, lags, quantiles, bins)
    with contextlib.closing(choose_engine(workers, executor)) as engine, contextlib.ExitStack() as cleanup:
        path = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="ergodica-")) if out is None else out
        request = _request(solution, variables, start, totals)
        folder = folders.find(path, request) or folders.create(path, request, _data(solution, totals, len(run.blocks)))
        stored = Stored(folder)
        _run(Blocks(solution, variables, start, stored.totals), stored, share, engine, report)
        stored = Stored(folder)
        check_done(np.intersect1d(stored.missing, share), path)
        if stored.missing:
            return None
        result = stored.merge()
    warn_if_outside(run.policy, result.outside, stacklevel=3)
    return result


def _run(job: Blocks, stored: Stored, share: range, engine: Engine, report: Progress) -> None:
    if engine.workers > len(share) > 0 or share.step > stored.count:
        message = f"some workers will be idle: each needs {BLOCK} paths, and there are {job.totals.paths} in all."
        warnings.warn(message, ErgodicaWarning, stacklevel=3)
    engine.fit(len(todo := remaining(share, np.isin(np.arange(stored.count), list(stored.blocks)))))
    report.announce(len(share), len(todo), engine.name)
    if len(todo):
        with Journal(stored.folder) as journal:
            complete(job, todo, lambda _: None, share, engine, journal, report)


def _request(solution: Solution, variables: Variables, start: Start, totals: Totals) -> dict[str, Any]:
    options = {name: getattr(totals, name) for name in ("names", "periods", "paths", "burn", "lags", "bins")}
    texts = variables if isinstance(variables, Mapping) else None
    return {
        "kind": "simulation",
        "version": __version__,
        "model_hash": model_hash(solution.model),
        "solution_hash": solution_hash(solution),
        "options": describe(options | {"quantiles": totals.levels, "expressions": texts, "start": start or None}),
        "seed": totals.seed,
    }


def _data(solution: Solution, totals: Totals, blocks: int) -> dict[str, Any]:
    return {
        "model": policy_of(solution).model.recipe.stored(),
        "method": solution.method,
        "max_error": solution.accuracy().max,
        "blocks": blocks,
        "totals": {name: value.tolist() if name in _ARRAYS else value for name, value in vars(totals).items()},
    }


@dataclasses.dataclass
class Blocks:
    solution: Solution
    variables: Variables
    start: Start
    totals: Totals

    def run(self, number: int, _: None) -> Outcome:
        with turn():
            run = Run(policy_of(self.solution), self.variables, self.totals.paths, self.start, self.totals.seed)
        with single_threaded_blas():
            sums, extremes = self.totals.block(run, counts := self.totals.no_counts(), number)
        arrays = {"sums": sums, "extremes": extremes, "counts": counts, "outside": np.array([run.outside, run.counted])}
        return Outcome({"task": number}, pack(arrays))

    def crashed(self, number: int, cause: str) -> Outcome:
        raise SweepError(
            f"the worker died each time it took up block {number} ({cause[:200]}). Finished blocks are kept in the "
            "folder, if one was given. Run again with more memory."
        )


class Stored:
    """The blocks that a folder holds. Every shard keeps its sums as the first one laid them out."""

    def __init__(self, folder: folders.Folder) -> None:
        fields = folder.data["totals"]
        self.folder, self.count = folder, folder.data["blocks"]
        self.totals = Totals(**fields | {name: np.array(fields[name], float) for name in _ARRAYS})
        self.blocks: dict[int, Payload] = {record["task"]: record["payload"] for record in records(folder, verify=True)}
        self.missing = [number for number in range(self.count) if number not in self.blocks]

    def merge(self) -> Moments:
        counts, outside = self.totals.no_counts(), np.zeros(2, np.int64)

        def blocks() -> Iterator[tuple[Array, Array]]:
            for number in range(self.count):
                payload = self.blocks[number].read()
                check_done(np.array([] if payload else [number]), self.folder.path)
                arrays = unpack(payload or b"")
                counts[...] += arrays["counts"]
                outside[...] += arrays["outside"]
                yield arrays["sums"], arrays["extremes"]

        result = self.totals.merge(blocks(), counts)
        result.outside = int(outside[0]) / int(outside[1])
        return result
