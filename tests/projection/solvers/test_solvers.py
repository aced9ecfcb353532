"""The iterations, and the Jacobian that they use."""

import itertools

import numpy as np
import pytest
from conftest import GROWTH

import ergodica as eg
from ergodica.auto.formulation import Formulation
from ergodica.auto.regions.box import Box
from ergodica.auto.request import make_request
from ergodica.model.model import calibrated
from ergodica.projection.bases.scheme import make_scheme
from ergodica.projection.grid_solver import TIME_ITERATION, GridSolver, families
from ergodica.projection.method import Method
from ergodica.projection.policy import policy_of
from ergodica.projection.solvers.krylov import gmres
from ergodica.projection.starts import from_guess


@pytest.mark.parametrize("length", [5, 60])
def test_gmres_agrees_with_a_direct_solve(length):
    generator = np.random.default_rng(length)
    matrix, target = np.eye(60) + generator.normal(0, 0.06, (60, 60)), generator.normal(size=60)
    found = gmres(matrix.dot, target, 1e-12, length, 40)
    np.testing.assert_allclose(found, np.linalg.solve(matrix, target), atol=1e-10)


def test_the_jacobian_is_exact(rbc):

    for basis, quadrature in itertools.product([eg.Chebyshev(4, 3), eg.Spline(6, 5)], [None, [None, None]]):
        scheme, form = make_scheme(basis.space(rbc.model.states), quadrature), policy_of(rbc).form
        problem = form.problem(scheme, eg.GaussHermite(3).branches(form.model), np.empty((scheme.size, 0)), 2)
        at = scheme.project(policy_of(rbc).functions_at(problem.states).T)
        direction, jacobian = np.random.default_rng(0).normal(size=at.shape) * 1e-6, problem.linearise(at)
        numerical = (problem.residual(at + direction) - problem.residual(at - direction)) / 2
        np.testing.assert_allclose(jacobian.times(direction), numerical, atol=1e-11)
        np.testing.assert_allclose(jacobian.matrix @ direction.ravel(), scheme.project(numerical).ravel(), atol=1e-11)


def formulation(model):
    request = make_request(calibrated(model))
    return Formulation(Box(request), GridSolver(), request.model.plans[0])


def test_moving_the_domain_of_a_refined_solution_keeps_its_basis():
    way = formulation(eg.load("growth"))
    method = Method(eg.Spline(7).space(way.model.states), way.expectation)
    moved = way.fit_domain(narrow := way.solver.from_any_start(way.form(width=1.0), method, 1e-7, None), 1e-7)
    assert moved.ranges != narrow.ranges
    assert moved.method is method


@pytest.mark.parametrize("means", ["time iteration", "parameters", "domain and risk"])
def test_the_last_resorts_of_the_solver_reach_the_closed_form(means):
    way = formulation(eg.parse(GROWTH).with_params(alpha=0.3))
    solver, method = way.solver, way.rough_methods(form := way.form())[0]
    if means == "time iteration":
        policy = solver.iterate(
            form, method, 1e-11, from_guess(form, lambda s: {"c": 0.3 * s["k(-1)"] ** 0.2}), [TIME_ITERATION]
        )
    else:
        policy = solver.follow(
            means, *families(form, method, policy_of(eg.solve(eg.parse(GROWTH))))[means], method, 1e-11
        )
    assert means in solver.steps[-1].how
    k = policy.variables(np.array([[0.16], [0.05]]))[1]
    assert k == pytest.approx(0.3 * 0.96 * np.exp(0.05) * 0.16**0.3, rel=1e-9)
