"""A user's function is known again in another run, unless its code or what it reads has changed."""

import functools

import numpy as np
import pandas as pd
import pytest

import ergodica as eg
from ergodica.batch.identity import describe_function

SCRIPT = """
import functools, pathlib, numpy as np, ergodica as eg
WEIGHTS, SETTINGS, FOLDER, log, calls = np.arange(500.0), {"level": 0.05}, pathlib.Path("a"), [], 0
BASE = eg.perturb(eg.load("rbc").with_params(eta=2))
MOMENTS = eg.ergodic(eg.perturb(eg.load("rbc").with_params(tau=0.01)))

class Scale:
    offset = 3
    def __init__(self, by): self.by = by
    def __call__(self, x): return self.by * x + self.offset

@functools.cache
def helper(n): return 7 if n < 1 else helper(n - 1)

def make(power):
    scale = Scale(4)
    def statistic(solution, shift=8):
        global calls
        calls += 1
        log.append(FOLDER)
        return [scale(w) ** power + SETTINGS["level"] + helper(1) + np.log(shift) for w in WEIGHTS], BASE, MOMENTS
    return statistic

function = make(9)
"""


def function_of(text):
    exec(text, names := {"__name__": "script"})
    return names["function"]


def test_running_it_or_moving_it_in_its_file_changes_nothing():
    (used := function_of("\n# A remark\n" + SCRIPT))(None)
    assert describe_function(used) == describe_function(function_of(SCRIPT))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("arange(500.0)", "arange(500.0)[::-1]"),
        ("0.05", "0.1"),
        ('"a"', '"b"'),
        ("eta=2", "eta=3"),
        ("tau=0.01", "tau=0.02"),
        ("offset = 3", "offset = 2"),
        ("self.by * x", "self.by / x"),
        ("return 7", "return 6"),
        ("Scale(4)", "Scale(5)"),
        ("shift=8", "shift=1"),
        ("np.log", "np.exp"),
        ("make(9)", "make(2)"),
    ],
)
def test_any_change_to_code_or_inputs_shows(old, new):
    assert describe_function(function_of(SCRIPT.replace(old, new))) != describe_function(function_of(SCRIPT))


def test_partial_arguments_count():
    values = ["c", "y", pd.Series([1.0]), np.array([2.0]), eg.Spline(9), eg.Spline(9, knots="even")]
    assert len({str(describe_function(functools.partial(eg.ergodic, variables=x))) for x in values}) == len(values)
