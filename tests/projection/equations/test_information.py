"""Decisions made before shocks are seen."""

import numpy as np
import pytest
from conftest import GROWTH, edited, order_of, refusal

import ergodica as eg

# p sees neither shock, q sees the first, and y sees both. All are lognormal.
NESTED = """var p q y z; varexo e1 e2; parameters rho delta s1 s2;
rho = 0.6; delta = 0.5; s1 = 0.04; s2 = 0.03;
model;
  [decision='p', before='e1 e2'] p = exp(z)*p(+1)^delta;
  [decision='q', before='e2'] q = p*y;
  y^3 + y = exp(6*z) + exp(2*z);
  z = rho*z(-1) + e1 + e2;
end;
initval; p = 1; q = 1; y = 1; end;
shocks; var e1; stderr s1; var e2; stderr s2; end;
"""
STATES = {"z(-1)": np.array([-0.05, 0.0, 0.04]), "e1": np.array([0.02, 0.0, -0.05]), "e2": np.array([0.04, 0.0, 0.01])}
# Coefficients of k, H1, w1 and n, computed independently from the paper's four equations.
LAGGED = {"k(-1)": [0.971331, -0.002745, -0.021557, -0.022224], "x(-1)": [0.082407, -0.043926, 1.934542, -0.485730]}
EARLY, SEEN = [0.213846, 0, 0, 0], [0.336340, 0.051844, 0.407118, 0.419709]
SLUGGISH = [0, 0.019844, 2.97, 0]
IMPACTS = {
    "limited": (EARLY, [0] * 4),
    "full": (SEEN, [0.101737, -0.054230, 2.388323, -0.599667]),
    "intermediate": (SEEN, [0] * 4),
    "fuerst": (EARLY, [0.276752, 0.019844, 2.97, 0]),
    "sluggish": (EARLY, SLUGGISH),
    "basic_sluggish": (SEEN, SLUGGISH),
    "limited_employment": (SEEN, [0] * 4),
}


def exact(states, scale=1.0, mean=0.0):
    b, s1, s2 = 0.6 / (1 - 0.5 * 0.6), 0.04 * scale, 0.03 * scale
    p = np.exp(((1 + 0.5 * b) ** 2 * (s1**2 + s2**2) / 2 + (1 + 0.5 * b) * mean) / 0.5 + b * states["z(-1)"])
    return {"p": p, "q": p * np.exp(2 * (0.6 * states["z(-1)"] + states["e1"] + mean) + 2 * s2**2)}


@pytest.fixture(scope="module")
def nested():
    return eg.solve(eg.parse(NESTED), tol=1e-9)


@pytest.mark.parametrize("information", IMPACTS)
def test_the_linear_rules_of_christiano_and_eichenbaum(information):
    model = eg.load("liquidity", defines={"information": information})
    local = eg.perturb(model, 1)
    expected = dict(zip(("et", "ex"), IMPACTS[information])) | {s: x for s, x in LAGGED.items() if s in model.states}
    for by, cells in expected.items():
        assert [local.derivative(name, by) for name in ("k", "H1", "w1", "n")] == pytest.approx(cells, abs=6e-7)


def test_nested_sets_against_the_closed_form(nested, tmp_path):
    nested.save(tmp_path / "s.npz")
    for name, expected in exact(STATES).items():
        assert eg.load_solution(tmp_path / "s.npz")(STATES)[name] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    "options", [{"basis": eg.Spline(9)}, {"basis": eg.Chebyshev(7, complete=True), "criterion": "galerkin"}]
)
def test_other_methods_agree_and_see_nothing_hidden(options):
    solution = eg.solve(eg.parse(NESTED), **options)
    assert solution(STATES)["q"] == pytest.approx(exact(STATES)["q"], rel=2e-5)
    assert solution(STATES | {"e2": -0.06})["q"] == pytest.approx(solution(STATES)["q"], rel=1e-13)


def test_simulated_decisions_wait_for_the_news(nested):
    response = eg.simulate.irf(nested, "e2", 2, generalised=False)
    assert [response["p"][0], response["q"][0]] == pytest.approx([0, 0], abs=1e-13)
    assert min(response["y"][0], response["p"][1]) > 0.01


@pytest.mark.parametrize("order", [1, 2])
def test_the_gap_shrinks_at_the_order_of_the_expansion(order):
    text = edited(NESTED, ("stderr s2;", "stderr s2; mean -s2^2;"))

    def gap(scale):
        model, states = eg.parse(text).with_shock_scale(scale), {name: scale * x for name, x in STATES.items()}
        truth = exact(states, scale, -((0.03 * scale) ** 2))["q"]
        assert eg.solve(model, tol=1e-10)(states)["q"] == pytest.approx(truth, rel=1e-9)
        return np.abs(eg.perturb(model, order)(states)["q"] - truth).max()

    assert order_of(gap, (0.2, 0.1)) == pytest.approx(order + 1, abs=0.1)


def test_seeing_nothing_is_deciding_a_period_earlier():
    growth = edited(GROWTH, ("delta = 1", "delta = 0.1"), ("k = 0.2; c = 0.4", "k = 4; c = 1.2"))
    tagged = edited(growth, ("1/c = beta", "[decision='k', before='e'] 1/c = beta"))
    early = """var c k plan z; varexo e; parameters alpha beta delta rho;
    alpha = 0.36; beta = 0.96; delta = 0.1; rho = 0.9;
    model; c + k = exp(z)*k(-1)^alpha + (1-delta)*k(-1); k = plan(-1); z = rho*z(-1) + e;
      1/c(+1) = beta/c(+2)*(alpha*exp(z(+2))*plan^(alpha-1) + 1 - delta); end;
    initval; k = 4; plan = 4; c = 1.2; end; shocks; var e; stderr 0.02; end;"""
    shocks = {"e": np.random.default_rng(0).normal(0, 0.02, 200) * (np.arange(200) > 160)}
    ours, theirs = (eg.simulate.paths(eg.solve(eg.parse(t), tol=1e-8), shocks=shocks)["c"] for t in (tagged, early))
    assert ours[160:] == pytest.approx(theirs[160:], rel=1e-6)


def test_the_liquidity_model_solves_globally():
    solution = eg.solve(eg.load("liquidity"), tol=1e-5)
    linear = eg.simulate.irf(eg.perturb(solution.model, 1), "ex", 3)["R"]
    assert linear[0] < 0 < linear[1]
    assert eg.simulate.irf(solution, "ex", 3)["R"] == pytest.approx(linear, rel=0.02)


@pytest.mark.parametrize(
    ("old", "new", "line", "word", "action"),
    [
        ("before='e1 e2'", "before='e1'", "'q'", "contradict", lambda m: m),
        ("decision='q'", "decision='p'", "q = p*y", "already", lambda m: m),
        ("before='e2'", "before='e3'", "'q'", "not a declared shock", lambda m: m),
        ("decision='q', ", "", "q = p*y", "go together", lambda m: m),
        ("decision='q', ", "decision='q', mcp='q > 0', ", "'q'", "complementarity", lambda m: m),
        ("stderr s2;", "stderr s2; corr e1, e2 = 0.2;", "'q'", "correlated", lambda m: m),
        ("stderr s2;", "stderr s2 + z(-1);", "'p'", "cannot be combined", lambda m: m),
        ("decision='q'", "decision='y'", "q = p*y", "no unique response", lambda m: eg.perturb(m, 1)),
        ("s1 =", "s1 =", "'p'", "Rouwenhorst", lambda m: eg.solve(m, expectation=eg.Rouwenhorst(5))),
    ],
)
def test_mistakes_name_their_line(old, new, line, word, action):
    refusal(edited(NESTED, (old, new)), line, word, action=action)


def test_many_stable_paths_are_refused():
    with pytest.raises(eg.BlanchardKahnError, match="indeterminacy"):
        eg.perturb(eg.parse(NESTED).with_params(delta=1.5), 1)


def test_euler_errors_that_would_ignore_the_information_sets_are_refused(nested):
    with pytest.raises(eg.OptionError, match="limited information"):
        nested.accuracy(consumption="p")
