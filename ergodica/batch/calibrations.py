"""The work on one point of a sweep: set the parameters, solve, measure, and say what went wrong if anything did.

A point's result never depends on which points ran before it. The only warm start is the *anchor*, the solution of the
model as it was given, which is the same for every point.
"""

import contextlib
import dataclasses
import functools
import inspect
import math
import os
import re
import warnings
from collections.abc import Iterator
from typing import Any

from ergodica.archive import to_arrays
from ergodica.auto.solve import solve
from ergodica.base import errors
from ergodica.base.errors import ErgodicaError, ErgodicaWarning, OptionError, Place, SolveError, check_names
from ergodica.base.resources import single_threaded_blas
from ergodica.files import from_arrays
from ergodica.local import perturb
from ergodica.model.model import Model, calibrated
from ergodica.solution import Solution, result_of

from .dispatch import turn
from .journal import Outcome, pack, unpack
from .measures import MAX_COLUMNS, Measures

ANCHOR = -1  # its number as a task
OWN_COLUMNS = ("status", "max_error", "reason", "warnings")
RETRIED = ("crashed", "too_large", "out_of_time")  # these depend on the machine, so the next run tries them again
_HARD = 20  # steps of the solver. With fewer, a point's own perturbation is as good a start as the anchor
_STATUSES: dict[type[BaseException], str] = {
    errors.SteadyStateError: "no_steady_state",
    errors.BlanchardKahnError: "blanchard_kahn",
    errors.OutOfTime: "out_of_time",
    errors.SolveError: "not_converged",
    errors.ModelError: "bad_parameters",
    errors.OptionError: "bad_parameters",
}


def check_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those of ``solve``, or with ``order`` those of ``perturb``, without any that only repeat a default."""
    given = {name: value for name, value in options.items() if value is not None}
    known = inspect.signature(perturb if "order" in given else solve).parameters
    check_names(given, [name for name in known if name not in ("model", "progress")], "option")
    return {name: x for name, x in given.items() if name == "order" or repr(x) != repr(known[name].default)}


def portable(model: Model) -> Model:
    """The model without the folders of its files, which would reach the table through messages."""
    places = tuple(Place(os.path.basename(file), line) for file, line in calibrated(model).recipe.places)
    return Model(calibrated(model).remade(name=os.path.basename(model.name), places=places))


@dataclasses.dataclass
class Calibrations:
    model: Model
    options: dict[str, Any]
    measures: Measures
    keep_solutions: bool = False
    anchor: bytes = b""

    def run(self, number: int, values: dict[str, float]) -> Outcome:
        record: dict[str, Any] = {"task": number, "status": "ok"}
        with turn(), single_threaded_blas(), _recorded_warnings() as messages:
            payload = self._rehearse(values) if number == ANCHOR else self._point(values, record, messages)
        return Outcome(record | {"warnings": _line(" ".join(dict.fromkeys(messages)))} if messages else record, payload)

    def crashed(self, number: int, cause: str) -> Outcome:
        signals = re.findall(r"SIG[A-Z]+|EXIT\(\d+\)", cause)
        how = signals[0] if signals else cause[:200]
        reason = f"the worker died each time it took up this point ({how}). It may need more memory."
        return Outcome({"task": number, "status": "crashed", "reason": reason})

    def _rehearse(self, first: dict[str, float]) -> bytes:
        """Solve the model as given. That compiles it, shows up bad options, and gives the anchor if one will help.

        Options are bad if they suit neither that model nor the ``first`` point.
        """
        anchor, refusals = b"", []
        for values in ({}, first):
            steps: list[str] = []
            try:
                solution = self._solve(self.model.with_params(values), progress=steps.append)
                if not values and len(steps) > _HARD and "guess" not in self.options:
                    anchor = pack(to_arrays(result_of(solution)))
                list(self.measures.rehearsal()(solution))
                break
            except OptionError as failure:
                refusals.append(failure)
            except Exception:  # the points may well do better
                break
        if len(refusals) == 2:
            raise refusals[0]
        return anchor

    def _solve(self, model: Model, **more: Any) -> Solution:
        if "order" in self.options:
            return perturb(model, **self.options)
        solution = solve(model, **self.options, **more)
        if not math.isfinite(solution.accuracy().max):
            raise SolveError("between its nodes the solution leaves the model undefined. Use a larger basis.")
        return solution

    @functools.cached_property
    def _guess(self) -> Solution:
        return from_arrays(unpack(self.anchor))

    def _solution(self, values: dict[str, float], messages: list[str]) -> Solution:
        """A warm start that ends much worse than the anchor did is forgotten, and the point is solved afresh."""
        if self.anchor:
            with contextlib.suppress(SolveError, errors.TooLargeError, ValueError, ArithmeticError):
                solution = self._solve(self.model.with_params(values), guess=self._guess)
                accurate = "tol" in self.options or solution.accuracy().max <= 10 * self._guess.accuracy().max
                if accurate and result_of(solution).caveats <= result_of(self._guess).caveats:
                    return solution
            messages.clear()
        return self._solve(self.model.with_params(values))

    def _point(self, values: dict[str, float], record: dict[str, Any], messages: list[str]) -> bytes:
        solution, payload = None, b""
        try:
            solution = self._solution(values, messages)
            record["max_error"] = solution.accuracy().max
            payload = pack(to_arrays(result_of(solution))) if self.keep_solutions else b""
            record["values"] = self._measure(solution, values)
        except (Exception, SystemExit) as failure:
            record |= _verdict(failure, solved="max_error" in record)
            if solution is None and isinstance(failure, SolveError) and failure.best:
                record["max_error"] = failure.best.accuracy().max
        return payload

    def _measure(self, solution: Solution, parameters: dict[str, float]) -> dict[str, float]:
        found: dict[str, float] = {}
        for name, value in self.measures(solution):
            if name in found or name in parameters or name in OWN_COLUMNS:
                raise OptionError(f"the table has a column '{name}' already. Give the statistic another name.")
            if len(found) == MAX_COLUMNS:
                raise OptionError(f"there are more than {MAX_COLUMNS} statistics. Keep the solutions instead.")
            found[name] = value
        return found


def _verdict(failure: BaseException, solved: bool) -> dict[str, str]:
    if isinstance(failure, MemoryError | errors.TooLargeError):
        status = "too_large"
    elif solved:
        status = "statistic_failed"
    else:
        status = next((name for kind, name in _STATUSES.items() if isinstance(failure, kind)), "error")
    reason = str(failure) if isinstance(failure, ErgodicaError) else f"{type(failure).__name__}: {failure}"
    return {"status": status, "reason": _line(reason)}


def _line(text: str) -> str:
    """On one line, and without the addresses of objects, which differ from run to run."""
    return "".join(c if c.isprintable() else "?" for c in re.sub(r" at 0x\w+", "", " ".join(text[:4000].split())))


@contextlib.contextmanager
def _recorded_warnings() -> Iterator[list[str]]:
    """Warnings about numbers go to the table, whatever filters the user has set. Others are shown as usual."""
    messages: list[str] = []
    kinds, show = (ErgodicaWarning, RuntimeWarning), warnings.showwarning

    def record(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
        messages.append(str(message)) if issubclass(category, kinds) else show(message, category, *rest, **more)

    with warnings.catch_warnings():
        for kind in kinds:
            warnings.simplefilter("always", kind)
        warnings.showwarning = record
        yield messages
