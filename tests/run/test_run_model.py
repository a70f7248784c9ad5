"""The run layer around the real model: exact restarts, kills, failures and the kernel cache."""

import os
import random
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from run_cases import arrays, command, environment, launch, output, real, run, stand_in, summary

from dyncore.run.machine import world

PLACE = r"at longitude -?[\d.]+, latitude -?[\d.]+"
TIGHT = ("--set", "solver_rtol=1e-9")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert run(real, folder) == 0
    return folder


@pytest.fixture(scope="module")
def on_three_ranks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("three")
    assert launch("real", "--out", folder, ranks=3).returncode == 0
    return folder


def assert_close(found, expected, tolerance):
    """Each variable, relative to its largest value."""
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        scale = np.nanmax(np.abs(values))
        assert_allclose(found[name], values, rtol=0, atol=tolerance * scale, err_msg=name)


def test_ten_steps_equal_five_plus_five_bit_for_bit(unbroken, tmp_path):
    assert run(real, tmp_path, "--length", "5h") == 0
    assert run(real, tmp_path, "--resume", "--length", "10h") == 0
    assert_equal(output(tmp_path), output(unbroken))
    smoke = arrays(tmp_path / "fields.nc")["smoke"]
    assert np.abs(smoke[-1] - smoke[0]).max() > 0.05


@pytest.mark.slow
def test_five_plus_five_is_exact_on_three_ranks_too(on_three_ranks, tmp_path):
    assert launch("real", "--out", tmp_path, ranks=3, FAULT="SIGTERM 4 1").returncode == 4
    assert summary(tmp_path)["steps"] == 5
    assert launch("real", "--out", tmp_path, "--resume", ranks=3).returncode == 0
    assert_equal(output(tmp_path), output(on_three_ranks))


@pytest.mark.slow
def test_one_and_three_ranks_give_the_same_mesh(unbroken, on_three_ranks):
    one, three = arrays(unbroken / "fields.nc"), arrays(on_three_ranks / "fields.nc")
    assert one.keys() == three.keys()
    for name in ("face_nodes", "node_lon", "node_lat", "lon", "lat", "cell_area", "level_height"):
        assert_array_equal(one[name], three[name])
    assert_allclose(one["theta"][0], three["theta"][0], rtol=1e-14)


@pytest.mark.slow
def test_a_chain_of_restarts_on_two_three_and_one_ranks(tmp_path):
    whole, chain = tmp_path / "whole", tmp_path / "chain"
    assert run(real, whole, *TIGHT) == 0
    assert launch("real", "--out", chain, *TIGHT, ranks=2, FAULT="SIGTERM 2 1").returncode == 4
    assert launch("real", "--out", chain, "--resume", "--length", "7h", ranks=3).returncode == 0
    assert run(real, chain, "--resume", "--length", "10h") == 0
    found, expected = output(chain), output(whole)
    del found["monitor"]["solver_iterations"], expected["monitor"]["solver_iterations"]
    for part in ("fields.nc", "means.nc", "monitor"):
        assert_close(found[part], expected[part], 1e-8)


def test_a_run_started_from_another_begins_with_its_state(unbroken, tmp_path):
    assert run(real, tmp_path, "--start-from", unbroken, "--length=2h", "--set=alpha=0.6") == 0
    new, old = arrays(tmp_path / "fields.nc"), arrays(unbroken / "fields.nc")
    for name in ("u", "theta", "density", "smoke"):
        assert_array_equal(new[name][0], old[name][-1])
    assert output(tmp_path)["monitor"]["energy_input"][0] == 0
    assert output(unbroken)["monitor"]["energy_input"][-1] > 0


@pytest.mark.parametrize(
    ("fault", "flags", "message"),
    [
        ("nan 3 0", "", rf"step 4 .*theta is not finite {PLACE}, level 2"),
        ("cold 3 0", "--set max_courant=1e30", rf"step 4 .*is not (physical|finite).* {PLACE}"),
        ("none -1 0", "--set max_courant=1e-3", rf"step 1 .*Courant number of the wind .* {PLACE}"),
    ],
)
def test_a_failure_names_the_step_the_field_and_the_place(
    fault, flags, message, tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("FAULT", fault)
    assert run(real, tmp_path, *flags.split()) == 3
    assert re.search(rf"the model failed: {message}.*Try ", capsys.readouterr().err)
    assert summary(tmp_path)["status"] == "failed"
    assert re.search(message, summary(tmp_path)["message"])
    assert np.isfinite(arrays(tmp_path / "fields.nc")["theta"]).all()


def test_a_diverged_solve_fails(tmp_path, capsys):
    from firedrake import PETSc

    PETSc.Options()["dyncore_ksp_max_it"] = 1
    try:
        assert run(real, tmp_path, *TIGHT) == 3
    finally:
        del PETSc.Options()["dyncore_ksp_max_it"]
    assert re.search(rf"step 1 .*the solver diverged.*{PLACE}.*Try ", capsys.readouterr().err)


@pytest.mark.parallel(3)
@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [("nan", 3, "theta is not finite"), ("exception", 1, "Error: the forcing has a bug")],
)
def test_a_fault_on_one_rank_ends_all_and_is_told_once(
    fault, status, message, tmp_path, monkeypatch, capsys
):
    folder = world().bcast(tmp_path)
    monkeypatch.setenv("FAULT", f"{fault} 3 2")
    assert run(real, folder) == status
    said = "".join(world().allgather(capsys.readouterr().err))
    assert said.count(message) == 1 and said.count("Traceback") == (fault == "exception")
    assert (summary(folder)["status"], summary(folder)["steps"]) == ("failed", 3)


def test_a_bad_initial_state_is_bad_input(tmp_path, capsys):
    assert run(real, tmp_path / "run", "--set", "temperature=-5") == 2
    assert "temperature must be finite and positive" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def descendants(pid):
    with suppress(psutil.NoSuchProcess):
        return [child.pid for child in psutil.Process(pid).children(recursive=True)]
    return []


def kill_when(case, folder, flags, ranks, ready, delay, number=signal.SIGKILL):
    """Start a job, and kill it `delay` seconds after `ready()`. True if it was still going."""
    arguments = command(case, "--out", folder, *flags, ranks=ranks)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(arguments, env=environment(), **quiet) as job:
        deadline = time.monotonic() + 600
        while not ready() and job.poll() is None and time.monotonic() < deadline:
            time.sleep(0.005)
        time.sleep(delay)
        for pid in [job.pid, *descendants(job.pid)] if number == signal.SIGKILL else [job.pid]:
            with suppress(ProcessLookupError):
                os.kill(pid, number)
        job.wait(120)
    return summary(folder)["status"] == "running"


def has_rows(folder, count):
    monitor = folder / "monitor.csv"
    return lambda: monitor.exists() and monitor.read_bytes().count(b"\n") > count


@pytest.mark.slow
@pytest.mark.parametrize(("case", "ranks", "kills"), [("stand_in", 3, 3), ("real", 2, 20)])
def test_kills_at_random_moments_resume_to_the_unbroken_run(case, ranks, kills, tmp_path):
    """With output and a checkpoint at every step, most moments are in the middle of a write."""
    flags = ("--length", "30h", "--output-every", "1h", "--checkpoint-every", "1h")
    assert launch(case, "--out", tmp_path / "unbroken", *flags, ranks=ranks).returncode == 0
    chance = random.Random(ranks)
    for kill in range(kills):
        folder = tmp_path / str(kill)
        ready = has_rows(folder, chance.randrange(18)) if kill else (folder / "summary.json").exists
        assert kill_when(case, folder, flags, ranks, ready, chance.uniform(0, 0.05))
        if case == "stand_in":  # its values do not depend on the number of ranks
            assert run(stand_in, folder, "--resume") == 0
        else:
            assert launch(case, "--out", folder, "--resume", ranks=ranks).returncode == 0
        assert_equal(output(folder), output(tmp_path / "unbroken"))


@pytest.mark.slow
def test_a_run_resumes_after_mpiexec_itself_is_terminated(tmp_path):
    flags = ("--length", "100h", "--checkpoint-every", "3h", "--set", "pause=0.02")
    whole, ended = tmp_path / "whole", tmp_path / "ended"
    kill_when("stand_in", ended, flags, 2, has_rows(ended, 5), 0, signal.SIGTERM)
    assert summary(ended)["steps"] < 100
    assert run(stand_in, ended, "--resume") == run(stand_in, whole, "--length", "100h") == 0
    assert_equal(output(ended), output(whole))


def cache_in(folder):
    names = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
    return {name: str(folder / name) for name in names}


def test_changing_a_number_compiles_nothing(unbroken, tmp_path):
    """After `unbroken`, a kernel that this process has not loaded would have to be built anew."""

    def libraries():
        return set(re.findall(r"/\S+\.so$", Path("/proc/self/maps").read_text(), re.MULTILINE))

    before = libraries()
    changes = "alpha=0.6 tau_u=0.6 radius=5e6 gravity=9 top=14e3 mountain_height=700 wind=11"
    assert run(real, tmp_path, "--dt=40min", *(f"--set={each}" for each in changes.split())) == 0
    assert libraries() == before


@pytest.mark.slow
def test_jobs_that_start_together_on_an_empty_kernel_cache_all_succeed(unbroken, tmp_path):
    cache = cache_in(tmp_path / "cache")
    jobs = [
        subprocess.Popen(
            command("real", "--out", tmp_path / str(job), ranks=ranks), env=environment(**cache)
        )
        for job, ranks in enumerate([1, 1, 1, 2])
    ]
    assert [job.wait(3000) for job in jobs] == [0, 0, 0, 0]
    for job in range(3):
        assert_equal(output(tmp_path / str(job)), output(unbroken))

    compiled = set((tmp_path / "cache").rglob("*.so"))
    changed = launch("real", "--out", tmp_path / "other", "--dt=40min", "--set=alpha=0.6", **cache)
    assert changed.returncode == 0
    assert compiled and set((tmp_path / "cache").rglob("*.so")) == compiled


def resident(pid):
    return psutil.Process(pid).memory_info().rss


@pytest.mark.slow
def test_memory_stays_flat_over_3000_steps_on_two_ranks(tmp_path):
    flags = "--mesh C6L6 --dt 10min --length 30d --output-every 100min --checkpoint-every 10h"
    arguments = command("real", "--out", tmp_path, *flags.split(), ranks=2)
    held = []
    with subprocess.Popen(arguments, env=environment()) as job:
        for rows in (100, 3100):
            while not has_rows(tmp_path, rows)():
                assert job.poll() is None
                time.sleep(0.2)
            held.append(sum(map(resident, descendants(job.pid))))
        os.kill(descendants(job.pid)[0], signal.SIGTERM)
    print("resident bytes at steps 100 and 3100:", held)
    assert job.returncode == 4 and held[1] < 1.02 * held[0]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_memory_stays_flat_when_thirty_models_are_built_and_dropped(ranks):
    script = (
        "import os, run_cases, test_run_model\n"
        "for _ in range(30):\n"
        "    model = run_cases.real.model(mesh='C12L6')\n"
        "    model.step(); model.state.wind; comm = model.mesh.comm\n"
        "    del model\n"
        "    held = comm.allreduce(test_run_model.resident(os.getpid()))\n"
        "    if comm.rank == 0: print(held)"
    )
    job = subprocess.run(
        ["mpiexec", "-n", str(ranks), sys.executable, "-c", script],
        cwd=Path(__file__).parents[1],
        env=environment(),
        stdout=subprocess.PIPE,
        check=True,
        timeout=3000,
    )
    held = list(map(int, job.stdout.split()))
    print("resident bytes after each model:", held)
    assert len(held) == 30 and max(held[20:]) < 1.02 * max(held[:10])
