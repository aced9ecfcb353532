"""Perturbation in continuous time (Parra-Alvarez, Polattimur and Posch 2021).

The expansion is in the states and in the variance, so risk already shifts the first order. A Riccati equation gives the
slopes of the controls. Each further order of the value then solves a linear equation, and gives one more of the
controls. The second order in the variance needs fifth derivatives of the value.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ergodica.base.arrays import Array
from ergodica.base.errors import BlanchardKahnError, ModelError
from ergodica.model.calibrated import CalibratedModel
from ergodica.model.language.hamiltonian import RISK, ControlProblem
from ergodica.model.symbolic.derivatives import jacobian
from ergodica.model.symbolic.expression import ZERO, Expr, steady, substitute, total, var

from .expansion import Expansion
from .series import ring


class ContinuousExpansion(Expansion):
    """``eigenvalues`` are rates of change. ``h_s``, ``h_e`` and ``roots`` describe one simulated period."""

    def __init__(self, model: CalibratedModel, order: int, problem: ControlProblem) -> None:
        self.model, self.order, self.problem, self.states = model, order, problem, problem.states
        model.rest  # noqa: B018 (fails here, with its own message, if there is none)
        self.shock_covariance = model.shock_root @ model.shock_root.T
        self._values = model.values | problem.covariances(model.shock_root)
        self._ring, d = ring(len(self.states), 2 * order + 1), len(self.states)
        self._discount = float(model.evaluate("discount", lambda: [problem.discount])[0])
        sigma = model.evaluate("loadings", lambda: [x for row in problem.loadings for x in row]).reshape(d, -1)
        with np.errstate(all="ignore"):
            curvature, rule, motion, concavity = self._linear_quadratic()
            self._series = self._higher_orders(curvature, rule, motion, concavity, sigma)
        self.eigenvalues = np.sort(np.linalg.eigvals(motion))
        self.h_s, self.h_e = linalg.expm(motion * model.step), sigma * np.sqrt(model.step)
        self.roots = np.exp(self.eigenvalues * model.step)

    def _linear_quadratic(self) -> tuple[Array, Array, Array, Array]:
        """``V_xx``, ``u_x``, the slope of the drift under that rule, and ``H_uu``."""
        problem, d = self.problem, len(self.states)
        symbols = problem.states + problem.controls

        def derivatives() -> list[Expr]:
            tangent = problem.value + total(p * (x - steady(x.name)) for p, x in zip(problem.costates, problem.states))
            calm = substitute([problem.hamiltonian], {RISK: ZERO, problem.value: tangent})
            roots = problem.expanded([drift.rhs for drift in problem.drifts]) + jacobian(calm, symbols)[0]
            return [slope for row in jacobian(roots, symbols) for slope in row]

        slopes = self.model.evaluate("linear-quadratic", derivatives).reshape(-1, len(symbols))
        a, b, h = slopes[:d, :d], slopes[:d, d:], (slopes[d:] + slopes[d:].T) / 2
        if not np.isfinite(slopes).all() or not (np.linalg.eigvalsh(h[d:, d:]) < 0).all():
            raise self._failure("without risk the Hamiltonian is not strictly concave in the controls there", True)
        shifted = a - self._discount / 2 * np.eye(d)
        try:
            if problem.controls:
                curvature = -linalg.solve_continuous_are(shifted, b, -h[:d, :d], -h[d:, d:], s=-h[:d, d:])
            else:
                curvature = linalg.solve_continuous_lyapunov(shifted.T, -h)
        except (np.linalg.LinAlgError, ValueError):
            raise self._failure("no rule keeps the states near it (the Riccati equation has no solution)") from None
        rule = -np.linalg.solve(h[d:, d:], h[d:, :d] + b.T @ curvature)
        if np.linalg.eigvals(a + b @ rule).real.max() > 1e-7:
            raise self._failure("the states drift away from it under the best rule", True)
        return curvature, rule, a + b @ rule, h[d:, d:]

    def _higher_orders(
        self, curvature: Array, rule: Array, motion: Array, concavity: Array, sigma: Array
    ) -> dict[Expr, Array]:
        r, problem, rest = self._ring, self.problem, self.model.at_rest
        x, one = np.array([r.term(i) for i in range(len(motion))]), r.term()
        value = rest([problem.value]) * one + rest(problem.costates) @ x + sum(map(r.times, x, curvature @ x)) / 2
        controls = np.outer(rest(problem.controls), one) + rule @ x

        def series() -> dict[Expr, Array]:
            slopes = [slope @ value for slope in r.slopes]
            known = dict(zip(problem.states, np.outer(rest(problem.states), one) + x))
            known |= {c: r.slopes[j] @ slopes[i] for c, (i, j) in problem.curvatures.items()}
            known |= zip(problem.costates + problem.controls, [*slopes, *controls])
            return known | {problem.value: value, RISK: r.term(-1)}

        spread, risk = sigma @ self.shock_covariance @ sigma.T, r.multiplier(r.term(-1))
        generator = -self._discount * sparse.eye_array(len(one))
        for i, (drift, slope) in enumerate(zip(motion @ x, r.slopes)):
            generator += (r.multiplier(drift) + risk @ sum(s * w / 2 for s, w in zip(r.slopes, spread[i]))) @ slope
        if not self._discount > 0:
            raise ModelError(f"the discount rate is {self._discount:g}. Make it positive.", problem.reward.place)
        solve = splu(generator.tocsc()).solve
        for order in range(2, r.top + 1):
            value = value - solve(r.evaluate([problem.hamiltonian], series(), self._values)[0] * (r.orders == order))
            gaps = r.evaluate(problem.conditions, series(), self._values)
            controls = controls - np.linalg.solve(concavity, gaps * (r.orders == order - 1))
        if not (np.isfinite(value).all() and np.isfinite(controls).all()):
            raise self._failure("the model is not smooth there", True)
        return series()

    def _failure(self, cause: str, may_be_sound: bool = False) -> BlanchardKahnError:
        remedy = "Give eg.solve a domain for every state." if may_be_sound else "Check the signs and the steady state."
        failure = BlanchardKahnError(
            f"there is no expansion around the steady state: {cause}. {remedy}", self.problem.reward.place
        )
        failure.singular = may_be_sound
        return failure

    def coefficients(self, names: Sequence[str]) -> tuple[Array, Array, Array]:
        r, axes = self._ring, range(len(self.states))
        series = r.evaluate(self.problem.expanded([var(name) for name in names]), self._series, self._values)

        def terms(*by: int) -> Array:
            """The coefficient, summed over the powers of risk that belong to this order."""
            return sum(
                (series[:, r.position(*by, *[-1] * k)] for k in range(self.order - len(by) + 1)), 0 * series[:, 0]
            )

        quadratic = np.array([[terms(i, j) * (1 + (i == j)) for i in axes] for j in axes]).T
        return terms(), np.array([terms(i) for i in axes]).T, quadratic
