"""The growth model of chapter 2 of Heiberger (2017). It has figures 2.10 to 2.12, and no published numbers."""

import numpy as np

import ergodica as eg

from .report import Report

# Elasticity of substitution and risk exponent. Each list runs from late to early resolution of uncertainty.
BY_RISK = [(0.5, 0.5), (0.5, -1.0), (0.5, -4.0)]
BY_ELASTICITY = [(0.25, -1.0), (0.5, -1.0), (5.0, -1.0)]
Solutions = dict[tuple[float, float], eg.LocalSolution]


def chapter_two(report: Report) -> None:
    model = eg.load("growth_ez")
    local = {
        (eis, alpha): eg.perturb(model.with_params(eis=eis, alpha=alpha)) for eis, alpha in BY_RISK + BY_ELASTICITY
    }
    rest, rows = {"k(-1)": model.steady_state["k"], "z": 0.0}, []
    for pair, sol in local.items():
        exact = eg.solve(sol.model, tol=1e-10)
        shifts = [sol.risk_shift["c"], float(exact(rest)["c"]) - model.steady_state["c"]]
        premia = [float(eg.returns(s, "SDF", "Re", rest)["premium"]) for s in (sol, exact)]
        rows.append([*pair, sol.derivative("c", "k(-1)"), sol.derivative("c", "z"), *shifts, *premia])
    header = ["eis", "alpha", "dc_dk", "dc_dz", "shift_of_c", "shift_of_c_global", "premium", "premium_global"]
    report.table("chapter2", header, rows)
    consumption(report, local)
    prices(report, local, rest)


def response(sol: eg.Solution, expression: str) -> np.ndarray:
    """From the deterministic steady state, after one shock of a standard deviation in quarter 2."""
    return eg.simulate.paths(sol, 60, shocks={"e": [0.0, 0.0, 1.0]}, variables=[expression])[expression]


def consumption(report: Report, local: Solutions) -> None:
    with report.figure("figures_2.10_2.11", 2, 2) as axes:
        for (policy, path), pairs, width in zip(axes.T, (BY_RISK, BY_ELASTICITY), (0.001, 0.1)):
            for eis, alpha in pairs:
                sol = local[eis, alpha]
                k = sol.model.steady_state["k"] * np.linspace(1 - width, 1 + width, 50)
                policy.plot(k, sol({"k(-1)": k, "z": 0.0})["c"], label=f"EIS = {eis:g}, alpha = {alpha:g}")
                path.plot(response(sol, "c"))
            policy.set(title="Consumption at z = 0", xlabel="capital")
            path.set(title="Consumption after a shock", xlabel="quarter")
            policy.locator_params("x", nbins=4)
            policy.legend(fontsize=8)


def prices(report: Report, local: Solutions, rest: dict[str, float]) -> None:
    shocks = np.linspace(-3, 3, 25)
    with report.figure("figure_2.12", 1, 2) as ((path, by_shock),):
        for i, (eis, alpha) in enumerate(BY_ELASTICITY):
            sol, given = local[eis, alpha], {"e": np.array([0 * shocks, shocks])}
            for name, percent, line in (("SDF", "100*(SDF/beta - 1)", "-"), ("Re", "100*(beta*Re - 1)", "--")):
                first = eg.simulate.paths(sol, 1, shocks=given, start=rest, variables=[percent])[percent][0]
                path.plot(response(sol, percent), f"C{i}{line}")
                by_shock.plot(shocks, first, f"C{i}{line}", label=f"{name}, EIS = {eis:g}")
        path.set(title="Discount factor and return after a shock", xlabel="quarter", xlim=(0, 30))
        path.set_ylabel("percent from the steady state")
        by_shock.set(title="The same, by tomorrow's shock", xlabel="standard deviations")
        by_shock.legend(fontsize=8, ncols=2)
