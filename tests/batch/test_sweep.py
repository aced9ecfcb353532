"""Sweeps in this process: the table, the folder, and what is refused."""

import csv
import errno
import json
import os
import random
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from conftest import DATA, GROWTH, edited

import ergodica as eg
from ergodica.cli import main

FORMAT1 = DATA / "batch1"
GRID = {"alpha": [0.3, 0.36], "rho": [0.5, 0.7, 0.9]}


def small(out=None, model=None, grid=GRID, **options):
    options = {"basis": eg.Chebyshev(4, 3), "workers": None if "executor" in options else 1} | options
    return eg.sweep(model or eg.parse(GROWTH), grid, out=out, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_table_holds_what_single_calls_give():
    model, prices = eg.load("rbc"), ("beta*lambda(+1)/lambda", "theta*y(+1)/k + 1 - delta")
    table = eg.sweep(
        model,
        {"eta": [1, 4]},
        moments=["k", "log(y)"],
        welfare=("V", "c"),
        premium=prices,
        errors="c",
        statistics={"rest": lambda s: {"k": [eg.risky_steady_state(s)["k"]]}},
        solutions=True,
        workers=1,
    )
    solution = eg.solve(model.with_params(eta=4))
    expected = {
        "eta": 4,
        "status": "ok",
        "max_error": solution.accuracy().max,
        "mean_euler_error": solution.accuracy(consumption="c").mean,
        "std_log(y)": eg.ergodic(solution, ["k", "log(y)"]).std["log(y)"],
        "welfare_unconditional": eg.welfare(solution, "V", "c").unconditional,
        "premium": eg.returns(solution, *prices)["premium"],
        "rest_k_0": eg.risky_steady_state(solution)["k"],
    }
    assert {name: table[name][1] for name in expected} == expected
    assert [name for name in table if name in expected] == list(expected)
    assert table.solution(1)({"k(-1)": 12, "z": 0})["c"] == solution({"k(-1)": 12, "z": 0})["c"]
    assert table.to_pandas().shape == (2, len(table))
    assert table.to_xarray().sizes == {"point": 2}


def test_simulated_moments_use_the_recorded_seed_and_perturbation_works():
    table = small(moments="k", periods=300, paths=8, seed=7, basis=None, order=2, pruning=True)
    local = eg.perturb(eg.parse(GROWTH), pruning=True)
    moments = eg.simulate.moments(local, 300, 8, seed=7, variables="k")
    assert (table["std_k"][5], table["se_std_k"][5]) == (moments.std["k"], moments.standard_error.std["k"])
    assert (table.metadata["seed"], table.metadata["version"]) == (7, eg.__version__)
    assert table.metadata["options"] == {"order": 2, "pruning": True}


def test_a_failure_gets_a_status_and_a_reason_and_the_rest_go_on(tmp_path):
    model = eg.parse(edited(GROWTH, ("stderr 0.02", "stderr 0.02*sqrt(delta)")))
    changes = [{"beta": -1}, {"rho": 1.5}, {"delta": -1}, {"rho": 0.1}, {"rho": 0.2}, {}]

    def statistic(solution):
        if solution.model.params["rho"] == 0.1:
            raise eg.OptionError("=HYPERLINK(1)\nsecond line")
        return {"=x": "text" if solution.model.params["rho"] == 0.2 else -1.0}

    with pytest.warns(eg.ErgodicaWarning, match="5 of 6 points failed"):
        table = small(tmp_path, model, None, points=[dict(model.params) | c for c in changes], statistics=statistic)
    kinds = ["no_steady_state", "blanchard_kahn", "bad_parameters", "statistic_failed", "statistic_failed", "ok"]
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == kinds
    assert [bool(row["reason"]) for row in rows] == [True] * 5 + [False]
    assert [row["'=x"] for row in rows] == [""] * 5 + ["-1.0"]
    assert (rows[3]["reason"], table.failed) == ("'=HYPERLINK(1) second line", [0, 1, 2, 3, 4])


def test_a_missed_tolerance_gives_no_statistics_and_warnings_reach_the_table():
    with pytest.warns(eg.ErgodicaWarning, match="failed"):
        table = small(None, eg.load("rbc"), {"eta": 2}, tol=1e-12, expectation=eg.GaussHermite(1), moments="k")
    assert (table["status"][0], "mean_k" in table, table["max_error"][0] > 1e-12) == ("not_converged", False, True)
    with pytest.warns(eg.ErgodicaWarning, match="have a warning"):
        table = small(grid={"rho": [0, 0.99]}, domain={"z": (-0.1, 0.1)})
    assert ["outside the domain" in text for text in table["warnings"]] == [False, True]


def test_a_point_that_ran_out_of_time_is_tried_again(tmp_path):
    for runs in (1, 2):
        with pytest.warns(eg.ErgodicaWarning, match="time limit"):
            assert list(small(tmp_path, grid={"rho": 0.5}, time_limit=1e-9)["status"]) == ["out_of_time"]
        assert len(list(tmp_path.glob("journal/*.log"))) == runs


def test_options_need_only_suit_the_points():
    walk = eg.parse(GROWTH).with_params(rho=1)
    assert not small(None, walk, basis=None, order=1, moments="k").failed


def test_warm_starts_are_used_and_depend_on_no_other_point(tmp_path):
    model, grid = eg.load("search"), {"b": [0.83, 0.86]}
    options = {"basis": eg.Spline(40, 20), "domain": {"N(-1)": (0.05, 0.97), "Z": (-0.21, 0.21)}}
    options |= {
        "statistics": lambda s: {"warm": "previous solution" in s.steps[0], "C": s({"N(-1)": 0.9, "Z": 0})["C"]}
    }
    whole, cold = small(None, model, grid, **options), small(None, model, grid, warm_start=False, **options)
    assert (list(whole["warm"]), list(cold["warm"])) == ([1, 1], [0, 0])
    assert whole["C"] == pytest.approx(cold["C"], rel=whole["max_error"].max())
    assert [small(tmp_path, model, grid, shard=(i, 2), **options) for i in (2, 1)][1] == whole


def test_shards_and_threads_give_the_same_table(tmp_path, capsys):
    def uneven(solution):
        return {f"at {solution.model.params['rho']}": solution.model.steady_state["k"]}

    whole = small(tmp_path / "whole", statistics=uneven, moments=True)
    for index in (3, 0):
        part = small(tmp_path / "parts", statistics=uneven, moments=True, shard=(index, 4))
    assert (part.missing, (tmp_path / "parts/results.csv").exists()) == ([0, 1, 4, 5], False)
    assert main(["collect", str(tmp_path / "parts")]) == 3
    assert "Missing points: 0-1, 4-5\n  0: alpha=0.3, rho=0.5" in capsys.readouterr().out
    with ThreadPoolExecutor(3) as threads:
        assert small(tmp_path / "parts", statistics=uneven, moments=True, executor=threads) == whole
    assert (tmp_path / "parts/results.csv").read_bytes() == (tmp_path / "whole/results.csv").read_bytes()
    assert main(["collect", str(tmp_path / "parts")]) == 0


def test_only_what_is_lost_or_damaged_is_done_again(tmp_path):
    rng, calls = random.Random(1), []
    options = {"statistics": lambda solution: calls.append(1) or 1.0, "solutions": True}
    whole = small(tmp_path / "whole", **options)
    assert (small(tmp_path / "whole", **options), len(calls)) == (whole, 6)
    for trial in range(12):
        folder = shutil.copytree(tmp_path / "whole", tmp_path / str(trial))
        (file,) = folder.glob("journal/*.log" if trial % 2 else "journal/*.bin")
        data, before = bytearray(file.read_bytes()), len(calls)
        data[position := rng.randrange(len(data))] ^= 1
        file.write_bytes(data if trial < 8 else data[:position])
        again = small(folder, **options)
        assert again == whole
        assert len(calls) - before <= (2 if trial < 8 else 6)
        assert [again.solution(i).model.params["rho"] for i in range(6)] == list(whole["rho"])


def scaled(factor):
    return lambda solution: factor[0] * solution.model.steady_state["k"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": eg.parse(GROWTH).with_params(beta=0.9)}, "the model or"),
        ({"model": eg.parse(GROWTH).with_shock_scale(2)}, "the model or"),
        ({"model": eg.parse(edited(GROWTH, ("0.02", "0.03")))}, "the model or"),
        ({"grid": GRID | {"rho": [0.5, 0.7, 0.8]}}, "the values swept changed"),
        ({"basis": eg.Chebyshev(4, 3, complete=True)}, "complete was false and is now true"),
        ({"tol": 1e-4}, "tol was not given and is now 0.0001"),
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"moments": "k"}, "moments"),
        ({"solutions": True}, "solutions"),
        ({"statistics": scaled([3])}, "reads factor changed"),
        ({"statistics": lambda solution: 2.0}, "code changed"),
    ],
)
def test_a_changed_request_is_refused_and_the_folder_left_alone(tmp_path, change, message):
    options = {"statistics": scaled([2]), "shard": "1/6"}
    small(tmp_path, **options)
    before = contents(tmp_path)
    with pytest.raises(eg.OptionError, match=message):
        small(tmp_path, **options | change)
    assert contents(tmp_path) == before


def test_a_moved_model_and_another_spelling_of_the_options_resume(tmp_path):
    for name, options in (("a.mod", {}), ("b.mod", {"criterion": "collocation", "tol": None})):
        (tmp_path / name).write_text(GROWTH)
        table = small(tmp_path / "out", eg.load(tmp_path / name), shard=(len(options) or 1, 2), **options)
    assert not table.missing


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"grid": {"alpah": [1]}}, "Did you mean 'alpha'"),
        ({"grid": None}, "nothing to sweep"),
        ({"moments": "kk"}, "kk"),
        ({"welfare": ("c", "k")}, "no equation gives"),
        ({"tolerance": 1e-3}, "unknown option 'tolerance'"),
        ({"basis": eg.Chebyshev(3, 3, 3)}, "3 sizes"),
        ({"statistics": "mean"}, "a function"),
        ({"workers": 0}, "workers"),
        ({"periods": 100}, "Ask for moments"),
        ({"executor": "dask"}, "concurrent.futures"),
        ({"workers": 2, "statistics": lambda solution, lock=threading.Lock(): 1}, "cannot be sent"),  # noqa: B008
    ],
)
def test_bad_input_is_refused_and_does_not_tie_down_the_folder(tmp_path, bad, message):
    with pytest.raises(eg.OptionError, match=message):
        small(tmp_path, **bad)
    assert not contents(tmp_path)


def test_a_folder_that_is_not_ours_is_refused(tmp_path):
    (tmp_path / "results.csv").write_text("precious")
    with pytest.raises(eg.OptionError, match="no manifest.json"):
        small(tmp_path)
    text = (FORMAT1 / "sweep/manifest.json").read_text()
    for old, new, message in (('"version": 1', '"version": 2', "newer"), ('"seed": 0', '"seed": 1', "damaged")):
        (tmp_path / "manifest.json").write_text(edited(text, (old, new)))
        with pytest.raises(eg.OptionError, match=message):
            small(tmp_path)
    assert (tmp_path / "results.csv").read_text() == "precious"


def test_a_disk_that_fills_at_any_write_loses_nothing(tmp_path, monkeypatch):
    whole, sync = small(solutions=True), os.fsync
    for room in range(18):
        writes = iter(range(room))

        def filling(descriptor, writes=writes):
            if next(writes, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")
            sync(descriptor)

        with monkeypatch.context() as patch, pytest.raises(eg.SweepError, match="No space left"):
            patch.setattr(os, "fsync", filling)
            small(tmp_path / str(room), solutions=True)
        assert small(tmp_path / str(room), solutions=True) == whole


def test_it_needs_no_hard_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    assert small(tmp_path) == small()


def test_a_split_simulation_equals_the_plain_one_and_resumes(tmp_path, brock_mirman, capsys):
    options = {"seed": 3, "variables": ["k", "log(c/c(-1))"], "quantiles": [0.1], "bins": 5, "lags": 2}
    plain = eg.simulate.moments(brock_mirman, 500, 150, **options)
    assert eg.split_moments(brock_mirman, 500, 150, **options, out=tmp_path, shard="2/3", workers=1) is None
    assert main(["collect", str(tmp_path)]) == 3
    assert "missing: 0, 2" in capsys.readouterr().out
    with pytest.raises(eg.OptionError, match="periods was 500 and is now 600"):
        eg.split_moments(brock_mirman, 600, 150, **options, out=tmp_path)
    with pytest.raises(eg.OptionError, match="the solution"):
        eg.split_moments(eg.perturb(brock_mirman.model), 500, 150, **options, out=tmp_path)
    with ThreadPoolExecutor(2) as threads:
        split = eg.split_moments(brock_mirman, 500, 150, **options, out=tmp_path, executor=threads)
    assert split.to_pandas().equals(plain.to_pandas())
    assert split.standard_error.to_pandas().equals(plain.standard_error.to_pandas())
    assert (split.outside, split.periods, split.minimum) == (plain.outside, plain.periods, plain.minimum)
    assert np.array_equal(split.histogram["k"].probabilities, plain.histogram["k"].probabilities)


def test_folders_of_format_1_open(tmp_path, capsys):
    """Never regenerate tests/data/batch1. Its sweep has a failed point, a missing one and a torn line."""
    table = eg.load_sweep(FORMAT1 / "sweep")
    table.to_csv(tmp_path / "sweep.csv")
    assert (tmp_path / "sweep.csv").read_text() == (FORMAT1 / "sweep.csv").read_text()
    assert (table.failed, table.missing, table.metadata["version"]) == ([1], [2], "0.1.0")
    k, alpha, beta = 0.19, 0.36, 0.96
    assert table.solution(0)({"k(-1)": k, "z": 0})["k"] == pytest.approx(alpha * beta * k**alpha, rel=1e-6)
    assert main(["collect", str(FORMAT1 / "simulation"), "--json", "--csv", str(tmp_path / "m.csv")]) == 0
    found, expected = json.loads(capsys.readouterr().out), json.loads((FORMAT1 / "simulation.json").read_text())
    assert all(found[key] == pytest.approx(expected[key], rel=1e-12) for key in ("mean", "std", "quantile_0.1"))
