"""The conditions of a stochastic control problem (Parra-Alvarez, Polattimur and Posch 2021, appendix D).

    0 = H = reward - discount V + V_x' drift + tr(sigma Omega sigma' V_xx) / 2,    0 = H_u

``Omega`` is the covariance of the Brownian motions over one unit of time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ergodica.base.arrays import Array
from ergodica.model.symbolic.algebra import isolate
from ergodica.model.symbolic.derivatives import differentiate, jacobian
from ergodica.model.symbolic.equation import Equation
from ergodica.model.symbolic.expression import ZERO, Expr, param, substitute, total, var
from ergodica.model.symbolic.signs import factors

STEP = param("#step")  # the length of a simulated period
RISK = var("#risk")  # the paper's eta, which scales every variance


@dataclass(frozen=True, eq=False)
class ControlProblem:
    """Each drift has its state on the left. ``definitions`` are in an order in which they can be computed."""

    value: Expr
    controls: list[Expr]
    reward: Equation
    discount: Expr
    drifts: list[Equation]
    diffusions: list[Expr]
    definitions: list[Equation]
    shocks: tuple[str, ...]

    @cached_property
    def states(self) -> list[Expr]:
        return [drift.lhs for drift in self.drifts]

    @cached_property
    def costates(self) -> list[Expr]:
        return [var(f"{self.value.name}_{state.name}") for state in self.states]

    @cached_property
    def curvatures(self) -> dict[Expr, tuple[int, int]]:
        """A symbol for each second derivative of the value, and the states that it is taken by."""
        return {var(f"#curvature {i} {j}"): (i, j) for i in range(len(self.states)) for j in range(len(self.states))}

    @cached_property
    def _formulas(self) -> dict[Expr, Expr]:
        formulas: dict[Expr, Expr] = {}
        for definition in self.definitions:
            formulas[definition.lhs] = substitute([definition.rhs], formulas)[0]
        return formulas

    def expanded(self, roots: Sequence[Expr]) -> list[Expr]:
        """``roots`` in the states and the controls alone."""
        return substitute(roots, self._formulas)

    @cached_property
    def loadings(self) -> list[list[Expr]]:
        """``sigma``, with a row for each state."""
        return jacobian(self.expanded(self.diffusions), [var(name) for name in self.shocks])

    @cached_property
    def geometric(self) -> list[Expr]:
        """The states whose every diffusion term has the state itself as a factor."""
        rows = ([loading for loading in row if loading is not ZERO] for row in self.loadings)
        return [state for state, row in zip(self.states, rows) if row and all(state in factors(x) for x in row)]

    @cached_property
    def _omega(self) -> dict[Expr, tuple[int, int]]:
        return {param(f"#omega {a} {b}"): (a, b) for a in range(len(self.shocks)) for b in range(len(self.shocks))}

    def covariances(self, shock_root: Array) -> dict[Expr, float]:
        """The numbers that the Hamiltonian needs beyond the model's parameters."""
        covariance = shock_root @ shock_root.T
        return {symbol: covariance[pair] for symbol, pair in self._omega.items()}

    @cached_property
    def hamiltonian(self) -> Expr:
        reward, discount, *drifts = self.expanded([self.reward.rhs, self.discount, *(d.rhs for d in self.drifts)])
        sigma = self.loadings
        risk = total(
            curvature * total(sigma[i][a] * sigma[j][b] * omega for omega, (a, b) in self._omega.items())
            for curvature, (i, j) in self.curvatures.items()
        )
        motion = total(p * drift for p, drift in zip(self.costates, drifts))
        return reward - discount * self.value + motion + 0.5 * RISK * risk

    @cached_property
    def conditions(self) -> list[Expr]:
        """The first-order conditions."""
        return jacobian([self.hamiltonian], self.controls)[0]

    @cached_property
    def prices(self) -> dict[Expr, Expr]:
        """The costates that one first-order condition gives from states and controls, as marginal utility does."""
        found: dict[Expr, Expr] = {}
        for condition in substitute(self.conditions, {RISK: ZERO}):
            held = condition.variables & {self.value, *self.costates}
            for costate in held - {self.value} if len(held) == 1 else ():
                if (form := isolate(condition, ZERO, costate)) and form.formula.variables:
                    found.setdefault(costate, form.formula)
        return found

    def equations(self) -> list[Equation]:
        """What holds without risk, for the value, the controls, the costates, the states and the definitions in turn.

        Only the value's is dated. It is the recursion of a short period, which the analysis of welfare reads.
        """
        (calm,), place = substitute([self.hamiltonian], {RISK: ZERO}), self.reward.place
        value = STEP * self.reward.rhs + (1 - STEP * self.discount) * var(self.value.name, 1)
        (discount,) = self.expanded([self.discount])
        return [
            Equation(self.value, value, place, "HJB"),
            *(Equation(differentiate([calm], u)[0], ZERO, place, f"choice of {u.name}") for u in self.controls),
            *(
                Equation(discount * p, differentiate([calm], drift.lhs)[0], drift.place, f"costate {p.name}")
                for p, drift in zip(self.costates, self.drifts)
            ),
            *(drift._replace(lhs=ZERO) for drift in self.drifts),
            *self.definitions,
        ]
