"""``ergodica compare``."""

import argparse
import math

from ergodica.comparison import METHODS, Trial, compare

from . import options
from .output import print_json, show, status_line, table, write_csv


def register(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "compare",
        help="compare the error, time and memory of each method",
        description="Solve by perturbation, and by each projection method over a range of sizes.",
    )
    options.add_model(parser)
    add = parser.add_argument
    add("--method", action="append", choices=METHODS, help="a projection method to try (default: all)")
    add("--domain", action="append", type=options.ranges, metavar="STATE=LOW:HIGH", help="where to approximate")
    add("--time-limit", type=options.number, default=3.0, metavar="SECONDS", help="for one run (default: 3)")
    add("--csv", type=options.writable, metavar="FILE", help="write the table")
    add("--plot", type=options.drawable, metavar="FILE", help="draw error against time")
    add("--json", action="store_true", help="print one JSON object in place of the table")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    model, domain = options.read_model(arguments), dict(arguments.domain or ())
    with status_line() as progress:
        found = compare(
            model, methods=arguments.method, domain=domain, time_limit=arguments.time_limit, progress=progress
        )
    if arguments.csv:
        write_csv(arguments.csv, Trial._fields, found.trials)
    if arguments.plot:
        found.plot(arguments.plot)
    if arguments.json:
        best = min((trial.max_error for trial in found.trials if trial.status == "ok"), default=math.nan)
        trials = [trial._asdict() for trial in found.trials]
        print_json({"converged": math.isfinite(best), "max_error": best, "region": found.region, "trials": trials})
        return
    formats = ("", "", "", ".1e", ".1e", ".3g", ".3g")
    rows = [[format(x, f) if f else x for x, f in zip(t, formats)] for t in found.trials if t.status == "ok"]
    failures = [f"{t.method}, size {t.size}: {t.status}" for t in found.trials if t.status != "ok"]
    header = ("Method", "Size", "Terms", "Largest error", "Mean error", "Seconds", "MB")
    title = f"{model.name}: errors on {found.region or 'the steady state'}"
    show(title, "", table(header, rows), *(["", *failures] if failures else []))
