"""``ergodica models``."""

import argparse
from typing import Any

from ergodica.base.errors import check_names
from ergodica.base.text import read_text
from ergodica.loading import GALLERY, gallery

from .output import facts, show


def register(commands: Any) -> None:
    parser = commands.add_parser("models", help="list the gallery, or print one of its models")
    parser.add_argument("name", nargs="?", metavar="NAME", help="the model to print, as a file to start from")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    if arguments.name is None:
        advice = "Solve one with 'ergodica solve NAME', or copy it with 'ergodica models NAME > my.mod'."
        show(facts(gallery()), "", advice)
    else:
        check_names([name := arguments.name.removesuffix(".mod")], gallery(), "gallery model")
        show(read_text(GALLERY / f"{name}.mod").rstrip())
