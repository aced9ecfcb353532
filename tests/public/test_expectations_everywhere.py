"""Files, sweeps, checks and commands take a solution in expectations as they take any other."""

import json
import pickle

import numpy as np
import pytest
import quantecon

import ergodica as eg
from ergodica.cli import main


@pytest.mark.parametrize(
    "name", ["irreversible", "aiyagari", "barro", "zlb", pytest.param("zlb_calvo", marks=pytest.mark.slow)]
)
def test_a_saved_solution_is_the_same_solution(name, tmp_path):
    model = eg.load(name)
    model = model.with_chain("income", quantecon.tauchen(4, 0.8, 0.1)) if name == "aiyagari" else model
    (solution := eg.solve(model, tol=1e-3)).save(tmp_path / "saved.npz")
    paths = eg.simulate.paths(solution, 50, 8, seed=0)
    for copy in eg.load_solution(tmp_path / "saved.npz"), pickle.loads(pickle.dumps(solution)):
        assert (copy.method, copy.domain) == (solution.method, solution.domain)
        assert copy.accuracy().max == pytest.approx(solution.accuracy().max)
        np.testing.assert_array_equal(list(eg.simulate.paths(copy, 50, 8, seed=0).values()), list(paths.values()))


def test_a_file_whose_expectations_do_not_give_its_policy_is_refused(tmp_path):
    eg.solve(eg.load("zlb"), tol=1e-3).save(path := tmp_path / "saved.npz")
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"means coefficients": arrays["means coefficients"][:, ::-1]})
    with pytest.raises(eg.SolutionFileError):
        eg.load_solution(path)


def test_a_sweep_reaches_the_entries_of_a_chain():
    found = eg.sweep(eg.load("barro"), {"p": [0.005, 0.01]}, tol=1e-9, moments="pd", workers=1).to_pandas()
    assert found["mean_pd"].tolist() == pytest.approx([11.24218360, 14.31015760])


@pytest.mark.parametrize("name", ["irreversible", "aiyagari"])
def test_the_convergence_check(name):
    assert eg.convergence(eg.solve(eg.load(name), tol=1e-4), threshold=1e-3).flagged == ()


def test_a_nearby_solution_is_a_guess():
    near = eg.solve(eg.load("aiyagari", params={"beta": 0.959}), tol=1e-4)
    solution = eg.solve(eg.load("aiyagari"), tol=1e-5, guess=near)
    assert "previous solution" in solution.steps[0]
    assert solution({"income": 4, "a(-1)": 1})["c"] == pytest.approx(1.045578, rel=1e-5)


def test_the_commands_on_a_chain(capsys):
    def run(*words):
        assert not main([words[0], "davig_leeper", *words[1:], "--json"])
        return json.loads(capsys.readouterr().out)

    assert run("check")["chains"] == {"regime": 2}
    assert run("solve")["max_error"] < 1e-8
    assert run("moments", "--given", "regime=2")["mean"]["alpha"] == pytest.approx(0.9)
    assert run("irf", "--shock", "regime", "--to", "2", "--no-later-shocks")["values"]["alpha"][5] == pytest.approx(
        -0.6
    )
    assert run("simulate", "--chain", "regime=1,2,1", "--periods", "3")["values"]["alpha"] == [[1.5], [0.9], [1.5]]
