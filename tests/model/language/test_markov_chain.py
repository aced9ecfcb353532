"""The markov_chain block: what it means, and how it refuses."""

import numpy as np
import pytest
import quantecon
from conftest import edited, refusal
from numpy.testing import assert_allclose

import ergodica as eg

TREE = """var p; varexo y; parameters stay;
stay = 0.9;
model;
  p = 0.9*(p(+1) + y(+1));
end;
markov_chain(name=s);
  y = [1, 2];
  transition = [stay, 1 - stay;
                0.3, 0.7];
end;"""
MATRIX = "[stay, 1 - stay;\n                0.3, 0.7]"


def price(matrix, payoff):
    return np.linalg.solve(np.eye(len(matrix)) - 0.9 * matrix, 0.9 * matrix @ payoff)


def prices(model):
    return eg.solve(model, tol=1e-10)(s=np.arange(model.chains["s"].n) + 1)["p"]


def test_entries_follow_the_parameters():
    model, matrix = eg.parse(TREE).with_params(stay=0.5), np.array([[0.5, 0.5], [0.3, 0.7]])
    assert_allclose(model.chains["s"].P, matrix)
    assert_allclose(prices(model), price(matrix, [1, 2]))


@pytest.mark.parametrize("seed", range(5))
def test_any_chain_of_quantecon(seed):
    generator = np.random.default_rng(seed)
    chain = quantecon.markov.random_markov_chain(count := int(generator.integers(2, 30)), 2, random_state=seed)
    chain.state_values = generator.normal(1, 1, count)
    assert_allclose(prices(eg.parse(TREE).with_chain("s", chain)), price(chain.P, chain.state_values), atol=1e-8)


@pytest.mark.filterwarnings("ignore:The API of rouwenhorst")
@pytest.mark.parametrize("method", ["rouwenhorst", "tauchen"])
def test_discretised_processes(method):
    text = edited(TREE, ("[1, 2]", f"{method}(5, stay, 0.1)"), (f"transition = {MATRIX};", ""))
    ours, theirs = eg.parse(text).chains["s"], getattr(quantecon, method)(5, 0.9, 0.1)
    assert_allclose(ours.P, theirs.P, atol=1e-15)
    assert_allclose(ours.state_values, theirs.state_values)


def test_lags_and_the_number_of_the_state():
    model = eg.parse(edited(TREE, ("p(+1) + y(+1)", "p(+1) + y(+1)/y + (s(+1) == 2)) + 0*(1"), ("0*(1)", "y(-1)")))
    matrix, y = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([1, 2])
    ahead = np.linalg.solve(np.eye(2) - 0.9 * matrix, 0.9 * (matrix @ y / y + matrix[:, 1] + y))
    assert_allclose(eg.solve(model, tol=1e-9)({"s": [1, 2], "y(-1)": 2})["p"], ahead + 2, rtol=1e-8)


def test_a_probability_that_depends_on_an_endogenous_variable():
    """The chance of a default falls with the price, which is therefore the root of a quadratic."""
    model = eg.parse("""var q; varexo loss; model; q = 0.9*(1 - loss(+1)); end; initval; q = 0.8; end;
        markov_chain(name=s); loss = [0, 0.5]; probabilities = [q(-1)^2, 1 - q(-1)^2]; end;""")
    solution, q = eg.solve(model, tol=1e-9), min(np.roots([0.45, -1, 0.45]))
    assert_allclose(solution(s=[1, 2])["q"], q, rtol=1e-8)
    assert eg.ergodic(solution).mean["loss"] == pytest.approx(0.5 * (1 - q**2), rel=1e-7)


def test_printed_rounding_is_forgiven():
    model = eg.parse(edited(TREE, (MATRIX, "[0.3333, 0.6666; 0.5, 0.5]")))
    assert_allclose(model.chains["s"].P[0], [1 / 3, 2 / 3])


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("0.3, 0.7", "0.3, 0.6", "0.3, 0.6", "sum to 0.9"),
        ("0.3, 0.7", "-0.3, 1.3", "-0.3", "-0.3"),
        ("0.3, 0.7", "0.3, 0.3, 0.4", "0.3, 0.4", "3"),
        ("[1, 2]", "[1, 2, 3]", "y = [", "3"),
        ("y = [1, 2]", "p = [1, 2]", "p = [1, 2]", "varexo"),
        ("y(+1))", "y(+1)*(s == 3))", "s == 3", "no state 3"),
        ("markov_chain", "initval; s = 0; end;\nmarkov_chain", "s = 0", "no state 0"),
    ],
)
def test_mistakes_are_refused_with_their_line(old, new, line, words):
    refusal(edited(TREE, (old, new)), line, words)


def test_a_state_that_the_chain_lacks():
    refusal(TREE, "markov_chain", "no state 3", action=lambda model: eg.solve(model)(s=3))


@pytest.mark.parametrize(
    ("action", "words"),
    [(eg.perturb, "Use eg.solve"), (eg.compare, "Use eg.solve"), (lambda m: eg.solve(m, basis=eg.Spline(9)), "tol")],
)
def test_what_does_not_apply_to_a_chain_says_so(action, words):
    refusal(TREE, "markov_chain", words, action=action)
