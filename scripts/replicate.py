"""Recompute the tables and figures of one of the papers: python scripts/replicate.py PAPER --out DIR.

Writes DIR/PAPER.csv and the figures. The exit status is 1 if a row differs with no explanation.
"""

import argparse
import importlib
import sys
from pathlib import Path

from replications.report import Report

PAPERS = (
    "heiberger_maussner",
    "heiberger_ruf",
    "heiberger_search",
    "benigno",
    "christiano_eichenbaum",
    "parra_alvarez",
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", choices=PAPERS)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the table and figures")
    arguments = parser.parse_args()
    try:
        report = Report(arguments.paper, arguments.out)
    except OSError as error:
        parser.error(f"cannot write to {arguments.out}: {error.strerror}. Choose another folder with --out.")
    importlib.import_module(f"replications.{arguments.paper}").replicate(report)
    report.write()
    print(report)
    return int(any(row.status == "differs" for row in report.rows))


if __name__ == "__main__":
    sys.exit(main())
