"""Try ergodica on a checkout of JohannesPfeifer/DSGE_mod.

    python scripts/corpus.py FOLDER REFERENCE.csv [--no-global]

REFERENCE.csv has Dynare's results, in the columns file, variable, steady_state, impact_sd (the one-period standard
deviation at first order) and risk_shift (ghs2/2). Each of its files is loaded unedited and compared; those with at most
six states are then solved globally to 1e-4, with no hint. One that fails with shocks of a size near 1 is tried
again with a hundredth of that, which does not count.
"""

from __future__ import annotations

import argparse
import csv
import itertools
import time
import warnings
from pathlib import Path

import numpy as np

import ergodica as eg

COLUMNS = ("steady_state", "impact_sd", "risk_shift")
AGREEMENT = 1e-5  # Dynare accepts a steady state whose residuals are 6e-6


def gap(model: eg.Model, rows: list[dict[str, str]]) -> float:
    """The largest difference from Dynare, relative where the figure is above 1."""
    local, ours = eg.perturb(model, 2), []
    for name in (row["variable"] for row in rows):
        impact = np.array([local.derivative(name, shock) for shock in model.shocks])
        ours.append([model.steady_state[name], abs(impact @ model.covariance @ impact) ** 0.5, local.risk_shift[name]])
    theirs = np.array([[float(row[column]) for column in COLUMNS] for row in rows])
    return float((np.abs(ours - theirs) / np.maximum(1, np.abs(theirs))).max())


def solve(model: eg.Model, seconds: float) -> tuple[bool, str]:
    started = time.perf_counter()
    try:
        solution = eg.solve(model, tol=1e-4, time_limit=seconds)
    except eg.ErgodicaError as failure:
        return False, f"NOT SOLVED: {str(failure)[:250]}"
    return True, f"solved to {solution.accuracy().max:.0e} in {time.perf_counter() - started:.1f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("reference", type=Path)
    parser.add_argument("--no-global", action="store_true", help="compare with Dynare only")
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each global solve")
    arguments, agreed, solved = parser.parse_args(), [], []
    warnings.simplefilter("ignore", eg.ErgodicaWarning)
    reference = csv.DictReader(arguments.reference.read_text().splitlines())
    for file, rows in itertools.groupby(reference, lambda row: row["file"]):
        try:
            distance = gap(model := eg.load(arguments.folder / file), list(rows))
        except eg.ErgodicaError as failure:
            agreed.append(False)
            print(f"{file}: NOT LOADED: {failure}", flush=True)
            continue
        agreed.append(distance <= AGREEMENT)
        note = f"{'agrees' if agreed[-1] else 'DIFFERS'} ({distance:.0e}), {len(model.states)} states"
        if len(model.states) <= 6 and not arguments.no_global:
            success, outcome = solve(model, arguments.time_limit)
            solved.append(success)
            note += f", {outcome}"
            if not success and model.covariance.max() >= 0.25:
                _, outcome = solve(model.with_shock_scale(0.01), arguments.time_limit)
                note += f" ... With its shocks read as percent: {outcome}"
        print(f"{file}: {note}", flush=True)
    print(f"{sum(agreed)} of {len(agreed)} agree with Dynare; {sum(solved)} of {len(solved)} solve globally")


if __name__ == "__main__":
    main()
