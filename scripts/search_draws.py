"""Solve the search model to 1e-5, unaided, at 50 seeded calibrations around the baseline."""

import time
import warnings

import numpy as np

import ergodica as eg

RANGES = {"b": (0.75, 0.88), "eta": (1, 5), "phi": (0.03, 0.1), "sigma": (0.006, 0.009)}

model, generator, outcomes, times = eg.load("search"), np.random.default_rng(0), [], []
for draw in range(50):
    values, started = {name: generator.uniform(*ends) for name, ends in RANGES.items()}, time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=eg.ErgodicaWarning):
        try:
            solution = eg.solve(model.with_params(values), tol=1e-5)
            outcomes.append("solved with a warning" if solution.warnings else "solved")
            note = " ".join(solution.warnings)
        except eg.SolveError as failure:
            outcomes.append("failed")
            note = str(failure)
    times.append(time.perf_counter() - started)
    print(
        draw, *(f"{name}={x:.4g}" for name, x in values.items()), f"{times[-1]:.1f} s", outcomes[-1], note, flush=True
    )
print({outcome: outcomes.count(outcome) for outcome in sorted(set(outcomes))})
print(f"median {np.median(times):.1f} s, longest {max(times):.1f} s")
