"""The ``ergodica`` command.

Exit status: 0 done, 1 the computation failed, 2 bad input, 3 left incomplete, 130 interrupted, 143 terminated.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from ergodica.base.deadline import work_was_left
from ergodica.base.errors import ErgodicaError, OptionError, SimulationError, SolveError, SweepError, on_command_line
from ergodica.base.storage import NO_ROOM
from ergodica.version import __version__

from . import analysis, check, collect, compare, models, solve, sweep
from .engines import INCOMPLETE, Terminated
from .output import complain, print_json, show

_COMMANDS = (solve, check, analysis, compare, sweep, collect, models)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message}. See '{self.prog} --help'.")


def main(argv: Sequence[str] | None = None) -> int:
    token = on_command_line.set(True)
    try:
        status = _run(list(sys.argv[1:] if argv is None else argv))
    finally:
        on_command_line.reset(token)
    if argv is None and work_was_left():
        os._exit(status)  # and not wait for the compiler
    return status


def _run(words: list[str]) -> int:
    parser = _Parser(prog="ergodica", description="Solve DSGE models globally, from Dynare files.")
    parser.add_argument("--version", action="version", version=f"ergodica {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        module.register(commands)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
            arguments = parser.parse_args(words or ["--help"])
            status = arguments.run(arguments) or 0
            sys.stdout.flush()
            return int(status)
    except (ErgodicaError, MemoryError) as failure:
        message = str(failure) if isinstance(failure, ErgodicaError) else "out of memory. Ask for less."
        complain(f"error: {message}")
        best, steps = getattr(failure, "best", None), getattr(failure, "steps", ())
        if "--json" in words:
            print_json(
                {"converged": False, "max_error": best and best.accuracy().max, "error": message, "steps": steps}
            )
        elif "--steps" in words:
            show(*steps)
        if isinstance(failure, SweepError):
            return INCOMPLETE
        return 1 if isinstance(failure, SolveError | SimulationError | MemoryError) else 2
    except KeyboardInterrupt:
        complain("interrupted")
        return 130
    except Terminated:
        complain("terminated. Work that was finished is kept in the folder: run the same command again to resume.")
        return 143
    except BrokenPipeError:  # the reader, such as head, has seen enough
        return 141
    except OSError as failure:
        if failure.errno not in NO_ROOM:
            raise
        complain(f"error: cannot write the output: {failure.strerror}. Make room, and run the command again.")
        return INCOMPLETE
    finally:
        _release_streams()


def _release_streams() -> None:
    """Drop what cannot be written, or the interpreter would try again as it exits, and change the exit status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
