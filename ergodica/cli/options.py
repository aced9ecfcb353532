"""The options that several commands share: which model, and how to solve it."""

import argparse
import functools
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ergodica.auto.expansion import SWITCHES
from ergodica.auto.solve import solve
from ergodica.base.deadline import time_limited
from ergodica.base.errors import OptionError, check_names
from ergodica.files import load_solution
from ergodica.loading import load
from ergodica.local import perturb
from ergodica.model.language.macro import command_line_value
from ergodica.model.model import Model
from ergodica.plots import check_destination
from ergodica.projection.bases import BASES
from ergodica.projection.expectations import RULES
from ergodica.solution import Solution

from .output import complain, status_line

_GLOBAL = ("tol", "basis", "criterion", "expectation", "domain", "bounds", "approximate", "transform", "time_limit")


def number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a finite number, such as 0.5 or 1e-8")


def whole(text: str) -> int:
    """A count, which may be written as 1e6."""
    if text.isdecimal():
        return int(text)
    if not (value := number(text)).is_integer():
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number")
    return int(value)


def pair(convert: Callable[[str], Any], example: str) -> Callable[[str], tuple[str, Any]]:
    """A reader of ``NAME=VALUE``."""

    def read(text: str) -> tuple[str, Any]:
        name, _, value = text.partition("=")
        if not value.strip():
            raise argparse.ArgumentTypeError(f"expected the form {example}, not '{text}'")
        return name.strip(), convert(value.strip())

    return read


def _definition(text: str) -> tuple[str, Any]:
    return pair(command_line_value, "N=4")(text) if "=" in text else (text, True)


def _range(text: str) -> tuple[float | None, ...]:
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"expected LOW:HIGH, not '{text}'")
    return tuple(number(end) if end else None for end in text.split(":"))


ranges = pair(_range, "'k(-1)=10:14'")


def _sized(kinds: Mapping[str, Callable[..., Any]]) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        kind, _, sizes = text.lower().partition(":")
        try:
            check_names([kind], kinds, "kind")
            return kinds[kind](*map(int, sizes.replace("x", ",").split(",")))
        except OptionError as failure:
            raise argparse.ArgumentTypeError(str(failure).rstrip(".")) from None
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected whole-number sizes, as in {kind}:7, not '{text}'") from None

    return read


def writable(text: str) -> str:
    """A path that can be written, checked before any work is done."""
    folder = Path(text).parent
    if (
        os.path.isdir(text)
        or not os.path.isdir(folder)
        or not os.access(text if os.path.exists(text) else folder, os.W_OK)
    ):
        raise argparse.ArgumentTypeError(f"cannot write '{text}': name a file in a folder that exists and is writable")
    if text.lower().endswith(".mod"):
        raise argparse.ArgumentTypeError(f"'{text}' is the name of a model file: choose another")
    return text


def drawable(text: str) -> str:
    try:
        check_destination(text)
    except OptionError as failure:
        raise argparse.ArgumentTypeError(str(failure).rstrip(".")) from None
    return writable(text)


def add_model(parser: argparse.ArgumentParser, saved: bool = False, optional: bool = False) -> None:
    kinds = "a .mod file, a gallery name or a saved solution (.npz)" if saved else "a .mod file or a gallery name"
    parser.add_argument("model", nargs="?" if optional else None, metavar="MODEL", help=kinds)
    assignment = functools.partial(parser.add_argument, action="append", default=[], metavar="NAME=VALUE")
    assignment("--set", type=pair(number, "eta=2"), help="change a parameter")
    assignment("-D", "--define", type=_definition, help="define a macro variable")
    parser.add_argument(
        "--shock-scale", type=number, default=1.0, metavar="FACTOR", help="multiply every standard deviation"
    )
    parser.add_argument("--no-shock-means", action="store_true", help="ignore the mean statements of the shocks block")


def add_method(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("method (chosen automatically unless given)").add_argument
    add("--tol", type=number, help="refine until the largest error is below this")
    add("--basis", type=_sized(BASES), metavar="KIND:SIZES", help=f"{', '.join(BASES)}; as in chebyshev:7,5")
    add("--criterion", choices=("collocation", "galerkin"))
    add("--expectation", type=_sized(RULES), metavar="KIND:SIZES", help=f"{', '.join(RULES)}; as in hermite:13")
    add("--domain", action="append", type=ranges, metavar="STATE=LOW:HIGH", help="where to approximate")
    add("--bounds", action="append", type=ranges, metavar="STATE=LOW:HIGH", help="hold a state within limits")
    add("--approximate", action="append", metavar="NAME", help="a variable to approximate")
    add("--transform", action="append", type=pair(str, "c=log"), metavar="NAME=KIND", help="level, log or logit")
    add("--time-limit", type=number, metavar="SECONDS", help="give up after this long")
    add("--order", type=int, choices=(1, 2), help="use perturbation of this order, not a global method")
    add("--pruning", action="store_true", help="with --order 2: prune simulations")
    add("--hybrid", action="store_true", help="with --order: expand only the approximated functions")
    add("--logs", action="store_true", help="with --order 1: expand in logs")
    add("--certainty-equivalent", action="store_true", help="with --order: leave out the correction for risk")


def read_model(arguments: argparse.Namespace, quiet: bool = False) -> Model:
    model = load(arguments.model, params=dict(arguments.set), defines=dict(arguments.define)).with_shock_scale(
        arguments.shock_scale
    )
    if model.skipped and not quiet:
        complain(f"skipped {model.skipped}")
    return model.without_shock_means() if arguments.no_shock_means else model


def method_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of ``solve``, or with ``order`` among them those of ``perturb``."""
    given = {name: value for name in _GLOBAL if (value := getattr(arguments, name)) is not None}
    if arguments.order:
        given.pop("time_limit", None)
    if arguments.order and given:
        raise OptionError(f"--{next(iter(given)).replace('_', '-')} is for global solutions. Leave out it or --order.")
    local = {name: True for name in SWITCHES if getattr(arguments, name)}
    if arguments.order:
        return {"order": arguments.order, "pruning": False, "hybrid": False} | local
    if local:
        raise OptionError(f"--{next(iter(local)).replace('_', '-')} is for perturbation. Add --order.")
    return {name: dict(value) if name in ("domain", "bounds", "transform") else value for name, value in given.items()}


def obtain_solution(arguments: argparse.Namespace) -> Solution:
    """Read the saved solution that the command names, or solve its model."""
    options = method_options(arguments)
    if arguments.model.lower().endswith(".npz") or _is_archive(arguments.model):
        if options or arguments.set or arguments.define or arguments.shock_scale != 1 or arguments.no_shock_means:
            raise OptionError(
                "a saved solution cannot take new parameters or another method. Give the model file instead."
            )
        solution = load_solution(arguments.model)
        for message in solution.warnings:
            complain(f"warning: {message}")
        return solution
    with status_line() as progress, time_limited(arguments.time_limit):
        model = read_model(arguments)
        return perturb(model, **options) if arguments.order else solve(model, progress=progress, **options)


def _is_archive(path: str) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with open(path, "rb") as file:
        return file.read(4) == b"PK\x03\x04"
