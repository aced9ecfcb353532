"""``ergodica models``."""

from __future__ import annotations

import argparse
from typing import Any

from ergodica.loading import GALLERY, gallery
from ergodica.model.errors import check_names
from ergodica.model.text import read_text

from .output import facts, show


def register(commands: Any) -> None:
    parser = commands.add_parser("models", help="list the gallery, or print one of its models")
    parser.add_argument("name", nargs="?", metavar="NAME", help="the model to print, as a file to start from")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    if arguments.name is None:
        show(
            facts(gallery()),
            "",
            "Solve one with 'ergodica solve NAME', or copy it with 'ergodica models NAME > my.mod'.",
        )
    else:
        check_names([name := arguments.name.removesuffix(".mod")], gallery(), "gallery model")
        show(read_text(GALLERY / f"{name}.mod").rstrip())
