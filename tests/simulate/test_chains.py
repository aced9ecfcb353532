"""Paths, responses and moments on Markov chains, against matrix algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ergodica as eg

P, Y = np.array([[0.7, 0.2, 0.1], [0.3, 0.4, 0.3], [0.0, 0.1, 0.9]]), np.array([1.0, 2.0, 4.0])
TREE = """var p w; varexo y x e;
model; p = 0.9*(p(+1) + y(+1)*(1 - 0.5*x(+1))); w = 0.5*w(-1) + y + e; end;
shocks; var e; stderr 0.1; end;
markov_chain(name=s); y = [1, 2, 4]; transition = [0.7, 0.2, 0.1; 0.3, 0.4, 0.3; 0, 0.1, 0.9]; end;
markov_chain(name=event); x = [0, 1]; probabilities = [0.9, 0.1]; end;"""
PRICE = np.linalg.solve(np.eye(3) - 0.9 * P, 0.9 * 0.95 * P @ Y)
SHARES = np.linalg.matrix_power(P, 500)[0]


@pytest.fixture(scope="module")
def tree():
    return eg.solve(eg.parse(TREE), tol=1e-10)


def test_exact_moments(tree):
    found, gaps = eg.ergodic(tree, ["p", "y", "x", "y*y(-1)"]), PRICE - SHARES @ PRICE
    assert_allclose(list(found.mean.values()), [SHARES @ PRICE, SHARES @ Y, 0.1, SHARES * Y @ P @ Y], rtol=1e-8)
    assert found.std["p"] == pytest.approx(np.sqrt(SHARES @ gaps**2), rel=1e-8)
    assert np.ravel(found.autocorrelation["p"])[0] == pytest.approx(SHARES * gaps @ P @ gaps / (SHARES @ gaps**2))
    assert found.quantile(0.1)["y"] == 1


def test_moments_by_regime(tree):
    found = eg.ergodic(tree, ["p", "x"], given={"s": [1, 2], "event": 2})
    assert_allclose(list(found.mean.values()), [np.average(PRICE[:2], weights=SHARES[:2]), 1], rtol=1e-8)
    with pytest.raises(eg.OptionError, match="<model>:4: the chain 's' has no state 4"):
        eg.ergodic(tree, given={"s": 4})


def test_simulated_transitions_have_the_probabilities_of_the_matrix(tree):
    states = eg.simulate.paths(tree, 3000, 64, seed=0)["s"].astype(int) - 1
    counts = np.zeros((3, 3))
    np.add.at(counts, (states[:-1], states[1:]), 1)
    assert_allclose(counts / counts.sum(axis=1, keepdims=True), P, atol=0.01)
    assert counts[2, 0] == 0


def test_a_path_from_given_states(tree):
    found = eg.simulate.paths(tree, 6, shocks={"s": [1, 2, 2, 1], "x": [0, 1, 0, 0]})
    assert found["s"].ravel().tolist() == [1, 2, 2, 1, 1, 1]
    assert found["event"].ravel().tolist() == [1, 2, 1, 1, 1, 1]
    assert_allclose(found["p"].ravel(), PRICE[[0, 1, 1, 0, 0, 0]])
    assert_allclose(found["w"][1:], 0.5 * found["w"][:-1] + found["y"][1:])
    with pytest.raises(eg.OptionError, match="no state 0"):
        eg.simulate.paths(tree, shocks={"s": [1, 0]})


def test_the_response_to_a_switch(tree):
    expected = [(np.linalg.matrix_power(P, t) @ PRICE) @ [1, 0, -1] for t in range(6)]
    assert_allclose(eg.simulate.irf(tree, "s", 6, to=1, start={"s": 3}, paths=40_000)["p"], expected, rtol=0.05)
    lasting = eg.simulate.irf(tree, "s", 6, to=2, generalised=False)
    assert_allclose(lasting["p"], PRICE[1] - PRICE[2])
    assert_allclose(lasting["w"], -4 * (1 - 0.5 ** np.arange(1, 7)))
    with pytest.raises(eg.OptionError, match="Give 'to', its new state from 1 to 3"):
        eg.simulate.irf(tree, "s")


def test_the_response_to_an_event_and_to_a_shock_beside_it(tree):
    assert eg.simulate.irf(tree, "event", 3)["x"].tolist() == [1, 0, 0]
    assert_allclose(eg.simulate.irf(tree, "e", 3)["w"], [0.1, 0.05, 0.025])


def test_the_risky_steady_state_is_in_the_likeliest_state(tree):
    rest = eg.risky_steady_state(tree)
    assert (rest["s"], rest["x"], rest["w"], rest["p"]) == pytest.approx((3, 0, 8, PRICE[2]))


def test_welfare_on_a_chain():
    model = eg.parse("""var V c; varexo y; model; c = y; V = log(c) + 0.9*V(+1); end; initval; c = 1; end;
        markov_chain(name=s); y = [0.8, 1.2]; transition = [0.9, 0.1; 0.1, 0.9]; end;""")
    assert eg.welfare(eg.solve(model), "V", "c").unconditional == pytest.approx(np.sqrt(0.96) - 1, rel=1e-7)


def test_a_line_is_drawn_for_each_state():
    figure = eg.solve(eg.load("aiyagari"), tol=1e-3).plot()
    assert [line.get_label() for line in figure.axes[0].lines] == [f"income = {j}" for j in range(1, 8)]
