"""The statistics of chapter 4 of Heiberger (2017), by its own designs, under the names of heiberger_search.csv."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

import ergodica as eg

from .heiberger_common import Estimate, annual, over_repetitions

MONTHS, SAMPLES = 1_200_000, 5000
SEEDS, PATHS = range(3), 8  # 24 repetitions of the long run, a few at a time to save memory
QUANTILES = {f"N_q{percent:02}": percent / 100 for percent in (1, 5, 10, 50, 90, 95, 99)}
SERIES = {"N": "N(-1)", "LP": "exp(Z)", "Ceq": "(C^(1-eta) - (1-eta)*D)^(1/(1-eta))"}
LABOUR = {"U": "1 - N(-1)", "V": "V", "theta": "theta", "p": "Y/N(-1)"}
CALIBRATION = {
    "ss_N": "N",
    "ss_U_pct": "100*(1-N)",
    "ss_kappa_f": "omega*N/V",
    "ss_kappa_w": "omega*N/(1-N)",
    "ss_search_cost": "effort/lam",
    "ss_home_value": "z - b - work/lam",
}
Estimates = dict[str, Estimate]


def at_rest(model: eg.Model, expressions: Mapping[str, str]) -> dict[str, float]:
    """Expressions at the deterministic steady state, where the linear solution stays without shocks."""
    path = eg.simulate.paths(eg.perturb(model, order=1), shocks={"e": [0.0]}, variables=expressions)
    return {name: series.item() for name, series in path.items()}


def calibration(sol: eg.Solution, wanted: Sequence[str]) -> Estimates:
    expressions = {name: CALIBRATION.get(name, name.partition("_")[2]) for name in wanted}
    return {name: Estimate(value) for name, value in at_rest(sol.model, expressions).items()}


def long_paths(sol: eg.Solution, names: Sequence[str]) -> Iterator[eg.simulate.Paths]:
    """One repetition after another. Every solution gets the same shocks."""
    for seed in SEEDS:
        paths = eg.simulate.paths(sol, MONTHS, PATHS, seed=seed, variables={n: SERIES.get(n, n) for n in names})
        for i in range(PATHS):
            yield paths.apply(lambda series, i=i: series[:, i].copy())


def employment(series: np.ndarray) -> dict[str, float]:
    m = eg.simulate.sample_moments({"N": series})
    found = {"N_mean": m.mean["N"], "N_sd": m.std["N"], "N_skew": m.skewness["N"], "N_kurt": m.kurtosis["N"]}
    levels = {"N_min": 0, "N_max": 1} | QUANTILES
    return found | dict(zip(levels, np.quantile(series, list(levels.values()))))


def disasters(quarterly: np.ndarray, reference: float, name: str, percent: str) -> dict[str, float]:
    s = eg.simulate.spells(quarterly, reference, int(percent) / 100)
    figures = {
        "count": s.number,
        "quarters": s.periods,
        "prob_pct": 100 * s.probability,
        "size_pct": 100 * s.size,
        "duration": s.duration,
    }
    return {f"dis_{name}_{percent}_{key}": value for key, value in figures.items()}


def long_run(sol: eg.Solution, wanted: Sequence[str]) -> Estimates:
    """The distribution of monthly employment, and disasters in quarterly averages."""
    thresholds = sorted({tuple(name.split("_")[1:3]) for name in wanted if name.startswith("dis_")})
    names = ["N", *sorted({name for name, _ in thresholds})]
    rest = at_rest(sol.model, {name: SERIES.get(name, name) for name in names})

    def statistics(path: eg.simulate.Paths) -> dict[str, float]:
        found, quarterly = employment(path["N"]) if "N_mean" in wanted else {}, path.aggregate(3)
        for name, percent in thresholds:
            found |= disasters(quarterly[name], rest[name], name, percent)
        return found

    return over_repetitions(map(statistics, long_paths(sol, names)))


def deviations(solutions: Mapping[str, eg.Solution]) -> Estimates:
    """The largest distance between the paths of employment that two solutions give."""
    pairs = list(itertools.combinations(enumerate(solutions), 2))
    return over_repetitions(
        {f"N_maxdev_{a}_vs_{b}": np.abs(paths[i]["N"] - paths[j]["N"]).max() for (i, a), (j, b) in pairs}
        for paths in zip(*(long_paths(sol, ["N"]) for sol in solutions.values()))
    )


def labour_market(sol: eg.Solution, wanted: Sequence[str]) -> Estimates:
    """Means and bands over samples of 222 quarters. The published ones have the same sampling error as ours."""
    quarterly = eg.simulate.paths(sol, 666, SAMPLES, seed=1, burn=1000, variables=LABOUR).aggregate(3)
    cycle = quarterly.apply(lambda x: x / x.mean(axis=0) - 1).hp_filter(1600)
    pairs = {x: cycle[x][1:] for x in LABOUR} | {f"{x}(-1)": cycle[x][:-1] for x in LABOUR}
    relative = cycle.apply(lambda x: x / cycle["p"].std(axis=0, ddof=1))
    means, result = [eg.simulate.sample_moments(samples) for samples in (cycle, relative, pairs)], {}
    for suffix, parts in (("", means), ("_low", [m.low for m in means]), ("_high", [m.high for m in means])):
        errors = labour_figures(*(part.standard_error for part in parts))
        result |= {q + suffix: Estimate(x, np.sqrt(2) * errors[q]) for q, x in labour_figures(*parts).items()}
    return result


def labour_figures(cycle: Any, relative: Any, pairs: Any) -> dict[str, float]:
    """The source's autocorrelation is the correlation of a series with its lag, each about its own mean."""
    found = {f"lm_corr_{x}_{y}": cycle.correlation[x][y] for x, y in itertools.combinations(LABOUR, 2)}
    for x in LABOUR:
        found |= {f"lm_sd_{x}": cycle.std[x], f"lm_relsd_{x}": relative.std[x]}
        found[f"lm_ac1_{x}"] = pairs.correlation[x][f"{x}(-1)"]
    return found


def returns(sol: eg.Solution, wanted: Sequence[str]) -> Estimates:
    """Ergodic means, with the sampling error of the published ones scaled from a shorter simulation."""
    rates = {"rf_annual_pct": "1/E(SDF) - 1", "re_annual_pct": "Re - 1", "ep_annual_pct": "Re - 1/E(SDF)"}
    means, run = eg.ergodic(sol, rates).mean, eg.simulate.moments(sol, 5000, 64, seed=1, variables=rates)
    errors = {name: error * np.sqrt(run.periods / MONTHS) for name, error in run.standard_error.mean.items()}
    return {name: Estimate(annual(x, 12), annual(x + errors[name], 12) - annual(x, 12)) for name, x in means.items()}


def at_risky_steady_state(sol: eg.Solution, wanted: Sequence[str]) -> Estimates:
    """Next month's discount factor and return on equity."""
    sd = {x: f"sqrt(E(({x} - E({x}))^2))" for x in ("SDF", "Re")}
    expressions = {
        "rss_mean_M": "SDF",
        "rss_sd_M": sd["SDF"],
        "rss_sd_Re": sd["Re"],
        "rss_corr_M_Re": f"(E(SDF*Re) - E(SDF)*E(Re))/{sd['SDF']}/{sd['Re']}",
        "rss_ep_monthly_pct": "100*(Re - 1/E(SDF))",
    }
    rest = eg.risky_steady_state(sol)
    state = {name: rest[name] for name in sol.model.states}
    return {name: Estimate(float(eg.expect(sol, expressions[name], state))) for name in wanted}


DESIGNS = {
    calibration: ("par_", "ss_"),
    long_run: ("N_", "dis_"),
    labour_market: ("lm_",),
    returns: ("rf_", "re_", "ep_"),
    at_risky_steady_state: ("rss_",),
}


def estimates(sol: eg.Solution, quantities: Sequence[str]) -> Estimates:
    """Run each design that one of the quantities needs."""
    result: Estimates = {}
    for design, prefixes in DESIGNS.items():
        if wanted := [name for name in quantities if name.startswith(prefixes)]:
            result |= design(sol, wanted)
    return result
