"""Statistics that are computed sample by sample, as they would be on data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ergodica.model.errors import OptionError
from ergodica.model.kernel import Array

from .statistics import Statistics, probabilities, standardise


class SampleMoments(Statistics):
    """Means over samples. ``low`` and ``high`` hold the quantiles over samples of the same statistics."""

    low: Statistics
    high: Statistics


def sample_moments(paths: Mapping[str, Array], bands: tuple[float, float] = (0.025, 0.975)) -> SampleMoments:
    """Treat each path as a sample. Standard deviations divide by one less than its length."""
    names, data = list(paths), np.array([np.reshape(series, (len(series), -1)) for series in paths.values()])
    levels, n = probabilities(bands), data.shape[1]
    if n < 3 or len(levels) != 2 or not np.isfinite(data).all():
        raise OptionError("sample_moments needs finite paths of three or more periods, and two levels for the bands.")
    each = []
    for sample in data.transpose(2, 0, 1):
        x = sample - (mean := sample.mean(axis=1))[:, None]
        lagged = (x[:, 1:] * x[:, :-1]).sum(axis=1, keepdims=True) / n
        each.append(standardise(mean, x @ x.T / n, lagged, (x**3).mean(axis=1), (x**4).mean(axis=1)))
        each[-1]["std"] *= np.sqrt(n / (n - 1))
    stacked = {key: np.array([arrays[key] for arrays in each]) for key in each[0]}
    result = SampleMoments(names, {key: values.mean(axis=0) for key, values in stacked.items()})
    result.low, result.high = (
        Statistics(names, {k: np.quantile(x, p, axis=0) for k, x in stacked.items()}) for p in levels
    )
    return result


class Spells(NamedTuple):
    """Unbroken runs of periods below a threshold. Size and duration are NaN if there are none."""

    number: int
    periods: int  # inside spells
    probability: float  # spells for each period outside one
    size: float  # the mean fall from the reference level to the trough, as a share of that level
    duration: float


def spells(series: ArrayLike, reference: float, threshold: float) -> Spells:
    """Spells in which ``series``, of shape (periods,) or (periods, paths), is below ``threshold * reference``."""
    values = np.asarray(series, float)
    if values.ndim not in (1, 2) or not values.size or not np.isfinite(values).all() or not reference > 0:
        raise OptionError("spells needs a finite series and a positive reference level, such as the steady state.")
    joined = (
        np.vstack([columns := values.reshape(len(values), -1), np.full(columns.shape[1], np.inf)]).T.ravel() / reference
    )
    below = joined < threshold
    starts, inside = np.flatnonzero(below & ~np.roll(below, 1)), int(below.sum())
    if not len(starts):
        return Spells(0, 0, 0.0, np.nan, np.nan)
    chance = len(starts) / (values.size - inside) if inside < values.size else np.nan
    return Spells(
        len(starts), inside, chance, float(1 - np.minimum.reduceat(joined, starts).mean()), inside / len(starts)
    )
