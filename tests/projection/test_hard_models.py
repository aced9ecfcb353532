"""Disasters, constraints and recursive utility, against the dissertation and against solvers written here."""

import numpy as np
import pytest
from conftest import ASSET, NORMALS, WEIGHTS, edited, forecast_matrix
from scipy import optimize, stats

import ergodica as eg
from ergodica.projection.policy import policy_of

pytestmark = pytest.mark.filterwarnings("ignore::ergodica.ErgodicaWarning")
BOX = {"N(-1)": (0.05, 0.97), "Z": (-0.21, 0.21)}
# From an independent solution on 260 x 169 splines.
POINTS, VALUES = (
    {"N(-1)": [[0.9], [0.8]], "Z": [-0.1, 0, 0.1]},
    [[1.5198818, 1.8547899, 2.3687342], [1.4074817, 1.5561323, 1.8286361]],
)


def test_search_unaided(search):
    np.testing.assert_allclose(search(POINTS)["g"], VALUES, atol=1e-5)
    assert search.domain["N(-1)"][0] < 0.1
    assert search.outside < 1e-4


@pytest.mark.parametrize(
    "changes", [{"eta": 10}, {"b": 0.804, "eta": 4.3, "phi": 0.031}, {"b": 0.86, "sigma": 0.008}], ids=repr
)
@pytest.mark.slow
def test_search_nearby(changes):
    assert eg.solve(eg.load("search").with_params(changes), tol=1e-5).accuracy().max <= 1e-5


@pytest.mark.slow
def test_the_four_methods_of_the_dissertation():
    model, narrow = eg.load("search"), {"N(-1)": BOX["N(-1)"]}
    splines = eg.solve(model, basis=eg.Spline(130, 85), expectation=eg.GaussHermite(13), domain=BOX)
    assert splines.accuracy().max < 1e-5
    assert splines.accuracy(consumption="C").max < 1e-5
    np.testing.assert_allclose(splines(POINTS)["g"], VALUES, atol=1e-6)
    by_state = eg.ByState([eg.Spline(round(n)) for n in np.linspace(48, 125, 15)])
    chain = eg.solve(model, basis=by_state, expectation=eg.Rouwenhorst(15), domain=narrow)
    np.testing.assert_allclose(chain(POINTS)["g"], VALUES, rtol=5e-3)
    # The dissertation finds 7 terms too coarse. That they are all that is wrong shows when more are added.
    for rule, box in ((eg.Rouwenhorst(15), narrow), (eg.GaussHermite(13), BOX | {"Z": (-0.16, 0.16)})):
        options = {"criterion": eg.Galerkin(19), "expectation": rule, "domain": box}
        coarse, fine = (eg.solve(model, basis=eg.Chebyshev(*n), **options)(POINTS)["g"] for n in ((7, 5), (17, 13)))
        assert np.abs(fine - VALUES).max() < np.abs(coarse - VALUES).max() / 10 < 0.01


@pytest.mark.slow
def test_the_epstein_zin_premium_depends_on_the_floor_and_the_check_says_so():
    solution = eg.solve(eg.load("search_ez"), tol=3e-3)
    assert solution.domain["N(-1)"][0] == pytest.approx(0.024)
    with pytest.warns(eg.ErgodicaWarning, match="depends on the domain"):
        result = eg.convergence(solution, lambda s: 100 * ((1 + eg.returns(s, "SDF", "Re")["premium"]) ** 12 - 1))
    assert result.baseline["statistic"] == pytest.approx(8.0, abs=0.1)  # an independent solution with the same floor
    assert result.flagged == ("wider domain",)


def test_the_check_passes_a_converged_solution(rbc):
    assert eg.convergence(rbc).flagged == ()


@pytest.mark.parametrize(
    ("name", "unemployment", "spread"),
    [
        ("planner", 8.75, 0.0010),
        ("dist1", 18.19, None),
        ("dist2", 8.87, 0.0010),
        ("dist12", 18.85, 0.0700),
        ("leisure", 10, 0.0052),
        ("hours", 10, 0.0128),
        ("intensity", 10, 0.0179),
        ("home", 10, 0.0130),
        ("leisure_ez", 10, None),
        ("hours_ez", 10, None),
        ("intensity_ez", 10, None),
        ("home_ez", 10, None),
    ],
)
@pytest.mark.slow
def test_the_other_models_of_chapter_four(name, unemployment, spread):
    solution = eg.solve(eg.load(f"search_{name}"), tol=2e-3)
    assert 100 * (1 - solution.model.steady_state["N"]) == pytest.approx(unemployment, abs=0.005)
    if spread:  # Heiberger (2017) prints four decimals, from 1.2 million months
        assert eg.ergodic(solution, "N").std["N"] == pytest.approx(spread, rel=0.03, abs=1e-4)


@pytest.mark.slow
def test_borrowing_limit_against_the_endogenous_grid_method():
    a, z = 12 * np.linspace(0, 1, 400) ** 2, np.linspace(-1.2, 1.2, 301)
    forecast, cash = forecast_matrix(z, 0.8, 0.1), 1.03 * a[:, None] + np.exp(z)
    c = cash
    for _ in range(300):
        today = (0.95 * 1.03 * c**-2 @ forecast.T) ** -0.5
        c = cash - np.column_stack([np.interp(cash[:, j], a + today[:, j], a) for j in range(len(z))])
    solution = eg.solve(eg.load("borrowing"), tol=1e-3)
    np.testing.assert_allclose(solution({"a(-1)": a[:160, None], "z": z[90:211]})["c"], c[:160, 90:211], rtol=1e-3)
    simulated = eg.simulate.paths(solution, 2000, 64, seed=0, burn=100)["a"]
    assert simulated.min() == 0
    assert solution.binding["borrowing limit"] == pytest.approx((simulated == 0).mean(), abs=0.01)


def test_irreversible_investment_against_value_iteration():
    k, z = np.geomspace(2, 14, 500), np.linspace(-0.8, 0.8, 81)
    forecast, wealth = forecast_matrix(z, 0.6, 0.1), np.exp(z) * k[:, None] ** 0.3 + 0.95 * k[:, None]
    slope = (0.3 * np.exp(z) * k[:, None] ** -0.7 + 0.95) / (0.25 * wealth)  # of the value function
    for _ in range(300):
        ahead = 0.96 * slope @ forecast.T
        chosen = np.column_stack([np.interp(wealth[:, j], k + 1 / ahead[:, j], k) for j in range(len(z))])
        chosen = np.maximum(chosen, 0.95 * k[:, None])
        worth = np.column_stack([np.interp(chosen[:, j], k, ahead[:, j]) for j in range(len(z))])
        slope = 0.3 * np.exp(z) * k[:, None] ** -0.7 / (wealth - chosen) + 0.95 * worth
    values = eg.solve(eg.load("irreversible"), tol=1e-3)({"k(-1)": k[150:380, None], "z": z[20:61]})
    np.testing.assert_allclose(values["c"], (wealth - chosen)[150:380, 20:61], rtol=1e-3)
    assert values["i"].min() == 0 == values["mu"].min() == (values["i"] * values["mu"]).max() < values["mu"].max()


def debt_limit(condition):
    """The borrowing model of Guerrieri and Iacoviello (2015), whose limit binds at the steady state."""
    return eg.parse(f"""var b c mu y; varexo e;
        model; c = y + b - 1.05*b(-1); {condition} = 0; mu = 1/c - 0.945*1.05/c(+1); log(y) = 0.9*log(y(-1)) + e; end;
        steady_state_model; b = 1; c = 0.95; mu = (1 - 0.945*1.05)/c; y = 1; end; shocks; var e; stderr 0.0131; end;""")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("condition", ["min(mu, y - b)", "min(y - b, mu)", "[mcp='b < 1'] -mu"])
def test_a_steady_state_that_is_given_on_the_bound_is_kept(condition):
    assert list(debt_limit(condition).steady_state.values()) == pytest.approx([1, 0.95, 0.00775 / 0.95, 1])


COLLATERAL = """var c b q mu z; varexo e;
model;
  c + b/1.04 = exp(z) + b(-1);
  c^-2 = 0.94*1.04*c(+1)^-2 + mu;
  q*(c^-2 - 0.3*mu) = 0.94*c(+1)^-2*(0.05*exp(z(+1)) + q(+1));
  min(b/1.04 + 0.3*q, mu) = 0;
  z = 0.6*z(-1) + e;
end;
initval; c = 0.99; q = 0.88; b = -0.27; mu = 0.023; end;
shocks; var e; stderr 0.015; end;"""


def test_an_euler_equation_is_not_met_by_endless_consumption():
    assert eg.parse(COLLATERAL).steady_state["q"] == pytest.approx(0.047 / (0.06 - 0.3 * (1 - 0.94 * 1.04)))


def test_without_a_limit_on_debt_an_impatient_consumer_has_no_steady_state():
    model = eg.parse("""var c b mu; model; c + b/1.04 = 1 + b(-1); c^-2 = 0.94*1.04*c(+1)^-2 + mu; mu = 0; end;
        initval; c = 1; end;""")
    with pytest.raises(eg.SteadyStateError):
        dict(model.steady_state)


@pytest.mark.parametrize("level", [3, 5, 7.3, 11])
def test_a_large_steady_state_with_a_cost_that_vanishes_there_is_found(level):
    model = eg.parse(f"""var c k i cost; model; cost = 2*(i/k(-1) - 0.025)^2*k(-1); k = 0.975*k(-1) + i - cost;
        c + i = {level}*k(-1)^0.36; c(+1)/c = 0.99*(0.36*{level}*k^-0.64 + 0.975); end;
        initval; k = 1; c = 1; i = 0.1; end;""")
    k = (0.36 * level / (1 / 0.99 - 0.975)) ** (1 / 0.64)
    assert [model.steady_state[name] for name in "ki"] == pytest.approx([k, 0.025 * k])


@pytest.mark.slow
def test_a_formulation_that_fails_every_way_leaves_room_for_the_next():
    solution, b, z = eg.solve(eg.parse(COLLATERAL), tol=5e-3), -0.25, 0.01
    today = solution({"b(-1)": b, "z": z})
    ahead = solution({"b(-1)": today["b"], "z": 0.6 * z + 0.015 * NORMALS})
    assert today["c"] ** -2 == pytest.approx(0.94 * 1.04 * WEIGHTS @ ahead["c"] ** -2 + today["mu"], rel=1e-3)


@pytest.mark.parametrize("condition", ["min(mu, y - b)", "min(y - b, mu)"])
@pytest.mark.slow
def test_a_debt_limit_either_way_round_against_the_endogenous_grid_method(condition):
    b, z = np.linspace(0, 1.25, 1251), np.linspace(-0.2, 0.2, 201)
    forecast, cash = forecast_matrix(z, 0.9, 0.0131), np.exp(z) - 1.05 * b[:, None]
    c = limit = cash + np.exp(z)
    for _ in range(300):
        today = 1 / (0.945 * 1.05 / c @ forecast.T)
        free = [np.interp(-cash[:, j], b - today[:, j], today[:, j]) for j in range(len(z))]
        c = np.minimum(np.column_stack(free), limit)
    solution = eg.solve(debt_limit(condition), tol=1e-3)
    np.testing.assert_allclose(
        solution({"b(-1)": b[870:1040, None], "y": np.exp(z[35:166])})["c"], c[870:1040, 35:166], rtol=3e-4
    )


SUDDEN_STOP = """var b c p mu y; varexo e;
model;
  p = 2.2*c^1.2;
  c + b = exp(y) + 1.04*b(-1);
  c^-2 = 0.91*1.04*c(+1)^-2 + mu;
  [mcp='mu > 0'] b + 0.32*(p + exp(y)) = 0;
  y = 0.5*y(-1) + e;
end;
initval; b = -0.99; c = 0.96; p = 2.1; mu = 0.05; end;
shocks; var e; stderr 0.03; end;"""


@pytest.mark.slow
def test_a_constraint_that_makes_the_steady_state_unstable_against_time_iteration():
    model = eg.parse(SUDDEN_STOP)
    with pytest.raises(eg.BlanchardKahnError, match="no stable solution.*a domain for every state"):
        eg.solve(model, basis=eg.Spline(40))
    b, y = np.linspace(-1.02, -0.4, 2000), np.linspace(-2, 2, 5) * 0.03 / 0.75**0.5
    chain = np.array(
        [np.convolve(*(stats.binom.pmf(range(n + 1), n, p) for n, p in ((i, 0.75), (4 - i, 0.25)))) for i in range(5)]
    )
    cash, levels = np.exp(y) + 1.04 * b[:, None], np.linspace(0.01, 1.5, 5000)
    limit = np.interp(cash + 0.32 * np.exp(y), levels - 0.32 * 2.2 * levels**1.2, levels)
    c = limit
    for _ in range(300):
        today = (0.91 * 1.04 * c**-2 @ chain.T) ** -0.5
        free = [np.interp(cash[:, j], b + today[:, j], today[:, j]) for j in range(5)]
        c = np.minimum(np.column_stack(free), limit)
    solution = eg.solve(model, basis=eg.Spline(400), expectation=eg.Rouwenhorst(5), domain={"b(-1)": (b[0], b[-1])})
    assert 0.01 < (c == limit).mean() < 0.5
    np.testing.assert_allclose(solution({"b(-1)": b[:, None], "y": y})["c"], c, rtol=1e-3)
    on_chain = [("mu y; varexo e", "mu; varexo y"), ("y = 0.5*y(-1) + e;", "")]
    on_chain += [("shocks; var e; stderr 0.03;", "markov_chain(name=s); y = rouwenhorst(5, 0.5, 0.03);")]
    unaided = eg.solve(eg.parse(edited(SUDDEN_STOP, *on_chain)), tol=1e-5)
    inner = slice(200, 900)  # the grid above is linear across its kinks, and cuts saving off at its top
    np.testing.assert_allclose(unaided({"b(-1)": b[inner, None], "s": range(1, 6)})["c"], c[inner], rtol=1e-4)


def test_a_constraint_does_not_excuse_paths_that_explode():
    model = eg.parse("""var k x; varexo e; model; k = 1.2*k(-1) + 0.01*x + e; x = max(k(-1), -0.5) + 0.1*x(+1); end;
        shocks; var e = 0.01; end;""")
    with pytest.raises(eg.SolveError, match="no constraint stops them.*Blanchard-Kahn"):
        eg.solve(model, basis=eg.Spline(9), domain=dict.fromkeys(model.states, (-1, 1)))


@pytest.mark.slow
def test_zero_lower_bound_against_a_finite_system():
    d = np.linspace(-0.025, 0.025, 301)
    forecast, rest = forecast_matrix(d, 0.8, 0.0025), (5 / 6) ** 0.5

    def residual(x):
        y, gap = x.reshape(2, -1)
        c, rate = y * (1 - 50 * gap**2), np.maximum(1.005 / 0.995 * (1 + gap) ** 2 * (y / rest) ** 0.25, 1)
        discount = 0.995 * np.exp(d) * c
        euler = discount * rate * (forecast @ (1 / (c * 1.005 * (1 + gap)))) - 1
        return np.append(
            euler, gap * (1 + gap) - (6 * c * y - 5) / 100 - discount / y * (forecast @ (gap * (1 + gap) * y / c))
        )

    y = optimize.fsolve(residual, np.append(rest - 0.5 * d, -0.5 * d))[: len(d)]
    solution = eg.solve(eg.load("zlb"), tol=1e-5)
    np.testing.assert_allclose(solution({"d": d[60:241]})["y"], y[60:241], rtol=2e-4)
    assert 0.01 < solution.binding["zero lower bound"] < 0.1


@pytest.mark.parametrize(
    ("equation", "exact"),
    [
        ("[mcp='x > 0.05'] x = z;", lambda z: np.maximum(z, 0.05)),
        ("[mcp='x < 0.05'] x = z;", lambda z: np.minimum(z, 0.05)),
        ("x - z \u27c2 -0.1 < x < 0.1;", lambda z: np.clip(z, -0.1, 0.1)),
        ("x = z _|_ x > 0.1 - z;", lambda z: np.maximum(z, 0.1 - z)),
        ("min(x - z, x + 0.1) = 0;", lambda z: np.maximum(z, -0.1)),
    ],
)
@pytest.mark.slow
def test_ways_to_write_complementarity(equation, exact):
    model = eg.parse(f"var x z; varexo e; model; {equation} z = 0.5*z(-1) + e; end; shocks; var e = 0.01; end;")
    z = np.linspace(-0.4, 0.4, 41)
    np.testing.assert_allclose(eg.solve(model, tol=1e-4)({"z": z})["x"], exact(z), atol=1e-4)


def test_a_constraint_with_the_wrong_sign_is_refused():
    with pytest.raises(eg.ModelError, match="Swap the sides"):
        eg.solve(eg.parse(edited(eg.load("irreversible")._recipe.text, ("mu = 0;", "0 = mu;"))))


def test_epstein_zin_with_an_exponent_in_the_hundreds():
    model = eg.parse("""var V CE z; varexo e; model; V = exp(z)^0.05*CE^0.95; 1 = (V(+1)/CE)^(-300);
        z = 0.9*z(-1) + e; end; initval; V = 1; CE = 1; end; shocks; var e; stderr 0.01; end;""")
    slope = 0.05 / (1 - 0.95 * 0.9)
    assert np.log(eg.solve(model, tol=1e-9)({"z": 0.02})["V"]) == pytest.approx(
        0.02 * slope - 19 * 150 * (0.01 * slope) ** 2, abs=1e-7
    )


def test_without_a_steady_state_a_domain_will_do():
    """Risk alone makes this price finite."""
    model = eg.parse("""var p z; varexo e; model; p = 1 + p(+1)*(1 - 10*e(+1)^2) + z; z = 0.5*z(-1) + e; end;
        shocks; var e = 0.01; end;""")
    with pytest.raises(eg.SteadyStateError):
        eg.solve(model)
    solution = eg.solve(model, domain={"z": (-0.5, 0.5), "e": (-0.5, 0.5)})
    assert solution({"z": 0.11, "e": 0})["p"] == pytest.approx(10 + 0.11 / 0.55)


def test_hints_in_the_file():
    hints = "global_solution; approximate k; transform k(-1), level; domain k(-1), 30, 45 + alpha; end;"
    solution = eg.solve(eg.parse(eg.load("growth")._recipe.text + hints), tol=1e-8)
    assert solution.approximated == ("k",)
    assert solution.domain["k(-1)"] == pytest.approx((30, 45.36))


def test_a_domain_that_is_too_small_gives_a_warning():
    with pytest.warns(eg.ErgodicaWarning, match="outside the domain"):
        solution = eg.solve(eg.parse(ASSET), basis=eg.Chebyshev(5), domain={"x": (0.0179 - 0.0351, 0.0179 + 0.0351)})
    assert solution.outside == pytest.approx(0.317, abs=0.01)


def test_a_model_with_no_solution_says_where_and_what_was_tried():
    model = eg.parse(
        "var x z; varexo e; model; x = sqrt(0.01 + z) + 0.5*x(+1); z = 0.9*z(-1) + e; end; shocks; var e = 0.2; end;"
    )
    with pytest.raises(eg.SolveError, match="near z = -") as caught:
        eg.solve(model)
    assert any(step.startswith("in vain: Newton") for step in caught.value.steps)


def test_a_root_that_is_not_the_linear_solutions_branch_is_announced():
    """Besides x = 0.5 x(-1) + e, these equations allow x = 1 for ever."""
    model = eg.parse("var x; varexo e; model; (x - 0.5*x(-1) - e)*(x - 1) = 0; end; shocks; var e = 1e-4; end;")
    with pytest.warns(eg.ErgodicaWarning, match="not the solution that continues the linear one"):
        eg.solve(
            model, basis=eg.Chebyshev(3), domain={"x(-1)": (-0.1, 1.1), "e": (-0.05, 0.05)}, guess=lambda s: {"x": 1.0}
        )


def test_the_error_is_measured_with_a_rule_that_the_solve_did_not_use():
    policy = policy_of(eg.solve(eg.load("zlb"), approximate="y"))  # its kink drives the quadrature to the limit
    assert policy.expectation.finer(policy.model).count(policy.model) > policy.expectation.count(policy.model) > 50


def test_a_price_that_looks_exponential_but_crosses_zero_is_taken_in_levels():
    model = eg.parse("""var p z; varexo e; model; p = 0.1*p(+1) + exp(z) - 0.3; z = 0.8*z(-1) + e; end;
        initval; p = 1; end; shocks; var e; stderr 0.22; end;""")
    j = np.arange(30)
    exact = (0.1**j * (np.exp(-1.4 * 0.8**j + 0.22**2 / 2 * (1 - 0.64**j) / 0.36) - 0.3)).sum()
    assert eg.solve(model, tol=1e-7)(z=-1.4)["p"] == pytest.approx(exact, abs=1e-6)


def test_splines_take_over_where_polynomials_stall_on_a_sharp_bend():
    model = eg.parse("""var p z; varexo e; model; p = 0.9*p(+1) + sqrt(z^2 + 1e-5); z = 0.8*z(-1) + e; end;
        shocks; var e; stderr 0.1; end;""")
    normals, j = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), np.arange(300)
    ahead = 0.1 * 0.8 ** j[:, None] + 0.1 * np.sqrt((1 - 0.64 ** j[:, None]) / 0.36) * normals
    exact = 0.9**j @ np.sqrt(ahead**2 + 1e-5).mean(axis=1)
    assert eg.solve(model, tol=1e-4)(z=0.1)["p"] == pytest.approx(exact, rel=1e-3)
