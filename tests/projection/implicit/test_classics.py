"""The classic models on Markov chains, against closed forms and against solvers written for one model each.

Those solvers use endogenous grids and share nothing with ergodica.
"""

import functools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ergodica as eg

slow = pytest.mark.slow


@functools.cache
def solved(name, tol):
    return eg.solve(eg.load(name), tol=tol)


def moments(solution, *names):
    found = eg.ergodic(solution, names)
    return [x for name in names for x in (found.mean[name], found.std[name])]


@slow
@pytest.mark.filterwarnings("ignore:some states lie outside")
def test_bianchi():
    solution = solved("bianchi", 1e-5)
    at = solution({"s": [1, 1, 1, 6, 6, 16], "b(-1)": [-1.0, -0.9, -0.7, -0.95, -0.85, -0.95]})
    assert_allclose(at["cT"], [0.325233, 0.800620, 1.042353, 0.924808, 0.990878, 1.00678], atol=1e-5, rtol=0)
    for state, threshold in (1, -0.885937), (6, -0.966333):
        below, above = solution({"s": state, "b(-1)": threshold + np.array([-1e-5, 1e-5])})["mu"]
        assert below > 0 == above
    assert_allclose(moments(solution, "b", "cT"), [-0.90591, 0.05661, 0.963764, 0.085737], atol=1e-5, rtol=0)
    assert solution.binding["collateral"] == pytest.approx(0.078, abs=0.002)
    assert not solution.warnings


@slow
def test_heaton_lucas():
    """With no bonds, the first agent's share of wealth is its share of the stock."""
    solution = solved("heaton_lucas", 1e-4)
    states = {"state": [1, 1, 3, 1, 8], "s(-1)": [0.7879, 0.7147, 0.2948, 0, 0.5], "b(-1)": 0}
    at = solution(states)
    assert_allclose(at["c1"], [0.60580, 0.59245, 0.52429, 0.40978, 0.59494], rtol=5e-5)
    assert_allclose(at["ps"][[0, 1, 2, 4]], [2.4802, 2.4693, 2.5533, 2.5156], rtol=5e-5)
    assert_allclose(at["pb"], [0.93244, 0.93223, 0.92950, 0.9445, 0.92067], rtol=6e-5)
    premium = eg.expect(solution, "Rs - 1/pb", states)
    assert_allclose(premium[[0, 1, 2, 4]], [0.001541, 0.001442, 0.001643, 0.001362], atol=1e-5, rtol=0)
    assert_allclose(moments(solution, "ps", "pb"), [2.5621, 0.1333, 0.92893, 0.0103], atol=2e-4, rtol=0)
    assert eg.ergodic(solution, {"premium": "E(Rs) - 1/pb"}).mean["premium"] == pytest.approx(0.002089, abs=3e-6)
    assert solution.binding["no short sale by 1"] == pytest.approx(0.015, abs=0.003)
    assert solution.binding["debt of 1"] == pytest.approx(0.49, abs=0.01)


@slow
def test_mendoza():
    solution = solved("mendoza", 1e-3)
    at = solution({"s": [1, 5, 2, 5, 7], "k(-1)": [747.1, 741.1, 780, 780, 780], "b(-1)": [109.7, -33.48, 0, -60, -80]})
    assert_allclose(at["ct"], [166.87, 149.8, 163.51, 150.9, 147.5], rtol=5e-4)
    assert_allclose(at["k"], [760.03, 736.9, 790.88, 770.8, 767.0], rtol=2e-4)
    assert_allclose(at["b"], [86.45, -31.4, -8.16, -53.1, -70.0], atol=0.15)
    assert_allclose(at["mu"], [0, 0, 0, 0, 0.0114], atol=5e-4)
    assert_allclose(moments(solution, "k", "ct"), [780, 33.8, 157.4, 5.97], rtol=5e-3)
    assert_allclose(moments(solution, "b"), [-20, 55], atol=1)


@pytest.mark.parametrize("passive, stay", [(0.9, 0.8), (0.97, 0.9), (1.2, 0.5)])
def test_davig_leeper(passive, stay):
    solution = eg.solve(eg.load("davig_leeper", params={"passive": passive, "q": stay}), tol=1e-9)
    chances = np.array([[0.95, 0.05], [1 - stay, stay]])
    slopes = np.linalg.solve(np.diag([1.5, passive]) - 0.9 * chances, [1, 1])
    assert_allclose(solution(r=0.03, regime=[1, 2])["pi"], 0.03 * slopes, rtol=1e-8)
    spread, shares = 0.01 / math.sqrt(1 - 0.81), np.array([1 - stay, 0.05]) / (1.05 - stay)
    assert eg.ergodic(solution).std["pi"] == pytest.approx(spread * math.sqrt(shares @ slopes**2), rel=1e-8)
    for regime, slope in enumerate(slopes, 1):
        assert eg.ergodic(solution, given={"regime": regime}).std["pi"] == pytest.approx(spread * slope, rel=1e-8)
    assert not solution.warnings


def test_regimes_that_are_indeterminate_together_are_warned_of():
    with pytest.warns(eg.ErgodicaWarning, match="indeterminate"):
        eg.solve(eg.load("davig_leeper", params={"passive": 0.8, "q": 0.85, "rho": 0.5}), tol=1e-8)


@pytest.mark.parametrize("p", [0.017, 0.001])
def test_barro(p):
    def m(a):
        return math.exp(a * 0.025 + (a * 0.02) ** 2 / 2) * (1 - p + p * 0.6**a)

    solution, k = eg.solve(eg.load("barro", params={"p": p}), tol=1e-9), math.exp(-0.03) * m(-3)
    found = eg.ergodic(solution)
    exact = [k / (1 - k), math.exp(0.03) / m(-4), m(1) / k, 0.025 + p * math.log(0.6)]
    assert_allclose([found.mean[name] for name in ("pd", "Rf", "Re", "growth")], exact, rtol=1e-8)


@slow
def test_gourio():
    solution, centre = solved("gourio", 1e-6), math.log(0.00425) - 0.5
    capital, odds = np.array([12, 11, 12, 12]) * math.exp(0.0025), centre + np.array([0, 0, 2, -2])
    at = solution({"k(-1)": capital, "odds": odds, "event": 1, "e": 0})
    assert_allclose(at["n"], [0.2776279, 0.2821907, 0.274113, 0.2787457], atol=1e-6)
    assert_allclose(at["c"], [0.735313, 0.705448, 0.742099, 0.733173], atol=1e-6)
    assert_allclose(at["Rf"], [1.0037741, 1.0049183, 0.9779112, 1.0075825], atol=1e-6)
    assert_allclose(moments(solution, "k", "n", "Rf"), [11.82226, 0.45277, 0.27829, 0.002294, 1.001419, 0.008284], 5e-4)
    paths = eg.simulate.paths(solution, 4000, 64, seed=1, burn=100)
    struck, chance = paths["disaster"][1:] == 1, 1 / (1 + np.exp(-paths["odds"][:-1]))
    assert (paths["growth"][1:][struck] < -0.5).all()
    for periods in chance < 0.005, chance >= 0.005:
        assert abs(struck[periods].sum() - chance[periods].sum()) < 4 * math.sqrt(chance[periods].sum())


def test_aiyagari():
    solution = solved("aiyagari", 1e-5)
    at = solution({"income": [4, 4, 4, 1, 7], "a(-1)": [0, 1, 5, 1, 1]})
    assert_allclose(at["c"], [0.964184, 1.045578, 1.241992, 0.831667, 1.250545], rtol=1e-5)
    assert_allclose(moments(solution, "a", "c"), [2.1776, 2.288, 1.085507, 0.17562], rtol=3e-4)
    assert solution.binding["borrowing limit"] == pytest.approx(0.0747, abs=0.003)


def test_investment_floor():
    solution = solved("investment_floor", 1e-6)
    at = solution({"s": [1, 1, 2, 2], "k(-1)": [37.5, 38.5] * 2})
    assert_allclose(at["c"], [2.7239580, 2.7587028, 2.7413971, 2.7749749], rtol=1e-6)
    assert_allclose(at["mu"], [0.0073934, 0.0064392, 0, 0], atol=2e-6)
    assert_allclose(moments(solution, "k", "c"), [38.19544, 0.3763, 2.756393, 0.017114], rtol=2e-4)
    assert eg.ergodic(solution, "i", given={"s": 1}).std["i"] < 1e-12


def test_a_liquidity_trap_on_a_chain_alone():
    """Eggertsson and Woodford (2003). With the bound binding in the second state only, the equations are linear."""
    model = eg.parse("""var x pi i; varexo r; model; x = x(+1) - 0.5*(i - pi(+1) - r); pi = 0.99*pi(+1) + 0.02*x;
        i = max(0, r + 1.5*pi); end;
        markov_chain(name=s); r = [0.01, -0.005]; transition = [0.99, 0.01; 0.2, 0.8]; end;""")
    chances, one = np.array([[0.99, 0.01], [0.2, 0.8]]), np.eye(2)
    system = np.block([[one - chances, np.diag([0.75, 0]) - 0.5 * chances], [-0.02 * one, one - 0.99 * chances]])
    found = eg.solve(model, tol=1e-11)(s=[1, 2])
    assert_allclose([*found["x"], *found["pi"]], np.linalg.solve(system, [0, -0.0025, 0, 0]), rtol=1e-7)
