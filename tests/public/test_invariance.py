"""Small random models: ergodic figures agree with simulations, and do not depend on how the model is written.

``ERGODICA_DRAWS=200 pytest tests/public/test_invariance.py`` runs it for longer.
"""

import os
import re

import numpy as np
import pytest

import ergodica as eg

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ergodica.ErgodicaWarning")]
SEEDS = range(int(os.environ.get("ERGODICA_DRAWS", "6")))
TOL = 1e-4


def drawn(seed):
    """Equations in c, x and z, guesses at them, and the shocks. Saving, growth and a zero bound take turns."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return f"{rng.uniform(low, high):.4f}"

    gamma, rho = between(1, 4), between(0.2, 0.9)
    if seed % 3 == 0:
        sigma, rate = between(0.03, 0.12), between(1.0, 1.03)
        equations = [
            f"c + x = {rate}*x(-1) + exp(z)",
            f"1 = {between(0.88, 0.95)}*{rate}*(c(+1)/c)^(-{gamma}) _|_ x > 0.5",
        ]
        guess = {"c": 1, "x": 0.5}
    elif seed % 3 == 1:
        sigma, alpha, cost = between(0.01, 0.05), between(0.25, 0.4), rng.choice(["", " - 0.3*max(-z, 0)"])
        equations = [f"c + x = exp(z)*x(-1)^{alpha} + 0.9*x(-1){cost}"]
        equations += [f"1 = {between(0.93, 0.98)}*(c(+1)/c)^(-{gamma})*({alpha}*exp(z(+1))*x^({alpha} - 1) + 0.9)"]
        guess = {"c": 1.1, "x": 3}
    else:
        sigma, rho = between(0.004, 0.007), between(0.2, 0.6)
        equations = [f"1 = 0.995*exp(z)*max(1.008/0.995*(x/1.008)^{between(1.5, 2.5)}, 1)*(c/c(+1))^{gamma}/x(+1)"]
        equations += [f"log(x/1.008) = 0.99*log(x(+1)/1.008) + {between(0.05, 0.15)}*log(c)"]
        guess = {"c": 1, "x": 1.008}
    if rng.random() < 0.4:
        return (
            equations,
            guess,
            "varexo z;",
            f"markov_chain(name=s); z = rouwenhorst({rng.integers(2, 8)}, {rho}, {sigma}); end;",
        )
    cut = rng.choice(["", "truncate 2.5;"])
    return [*equations, f"z = {rho}*z(-1) + e"], guess, "var z; varexo e;", f"shocks; var e; stderr {sigma}; {cut} end;"


def written(seed, form):
    """The model, and what c and x are in its variables."""
    equations, guess, declared, shocks = drawn(seed)
    units = dict(zip(guess, 10.0 ** np.random.default_rng(seed).integers(-3, 5, 2)))
    forms = {"logs": "exp({name}{date})", "units": "({name}{date}/{unit})"}

    def rewritten(text):
        def replace(match):
            return forms.get(form, "{name}{date}").format(name=match[1], date=match[2] or "", unit=units[match[1]])

        return re.sub(r"\b([cx])\b(\([+-]1\))?", replace, text)

    start = {name: {"logs": np.log(x), "units": x * units[name]}.get(form, x) for name, x in guess.items()}
    order = slice(None, None, -1 if form == "order" else 1)
    text = f"var {' '.join(list(guess)[order])}; {declared} model; {rewritten('; '.join(equations[order]))}; end;"
    guesses = " ".join(f"{name} = {x};" for name, x in start.items())
    return eg.parse(f"{text} initval; {guesses} end; {shocks}"), rewritten


def figures(seed, form):
    model, rewritten = written(seed, form)
    solution, level = eg.solve(model, tol=TOL), drawn(seed)[1]["c"] + 1e-4
    wanted = {text: rewritten(text) for text in ("c", "x", "log(c(+1)/c)", f"c < {level}", f"max(c - {level}, 0)")}
    return solution, wanted, eg.ergodic(solution, wanted)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_drawn_model(seed):
    solution, wanted, found = figures(seed, "plain")
    simulated = eg.simulate.moments(solution, 8000, 128, seed=seed, variables=wanted)
    form = ("logs", "units", "order")[seed // 3 % 3 if seed > 2 else seed]
    other = figures(seed, form)[2]
    for key in "mean", "std":
        ours, error, theirs, margin, sample, noise = (
            np.array(list(getattr(x, key).values()))
            for x in (found, found.numerical_error, other, other.numerical_error, simulated, simulated.standard_error)
        )
        assert (np.abs(ours - sample) <= error + 4.5 * noise + 1e-6 * (sample == 0)).all(), (key, ours, sample, error)
        assert (np.abs(ours - theirs) <= 1.5 * (error + margin)).all(), (key, form, ours, theirs, error, margin)
    assert all(found.numerical_error.mean[name] <= 0.03 * spread + 1e-3 for name, spread in found.std.items())
