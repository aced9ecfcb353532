"""Global solutions against closed forms, and against residuals written out by hand."""

import random

import numpy as np
import pytest
from conftest import ASSET, GROWTH, edited

import ergodica as eg

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
LAW = "z = rho*z(-1) + e;"


def grid(solution, count=21):
    axes = np.meshgrid(*(np.linspace(*ends, count) for ends in solution.domain.values()), indexing="ij")
    return dict(zip(solution.domain, axes))


def price_dividend_ratio(x, beta, theta, rho, mu, sigma):
    i = np.arange(1, 2000)[:, None]
    b = theta * rho * (1 - rho**i) / (1 - rho)
    variance = i - 2 * rho * (1 - rho**i) / (1 - rho) + rho**2 * (1 - rho ** (2 * i)) / (1 - rho**2)
    return (beta**i * np.exp(theta * mu * i + (theta * sigma / (1 - rho)) ** 2 / 2 * variance + b * (x - mu))).sum(
        axis=0
    )


def test_brock_mirman(brock_mirman):
    s = grid(brock_mirman)
    np.testing.assert_allclose(brock_mirman(s)["k"], 0.36 * 0.96 * np.exp(s["z"]) * s["k(-1)"] ** 0.36, rtol=1e-10)


@pytest.mark.parametrize("changes", [{}, {"theta": -10}, {"rho": 0.9, "sigma": 0.01}])
def test_asset_prices_with_their_risk_effect(changes):
    solution = eg.solve(model := eg.parse(ASSET).with_params(changes), tol=1e-9)
    x = grid(solution)["x"]
    exact = price_dividend_ratio(x, **model.params)
    assert np.abs(exact / price_dividend_ratio(x, **{**model.params, "sigma": 0}) - 1).min() > 0.01
    np.testing.assert_allclose(solution({"x": x})["y"], exact, rtol=1e-8)


@pytest.mark.filterwarnings("ignore::ergodica.ErgodicaWarning")
def test_rbc_by_a_residual_written_by_hand(rbc):
    alpha, beta, delta, rho, theta, eta, tau = rbc.model.params.values()

    def today(k, z):
        n = (values := rbc({"k(-1)": k, "z": z}))["n"]
        y = np.exp(z) * k**theta * n ** (1 - theta)
        c = (1 - theta) * alpha / (1 - alpha) * y / n * (1 - n)
        return y, c, (c**alpha * (1 - n) ** (1 - alpha)) ** (1 - eta), values["V"]

    k, z = (x[..., None] for x in grid(rbc, 37).values())
    y, c, u, value = today(k, z)
    k_next = (1 - delta) * k + y - c
    y1, c1, u1, value1 = today(k_next, rho * z - tau**2 / (2 * (1 + rho)) + tau * NODES)
    assert np.abs(beta * (u1 / c1 / (u / c) * (1 - delta + theta * y1 / k_next)) @ WEIGHTS - 1).max() < 1e-10
    assert np.abs(((u / (1 - eta) + beta * value1) / value) @ WEIGHTS - 1).max() < 1e-10


@pytest.mark.filterwarnings("ignore::ergodica.ErgodicaWarning")
def test_errors_in_consumption_units_are_the_textbooks():
    solution = eg.solve(eg.load("growth"), basis=eg.Chebyshev(3))
    k, z = (x[..., None] for x in grid(solution, 5).values())
    now = solution({"k(-1)": k, "z": z})
    ahead = solution({"k(-1)": now["k"], "z": 0.95 * z + 0.01 * NODES})
    implied = (0.99 * (ahead["c"] ** -2 * (0.36 * ahead["y"] / now["k"] + 0.975)) @ WEIGHTS) ** -0.5
    found = solution.accuracy(points={"k(-1)": k, "z": z}, consumption="c").errors["Euler"]
    np.testing.assert_allclose(found, np.abs(implied / now["c"][..., 0] - 1).ravel(), rtol=1e-5, atol=1e-13)


BASES = [
    (eg.Chebyshev(7, 5), 1e-8),
    (eg.Chebyshev(7, complete=True), 1e-8),
    (eg.Smolyak(3), 1e-8),
    (eg.Spline(20, 15), 1e-6),
    (eg.Spline([9, 10, 10.5, 12, 12.3, 14, 15.5], 9), 1e-5),
    (eg.Linear(40, 30), 1e-4),
]


@pytest.mark.parametrize(("basis", "tolerance"), BASES, ids=repr)
@pytest.mark.parametrize("criterion", ["collocation", "galerkin"])
@pytest.mark.parametrize("rule", [eg.GaussHermite(5), eg.Rouwenhorst(21)], ids=repr)
def test_every_combination_of_methods(rbc, basis, tolerance, criterion, rule):
    solution = eg.solve(rbc.model, basis=basis, criterion=criterion, expectation=rule, domain={"k(-1)": (9, 15.5)})
    states = {"k(-1)": np.linspace(11, 13, 7), "z": np.linspace(-0.05, 0.05, 7)}
    # A chain has the process's conditional mean and variance, but not its skewness.
    allowed = max(tolerance, 2e-6) if isinstance(rule, eg.Rouwenhorst) else tolerance
    np.testing.assert_allclose(solution(states)["c"], rbc(states)["c"], rtol=allowed)


@pytest.mark.parametrize("kind", [eg.Chebyshev, eg.Spline])
def test_sizes_may_differ_by_state_of_the_chain(kind):
    basis = eg.ByState([kind(size) for size in (9, 12, 10, 14, 11)])
    solution = eg.solve(eg.parse(GROWTH), basis=basis, expectation=eg.Rouwenhorst(5), transform={"c": "level"})
    s = grid(solution)
    np.testing.assert_allclose(solution(s)["c"], (1 - 0.36 * 0.96) * np.exp(s["z"]) * s["k(-1)"] ** 0.36, rtol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_order_scale_and_definitions_do_not_matter(seed):
    rng, reference = random.Random(seed), eg.solve(eg.parse(GROWTH).with_params(delta=0.1), tol=1e-9)
    sides = [
        ("c + k", "y + 0.9*k(-1)"),
        ("y", "exp(z)*k(-1)^0.36"),
        ("m", "0.96*m(+1)*r(+1)"),
        ("m*c", "1"),
        ("r", "0.36*y/k(-1) + 0.9"),
        ("z", "0.9*z(-1) + e"),
        ("share", "c/y"),
    ]
    equations = [
        f"{scale}*({a}) = {scale}*({b});"
        for (a, b) in (rng.sample(s, 2) for s in sides)
        for scale in [10 ** rng.randint(-6, 6)]
    ]
    names = rng.sample(["c", "k", "y", "m", "r", "z", "share"], 7)
    text = (
        f"var {' '.join(names)}; varexo e; model; {' '.join(rng.sample(equations, 7))} end; shocks; var e = 4e-4; end;"
    )
    solution, states = eg.solve(eg.parse(text), tol=1e-9), grid(reference, 5)
    np.testing.assert_allclose(solution(states)["c"], reference(states)["c"], rtol=1e-8)


def test_the_error_does_not_depend_on_how_an_equation_is_written():
    forms = [GROWTH, edited(GROWTH, ("1/c = beta/c(+1)", "1e6*c^3 = 1e6*beta*c^4/c(+1)"))]
    errors = [eg.solve(eg.parse(text).with_params(delta=0.1), basis=eg.Chebyshev(3)).accuracy().max for text in forms]
    assert errors[0] == pytest.approx(errors[1], rel=1e-3)


@pytest.mark.parametrize("law", ["log(A) = rho*log(A(-1)) + e;", "A = A(-1)^rho*exp(e);"])
@pytest.mark.parametrize("rule", [None, eg.Rouwenhorst(9)], ids=repr)
def test_a_process_in_logs(law, rule):
    text = edited(GROWTH, (LAW, law), ("exp(z(+1))", "A(+1)"), ("exp(z)", "A"), ("k z;", "k A;"))
    solution = eg.solve(eg.parse(text), expectation=rule)
    assert solution({"k(-1)": 0.2, "A": 1.03})["k"] == pytest.approx(0.36 * 0.96 * 1.03 * 0.2**0.36, rel=1e-8)


@pytest.mark.parametrize("rule", [None, eg.Rouwenhorst(15)], ids=repr)
def test_a_var_with_correlated_shocks(rule):
    model = eg.parse("""var p a b; varexo u v; model; p = exp(a(+1) + 2*b(+1));
        a = 0.5*a(-1) + 0.2*b(-1) + u; b = 0.2*a(-1) + 0.5*b(-1) + v; end;
        shocks; var u = 0.01; var v = 0.01; corr u, v = -0.4; end;""")
    exact = np.exp(0.9 * 0.1 + 1.2 * -0.05 + 0.01 * (1 + 4 - 1.6) / 2)
    assert eg.solve(model, expectation=rule)({"a": 0.1, "b": -0.05})["p"] == pytest.approx(
        exact, rel=1e-4 if rule else 1e-9
    )


@pytest.mark.parametrize(
    ("equations", "states", "value"),
    [
        ("x = 2 + 0.5*x(+1); z = 1;", {}, 4.0),
        ("x = 0.5*x(+1) + exp(e); z = 1;", {"e": 0.1}, np.exp(0.1) + np.exp(0.005)),
        ("x = exp(z(+2)); z = 0.5*z(-1) + e;", {"z": 0.2}, np.exp(0.05 + 0.01 * 1.25 / 2)),
        ("x = 0.3*exp(z)*x(-1)^0.3; z = 0.5*z(-1) + e;", {"x(-1)": 0.18, "z": 0.1}, 0.3 * np.exp(0.1) * 0.18**0.3),
        ("x = EXPECTATION(0)(exp(z(+1))); z = 0.5*z(-1) + e;", {"z": 0.2}, np.exp(0.105)),
    ],
)
def test_small_models_of_unusual_shape(equations, states, value):
    solution = eg.solve(
        eg.parse(f"var x z; varexo e; model; {equations} end; initval; x = 1; end; shocks; var e = 0.01; end;")
    )
    assert solution(states)["x"] == pytest.approx(value, rel=1e-8)


def test_a_model_without_shocks():
    text = edited(GROWTH, (LAW, "z = 0;"), ("varexo e;", ""), ("shocks; var e; stderr 0.02; end;", ""))
    assert eg.solve(eg.parse(text))({"k(-1)": 0.16})["k"] == pytest.approx(0.36 * 0.96 * 0.16**0.36, rel=1e-9)


def test_many_states_use_a_sparse_basis():
    laws = "".join(f"z{i} = 0.{i + 3}*z{i}(-1) + e{i};" for i in range(6))
    model = eg.parse(f"""var p z0 z1 z2 z3 z4 z5; varexo e0 e1 e2 e3 e4 e5;
        model; p = exp({"+".join(f"z{i}(+1)" for i in range(6))}) - 1; {laws} end;
        shocks; {"".join(f"var e{i} = 1e-4;" for i in range(6))} end;""")
    solution = eg.solve(model, tol=1e-6)
    assert "sparse" in solution.method
    assert solution({f"z{i}": 0.01 for i in range(6)})["p"] == pytest.approx(np.expm1(0.033 + 3e-4), abs=1e-6)


def test_a_variable_that_needs_a_lag_asks_for_it():
    solution = eg.solve(eg.parse(edited(GROWTH, (LAW, LAW + "g = c/c(-1);"), ("k z;", "k z g;"))))
    with pytest.raises(eg.OptionError, match=r"depends on c\(-1\)"):
        solution({"k(-1)": 0.19, "z": 0})["g"]
    values = solution({"k(-1)": 0.19, "z": 0, "c(-1)": 0.5})
    assert values["g"] == pytest.approx(2 * values["c"])


@pytest.mark.parametrize("basis", [eg.Chebyshev(20), eg.Spline(9), eg.Linear(9)], ids=repr)
def test_extrapolation_is_tame_and_announced(basis):
    solution = eg.solve(eg.load("growth"), basis=basis)
    with pytest.warns(eg.ErgodicaWarning, match="outside"):
        c = solution({"k(-1)": [5, 400], "z": [-1, 1]})["c"]
    assert 0.3 < c[0] < 2.7 < c[1] < 30


def test_a_missed_tolerance_is_an_error_that_carries_the_best_solution():
    with pytest.raises(eg.SolveError, match="could not be brought below") as caught:
        eg.solve(eg.parse(ASSET), tol=1e-12, expectation=eg.GaussHermite(1))
    assert caught.value.best.accuracy().max > 1e-4


@pytest.mark.parametrize(
    "options",
    [
        {"basis": eg.Spline(10**6)},
        {"basis": eg.Chebyshev(3, 3, 3)},
        {"basis": eg.Chebyshev(0)},
        {"basis": "spline"},
        {"tol": -1},
        {"domain": {"k": (1, 2)}},
        {"domain": {"z": (1, -1)}},
        {"criterion": "best"},
        {"basis": eg.Spline([3, 2, 1], 4)},
    ],
    ids=repr,
)
def test_bad_options(options):
    with pytest.raises((eg.OptionError, eg.TooLargeError)):
        eg.solve(eg.parse(GROWTH), **options)
