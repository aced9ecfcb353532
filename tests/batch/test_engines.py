"""Sweeps in real processes: local workers, MPI ranks and Dask, and what signals and dying workers do to them."""

import importlib.util
import json
import multiprocessing
import os
import pty
import random
import resource
import shutil
import signal
import subprocess
import sys
import termios
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

import ergodica as eg
from ergodica.cli import main

ERGODICA = [sys.executable, "-m", "ergodica"]
SWEEP = ["sweep", "rbc", "--welfare", "V", "c", "--basis", "chebyshev:4,3", "--grid"]
OPTIONS = {"welfare": ("V", "c"), "basis": eg.Chebyshev(4, 3)}
FEW, MANY = "1:10:12", "1:10:200"


def in_process(out, values=FEW, **options):
    return eg.sweep(eg.load("rbc"), {"eta": values}, out=out, **OPTIONS | options)


def command(out, *more, values=FEW):
    return [*ERGODICA, *SWEEP, f"eta={values}", "--out", str(out), *more]


def results(folder):
    return (folder / "results.csv").read_bytes()


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    in_process(folder := tmp_path_factory.mktemp("alone"), workers=1)
    return folder


def needs(module, program=sys.executable):
    found = importlib.util.find_spec(module) and shutil.which(program)
    return pytest.mark.skipif(not found and not os.environ.get("ERGODICA_TEST_ENGINES"), reason=f"needs {module}")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "it hangs"
        time.sleep(0.002)


def lines(folder):
    return sum(path.read_bytes().count(b"\n") for path in folder.glob("journal/*.log"))


@pytest.mark.slow
def test_a_sweep_killed_at_20_random_moments_gives_the_same_table(tmp_path):
    """One run in five is the command with two workers. The others start faster, as forks of a loaded interpreter."""
    in_process(tmp_path / "alone", MANY, workers=1)
    rng, out, context = random.Random(0), tmp_path / "killed", multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["ergodica", "pytest"])
    for turn in range(20):
        goal, kept = lines(out) + rng.choice([0, 1, 1, 2, 3]), lines(out)
        how = signal.SIGTERM if turn % 10 == 9 else signal.SIGKILL
        if turn % 5 == 4:
            process = subprocess.Popen(command(out, "--workers", "2", values=MANY), stderr=subprocess.PIPE, text=True)
            goal += 1
        else:
            (process := context.Process(target=in_process, args=(out, MANY), kwargs={"workers": 1})).start()
        wait_until(lambda goal=goal: lines(out) >= goal)
        time.sleep(rng.uniform(0, 0.03))
        os.kill(process.pid, how)
        if turn % 5 == 4:
            log = process.communicate(timeout=60)[1]  # ends only when the workers, which share the pipe, are gone too
            assert process.returncode == (143 if how == signal.SIGTERM else -how)
            assert ("again to resume" in log, "Traceback" in log) == (how == signal.SIGTERM, False)
        else:
            process.join()
            assert process.exitcode == -how
        assert lines(out) >= kept
    assert 0 < len(eg.load_sweep(out).missing) < 200
    assert main(command(out, "--workers", "2", values=MANY)[3:]) == 0
    assert results(out) == results(tmp_path / "alone")
    assert lines(out) == lines(tmp_path / "alone")  # no finished point was done twice


@pytest.mark.slow
def test_shards_that_start_together_log_plain_lines_and_make_one_table(tmp_path, alone):
    jobs = [
        subprocess.Popen(command(tmp_path, "--shard", f"{i}/2", "--workers", "1"), stderr=subprocess.PIPE, text=True)
        for i in (0, 1)
    ]
    for job in jobs:
        log = job.communicate()[1]
        assert (job.returncode, "6 of 6 points done" in log, "\r" in log or "\x1b" in log) == (0, True, False)
    assert main(["collect", str(tmp_path)]) == 0
    assert results(tmp_path) == results(alone)


def test_a_terminal_gets_a_bar(monkeypatch):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    with open(theirs, "w") as terminal, open(ours, "rb", 0) as screen, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        in_process(None, "1,2", workers=1)
        print("END", file=terminal, flush=True)
        shown = b""
        while b"END" not in shown:
            shown += screen.read(4096)
    assert b"| 0/2 [" in shown


def test_the_exit_status_tells_failed_points_from_bad_input(tmp_path, capsys):
    (tmp_path / "m.mod").write_text("var x; varexo e; parameters rho; model; x = rho*x(-1) + e; end;")
    (tmp_path / "p.csv").write_text("Persistence\nrho\n0,5\n1,5\n", "utf-16")
    words = ["sweep", str(tmp_path / "m.mod"), "--out", str(tmp_path / "out"), "--json", "--points"]
    assert main([*words, str(tmp_path / "p.csv")]) == 1
    record = json.loads(capsys.readouterr().out)
    assert (record["converged"], record["ok"], record["failed"], record["missing"]) == (False, 1, [1], [])
    assert main(["collect", str(tmp_path / "out")]) == 1
    for more in (["--grid", "eta=3"], ["--set", "eta=2"], ["--grid", "ete=1"], ["--shard", "3/2"]):
        assert main(command(tmp_path / "new", *more)[3:]) == 2
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
def test_a_dead_worker_costs_only_the_point_that_kills_it(tmp_path, alone):
    fatal, accident = tmp_path / "fatal", tmp_path / "accident"

    def risky(solution):
        eta = solution.model.params["eta"]
        if (eta == 10 and fatal.exists()) or (eta == 1 and accident.exists() and not accident.unlink()):
            os.kill(os.getpid(), signal.SIGKILL)
        return {}

    fatal.touch(), accident.touch()
    with pytest.warns(eg.ErgodicaWarning, match="1 of 12 points failed.*SIGKILL"):
        table = in_process(tmp_path / "out", workers=2, statistics=risky)
    assert (list(table["status"]), accident.exists()) == (["ok"] * 11 + ["crashed"], False)
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(eg.SweepError, match="Brok"),
    ):
        in_process(tmp_path / "out", executor=pool, statistics=risky)
    fatal.unlink()
    in_process(tmp_path / "out", workers=1, statistics=risky)
    assert results(tmp_path / "out") == results(alone)


@pytest.mark.slow
def test_a_full_disk_stops_the_command_and_it_resumes(tmp_path, alone):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    done = subprocess.run(command(tmp_path, "--solutions", "--workers", "1"), preexec_fn=limit, capture_output=True)
    assert (done.returncode, b"File too large" in done.stderr, b"Traceback" in done.stderr) == (3, True, False)
    assert 0 < len(eg.load_sweep(tmp_path).missing) < 12
    in_process(tmp_path, workers=1, solutions=True)
    assert results(tmp_path) == results(alone)


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_its_function_is_known_again(tmp_path):
    (tmp_path / "job.py").write_text(
        "import sys, ergodica as eg\n"
        "NAMES = {'c', 'k', 'y'}\n"
        "def rest(s): return {name: s.model.steady_state[name] for name in sorted(NAMES)}\n"
        "options = dict(out='out', shard=sys.argv[1], workers=int(sys.argv[2]), statistics=lambda s: rest(s))\n"
        "print(eg.sweep(eg.load('rbc'), {'beta': [0.98, 0.99]}, order=1, **options).missing)\n"
    )
    for words, missing in ((["1/2", "2"], b"[1]\n"), (["2/2", "1"], b"[]\n")):
        done = subprocess.run([sys.executable, "job.py", *words], cwd=tmp_path, capture_output=True)
        assert (done.stdout, done.stderr) == (missing, b"")


def test_it_is_safe_in_the_users_own_forked_pool(tmp_path, alone, rbc):
    eg.simulate.moments(rbc, 1000, 256, threads=2)  # so that there are threads to lose in the fork
    with multiprocessing.get_context("fork").Pool(2) as pool:
        jobs = [pool.apply_async(in_process, (tmp_path,), {"shard": (i, 2), "workers": 2}) for i in (1, 2)]
        jobs.append(pool.apply_async(eg.simulate.moments, (rbc, 1000, 256), {"seed": 1, "threads": 2}))
        *_, moments = (job.get(120) for job in jobs)
    assert eg.load_sweep(tmp_path) == eg.load_sweep(alone)
    assert moments.std == eg.simulate.moments(rbc, 1000, 256, seed=1).std


@needs("mpi4py", "mpiexec")
def test_two_mpi_ranks_sweep_and_simulate(tmp_path, alone, rbc, monkeypatch):
    for name, value in (("rmaps_base_oversubscribe", "1"), ("btl", "self,vader"), ("oob_tcp_if_include", "lo")):
        monkeypatch.setenv(f"OMPI_MCA_{name}", value)
    for name in ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM") if os.geteuid() == 0 else ():
        monkeypatch.setenv(name, "1")
    mpiexec = ["mpiexec", "-n", "2"]
    done = subprocess.run([*mpiexec, *command(tmp_path, "--mpi")], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout.count("12 ok"), "1 worker(s)" in done.stderr) == (0, 1, True), done.stderr
    assert results(tmp_path) == results(alone)
    rbc.save(tmp_path / "s.npz")
    words = ["moments", str(tmp_path / "s.npz"), "--periods", "500", "--paths", "130", "--mpi", "--json"]
    done = subprocess.run([*mpiexec, *ERGODICA, *words], capture_output=True, timeout=300)
    assert json.loads(done.stdout)["std"] == eg.simulate.moments(rbc, 500, 130, seed=0).std


@needs("distributed")
@pytest.mark.slow
def test_a_dask_cluster_sweeps_and_simulates(tmp_path, alone, rbc):
    from distributed import Client, LocalCluster

    private = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    private["scheduler_kwargs"]["allowed_failures"] = 0  # so that a lost task comes back to us
    (accident := tmp_path / "accident").touch()

    def risky(solution):
        if solution.model.params["eta"] == 1 and accident.exists() and not accident.unlink():
            os._exit(1)
        return {}

    with LocalCluster(n_workers=2, threads_per_worker=2, **private) as cluster, Client(cluster) as client:
        in_process(tmp_path, executor=client.get_executor(), statistics=risky)
        split = eg.split_moments(rbc, 500, 256, executor=client)
    assert results(tmp_path) == results(alone)
    assert split.to_pandas().equals(eg.simulate.moments(rbc, 500, 256, seed=0).to_pandas())


@pytest.mark.slow
def test_the_slurm_scripts_run_under_stand_ins_for_slurm(tmp_path):
    """The array script, with the variables that Slurm would set. The others are only parsed."""
    scripts = sorted((Path(__file__).parents[2] / "scripts" / "slurm").iterdir())
    assert [subprocess.run(["bash", "-n", script]).returncode for script in scripts] == [0] * len(scripts)
    (array,) = (script for script in scripts if script.name == "array.sbatch")
    slurm = {"SLURM_ARRAY_TASK_ID": "2", "SLURM_ARRAY_TASK_COUNT": "2", "SLURM_CPUS_PER_TASK": "1"}
    path = {"PATH": os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])}
    words = ["bash", array, *command(tmp_path)[3:]]
    done = subprocess.run(words, env=os.environ | slurm | path, capture_output=True, text=True, check=True)
    assert "1 worker(s) of 1 thread(s)" in done.stderr
    assert eg.load_sweep(tmp_path).missing == [0, 2, 4, 6, 8, 10]
