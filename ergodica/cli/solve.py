"""``ergodica solve``."""

import argparse
import math
from typing import Any

from ergodica.base.errors import SolveError
from ergodica.base.named import point
from ergodica.local import LocalSolution
from ergodica.model.model import calibrated
from ergodica.projection.policy import policy_of
from ergodica.solution import Solution
from ergodica.version import __version__

from . import options
from .output import facts, print_json, show, table


def register(commands: Any) -> None:
    parser = commands.add_parser(
        "solve", help="solve a model and report its error", description="Solve a model globally."
    )
    options.add_model(parser, saved=True)
    parser.add_argument("--out", type=options.writable, metavar="FILE", help="save the solution (.npz)")
    parser.add_argument("--plot", type=options.drawable, metavar="FILE", help="draw the policies and their errors")
    parser.add_argument("--json", action="store_true", help="print one JSON object in place of the report")
    parser.add_argument("--steps", action="store_true", help="list each grid that was solved, and how")
    options.add_method(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    solution = options.obtain_solution(arguments)
    accuracy = solution.accuracy()
    if not math.isfinite(accuracy.max) and not isinstance(solution, LocalSolution):
        raise SolveError(
            f"between its nodes this solution leaves the model undefined, at {point(accuracy.worst)}. Use a larger "
            "basis."
        )
    if arguments.out:
        solution.save(arguments.out)
    if arguments.plot:
        solution.plot(arguments.plot)
    if arguments.json:
        print_json(_record(solution))
    else:
        show(_report(solution, arguments))


def _record(solution: Solution) -> dict[str, Any]:
    model, accuracy = solution.model, solution.accuracy()
    return {
        "converged": True,
        "max_error": accuracy.max,
        "mean_error": accuracy.mean,
        "worst": accuracy.worst,
        "max_error_by_variable": accuracy.max_by_variable,
        "model": model.name,
        "parameters": model.params,
        "steady_state": model.steady_state if calibrated(model).has_steady_state else None,
        "states": model.states,
        "domain": solution.domain,
        "outside": solution.outside,
        "binding": solution.binding,
        "approximated": solution.approximated,
        "method": solution.method,
        "steps": solution.steps,
        "warnings": solution.warnings,
        "seconds": solution.seconds,
        "version": __version__,
    }


def _report(solution: Solution, arguments: argparse.Namespace) -> str:
    model, accuracy = solution.model, solution.accuracy()
    errors = {name: f"{error:.1e}" for name, error in accuracy.max_by_variable.items()}
    rows = [
        (name, model.steady_state[name] if calibrated(model).has_steady_state else "none", errors.get(name, "-"))
        for name in model.variables
    ]
    where = "on the ergodic set" if policy_of(solution).domain.sample is not None else "over the domain"
    summary = {
        "Approximated": ", ".join(solution.approximated) or "nothing: every variable has a closed form",
        "Method": solution.method,
        "Error": f"largest {accuracy.max:.1e}, mean {accuracy.mean:.1e}, relative, {where} and off the nodes",
        "Worst at": f"{point(accuracy.worst)}, in {accuracy.worst_variable}" if accuracy.max and model.states else "",
        "Outside": f"{100 * solution.outside:.3g}% of simulated periods leave the domain" if model.states else "",
        "Binding": _binding(solution),
        "Time": f"{solution.seconds:.2f} s",
        "Written": ", ".join(filter(None, [arguments.out, arguments.plot])),
    }
    parts = [
        f"{model.name}: {len(model.variables)} variable(s), {len(model.shocks)} shock(s), {len(model.states)} state(s)",
        table(("Variable", "Steady state", "Largest error"), rows),
        table(("State", "Domain from", "to"), [(name, *ends) for name, ends in solution.domain.items()])
        if model.states
        else "",
        facts(summary),
        "\n".join(solution.steps) if arguments.steps else "",
    ]
    return "\n\n".join(filter(None, parts))


def _binding(solution: Solution) -> str:
    """The variable is named because a bound may be on a multiplier, which is there while its constraint is slack."""
    bounded = {
        c.equation.label: f", with {variable.name} at its bound"
        for c in calibrated(solution.model).structure.system.constraints
        for variable in c.slack.variables
        if len(c.slack.variables) == 1 and not variable.name.startswith("#")
    }
    return "; ".join(
        f"{name}: {100 * x:.3g}% of periods{bounded.get(name, '')}" for name, x in solution.binding.items()
    )
