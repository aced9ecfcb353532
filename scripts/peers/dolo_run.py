"""dolo's improved time iteration and its simulator. Usage: dolo_run.py rbc|search once|warm|simulate"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from dolo import improved_time_iteration, simulate, yaml_import

name, task = sys.argv[1:]
model = yaml_import(str(Path(__file__).with_name(f"dolo_{name}.yaml")))
times = []
for _ in range(3 if task == "warm" else 1):
    started = time.perf_counter()
    rule = improved_time_iteration(model, verbose=False).dr
    times.append(time.perf_counter() - started)
for _ in range(3 if task == "simulate" else 0):
    started = time.perf_counter()
    simulate(model, rule, N=10_000, T=300)
    times = [*times[1:], (time.perf_counter() - started) / 3e6]
print(json.dumps({"seconds": min(times), "value": float(np.ravel(rule(model.calibration["states"]))[0])}))
