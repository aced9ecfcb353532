"""Generated code and derivatives, against NumPy, SciPy and finite differences."""

import numpy as np
import pytest
from scipy import special

from ergodica.model.symbolic.derivatives import differentiate
from ergodica.model.symbolic.expression import apply, param, var
from ergodica.model.symbolic.kernel import Kernel

X, P = var("x"), param("p")


def run(expr, x, lanes=8, p=0.0):
    return Kernel([X], [expr], lanes=lanes).bind({P: p})(np.array([x], float))[0]


@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize("name", ["exp", "log"])
def test_exp_and_log_match_numpy_over_the_whole_range(name, lanes):
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [rng.uniform(-700, 700, 999), 10 ** rng.uniform(-310, 300, 999), [0, 1, np.inf, -np.inf, np.nan]]
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(run(apply(name, X), x, lanes), getattr(np, name)(x), rtol=5e-16)


@pytest.mark.parametrize("p", [-2, -1.5, 0, 0.3, 3])
def test_powers_follow_the_rules_for_zero_and_negative_bases(p):
    x = np.array([-2.0, 0.0, 0.5, 7.0])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(run(X**P, x, p=p), x ** float(p), rtol=1e-14)


@pytest.mark.parametrize(
    "name",
    [
        "exp",
        "log",
        "sqrt",
        "cbrt",
        "abs",
        "sin",
        "cos",
        "tan",
        "asin",
        "acos",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asinh",
        "atanh",
        "erf",
        "erfc",
    ],
)
def test_functions_and_their_derivatives(name):
    x, exact = np.linspace(0.1, 0.9, 11), getattr(special if name.startswith("erf") else np, name)
    np.testing.assert_allclose(run(apply(name, X * X), x), exact(x * x), rtol=1e-14)
    slope = (exact((x + 1e-6) ** 2) - exact((x - 1e-6) ** 2)) / 2e-6
    np.testing.assert_allclose(run(differentiate([apply(name, X * X)], X)[0], x), slope, rtol=1e-7)


def test_the_flat_branch_under_a_root_has_slope_zero():
    assert run(differentiate([apply("max", X, 0) ** P], X)[0], [-1.0, 4.0], p=0.5) == pytest.approx([0, 0.25])


@pytest.mark.parametrize("power", [2.0, 3.0, 0.5, -1.5])
def test_a_power_of_a_product_of_powers_keeps_the_signs_of_its_factors(power):
    x, y, a, b = var("x"), var("y"), param("a"), param("b")
    points = np.array([np.repeat([-2.0, 0.0, 0.7, 3.0], 4), np.tile([-1.5, -0.2, 0.4, 2.0], 4)])
    found = Kernel([x, y], [(x**a / (y**a * apply("exp", y))) ** b]).bind({a: 3.0, b: power})(points)[0]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, (points[0] ** 3 / (points[1] ** 3 * np.exp(points[1]))) ** power, rtol=1e-13)
