"""The gallery's models from Heiberger's papers, and what their replications need from the library."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev, hermite_e
from scipy import optimize, stats

import ergodica as eg


# Computed with Dynare 5.3, from model files written apart from the gallery's: the impact of e on c, and ghs2/2 of rf.
@pytest.mark.parametrize(
    ("case", "impact", "shift"),
    [
        ("M0", 1.261271e-2, -7.096298e-3),
        ("M1.a", 1.859291e-3, -7.085446e-3),
        ("M1.c", 1.452036e-3, -6.565158e-3),
        ("M2.a", 2.847416e-3, -7.206078e-3),
        ("M2.b", 1.452036e-3, -6.565158e-3),
        ("M2.c", 2.407543e-3, -7.048152e-3),
        ("M3.a", 1.583294e-3, -6.809187e-3),
        ("M3.b", 1.413859e-3, -3.767233e-3),
        ("M4.c", 2.032138e-3, -1.488906e-2),
    ],
)
def test_premium_models_at_second_order(case, impact, shift):
    local = eg.perturb(eg.load("premium", defines={"CASE": case}))
    assert (local.derivative("c", "e"), local.risk_shift["rf"]) == pytest.approx((impact, shift), rel=1e-6)


def test_an_unknown_case_is_refused():
    with pytest.raises(eg.ModelError, match=r"premium.mod:\d+.*M1 to M4"):
        eg.load("premium", defines={"CASE": "M5"})


@pytest.mark.parametrize(  # from Dynare, as above
    ("eis", "alpha", "slope", "shift", "premium"),
    [(0.5, -4, 0.099905, -3.2366e-4, 6.2458e-6), (5, -1, 0.229967, -1.2193e-4, 2.1845e-6)],
)
def test_the_growth_model(eis, alpha, slope, shift, premium):
    model = eg.load("growth_ez", params={"eis": eis, "alpha": alpha})
    local, rest = eg.perturb(model), {"k(-1)": model.steady_state["k"], "z": 0}
    assert (local.derivative("c", "k(-1)"), local.risk_shift["c"]) == pytest.approx((slope, shift), rel=5e-5)
    assert eg.returns(eg.solve(model), "SDF", "Re", rest)["premium"] == pytest.approx(premium, rel=1e-3)


def test_two_sectors_solve_unaided_and_price_their_equity():
    sol = eg.solve(eg.load("premium", defines={"CASE": "M4.a"}), tol=1e-4)
    assert eg.expect(sol, "SDF*Re", {s: np.mean(ends) for s, ends in sol.domain.items()}) == pytest.approx(1, abs=1e-4)


def test_the_global_premium_of_m0_against_a_separate_program():
    """The second-order premium is 8% lower, so this tells the two apart."""
    alpha, delta, beta, psi, kappa, gamma = 0.27, 0.011, 0.9874, 0.04265, 7.05, 2
    rest = (alpha / (1 / beta - 1 + delta)) ** (1 / (1 - alpha))
    e, weights = hermite_e.hermegauss(7)
    weights /= weights.sum()
    u, v = (x.reshape(-1, 1) for x in np.meshgrid(*[chebyshev.chebpts1(7)] * 2))  # the middle node is the steady state
    k, z = rest * np.exp(0.17 * u), 0.08 * v

    def policies(coefficients, k, z):
        k, z = np.broadcast_arrays(k, z)
        logs = chebyshev.chebvander2d(np.log(k / rest) / 0.17, z / 0.08, [6, 6]) @ coefficients.reshape(49, 2)
        rate, value, y = np.exp(logs[..., 0]), np.exp(logs[..., 1]), np.exp(z) * k**alpha
        following = k * (1 - delta + delta * (rate ** (1 - kappa) - kappa) / (1 - kappa))
        return y - delta * rate * k, alpha * y - delta * rate * k, rate**kappa * following, following, value

    def prices(coefficients):
        c, _, price, following, value = policies(coefficients, k, z)
        c1, dividend, price1, _, value1 = policies(coefficients, following, 0.9 * z + 0.0072 * e)
        certain = (value1 ** (1 - gamma) @ weights)[:, None] ** (1 / (1 - gamma))
        discount = beta * (value1 / certain) ** (1 / psi - gamma) * (c1 / c) ** (-1 / psi)
        recursion = (1 - beta) * (c / value) ** (1 - 1 / psi) + beta * (certain / value) ** (1 - 1 / psi)
        return discount, (dividend + price1) / price, recursion[:, 0]

    def residuals(coefficients):
        discount, equity, recursion = prices(coefficients)
        return np.log(np.append(discount * equity @ weights, recursion))

    guess = np.zeros((49, 2))
    guess[0, 1], guess[1, 0], guess[7] = np.log(rest**alpha - delta * rest), 0.18, (-0.1, 0.03)
    found = optimize.root(lambda x: residuals(x - 1), guess.ravel() + 1, method="lm")  # steps are relative to x
    assert np.abs(found.fun).max() < 1e-10
    discount, equity, _ = (x[24] for x in prices(found.x - 1))
    ours = eg.returns(eg.solve(eg.load("premium")), "SDF", "Re", {"k(-1)": rest, "z": 0})
    assert ours["premium"] == pytest.approx(equity @ weights - 1 / (discount @ weights), rel=1e-5)


@pytest.mark.parametrize(("eta", "tau", "published"), [(1, 0.003, 0.06), (10, 0.019, 3.99)])
def test_large_errors_in_units_of_consumption(eta, tau, published):
    """Section 4.2 of Heiberger and Maussner (2018). A single Newton step gives 3.75 for the second."""
    model = eg.load("rbc", params={"eta": eta, "tau": tau})
    k, z = np.meshgrid(np.array([0.85, 1.15]) * model.steady_state["k"], np.array([-3.7, 3.7]) * tau / 0.0975**0.5)
    errors = eg.perturb(model).accuracy(points={"k(-1)": k, "z": z}, consumption="c")
    assert 100 * errors.max_by_variable["welfare"] == pytest.approx(published, abs=0.005)


def test_standard_errors_over_samples():
    draws = np.random.default_rng(0).standard_normal((16, 8000))  # each sample's mean is normal, with deviation 1/4
    found = eg.simulate.sample_moments({"x": draws}, bands=(0.1, 0.5))
    assert found.standard_error.mean["x"] == pytest.approx(0.25 / 8000**0.5, rel=0.03)
    for band, p in ((found.low, 0.1), (found.high, 0.5)):
        exact = 0.25 * np.sqrt(p * (1 - p) / 8000) / stats.norm.pdf(stats.norm.ppf(p))
        assert band.standard_error.mean["x"] == pytest.approx(exact, rel=0.3)
    single = eg.simulate.sample_moments({"x": draws[:, 0]}, bands=(0, 0.5))
    assert np.isnan([part.standard_error.std["x"] for part in (single, single.low, single.high)]).all()


def test_moments_warn_of_a_narrow_domain_that_the_solve_did_not_simulate(tmp_path):
    model = eg.load("rbc", params={"eta": 1})
    k = model.steady_state["k"]
    eg.solve(model, basis=eg.Spline(10, knots="even"), domain={"k(-1)": (0.9 * k, 1.1 * k), "z": (-0.09, 0.09)}).save(
        tmp_path / "narrow.npz"
    )
    with pytest.warns(eg.ErgodicaWarning, match="outside the domain"):
        eg.ergodic(eg.load_solution(tmp_path / "narrow.npz"), ["k"])


@pytest.mark.filterwarnings("ignore:.*outside the domain")
def test_a_polynomial_beyond_its_domain_does_not_end_hiring_for_good():
    model = eg.load("search_dist1", params={"b": 0.75})
    sol = eg.solve(model, basis=eg.Chebyshev(12, 12), domain={"N(-1)": (0.7635, 0.8933), "Z": (-0.21, 0.21)})
    employment = eg.simulate.paths(sol, 1000, shocks={"e": [-2.0] * 20})["N"]
    assert employment[-1, 0] == pytest.approx(eg.risky_steady_state(sol)["N"], abs=1e-6)
