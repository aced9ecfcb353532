"""The risky steady state, and impulse responses."""

import numpy as np

from ergodica.base.arrays import Array
from ergodica.base.errors import OptionError, SimulationError, check_count, check_names
from ergodica.base.named import Named
from ergodica.projection.policy import Policy, Solved, policy_of

from .engine import Stepper
from .exploration import is_stationary, memory_of, resting_point
from .noise import Draw
from .observables import Variables
from .run import Run, Start
from .series import Paths


def _settled(policy: Policy) -> Array:
    """Where all of the dynamics' states come to rest when every shock equals its mean."""
    dynamics, d = policy.dynamics(), len(policy.model.states)
    stepper = Stepper(policy.model, dynamics, [], 1)
    carried = stepper.enter(dynamics.lifted(resting_point(policy)[:, None]))
    scale = np.diff(policy.domain.box)
    for thousands in range(300):
        before = stepper.advance(carried, np.zeros((1000, stepper.shocks, 1)))[1]
        carried = stepper.advance(before, np.zeros((1, stepper.shocks, 1)))[1]
        if (
            np.abs(carried - before)[:d] <= (1e-15 if thousands < 50 else 1e-11) * (scale + 4 * np.abs(carried[:d]))
        ).all():  # rounding may cycle
            return carried[: len(dynamics.states)]
        if not np.isfinite(carried[:d]).all():
            break
    raise SimulationError(
        "with no shocks the states do not come to rest, so there is no risky steady state. Give a start."
    )


def risky_steady_state(solution: Solved) -> Named[float]:
    """Every state and variable where the economy stays if agents expect shocks but each one equals its mean."""
    run, states = Run(policy := policy_of(solution), None, 1, None, 0), _settled(policy)
    now, later = run.stepper.advance(run.stepper.enter(states), np.zeros((2, run.stepper.shocks, 1)))[0][:, :-1, 0]
    still = np.isclose(now, later, rtol=1e-9, atol=1e-12)
    values = {name: x for name, x, stays in zip(run.names, now.tolist(), still) if stays}
    absent = {name: f"'{name}' drifts, so it has no risky steady state." for name in run.names if name not in values}
    return Named(dict(zip(policy.model.states, states[:, 0].tolist())) | values, absent=absent)


def irf(
    solution: Solved,
    shock: str,
    periods: int = 40,
    *,
    size: float = 1.0,
    start: Start | str = None,
    generalised: bool = True,
    paths: int = 2048,
    seed: int = 0,
    variables: Variables = None,
) -> Paths:
    """The difference that a shock in period 0 makes to each variable, in its own units.

    Parameters
    ----------
    size
        In standard deviations; in continuous time, those of one unit of time. Shocks declared later move with it if
        they are correlated, as in Dynare.
    start
        The state that the shock hits: by default the risky steady state; or a dict of states; or ``"ergodic"``, to
        average over the ergodic distribution.
    generalised
        Average over later shocks, with ``paths`` antithetic paths. Otherwise no later shock arrives.
    """
    model, periods = (policy := policy_of(solution)).model, check_count(periods, "periods")
    check_names([shock], model.shocks, "shock")
    risky, index = np.flatnonzero(model.shock_root.any(axis=0)).tolist(), model.shocks.index(shock)
    if index not in risky:
        raise OptionError(
            f"'{shock}' has no variance of its own, so it has no standard deviation. Use paths(shocks=...)."
        )
    if isinstance(start, str):
        check_names([start], ["ergodic"], "start")
    burn = round(10 * memory_of(policy)) if isinstance(start, str) else 0
    count = 64 * -(-check_count(paths, "paths") // 64) if generalised or burn else 1
    run = Run(policy, variables, count, None if isinstance(start, str) else start, seed)
    if start is None and is_stationary(policy):
        run.start = _settled(policy)

    def draws(block: int, impulse: float) -> Draw:
        stream, position = run.stream(block), 0

        def draw(count: int) -> Array:
            nonlocal position
            noise, dates = stream(count), position + np.arange(count) - burn
            noise[:, :, 1::2] = -noise[:, :, : run.width - 1 : 2]
            noise[dates == 0 if generalised else dates >= 0] = 0.0
            noise[dates == 0, risky.index(index)] = impulse
            position += count
            return noise

        return draw

    impulse = float(size) / np.sqrt(model.step)

    def difference(block: int) -> Array:
        hit, calm = (np.concatenate(list(run.chunks(block, periods, burn, draws(block, x)))) for x in (impulse, 0.0))
        return (hit - calm).sum(axis=2)

    total = np.sum(list(run.map(difference, 2 * (periods + burn), None, None)), axis=0)
    run.check_finite(np.isfinite(total).all(axis=0))
    return Paths(dict(zip(run.names, total.T / count)), run.seed, run.outside_share())
