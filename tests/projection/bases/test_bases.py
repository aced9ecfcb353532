"""Bases against NumPy's and SciPy's."""

import math

import numpy as np
import pytest
from conftest import GROWTH
from scipy import interpolate

import ergodica as eg
from ergodica.projection.bases.basis import Basis
from ergodica.projection.bases.chebyshev import ChebyshevAxis, Polynomials, tensor_polynomials
from ergodica.projection.bases.scheme import make_scheme
from ergodica.projection.bases.space import Space
from ergodica.projection.bases.sparse import complete_index, smolyak_index
from ergodica.projection.bases.spline import SplineAxis, Splines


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


class Powers(Space):
    """A basis that the package does not have, with all that a new one must provide."""

    class Axis(ChebyshevAxis):
        def design(self, u):
            return np.vander(u, self.size, increasing=True)

    def __init__(self, sizes):
        self.axes, self.size = [self.Axis(n) for n in sizes], int(np.prod(sizes))
        self.index = np.indices(sizes).reshape(len(sizes), -1).T

    def evaluate(self, coefficients, u, fixed, derivatives=(-1,)):
        def terms(axis):
            powers = np.maximum(self.index - (np.arange(len(self.axes)) == axis), 0)
            return (u[:, None] ** powers[:, :, None]).prod(axis=2) * (self.index[:, axis, None] if axis >= 0 else 1)

        return np.concatenate([coefficients.T @ terms(axis) for axis in derivatives], axis=1)

    def expressions(self, coefficients, u):
        return sum(c * math.prod(x**k for x, k in zip(u, row)) for c, row in zip(coefficients, self.index.tolist()))

    def stored(self):
        return {"space": "Powers", "sizes": [axis.size for axis in self.axes]}, {}

    @classmethod
    def restored(cls, fields, arrays):
        return cls(fields["sizes"])


class PowerBasis(Basis):
    def space(self, states, coordinates=None):
        return Powers(self.counts(states))


def test_a_new_basis_solves_simulates_and_saves_with_no_change_elsewhere(tmp_path):
    eg.solve(eg.parse(GROWTH), basis=PowerBasis(4), transform={"c": "level"}).save(tmp_path / "s.npz")
    path = eg.simulate.paths(eg.load_solution(tmp_path / "s.npz"), 50, seed=0)
    np.testing.assert_allclose(path["k"][1:], 0.36 * 0.96 * np.exp(path["z"][1:]) * path["k"][:-1] ** 0.36, rtol=1e-4)
