"""The error of a solution, away from its nodes and under a finer quadrature than it was solved with.

The error of a variable at a state is the relative change in it that would make all of today's equations hold, with
tomorrow's functions left as they are. One Newton step gives that change, so the way an equation is scaled or arranged
does not matter. Definitions that nothing else uses are exact functions of the rest, and are not counted.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ergodica.model.expression import var
from ergodica.model.kernel import Array
from ergodica.model.named import Named
from ergodica.model.resources import parallel_map

from .domain import Domain
from .expectation import Expectation, NormalRule
from .generator import hjb_errors
from .policy import Policy
from .residual import invert, times
from .space import Approximation, tensor_points
from .sparse import scattered

_EVEN_POINTS = 1000
_LATTICE_POINTS = 400_000


@dataclass(frozen=True)
class Accuracy:
    """Errors as fractions. A point where the model is undefined has an infinite error.

    Attributes
    ----------
    max, mean : the largest error of any variable at a point, at its worst and on average over the points
    max_by_variable, mean_by_variable : the same for each variable
    worst, worst_variable : the state and the variable of the largest error
    points, errors : the test points, by state, and the errors there, by variable
    """

    max: float
    mean: float
    max_by_variable: Named[float]
    mean_by_variable: Named[float]
    worst: Named[float]
    worst_variable: str
    points: Named[Array] = field(repr=False)
    errors: Named[Array] = field(repr=False)


class Gauge:
    """Measures errors at any states. Called on states of shape (d, n), it gives errors of shape (names, n)."""

    def __init__(self, policy: Policy, expectation: Expectation, typical: Array) -> None:
        frame = policy._frame
        # The slopes only turn residuals into changes, so the solution's own, cheaper rule is good enough for them.
        rough = policy._expectation if isinstance(policy._expectation, NormalRule) else expectation
        self.policy, self.count = policy, rough.count(frame.model)
        self.rough = rough.branches(frame.model)
        self.fine = None if rough is expectation else expectation.branches(frame.model)
        core = {name for block in frame.plan.structure.core for name in block.variables}
        self.names = [name for name in frame.model.variables if name in core]
        # A forecast that only serves as an auxiliary variable has errors too, which would otherwise go unseen.
        self.names += [name for name in frame.plan.functions if name.startswith(("#forecast", "#expectation"))]
        self.rows = [frame.plan.structure.system.variables.index(name) for name in self.names]
        at_rest = np.abs(frame.model._at_rest([var(name) for name in self.names]))
        with np.errstate(all="ignore"):
            size = np.sqrt(np.nan_to_num(policy._variables(typical)[self.rows] ** 2).mean(axis=1))
        strict = frame.model._evaluate((frame.plan, "strict"), lambda: list(frame.plan.signs.values()))
        poles = {quantity for quantity, sign in zip(frame.plan.signs, strict) if sign}
        self.floor = np.where(
            [var(name) in poles for name in self.names], 0.0, np.maximum(size, np.where(at_rest > 1e-8, at_rest, 1.0))
        )

    def correction(self, states: Array) -> tuple[Array, Array]:
        """The transformed functions, and the change in them that would make the equations hold."""
        frame, x = self.policy._frame, self.policy._x(states)
        if not len(x):
            return x, x
        if frame.model._control:
            parts = np.array_split(states, -(-states.shape[1] // 4096), axis=1)
            with np.errstate(all="ignore"):
                return x, np.hstack([hjb_errors(frame, self.policy._functions, part)[1] for part in parts])
        residuals, points = frame.residuals(0, len(x)), np.vstack([states, x])

        def run(part: slice) -> Array:
            with np.errstate(all="ignore"):
                arguments = (points[:, part], self.policy._functions)
                residual, a, _, _ = residuals.linearise(*arguments, *self.rough(states[:, part]))
                return -times(
                    invert(a), residuals.value(*arguments, *self.fine(states[:, part])) if self.fine else residual
                )

        batch = residuals.batch(self.count)
        return x, np.concatenate(parallel_map(run, [slice(i, i + batch) for i in range(0, x.shape[1], batch)])).T

    def gap(self, other: Gauge, states: Array) -> float:
        """The largest error that this gauge's quadrature sees and the other's does not."""
        x, change = self.correction(states)
        return float(self._relative(states, x, change - other.correction(states)[1]).max(initial=0.0))

    def __call__(self, states: Array) -> Array:
        return self._relative(states, *self.correction(states))

    def _relative(self, states: Array, x: Array, change: Array) -> Array:
        before, after = (self.policy._frame.variables(states, values)[self.rows] for values in (x, x + change))
        with np.errstate(all="ignore"):
            errors = np.abs(after - before) / np.maximum(np.abs(before), self.floor[:, None])
        return np.where(np.isfinite(errors) & np.isfinite(change).all(axis=0), errors, np.inf)


def even_points(domain: Domain) -> Array:
    """States that represent the domain fairly."""
    d = len(domain.centre)
    return domain.states(scattered(d, _EVEN_POINTS if d else 1)) if domain.sample is None else domain.sample


def measure(
    policy: Policy, errors: Callable[[Array], Array], names: list[str], domain: Domain | None, even: Array
) -> Accuracy:
    """Errors at the ``even`` points and, given a domain without a sample, wherever in it they are likely to peak."""
    points, found = even, errors(even)
    if domain is not None and domain.sample is None and len(even) and names:
        for spread in (0.0, 0.04, 0.01, 0.002):  # first a lattice, then ever closer around the worst points so far
            if spread:
                worst = domain.coordinates(points[:, np.argsort(found.max(axis=0))[-6:]])
                u = np.clip(worst[:, :, None] + spread * scattered(len(even), 16)[:, None, :], -1, 1).reshape(
                    len(even), -1
                )
            else:
                u = _lattice(policy, domain)
            points, found = np.hstack([points, states := domain.states(u)]), np.hstack([found, errors(states)])
    largest, count = found.max(axis=0, initial=0.0), even.shape[1]
    where = int(np.argmax(largest))
    labels = [name.lstrip("#") for name in names]
    return Accuracy(
        max=float(largest[where]),
        mean=float(largest[:count].mean()),
        max_by_variable=Named(dict(zip(labels, found.max(axis=1).tolist()))),
        mean_by_variable=Named(dict(zip(labels, found[:, :count].mean(axis=1).tolist()))),
        worst=Named(dict(zip(policy.model.states, points[:, where].tolist())), "state"),
        worst_variable=labels[int(np.argmax(found[:, where]))] if names else "",
        points=Named(dict(zip(policy.model.states, points)), "state"),
        errors=Named(dict(zip(labels, found))),
    )


def accuracy_of(policy: Policy) -> Accuracy:
    """The error over the policy's own domain."""
    domain = policy._frame.domain
    gauge = Gauge(policy, policy._expectation.finer(policy.model), even := even_points(domain))
    return measure(policy, gauge, gauge.names, domain, even)


def _lattice(policy: Policy, domain: Domain) -> Array:
    """Points between the nodes and on the edges, or a sample of them if they are too many."""
    functions, d = policy._functions, len(domain.centre)
    if isinstance(functions, Approximation) and domain is policy._frame.domain:
        axes = [np.unique(np.clip([-1, *axis.between(), 1], -1, 1)) for axis in functions.space.axes]
        limit = min(_LATTICE_POINTS, max(4000, 4 * functions.space.size))
    else:
        axes, limit = [np.linspace(-1, 1, 5)] * d, 2000
    if np.prod([len(axis) for axis in axes], dtype=float) <= limit:
        return tensor_points(axes)
    return np.array([axis[((row + 1) / 2 * len(axis)).astype(int)] for axis, row in zip(axes, scattered(d, limit))])
