"""What the three replications of Heiberger's work share: the published figures, and the allowance for sampling."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .report import rounding

DEVIATIONS = 3.5  # by which a simulated figure may miss; chance gives more about once in 2,000 normal draws


class Estimate(NamedTuple):
    """Our figure, and the standard deviation that sampling gives to its distance from the published one."""

    value: float
    error: float = 0.0

    @property
    def slack(self) -> float:
        return DEVIATIONS * self.error


def published(paper: str) -> list[dict[str, str]]:
    """The rows of a paper's data file. Figures stay strings, since their digits set the tolerance."""
    lines = Path(__file__).with_name(f"{paper}.csv").read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def over_repetitions(repetitions: Iterable[Mapping[str, float]]) -> dict[str, Estimate]:
    """Means over repetitions of a paper's own design, of which the published figure is one more.

    A statistic counts only where it exists: the size of disasters, say, in the repetitions that had any.
    """
    draws = list(repetitions)
    columns = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
    found = {name: column[~np.isnan(column)] for name, column in columns.items()}
    return {
        name: Estimate(x.mean(), x.std(ddof=1) * np.sqrt(1 + 1 / len(x))) if len(x) > 1 else Estimate(np.nan)
        for name, x in found.items()
    }


def between(printed: str, figures: Iterable[float], slack: float) -> bool:
    """Whether a published figure lies among ours, as they move with a choice that the paper leaves open."""
    ours, tolerance = np.array(list(figures)), slack + rounding(printed)
    return bool(ours.min() - tolerance <= float(printed) <= ours.max() + tolerance)


def annual(rate: float, periods: int) -> float:
    """A net rate for one period, compounded over a year of so many, in percent."""
    return 100 * ((1 + rate) ** periods - 1)
