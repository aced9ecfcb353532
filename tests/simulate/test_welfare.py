"""Consumption equivalents, against table 2 of Heiberger and Maussner (2018) and closed forms."""

import csv
from pathlib import Path

import numpy as np
import pytest

import ergodica as eg

# `published` is the paper's table, in percent of income. `converged` is an independent Hermite-Galerkin solution.
TABLE = Path(__file__).parents[2] / "scripts" / "replications" / "heiberger_maussner.csv"
ROWS = list(csv.DictReader(line for line in TABLE.read_text().splitlines() if not line.startswith("#")))
ENDOWMENT = """var V c z {extra}; varexo e; parameters s; s = 0.05;
model; c = 2*exp(z); z = e; {utility} end; initval; c = 2; V = 2; {guess} end; shocks; var e; stderr s; end;"""


@pytest.mark.parametrize(("eta", "tau"), sorted({(float(r["eta"]), float(r["tau"])) for r in ROWS}))
def test_table_two(eta, tau):
    model = eg.load("rbc").with_params(eta=eta, tau=tau)
    solutions = {
        "proj": eg.solve(model, tol=1e-10),
        "pert": eg.perturb(model),
        "pert0": eg.perturb(model.without_shock_means()),
    }
    results = {name: eg.welfare(solution, value="V", consumption="c") for name, solution in solutions.items()}
    for row in (r for r in ROWS if (float(r["eta"]), float(r["tau"])) == (eta, tau)):
        measure, method = row["quantity"].split("_")
        gain = getattr(
            results[method], {"cond": "conditional", "uncond": "unconditional", "mean": "mean_effect"}[measure]
        )
        if eta == 1 and measure == "mean" and method != "proj":  # the paper prints log(1 + gain): docs/replications.md
            gain = np.log1p(gain)
        ours = 100 * gain * model.steady_state["c"] / model.steady_state["y"]
        if method == "proj":
            assert ours == pytest.approx(float(row["converged"]), rel=1e-4), row
        else:  # rounded to six decimals; a cell with five has had its last one cut off
            cut = len(row["published"].split(".")[1]) == 5
            assert -5e-7 <= abs(ours) - abs(float(row["published"])) <= (1e-5 if cut else 5e-7), row


@pytest.mark.parametrize(
    ("utility", "extra", "exponent"),
    [
        ("V = log(c) + 0.9*V(+1);", "", 0),
        ("V = u + 0.9*V(+1); u = 5 - c^(-3)/3;", "u", -3),
        ("V = c^0.1*CE^0.9; 1 = (V(+1)/CE)^(-9);", "CE", None),
        ("V = c^0.1*W^(-0.1); W = V(+1)^(-9);", "W", None),
    ],
)
def test_lognormal_consumption(utility, extra, exponent):
    model = eg.parse(ENDOWMENT.format(utility=utility, extra=extra, guess=f"{extra} = 1;" if extra else ""))
    risky, calm = eg.solve(model, tol=1e-11), eg.solve(model.with_params(s=0.02), tol=1e-11)

    def factor(s):  # from the steady state
        if exponent is None:
            return np.exp(9 * -9 * (0.1 * s) ** 2 / 2)
        return (0.1 + 0.9 * np.exp((exponent * s) ** 2 / 2)) ** (1 / exponent) if exponent else 1.0

    found = eg.welfare(risky, "V", "c")
    assert found.conditional == pytest.approx(factor(0.05) - 1, abs=1e-9)
    assert found.mean_effect == pytest.approx(np.expm1(0.05**2 / 2), abs=1e-9)
    assert (1 + found.mean_effect) * (1 + found.fluctuations_effect) == pytest.approx(1 + found.unconditional)
    assert eg.welfare(risky, "V", "c", reference=calm).conditional == pytest.approx(
        factor(0.05) / factor(0.02) - 1, abs=1e-9
    )


def test_names_that_are_not_a_recursion_are_refused(rbc):
    with pytest.raises(eg.OptionError, match="no equation gives 'y'"):
        eg.welfare(rbc, value="y", consumption="c")
    with pytest.raises(eg.OptionError, match="cannot see how 'i'"):
        eg.welfare(rbc, value="V", consumption="i")
