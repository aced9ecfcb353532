"""Saved solutions, and the cache of compiled code."""

import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from conftest import DATA

import ergodica as eg

MAKERS = {
    "chebyshev": lambda: eg.solve(eg.load("rbc").with_params(eta=2)),
    "chain": lambda: eg.solve(eg.load("growth"), basis=eg.Chebyshev(5), expectation=eg.Rouwenhorst(7)),
    "constraint": lambda: eg.solve(eg.load("zlb"), tol=1e-3),
    "cloud": lambda: eg.solve(eg.load(DATA / "habit.mod"), tol=1e-4),
    "pruned": lambda: eg.perturb(eg.load("rbc").without_shock_means(), pruning=True),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_a_solution_comes_back_whole(tmp_path, kind):
    solution = MAKERS[kind]()
    solution.save(path := tmp_path / "solution.npz")
    assert os.listdir(tmp_path) == ["solution.npz"]
    assert all(array.dtype != object for array in np.load(path, allow_pickle=False).values())
    for copy in (eg.load_solution(path), pickle.loads(pickle.dumps(solution))):
        assert (copy.method, copy.domain, copy.model.params) == (
            solution.method,
            solution.domain,
            solution.model.params,
        )
        assert copy.accuracy().max == pytest.approx(solution.accuracy().max, rel=1e-6)
        assert (eg.simulate.paths(copy, seed=1)["c"] == eg.simulate.paths(solution, seed=1)["c"]).all()


@pytest.mark.parametrize("kind", MAKERS)
def test_files_of_format_one_still_open(kind):
    data = DATA / "format1"
    solution, expected = eg.load_solution(data / f"{kind}.npz"), json.loads((data / "expected.json").read_text())[kind]
    assert dict(solution(expected["states"])) == pytest.approx(expected["values"], rel=1e-10)


FORMAT1 = DATA / "format1"
CLASSES = json.loads((FORMAT1 / "expected_classes.json").read_text())


@pytest.mark.filterwarnings("ignore::ergodica.ErgodicaWarning")
@pytest.mark.parametrize("kind", CLASSES)
def test_files_of_format_one_keep_their_policy_error_and_paths_in_every_class_of_model(kind):
    solution, expected = eg.load_solution(FORMAT1 / f"{kind}.npz"), CLASSES[kind]
    assert dict(solution(expected["states"])) == pytest.approx(expected["values"], rel=1e-10)
    assert solution.accuracy().max == pytest.approx(expected["max_error"], rel=1e-3, abs=1e-13)
    ends = {name: path[-1, 0] for name, path in eg.simulate.paths(solution, 20, seed=1).items()}
    assert ends == pytest.approx(expected["path_end"], rel=1e-9)


def test_damage_is_reported_or_harmless(tmp_path, rbc):
    rbc.save(path := tmp_path / "solution.npz")
    data, rng, states = path.read_bytes(), np.random.default_rng(0), {"k(-1)": 12, "z": 0}
    for position in rng.integers(len(data), size=60):
        for damaged in (data[:position], data[:position] + bytes([data[position] ^ 0x5A]) + data[position + 1 :]):
            path.write_bytes(damaged)
            try:
                assert eg.load_solution(path)(states)["c"] == rbc(states)["c"]
            except eg.SolutionFileError as error:
                assert "solution.npz: this file is damaged" in str(error)


def test_inconsistent_arrays_and_newer_formats_are_refused(tmp_path, rbc):
    rbc.save(path := tmp_path / "solution.npz")
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"coefficients": arrays["coefficients"][:-1]})
    with pytest.raises(eg.SolutionFileError, match="damaged"):
        eg.load_solution(path)
    header = json.dumps(json.loads(arrays["header"].tobytes()) | {"version": 99})
    np.savez(path, **arrays | {"header": np.frombuffer(header.encode(), np.uint8)})
    with pytest.raises(eg.SolutionFileError, match="newer"):
        eg.load_solution(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, rbc, monkeypatch):
    (path := tmp_path / "solution.npz").write_bytes(b"old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(eg.SolutionFileError, match="No space"):
        rbc.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt(tmp_path):
    code = "import numpy as n, ergodica.projection.expectations.rule as e\n"
    code += "print(e.expect(n.ones((2, 1)), n.ones((2, 1, 1))))"
    for _ in range(3):
        done = subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | {"ERGODICA_CACHE": str(tmp_path)},
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.stdout == "[[2.]]\n", done.stderr
        (entry,) = tmp_path.glob("expect-*")
        assert entry.stat().st_size > 1000
        entry.write_bytes(entry.read_bytes()[:500])
