"""The solutions that users hold."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ergodica.auto.request import Ranges, check_kind, ranges
from ergodica.model.errors import ErgodicaWarning, OptionError
from ergodica.model.kernel import Array
from ergodica.model.named import Named
from ergodica.model.resources import single_threaded_blas
from ergodica.projection.accuracy import Accuracy, Gauge, even_points, measure
from ergodica.projection.domain import Domain
from ergodica.projection.euler import EulerGauge
from ergodica.projection.expectation import Expectation
from ergodica.projection.frame import Frame
from ergodica.projection.generator import hjb_errors
from ergodica.projection.kinks import regime_shares
from ergodica.projection.policy import Policy
from ergodica.projection.space import Approximation
from ergodica.projection.taylor import Quadratic
from ergodica.simulate.cloud import Cloud, explore


class Solution(Policy):
    """A solved model. Call it with a value or an array for each state to get every variable.

    Attributes
    ----------
    model : the model that was solved
    domain : the range of each state on which the solution is approximated
    method : the basis, criterion and expectation rule, in words
    approximated : the variables that are approximated; all others follow from them in closed form
    steps : what the solver did, a line for each grid
    warnings : what it warned of
    seconds : how long it took
    """

    def __init__(
        self,
        frame: Frame,
        functions: Approximation | Quadratic,
        expectation: Expectation,
        method: str,
        steps: Sequence[str] = (),
    ) -> None:
        super().__init__(frame, functions, expectation)
        self.method, self.steps, self.seconds = method, tuple(steps), 0.0
        self.warnings: list[str] = []
        self._accuracy: Accuracy | None = None

    def __repr__(self) -> str:
        return f"<Solution of {self.model.name}: {self.method}>"

    def __reduce__(self) -> tuple[Any, ...]:
        from ergodica.files import from_arrays, to_arrays

        return from_arrays, (to_arrays(self),)

    @property
    def approximated(self) -> tuple[str, ...]:
        slacks = {c.variable: f"slack of '{c.equation.label}'" for c in self.model._structure.system.constraints}
        return tuple(slacks.get(name, name.lstrip("#")) for name in self._frame.plan.functions)

    def __call__(self, states: Mapping[str, ArrayLike] | None = None, /, **more: ArrayLike) -> Named[Array]:
        check_kind(
            states, Mapping | None, "the argument", f"Pass a dict with the states: {', '.join(self.model.states)}."
        )
        values, domain = super().__call__(states, **more), self._frame.domain
        if isinstance(self._functions, Approximation) and self.approximated:
            points = self._points({**(states or {})} | more)[0][: len(domain.centre)]
            if not (np.abs(domain.coordinates(points)) <= 1.05 * domain.reach).all():
                warnings.warn(
                    "some states lie outside sol.domain, where the error is not measured.",
                    ErgodicaWarning,
                    stacklevel=2,
                )
        return values

    def accuracy(
        self,
        *,
        domain: Ranges | None = None,
        points: Mapping[str, ArrayLike] | None = None,
        expectation: Expectation | None = None,
        consumption: str | None = None,
    ) -> Accuracy:
        """The error away from the nodes, as the relative change in each variable that would make all equations hold.

        Parameters
        ----------
        domain, points
            Where to measure, if not on the solution's own domain: ranges by state, or the states themselves.
        expectation
            The rule to measure with. By default, a finer one than the solve used.
        consumption
            The name of consumption, to get instead each Euler equation's error in units of it.
        """
        default = domain is points is expectation is consumption is None
        if default and self._accuracy:
            return self._accuracy
        check_kind(expectation, Expectation | None, "expectation", "Use eg.GaussHermite(n).")
        region: Domain | None = self._frame.domain if domain is None else self._region(domain)
        even = (
            even_points(region)
            if region and points is None
            else self._points(points or {})[0][: len(self.model.states)]
        )
        if not even.shape[1]:
            raise OptionError("points is empty. Give at least one.")
        if self.model._control and (consumption or expectation):
            raise OptionError(
                "in continuous time expectations are exact and errors need no consumption. Leave both out."
            )
        if consumption and self.model._structure.system.decisions:
            raise OptionError("errors in units of consumption are not defined under limited information. Leave it out.")
        rule = expectation or self._expectation.finer(self.model)
        with single_threaded_blas(), np.errstate(all="ignore"):
            gauge = (
                EulerGauge(self, rule, consumption)
                if consumption
                else Gauge(self, rule, even_points(self._frame.domain))
            )
            result = measure(self, gauge, gauge.names, region if points is None else None, even)
        if default:
            self._accuracy = result
        return result

    def hjb_residual(self, states: Mapping[str, ArrayLike] | None = None, /, **more: ArrayLike) -> Array:
        """In continuous time, what is left of the HJB equation, over the discount rate times the steady-state value.

        That is equation H.1 of Parra-Alvarez, Polattimur and Posch (2021). If the steady-state value is zero it counts
        as 1, and without a steady state the value at each state takes its place.
        """
        if not (problem := self.model._control):
            raise OptionError("only a model in continuous time has an HJB equation. Use accuracy().")
        points, shape, _ = self._points({**(states or {})} | more)
        with np.errstate(all="ignore"):
            residual = hjb_errors(self._frame, self._functions, points)[0]
        if self.model._has_steady_state:
            return residual.reshape(shape) / (self.model.steady_state[problem.value.name] or 1.0)
        return (residual / self._evaluate([problem.value], points)[0]).reshape(shape)

    def _region(self, given: Ranges) -> Domain:
        own, box = self._frame.domain, ranges(self.model, given, "domain")
        return Domain.from_box(("level",) * len(box), np.where(np.isnan(box), own.box, box), own.bounds)

    @cached_property
    def _cloud(self) -> Cloud:
        with np.errstate(all="ignore"):
            return explore(self, 3e5, np.inf)

    @property
    def outside(self) -> float:
        """The share of simulated periods that lie outside the domain."""
        return self._cloud.outside

    @cached_property
    def binding(self) -> Named[float]:
        """The share of simulated periods in which each constraint binds, or a state is held at a bound."""
        domain, cloud = self._frame.domain, self._cloud
        shares = regime_shares(self, domain.states(cloud.coordinates[:, ::3]))
        held = {
            f"bounds on {s}": share
            for s, share, b in zip(self.model.states, cloud.held.tolist(), domain.bounds)
            if np.isfinite(b).any()
        }
        return Named(shares | held, "constraint")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution and its model to one file, which ``eg.load_solution`` reads."""
        from ergodica.files import save

        save(self, path)

    def plot(self, path: str | os.PathLike[str] | None = None, variables: Sequence[str] | None = None) -> Any:
        """A matplotlib figure of the policies and their errors, saved to ``path`` if one is given."""
        from ergodica.plots import plot_solution

        return plot_solution(self, path, variables)
