"""Shocks whose size varies."""

import numpy as np
import pytest
from conftest import edited, order_of, refusal

import ergodica as eg

# The log price y of a claim is affine in growth g and in its variance v.
AFFINE = """var y g v; varexo e w; parameters gamma delta rho lambda vbar tau;
gamma = 4; delta = 0.8; rho = 0.5; lambda = 0.7; vbar = 0.0004; tau = 0.00005;
model;
  exp(y) = exp(-gamma*g(+1) + delta*y(+1));
  g = rho*g(-1) + e;
  v = (1-lambda)*vbar + lambda*v(-1) + w;
end;
shocks;
  var e = v(-1);
  var w; stderr tau;
end;
"""

# Two correlated shocks, whose standard deviations follow a VAR. y is a discounted sum of expected squares.
SQUARES = """var y a b; varexo e1 e2 w1 w2;
model;
  y = 0.9*y(+1) + (e1(+1) + 2*e2(+1))^2;
  a = 0.05 + 0.5*a(-1) + 0.2*b(-1) + w1;
  b = 0.1 - 0.1*a(-1) + 0.6*b(-1) + w2;
end;
shocks;
  var e1; stderr a(-1);
  var e2; stderr 0.5*b(-1);
  corr e1, e2 = 0.3;
  var w1; stderr 0.02; var w2; stderr 0.03; corr w1, w2 = -0.4;
end;
"""


def test_the_coefficients_of_benigno_benigno_and_nistico():
    local = eg.perturb(eg.load("volatility", params={"sigma": 1, "tau": 1}))
    c, k = local.risk_terms("c"), local.risk_terms("k")
    assert (c.variances, c.stderrs) == (("u",), ())
    assert [c.u2[0], c.zz, k.u2[0]] == pytest.approx([-0.1444, -0.0478, 0.3622], abs=5e-5)
    assert [c.u2[0] + c.zz, k.u2[0] + k.zz] == pytest.approx([-0.19214, 0.48204], abs=5e-6)  # Dynare 5.3
    assert local.derivative("k", "k(-1)", "a") == pytest.approx(-0.0233, abs=5e-5)


def test_a_linear_variance_against_the_closed_form():
    model = eg.parse(AFFINE)
    gamma, delta, rho, lam, vbar, tau = model.params.values()
    b = -gamma * rho / (1 - delta * rho)
    c = (delta * b - gamma) ** 2 / 2 / (1 - delta * lam)
    second = delta * c * (1 - lam) * vbar / (1 - delta)
    g, v = np.array([-0.03, 0.0, 0.02]), np.array([3e-4, 4e-4, 6e-4])
    local, solved = eg.perturb(model), eg.solve(model, tol=1e-10)
    assert local.risk_terms("y").u2 == pytest.approx([2 * c])
    assert local(g=g, v=v)["y"] == pytest.approx(second + b * g + c * v, abs=1e-13)
    assert solved(g=g, v=v)["y"] == pytest.approx(
        second + (delta * c * tau) ** 2 / 2 / (1 - delta) + b * g + c * v, abs=1e-9
    )
    for solution in (local, solved):
        response = eg.simulate.irf(solution, "w", 4, generalised=False)["y"]
        assert response == pytest.approx(c * tau * lam ** np.arange(4), rel=1e-6)
    assert not eg.simulate.irf(eg.perturb(model, 1), "w", 4, generalised=False)["y"].any()


def test_correlated_standard_deviations_against_a_direct_sum():
    law, constant = np.array([[0.5, 0.2], [-0.1, 0.6]]), np.array([0.05, 0.1])
    noise, weights = np.array([[4, -2.4], [-2.4, 9]]) * 1e-4, np.array([[1, 0.3], [0.3, 1]])
    mean, spread, total = (u := np.array([0.22, 0.17])), np.zeros((2, 2)), 0.0
    for t in range(400):
        total += 0.9**t * (mean @ weights @ mean + np.trace(weights @ spread))
        mean, spread = constant + law @ mean, law @ spread @ law.T + noise
    model = eg.parse(SQUARES)
    local = eg.perturb(model)
    terms = local.risk_terms("y")
    assert terms.stderrs == ("a", "b")
    assert u @ terms.uu @ u / 2 + terms.zu @ u + (terms.zz + terms.vv) / 2 == pytest.approx(total, rel=1e-10)
    states = dict.fromkeys(model.states, 0.0) | {"a": u[0], "b": u[1]}
    assert local(states)["y"] == pytest.approx(total, rel=1e-10)
    assert eg.solve(model, tol=1e-8)(states)["y"] == pytest.approx(total, rel=1e-7)


@pytest.mark.filterwarnings("ignore:.*outside the domain")
@pytest.mark.parametrize("options", [{"order": 1}, {"order": 2, "pruning": True}, None])
def test_simulated_shocks_have_the_size_of_their_period(options):
    model = eg.parse(AFFINE)
    solution = eg.perturb(model, **options) if options else eg.solve(model)
    given = {"e": np.full(4, 0.02), "w": np.array([0, 5e-4, 0, 0])}
    found = eg.simulate.paths(solution, shocks=given, variables=["g", "v", "e"])
    g, v = found["g"][:, 0], found["v"][:, 0]
    assert g[1:] - 0.5 * g[:-1] == pytest.approx(np.sqrt(v[:-1]))
    assert found["e"][1:, 0] == pytest.approx(np.sqrt(v[:-1]))


def test_premia_vary_with_risk_at_first_order():
    local, v = eg.perturb(eg.parse(AFFINE), 1), np.array([1e-4, 8e-4])
    found = eg.returns(local, "exp(-gamma*g(+1))", "exp(g(+1))", {"g": 0, "v": v})
    assert found["safe_rate"] == pytest.approx(np.exp(-8 * v))
    assert found["expected_return"] == pytest.approx(np.exp(v / 2))


def test_a_negative_variance_counts_as_zero_and_is_reported():
    solution = eg.solve(eg.parse(AFFINE).with_params(tau=3e-4), tol=1e-3)
    found = eg.simulate.paths(solution, 2000, seed=1, variables=["v", "e"])
    negative = found["v"][:-1] < 0
    assert negative.any()
    assert not found["e"][1:][negative].any()
    assert solution.binding["zero variance of e"] == pytest.approx(0.17, abs=0.02)  # the normal tail at 0.95 sd


@pytest.mark.parametrize("process", ["variance", "stderr"])
def test_the_second_order_gap_is_of_fourth_order_in_risk(process):
    def gap(scale):
        model = eg.load("volatility", params={"sigma": 0.05 * scale}, defines={"process": process})
        rest = model.steady_state
        states = {"k(-1)": rest["k"], "a": 0, "u": 1.4 * rest["u"]}
        return abs(eg.solve(model, tol=1e-12)(states)["c"] - eg.perturb(model)(states)["c"])

    assert order_of(gap) == pytest.approx(4, abs=0.1)


def test_log_volatility_in_plain_dynare_is_the_same_as_in_the_shocks_block(tmp_path):
    logs = edited(AFFINE, ("(1-lambda)*vbar", "(1-lambda)*log(0.02)"), ("tau = 0.00005", "tau = 0.1"))
    plain = eg.parse(edited(logs, ("g(-1) + e", "g(-1) + exp(v(-1))*e"), ("var e = v(-1)", "var e = 1")))
    eg.solve(eg.parse(edited(logs, ("var e = v(-1)", "var e; stderr exp(v(-1))"))), tol=1e-9).save(tmp_path / "s.npz")
    states = {"g": 0.01, "v": -3.7}
    assert eg.load_solution(tmp_path / "s.npz")(states)["y"] == pytest.approx(
        eg.solve(plain, tol=1e-9)(states)["y"], abs=1e-8
    )


@pytest.mark.parametrize(
    ("old", "new", "line", "word", "action"),
    [
        ("e = v(-1)", "e = v", "var e =", "a period ahead", lambda m: m),
        ("e = v(-1)", "e = 0.1 + y(-1)", "var e =", "exogenous", lambda m: m),
        ("stderr tau;", "stderr tau;\nvar e, w = 1e-9;", "var e, w", "corr", lambda m: m),
        ("stderr tau;", "stderr tau;\nvar e; mean 0.1;", "mean", "into the model", lambda m: m),
        ("vbar = 0.0004", "vbar = 0", "var e =", "positive mean", eg.solve),
        ("e = v(-1)", "e = v(-1)^2", "var e =", "linear", eg.perturb),
        ("+ w;", "+ sqrt(v(-1))*w;", "var e =", "linear", eg.perturb),
        ("tau;\nend", "tau;\nend", "var e =", "Rouwenhorst", lambda m: eg.solve(m, expectation=eg.Rouwenhorst(5))),
    ],
)
def test_mistakes_name_their_line(old, new, line, word, action):
    refusal(edited(AFFINE, (old, new)), line, word, action=action)
