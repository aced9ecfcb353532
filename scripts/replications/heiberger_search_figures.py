"""The policies, errors, paths and histograms of chapter 4 of Heiberger (2017)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

import ergodica as eg

from .heiberger_search_statistics import MONTHS
from .report import Report

Solutions = Mapping[str, eg.Solution]


def grid(sol: eg.Solution, productivity: tuple[float, float] | None = None) -> dict[str, np.ndarray]:
    """States all over the domain, or over a part of its range of Z."""
    axes = np.linspace(*sol.domain["N(-1)"], 151), np.linspace(*productivity or sol.domain["Z"], 101)
    return dict(zip(sol.domain, np.meshgrid(*axes)))


def euler_errors(sol: eg.Solution) -> np.ndarray:
    """The error of job creation on the grid, as a fraction of consumption."""
    consumption = "Cm" if "Cm" in sol.model.variables else "C"
    errors = sol.accuracy(points=(states := grid(sol)), consumption=consumption).errors["job creation"]
    return errors.reshape(states["Z"].shape)


def draw_policy(ax: Any, sol: eg.Solution) -> None:
    employment = np.linspace(*sol.domain["N(-1)"], 300)
    for z in (0.13, 0.065, 0.0, -0.065, -0.13):
        ax.plot(employment, sol({"N(-1)": employment, "Z": z})["g"], label=f"Z = {z:g}")
    ax.set(title="Value of a worker", xlabel="employment")
    ax.locator_params("x", nbins=5)
    ax.legend(fontsize=8)


def draw_map(ax: Any, states: Mapping[str, np.ndarray], values: np.ndarray, title: str, **options: Any) -> None:
    ax.figure.colorbar(ax.pcolormesh(*states.values(), values, **options), ax=ax)
    ax.set(title=title, xlabel="employment", ylabel="Z")
    ax.locator_params("x", nbins=5)


def draw_errors(ax: Any, sol: eg.Solution, title: str) -> None:
    errors = np.clip(euler_errors(sol), 1e-16, 1)
    draw_map(ax, grid(sol), errors, title, norm=LogNorm(errors.max() / 1e5, errors.max()))


def draw_paths(path: Any, histogram: Any, solutions: Solutions) -> None:
    """The first 5,000 months, and the distribution over as many months as the source simulates."""
    for label, sol in solutions.items():
        series = eg.simulate.paths(sol, MONTHS // 8, 8, seed=0, variables=["N"])["N"]
        path.plot(series[:5000, 0], linewidth=0.6)
        histogram.hist(series.ravel(), 100, density=True, log=True, histtype="step", label=label)
    path.set(title="Employment", xlabel="month")
    histogram.set(title="Density of employment", xlabel="employment")
    histogram.locator_params("x", nbins=5)
    histogram.legend(fontsize=8, loc="upper left")


def draw_model(report: Report, name: str, solutions: Solutions) -> None:
    """The first solution is the global one."""
    with report.figure(name, 2, 2) as ((policy, errors), (path, histogram)):
        draw_policy(policy, sol := next(iter(solutions.values())))
        draw_errors(errors, sol, "Euler error, over consumption")
        draw_paths(path, histogram, solutions)
        policy.figure.suptitle(name)


def draw_methods(report: Report, solutions: Solutions) -> None:
    with report.figure("methods", 3, len(solutions) // 2) as axes:
        for ax, (label, sol) in zip(axes.flat, solutions.items()):
            draw_errors(ax, sol, f"Euler error: {label}")
        draw_paths(*axes[-1], solutions)


def draw_premia(report: Report, solutions: Solutions) -> None:
    with report.figure("premia", 2, len(solutions) // 2) as axes:
        for ax, (name, sol) in zip(axes.flat, solutions.items()):
            states = grid(sol, (-0.15, 0.15))  # 3.6 standard deviations
            premium = 100 * eg.returns(sol, "SDF", "Re", states)["premium"]
            draw_map(ax, states, premium, f"{name}: premium, % a month")
