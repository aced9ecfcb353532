"""Control problems in continuous time."""

import numpy as np
import pytest
from conftest import edited, order_of, refusal
from scipy.optimize import brentq

import ergodica as eg

MERTON = """var W C share; varexo e; parameters gamma rho r mu sigma;
gamma = 3; rho = 0.04; r = 0.02; mu = 0.06; sigma = 0.2;
model(continuous_time);
  reward C^(1-gamma)/(1-gamma);
  discount rho;
  drift W = (r + share*(mu - r))*W - C;
  diffusion W = share*W*e;
end;
initval; W = 1; C = 0.05; share = 0.5; end;
shocks; var e; stderr sigma; end;
"""
# A regulator whose control adds noise of its own.
REGULATOR = """var x u; varexo e w;
model(continuous_time);
  reward -(x^2 + u^2)/2;
  discount 0.1;
  drift x = -0.2*x + u;
  diffusion x = u*e + w;
end;
shocks; var e; stderr 0.4; var w; stderr 0.1; end;
"""
WEALTH = {"W": (0.2, 5)}
leaves_domain = pytest.mark.filterwarnings("ignore:.*outside the domain")


@pytest.fixture(scope="module")
def growth():
    return eg.solve(eg.load("growth_continuous"), tol=1e-10)


@leaves_domain
@pytest.mark.parametrize("gamma", [0.5, 1, 3, 6])
def test_mertons_portfolio_problem(gamma):
    text = MERTON if gamma != 1 else edited(MERTON, ("C^(1-gamma)/(1-gamma)", "log(C)"))
    found = eg.solve(eg.parse(text).with_params(gamma=gamma), domain=WEALTH, tol=1e-9)(W=[0.3, 1, 4])
    assert found["share"] == pytest.approx([1 / gamma] * 3, rel=1e-8)
    assert found["C"] / found["W"] == pytest.approx(
        [(0.04 - (1 - gamma) * (0.02 + 0.02 / gamma)) / gamma] * 3, rel=1e-8
    )


def test_a_solution_that_rests_on_the_edges_is_refused():
    """With income the value is singular left of the domain, and nothing on it says what to expect there."""
    with pytest.raises(eg.SolveError, match="edges"):
        eg.solve(eg.parse(edited(MERTON, ("W - C;", "W - C + 0.01;"))), domain={"W": (0.2, 10)})


def regulator(scale):
    """V = -(p x^2 + constant)/2 and u = -f x."""
    p = brentq(lambda p: 1 - 0.5 * p - p**2 / (1 + 0.16 * scale**2 * p), 0, 5, xtol=1e-15)
    return p / (1 + 0.16 * scale**2 * p), -p * 0.01 * scale**2 / 0.2


def test_noise_that_depends_on_the_control():
    found = eg.solve(eg.parse(REGULATOR), tol=1e-9)(x=[0, 0.2])
    assert (-found["u"][1] / 0.2, found["V"][0]) == pytest.approx(regulator(1), rel=1e-8)


@pytest.mark.parametrize("order", [1, 2])
def test_the_expansion_of_that_in_the_variance(order):
    def gap(scale, which):
        local = eg.perturb(eg.parse(REGULATOR).with_shock_scale(scale), order)
        return abs((-local.derivative("u", "x"), local(x=0)["V"])[which] - regulator(scale)[which])

    assert order_of(lambda scale: gap(scale, 0), (0.1, 0.05)) == pytest.approx(2 * order, abs=0.1)
    assert order_of(lambda scale: gap(scale, 1), (0.1, 0.05)) == pytest.approx(2 * order + 2, abs=0.1)


def test_the_closed_forms_of_appendix_e():
    model = eg.load("growth_continuous")
    (alpha, gamma, delta, rho, rho_a, sigma), rest = model.params.values(), model.steady_state
    k, c, p = rest["K"], rest["C"], rest["C"] ** -gamma
    tolerance = p ** (-1 / gamma - 1) / gamma
    v_kk = (-rho - np.sqrt(rho**2 - 4 / gamma * alpha * (alpha - 1) * k ** (alpha - 2) * c)) / (2 * tolerance)
    v_ka = -(k**alpha * v_kk + (delta + rho) * p) / (tolerance * v_kk - rho_a)
    first, second = eg.perturb(model, 1), eg.perturb(model, 2)
    assert [first.derivative("V_K", "K"), first.derivative("V_K", "A")] == pytest.approx([v_kk, v_ka])
    c_k, c_a, c_aa = first.derivative("C", "K"), first.derivative("C", "A"), second.derivative("C", "A", "A")
    c_eta = -(sigma**2) / 2 * ((1 + gamma) * c_a**2 / c - c_aa) / c_k
    assert first.risk_shift["C"] == pytest.approx(c_eta)
    assert eg.risky_steady_state(first)["K"] - k == pytest.approx(c_eta / (rho - c_k), rel=2e-3)
    assert eg.perturb(model, 1, certainty_equivalent=True)(K=k, A=0)["C"] == pytest.approx(c, rel=1e-14)
    logs = eg.perturb(model, 1, logs=True)(K=1.2 * k, A=0.1)["C"]
    assert logs == pytest.approx(c * 1.2 ** (c_k * k / c) * np.exp((0.1 * c_a + c_eta) / c))


def test_consumption_is_proportional_to_capital_when_gamma_is_alpha():
    solution = eg.solve(eg.load("growth_continuous").with_params(gamma=0.36), tol=1e-9)
    assert solution(K=[4, 5], A=[0.1, -0.1])["C"] == pytest.approx(
        np.array([4, 5]) * (0.041 + 0.64 * 0.0963) / 0.36, rel=1e-8
    )


@pytest.mark.parametrize(
    ("options", "power"), [({"order": 1, "certainty_equivalent": True}, 2), ({"order": 1}, 4), ({"order": 2}, 6)]
)
def test_the_gap_to_the_global_solution_shrinks_with_risk(options, power):
    def gap(scale):
        model = eg.load("growth_continuous").with_params(sigmaA=0.06 * scale)
        states = {"K": model.steady_state["K"], "A": 0}
        return abs(eg.solve(model, basis=eg.Chebyshev(13))(states)["C"] - eg.perturb(model, **options)(states)["C"])

    assert order_of(gap) == pytest.approx(power, abs=0.15)


def test_a_stock_with_proportional_risk_is_harvested_as_in_pindyck_1984():
    model = eg.parse("""var X h; varexo e;
        model(continuous_time); reward -1/h; discount 0.05; drift X = 0.5*X*(1 - X) - h; diffusion X = X*e; end;
        initval; X = 0.5; h = 0.12; end; shocks; var e; stderr 0.2; end;""")
    solution, stock = eg.solve(model, tol=1e-8), np.linspace(0.2, 0.9, 8)
    assert solution.domain["X"][0] > 0
    np.testing.assert_allclose(solution(X=stock)["h"], (0.05 + 0.5 - 0.2**2) / 2 * stock, rtol=1e-7)


def test_a_discount_rate_that_depends_on_the_control():
    text = edited(REGULATOR, ("discount 0.1", "discount 0.1 + 0.02*u + 0.05*x"), ("-(x^2", "-0.1 - (x^2"))
    model = eg.parse(text).with_shock_scale(0.1)
    states = {"x": model.steady_state["x"] + 0.002}
    assert model.steady_state["x"] != 0
    assert eg.perturb(model)(states)["u"] == pytest.approx(eg.solve(model, tol=1e-10)(states)["u"], abs=1e-8)


@leaves_domain
def test_the_residual_of_the_habit_model_against_equation_h1_by_hand():
    model = eg.load("habit_continuous")
    solution, p, h = eg.solve(model, tol=1e-4), model.params, 1e-4
    for tested in (eg.perturb(model, 1), solution):
        k, x, a = 4.6, 1.08, 0.03
        v = tested(K=k, X=x, A=a)
        v_aa = np.diff(tested(K=k, X=x, A=[a - h, a + h])["V_A"])[0] / (2 * h)
        phi = p["a1"] / (1 - 1 / p["xi"]) * (v["I"] / k) ** (1 - 1 / p["xi"]) + p["a2"]
        flows = (phi - p["delta"]) * k * v["V_K"] + (p["b"] * v["C"] - x) * v["V_X"] - p["rhoA"] * a * v["V_A"]
        residual = -1 / (v["C"] - x) + flows + p["sigmaA"] ** 2 / 2 * v_aa - p["rho"] * v["V"]
        expected = residual / (p["rho"] * model.steady_state["V"])
        assert tested.hjb_residual(K=k, X=x, A=a) == pytest.approx(expected, abs=1e-8)
    assert abs(expected) < 1e-6


def test_the_discrete_habit_model_has_dynares_risky_steady_state():
    rest = eg.risky_steady_state(eg.perturb(eg.load("habit")))
    assert [rest[name] for name in "KXC"] == pytest.approx([4.7201, 1.0609, 1.2938], abs=5e-5)


def test_paths_and_moments_follow_the_ornstein_uhlenbeck_process(growth):
    kappa, sigma, step = 0.2052, 0.0307, growth.model.step
    response = eg.simulate.irf(growth, "e", 50, generalised=False)
    assert response["A"] == pytest.approx(sigma * np.exp(-kappa * step * np.arange(50)), rel=1e-4)
    assert response["K"][0] == 0
    assert eg.ergodic(growth).std["A"] == pytest.approx(sigma / np.sqrt(2 * kappa), rel=1e-4)
    simulated = eg.simulate.moments(growth, 20_000, seed=1)
    assert abs(simulated.std["C"] - eg.ergodic(growth).std["C"]) < 4 * simulated.standard_error.std["C"]


def test_welfare_follows_from_the_value(growth):
    rest = growth.model.steady_state
    assert eg.welfare(growth, "V", "C").conditional == pytest.approx(rest["V"] / growth(K=rest["K"], A=0)["V"] - 1)


@leaves_domain
def test_bond_prices_are_mertons_and_pricing_errors_fall_with_the_order(growth):
    merton = eg.solve(eg.parse(MERTON), domain=WEALTH)
    found = eg.pricing_errors(merton, merton, "V_W", [1, 2], start={"W": 1}, paths=20_000)
    assert found["price"] == pytest.approx(np.exp([-0.02, -0.04]), abs=2e-3)
    assert not found["error"].any()
    first, second = (eg.pricing_errors(eg.perturb(growth.model, n), growth, "V_K", [1])["error"] for n in (1, 2))
    assert abs(second) < abs(first) / 20
    with pytest.raises(eg.OptionError, match="multiples"):
        eg.pricing_errors(growth, growth, "V_K", [0.25])


def test_solutions_are_saved_and_checked_like_any_other(growth, tmp_path):
    for solution in (growth, eg.perturb(growth.model, 1, logs=True, certainty_equivalent=True)):
        solution.save(tmp_path / "s.npz")
        again = eg.load_solution(tmp_path / "s.npz")
        assert again(K=5, A=0.1)["C"] == solution(K=5, A=0.1)["C"]
        assert again.accuracy().max == pytest.approx(solution.accuracy().max)
    assert not eg.convergence(growth).flagged


@pytest.mark.parametrize(
    ("old", "new", "line", "word", "action"),
    [
        ("W - C;", "W - C(+1);", "drift", "no meaning in continuous time", lambda m: m),
        ("W - C;", "W - C + e;", "drift", "diffusion only", lambda m: m),
        ("share*W*e", "share*W*e^2", "diffusion", "one shock each", lambda m: m),
        ("share*W*e", "share*W", "diffusion", "one shock each", lambda m: m),
        ("diffusion W", "diffusion C", "diffusion", "no drift", lambda m: m),
        ("  discount rho;\n", "", "model(", "needs a discount", lambda m: m),
        ("discount rho;", "discount rho;\ndiscount r;", "discount r;", "already", lambda m: m),
        ("discount rho;", "discount rho;\nC + W = 1;", "C + W", "implicit", lambda m: m),
        ("discount rho;", "discount rho;\nC = 2*C;", "2*C", "from itself", lambda m: m),
        ("discount rho;", "discount rho;\nstep 0;", "step", "positive", lambda m: m),
        ("drift W", "[mcp='C > 0'] drift W", "drift", "tags", lambda m: m),
        ("var W C", "var W C V", "var W", "interior optimum", lambda m: m),
        ("parameters gamma", "parameters V gamma", "var W", "value J", lambda m: m),
        ("stderr sigma;", "stderr sigma; mean 1;", "shocks", "no mean", lambda m: m),
        ("stderr sigma;", "stderr W(-1);", "shocks", "diffusion", lambda m: m),
        ("rho;", "rho;", "reward", "only risk pins 'share'", eg.solve),
        ("rho;", "rho;", "reward", "splines", lambda m: eg.solve(m, basis=eg.Spline(9), domain=WEALTH)),
        ("rho;", "rho;", "reward", "bounds", lambda m: eg.solve(m, bounds=WEALTH)),
    ],
)
def test_mistakes_name_their_line(old, new, line, word, action):
    refusal(edited(MERTON, (old, new)), line, word, action=action)
