"""``ergodica sweep`` and ``ergodica warm``."""

import argparse
import re
from typing import Any

from ergodica.base.errors import ModelError, OptionError
from ergodica.batch.measures import make_measures
from ergodica.batch.points import make_points
from ergodica.batch.sweep import sweep
from ergodica.batch.warm import warm_loops, warm_model, writable_cache
from ergodica.model.model import Model

from . import options
from .collect import report_sweep
from .engines import add_engines, engine
from .output import show

_EXIT_STATUS = (
    "Exit status: 0 every point is ok, 1 some failed, 2 bad input, 3 stopped early (as by a full disk), 130 or 143 "
    "interrupted. Run the same command again to resume."
)


def register(commands: Any) -> None:
    summary = "solve at many parameter values, and write one table"
    parser = commands.add_parser("sweep", help=summary, description=f"{summary.capitalize()}.", epilog=_EXIT_STATUS)
    options.add_model(parser)
    add = parser.add_argument
    grid = options.pair(str, "eta=1:10:10 or tau=0.003,0.007")
    text = "a list such as 1,2,5, or FIRST:LAST:COUNT; several grids are crossed"
    add("--grid", action="append", default=[], type=grid, metavar="NAME=VALUES", help=text)
    add("--points", metavar="FILE", help="a CSV file with a column for each parameter and a row for each set")
    add("--out", required=True, metavar="DIR", help="the folder for results.csv, and for what it takes to resume")
    add("--solutions", action="store_true", help="keep the solutions in the folder")
    add("--no-warm-start", action="store_true", help="solve each point as 'ergodica solve' would")
    add("--json", action="store_true", help="print one JSON object in place of the summary")
    _add_statistics(parser)
    add_engines(parser, "points")
    options.add_method(parser)
    parser.set_defaults(run=_sweep)

    summary = "compile into the cache, before many jobs start"
    parser = commands.add_parser(
        "warm", help=summary, description=f"{summary.capitalize()}. Give the model and the options that they will use."
    )
    options.add_model(parser, optional=True)
    _add_statistics(parser)
    options.add_method(parser)
    parser.set_defaults(run=_warm)


def _add_statistics(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("statistics").add_argument
    add(
        "--moments", nargs="*", action="extend", metavar="EXPRESSION", help="ergodic moments (alone: of every variable)"
    )
    add("--periods", type=options.whole, help="simulate the moments, with so many periods on each path")
    add("--paths", type=options.whole, help="simulate the moments, on so many paths")
    add("--seed", type=options.whole, default=0, help="for the shocks, the same at every point (default: 0)")
    add("--welfare", nargs=2, metavar=("VALUE", "CONSUMPTION"), help="welfare, from the names of these two variables")
    add("--premium", nargs=2, metavar=("DISCOUNT", "RETURN"), help="the mean safe rate, return and premium")
    text = "the mean error and each variable's largest; with a name, Euler errors in units of consumption too"
    add("--errors", nargs="?", const=True, default=False, metavar="CONSUMPTION", help=text)


def _statistics(a: argparse.Namespace) -> dict[str, Any]:
    texts = [
        part for text in a.moments or () for part in (text.split(",") if re.fullmatch(r"[\w,]+", text) else [text])
    ]
    given = {name: getattr(a, name) for name in ("periods", "paths", "seed", "welfare", "premium", "errors")}
    return given | {"moments": texts or a.moments is not None}


def _sweep(a: argparse.Namespace) -> int:
    with engine(a) as executor:
        if executor is None:
            return 0
        names = [name for name, _ in a.grid]
        if twice := [name for name in names if names.count(name) > 1]:
            raise OptionError(f"'{twice[0]}' has two grids. Join them with a comma, as in {twice[0]}=1:2:5,10.")
        model = _model(a)
        design = make_points(dict(a.grid), a.points, list(model.params))
        if fixed := [name for name, _ in a.set if name in design.names]:
            raise OptionError(f"'{fixed[0]}' is both swept and given with --set. Leave out one.")
        request: dict[str, Any] = {
            "out": a.out,
            "solutions": a.solutions,
            "warm_start": not a.no_warm_start,
            "shard": a.shard,
        }
        request |= _statistics(a) | options.method_options(a)
        table = sweep(
            model, design.grid, points=design.sets or None, executor=executor, progress=not a.quiet, **request
        )
        return report_sweep(table, a.json, a.shard)


def _model(a: argparse.Namespace) -> Model:
    """A file may leave the swept parameters without values. They then take the first point's."""
    try:
        return options.read_model(a)
    except ModelError as failure:
        try:
            first = make_points(dict(a.grid), a.points, None)[0]
            return options.read_model(argparse.Namespace(**vars(a) | {"set": [*first.items(), *a.set]}))
        except OptionError:
            raise failure from None


def _warm(a: argparse.Namespace) -> None:
    folder = writable_cache()
    if a.model:
        model = options.read_model(a)
        warm_model(model, options.method_options(a), make_measures(model, **_statistics(a)))
    warm_loops()
    show(f"The cache in {folder} is warm for this kind of processor{f' and for {model.name}' if a.model else ''}.")
