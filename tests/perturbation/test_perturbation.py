"""Taylor rules against Dynare 5.3 and closed forms."""

import json

import numpy as np
import pytest
from conftest import ASSET, DATA, GROWTH

import ergodica as eg

DATA = DATA


def test_every_coefficient_agrees_with_dynare():
    """habit.json holds Dynare's oo_.dr for habit.mod, with rows in the order of declaration."""
    local, dynare = eg.perturb(eg.load(DATA / "habit.mod")), json.loads((DATA / "habit.json").read_text())
    names, shocks = local.model.variables, local.model.shocks
    assert local.model.states == ("c(-1)", "k(-1)", "A", "g")
    for i, name in enumerate(names):
        ours = {
            "ys": local.model.steady_state[name],
            "ghs2": 2 * local.risk_shift[name],
            "ghu": [local.derivative(name, u) for u in shocks],
            "ghuu": [local.derivative(name, u, v) for u in shocks for v in shocks],
            "ghx": [local.derivative(name, x) for x in local.model.states[:2]],
            "ghxx": [local.derivative(name, x, y) for x in local.model.states[:2] for y in local.model.states[:2]],
            "ghxu": [local.derivative(name, x, u) for x in local.model.states[:2] for u in shocks],
        }
        for key, values in ours.items():
            np.testing.assert_allclose(values, dynare[key][i], rtol=1e-8, atol=1e-10, err_msg=f"{key} of {name}")


def test_closed_form_moments_agree_with_dynares_pruned_ones():
    found, dynare = eg.ergodic(eg.perturb(eg.load(DATA / "habit.mod"))), json.loads((DATA / "habit.json").read_text())
    np.testing.assert_allclose(list(found.mean.values()), dynare["mean"], rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(list(found.std.values()), dynare["std"], rtol=1e-5)


@pytest.mark.parametrize("order", [1, 2])
def test_the_error_shrinks_at_the_order_of_the_expansion(order):
    local, gaps = eg.perturb(eg.parse(GROWTH), order), []
    for h in (0.02, 0.01):
        k = local.model.steady_state["k"] * (1 + h)
        gaps.append(abs(local({"k(-1)": k, "z": h})["k"] - 0.36 * 0.96 * np.exp(h) * k**0.36))
    assert gaps[0] / gaps[1] == pytest.approx(2 ** (order + 1), rel=0.03)


def test_accuracy_ranks_the_orders_and_the_hybrid_keeps_identities():
    model = eg.parse(ASSET)
    assert eg.perturb(model, 1).accuracy().max > eg.perturb(model, 2).accuracy().max > 0
    values = eg.perturb(eg.load("rbc"), hybrid=True)({"k(-1)": 9.0, "z": 0.1})
    assert values["y"] == pytest.approx(np.exp(0.1) * 9**0.36 * values["n"] ** 0.64, rel=1e-13)
