"""Generated code and derivatives, against NumPy, SciPy and finite differences."""

import numpy as np
import pytest
from scipy import interpolate, special

from ergodica.model.derivatives import differentiate
from ergodica.model.expression import apply, param, var
from ergodica.model.kernel import Kernel
from ergodica.projection.chebyshev import Polynomials, tensor_polynomials
from ergodica.projection.criterion import make_scheme
from ergodica.projection.expectation import Monomial, SparseHermite
from ergodica.projection.krylov import gmres
from ergodica.projection.sparse import complete_index, smolyak_index
from ergodica.projection.spline import SplineAxis, Splines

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


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("count", [4, 9, 200])
def test_splines_on_uneven_knots_are_scipys(order, count):
    rng = np.random.default_rng(count)
    knots = [np.sort(np.append(rng.uniform(-1, 1, n - 2), [-1, 1])) for n in (count, 6)]
    space, values = Splines([SplineAxis(k, order) for k in knots]), rng.normal(size=(count, 6))
    coefficients, u = make_scheme(space).project(values.reshape(-1, 1)), rng.uniform(-1, 1, (1, 2, 30))
    first = interpolate.make_interp_spline(knots[0], values, order - 1)
    for row, (dx, dz) in enumerate([(0, 0), (1, 0), (0, 1)]):
        exact = [interpolate.make_interp_spline(knots[1], first(a, dx), order - 1)(b, dz) for a, b in u[0].T]
        np.testing.assert_allclose(space.evaluate(coefficients, u, 1, (-1, 0, 1))[0, row], exact, rtol=1e-6, atol=1e-7)


def test_splines_continue_along_their_tangent_or_flat():
    knots, far = np.linspace(-1, 1, 9), np.array([[[-50.0, 50.0]]])
    for flat, expected in ((False, [-1 - 3 * 49, 1 + 3 * 49]), (True, [-1, 1])):
        space = Splines([SplineAxis(knots, 4, flat)])
        assert space.evaluate(make_scheme(space).project(knots[:, None] ** 3), far, 1)[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "index", [tensor_polynomials((4, 3, 5)).index, complete_index([5] * 3), smolyak_index([2, 1, 2])]
)
def test_chebyshev_polynomials_are_numpys(index):
    rng, space = np.random.default_rng(1), Polynomials(index)
    coefficients, u, dense = rng.normal(size=(len(index), 1)), rng.uniform(-1, 1, (2, 3, 70)), np.zeros((5, 5, 5))
    u[1, 0], dense[tuple(index.T)] = u[0, 0], coefficients[:, 0]
    cheb = np.polynomial.chebyshev
    exact = [cheb.chebval3d(*u[1], c) for c in (dense, cheb.chebder(dense, axis=0), cheb.chebder(dense, axis=2))]
    np.testing.assert_allclose(space.evaluate(coefficients, u, 1, (-1, 0, 2))[1], exact, atol=1e-11)
    scheme = make_scheme(space)
    np.testing.assert_allclose(scheme.project(scheme.values(coefficients)), coefficients, atol=1e-11)


@pytest.mark.parametrize(("rule", "degree"), [(Monomial(3), 3), (Monomial(5), 5), (SparseHermite(7), 7)])
def test_quadrature_rules_are_exact_to_their_degree(rule, degree):
    nodes, weights = rule.standard(list("abcde"))
    moments = [1, 0, 1, 0, 3, 0, 15, 0]
    for powers in complete_index([degree + 1] * 5):
        assert weights @ (nodes**powers).prod(axis=1) == pytest.approx(np.prod([moments[k] for k in powers]), abs=1e-9)


@pytest.mark.parametrize("power", [2.0, 3.0, 0.5, -1.5])
def test_a_power_of_a_product_of_powers_keeps_the_signs_of_its_factors(power):
    x, y, a, b = var("x"), var("y"), param("a"), param("b")
    points = np.array([np.repeat([-2.0, 0.0, 0.7, 3.0], 4), np.tile([-1.5, -0.2, 0.4, 2.0], 4)])
    found = Kernel([x, y], [(x**a / (y**a * apply("exp", y))) ** b]).bind({a: 3.0, b: power})(points)[0]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, (points[0] ** 3 / (points[1] ** 3 * np.exp(points[1]))) ** power, rtol=1e-13)


@pytest.mark.parametrize("length", [5, 60])
def test_gmres_agrees_with_a_direct_solve(length):
    generator = np.random.default_rng(length)
    matrix, target = np.eye(60) + generator.normal(0, 0.06, (60, 60)), generator.normal(size=60)
    found = gmres(matrix.dot, target, 1e-12, length, 40)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, target), atol=1e-10)
