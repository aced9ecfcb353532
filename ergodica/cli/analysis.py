"""``ergodica simulate``, ``moments``, ``irf``, ``welfare`` and ``converge``: what is computed from a solution."""

import argparse
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ergodica import plots, simulate
from ergodica.base.arrays import Array
from ergodica.base.errors import OptionError
from ergodica.files import load_solution
from ergodica.model.model import calibrated
from ergodica.sensitivity import convergence
from ergodica.simulate.equivalents import welfare
from ergodica.solution import Solution

from . import moments, options
from .engines import add_engines
from .output import Source, emit, known, table

_ROWS = 40  # of a path, on the screen


def register(commands: Any) -> None:
    def command(name: str, summary: str, run: Callable[[argparse.Namespace], Any], *shared: str) -> Callable[..., Any]:
        parser = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        options.add_model(parser, saved=True)
        add = parser.add_argument
        add("--json", action="store_true", help="print one JSON object in place of the table")
        add("--csv", type=options.writable, metavar="FILE", help="write the table to a file")
        if "series" in shared:
            text = "a variable or expression to report (default: all variables)"
            add("--var", action="append", metavar="EXPRESSION", help=text)
            add("--plot", type=options.drawable, metavar="FILE", help="draw the result")
            add("--seed", type=options.whole, default=0, help="for the random shocks (default: 0)")
        if "start" in shared:
            state = options.pair(options.number, "'k(-1)=10'")
            add("--start", action="append", type=state, metavar="STATE=VALUE", help="where to start")
        if "split" in shared:
            add("--out", metavar="DIR", help="keep a long simulation in a folder as it goes, so that it can resume")
            add_engines(parser, "blocks of 64 paths")
        options.add_method(parser)
        parser.set_defaults(run=run)
        return add

    add = command("simulate", "simulate paths", _paths, "series", "start")
    add("--periods", type=options.whole, default=200)
    add("--paths", type=options.whole, default=1)
    add("--burn", type=options.whole, default=0, help="periods to discard first")
    sequence = options.pair(lambda text: [options.whole(part) for part in text.split(",")], "regime=1,2,2")
    add("--chain", action="append", type=sequence, metavar="CHAIN=STATES", help="its states, in place of all draws")
    summary = "unconditional moments, from the solution itself or by simulation"
    add = command("moments", summary, moments.run, "series", "start", "split")
    add("--periods", type=options.whole, help="simulate so many periods on each path")
    add("--paths", type=options.whole, help="simulate so many paths")
    add("--burn", type=options.whole, help="periods to discard first")
    add("--quantile", action="append", type=options.number, default=[], metavar="LEVEL", help="a quantile to report")
    state = options.pair(options.whole, "regime=2")
    add("--given", action="append", type=state, metavar="CHAIN=STATE", help="count only the periods in this state")
    add = command("irf", "impulse responses", _responses, "series", "start")
    add("--shock", help="a shock or a Markov chain; needed if there are several")
    add("--size", type=options.number, default=1.0, help="in standard deviations")
    add("--to", type=options.whole, metavar="STATE", help="the state that a Markov chain switches to")
    add("--periods", type=options.whole, default=_ROWS)
    add("--no-later-shocks", action="store_true", help="do not average over later shocks")
    add = command("welfare", "welfare in units of consumption", _welfare, "start")
    add("--value", required=True, metavar="NAME", help="lifetime utility")
    add("--consumption", required=True, metavar="EXPRESSION", help="such as c or 'exp(lc)'")
    add("--reference", metavar="FILE", help="a saved solution to compare with (default: the deterministic economy)")
    add = command(
        "converge", "see how far means move on a wider domain, a finer grid and a finer quadrature", _converge
    )
    add("--var", metavar="EXPRESSION", help="whose ergodic mean to watch (default: all variables)")


def _series(
    arguments: argparse.Namespace,
    solution: Solution,
    found: simulate.Paths,
    title: str,
    errors: Mapping[str, Array] | None = None,
) -> None:
    data = np.array(list(found.values()))
    index = np.indices(data.shape[1:]).reshape(data.ndim - 1, -1).T
    header, values = [*("period", "path")[: data.ndim - 1], *found], data.reshape(len(data), -1).T
    shown = slice(None if arguments.csv else _ROWS)
    rows = [(*i, *x) for i, x in zip(index[shown].tolist(), values[shown].tolist())]
    more = f"... {len(values) - _ROWS} more rows; --csv or --json gives them all." * (len(values) > _ROWS)
    if arguments.plot:
        plots.plot_paths(found, title, arguments.plot)
    record: dict[str, Any] = {"seed": found.seed, "outside": found.outside, "values": found}
    screen = rows[:_ROWS]
    if errors:
        record["numerical_error"] = errors
        screen = [(t, *(known(x, errors[name][t]) for name, x in zip(found, row))) for t, *row in screen]
    emit(arguments, Source.of(solution), header, rows, record, title, table(header, screen), more)


def _paths(arguments: argparse.Namespace) -> None:
    a, solution = arguments, options.obtain_solution(arguments)
    request = {"start": a.start and dict(a.start), "shocks": a.chain and dict(a.chain), "variables": a.var}
    found = simulate.paths(solution, a.periods, a.paths, seed=a.seed, burn=a.burn, **request)
    source = "the given states" if a.chain else f"seed {a.seed}"
    _series(a, solution, found, f"Simulation with {source}; {found.outside:.3%} of periods outside the domain")


def _responses(arguments: argparse.Namespace) -> None:
    a, solution = arguments, options.obtain_solution(arguments)
    shocks = (*solution.model.shocks, *calibrated(solution.model).chains)
    if a.shock is None and len(shocks) != 1:
        raise OptionError(f"name the shock with --shock. The model has: {', '.join(shocks) or 'none'}.")
    shock, start = a.shock or shocks[0], a.start and dict(a.start)
    request = {"size": a.size, "to": a.to, "seed": a.seed, "variables": a.var}
    found = simulate.irf(solution, shock, a.periods, start=start, generalised=not a.no_later_shocks, **request)
    switch = f"a switch of {shock} to {f'state {a.to}' if a.to else 'its other state'}"
    cause = f"{a.size:g} standard deviation(s) of {shock}" if shock in solution.model.shocks else switch
    _series(a, solution, found, f"Responses, in levels, to {cause}", found.numerical_error)


def _welfare(arguments: argparse.Namespace) -> None:
    a, reference = arguments, arguments.reference and load_solution(arguments.reference)
    solution = options.obtain_solution(a)
    result = welfare(solution, a.value, a.consumption, reference=reference, start=a.start and dict(a.start))
    found, errors = dataclasses.asdict(result), dataclasses.asdict(result.numerical_error)
    title = f"Gain over {a.reference or 'the deterministic economy'}; a negative number is a loss"
    rows = [(name, x, errors[name]) for name, x in found.items()]
    shown = table(
        ["", "% of consumption", "error"],
        [(name.replace("_", " "), known(100 * x, 100 * e), f"{100 * e:.1g}") for name, x, e in rows],
    )
    emit(
        a,
        Source.of(solution),
        ["measure", "fraction_of_consumption", "error"],
        rows,
        found | {"numerical_error": errors},
        title,
        shown,
    )


def _converge(arguments: argparse.Namespace) -> None:
    result = convergence(solution := options.obtain_solution(arguments), arguments.var)
    header = ["mean of", "value", *result.changes]
    rows = [(name, x, *(moves[name] for moves in result.changes.values())) for name, x in result.baseline.items()]
    text = "Ergodic means, and how far they move", table(header, rows), str(result).splitlines()[-1]
    emit(arguments, Source.of(solution), header, rows, vars(result), *text)
