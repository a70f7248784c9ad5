"""The example sweep, ensemble and Slurm script, run as they stand on a tiny mesh."""

import csv
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from run_cases import arrays, contents, environment, summary

EXAMPLES = Path(__file__).parents[2] / "examples"


def shell(*arguments, first_on_path="", **variables):
    path = f"{first_on_path}:{Path(sys.executable).parent}:{os.environ['PATH']}".lstrip(":")
    job = subprocess.run(
        arguments,
        env=environment(PATH=path, **variables),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        timeout=900,
    )
    return job.stdout


def test_the_sweep_resumes_the_runs_that_have_begun(tmp_path):
    (tmp_path / "python").write_text('#!/bin/sh\necho "$@"\n')
    (tmp_path / "python").chmod(0o755)
    begun, new = tmp_path / "alpha_0.5", tmp_path / "alpha_0.6"
    begun.mkdir()
    (begun / "summary.json").touch()
    said = shell(EXAMPLES / "sweep.sh", tmp_path, first_on_path=tmp_path, ALPHAS="0.5 0.6")
    assert said == f"-m dyncore table {begun} {new}\n"
    assert (begun / "log.txt").read_text().endswith(f"alpha=0.5 --out {begun} --resume\n")
    assert (new / "log.txt").read_text().endswith(f"alpha=0.6 --out {new}\n")


@pytest.mark.slow
def test_the_sweep_ends_in_a_table_and_can_be_run_again(tmp_path):
    sweep = (EXAMPLES / "sweep.sh", tmp_path, "--mesh", "C4L6", "--dt", "1h", "--length", "2h")
    table = shell(*sweep, ALPHAS="0.5 0.6")
    assert [float(row["alpha"]) for row in csv.DictReader(table.splitlines())] == [0.5, 0.6]
    before = contents(tmp_path / "alpha_0.6")
    assert shell(*sweep, ALPHAS="0.5 0.6") == table
    after = contents(tmp_path / "alpha_0.6")
    assert b"is finished" in after.pop("log.txt") and after.items() <= before.items()


def test_the_ensemble_draws_its_spread_and_can_be_run_again(tmp_path):
    script = runpy.run_path(EXAMPLES / "ensemble.py")
    flags = [str(tmp_path), "--members=2", "--mesh=C4L6", "--spin-up=0"]
    script["main"]([*flags, "--length=6h"])
    script["main"]([*flags, "--length=12h"])
    assert (tmp_path / "spread.png").exists()
    folders = [tmp_path / f"member_{member}" for member in (0, 1)]
    one, other = (arrays(folder / "fields.nc") for folder in folders)
    squares = (one["surface_pressure"][-1] - other["surface_pressure"][-1]) ** 2
    spread = np.sqrt(np.average(squares, weights=one["cell_area"]) / 2) / 100
    curve = script["draw"](folders, 0.1).axes[1].lines[0]
    assert spread > 0 and curve.get_xydata().tolist() == [[0.5, pytest.approx(spread)]]


def one_job(folder, *flags, status=4, limit="4:00:00", requeue=True, **variables):
    """What the Slurm script asks of stand-ins for mpiexec, scontrol and sbatch."""
    for name, ending in {"mpiexec": status, "scontrol": int(not requeue), "sbatch": 0}.items():
        (folder / name).write_text(f'#!/bin/sh\necho {name} "$@"\nexit {ending}\n')
    (folder / "squeue").write_text(f"#!/bin/sh\necho {limit}\n")
    for name in "mpiexec", "scontrol", "sbatch", "squeue":
        (folder / name).chmod(0o755)
    job = {"PATH": f"{folder}:{os.defpath}", "SLURM_JOB_ID": "7", "SLURM_NTASKS": "256"}
    command = ["bash", EXAMPLES / "resubmit.slurm", folder, *flags]
    done = subprocess.run(command, env=job | variables, capture_output=True, text=True, timeout=60)
    assert done.returncode == (0 if status == 4 else status), done.stderr
    return {name: words for name, *words in map(str.split, done.stdout.splitlines())}


def test_the_next_job_keeps_the_options_of_the_first(tmp_path):
    asked = one_job(tmp_path)
    assert asked["scontrol"] == ["requeue", "7"] and "sbatch" not in asked
    job = {"SLURM_JOB_PARTITION": "big", "SLURM_JOB_ACCOUNT": "climate", "SLURM_JOB_QOS": "long"}
    asked = one_job(tmp_path, "--dt", "1h", "--overwrite", requeue=False, limit="1:30:00", **job)
    assert asked["sbatch"] == [
        *"--time=90 --ntasks=256 --partition=big --account=climate --qos=long".split(),
        *(str(EXAMPLES / "resubmit.slurm"), str(tmp_path), "--dt", "1h"),
    ]


@pytest.mark.parametrize("status", [0, 2, 3])
def test_the_chain_ends_with_the_run(tmp_path, status):
    assert list(one_job(tmp_path, status=status)) == ["mpiexec"]


@pytest.mark.parametrize(
    "limit, seconds",
    [("10:00", 480), ("8:09:00", 28740), ("2-00:00:00", 172200), ("UNLIMITED", 13800)],
)
def test_the_wall_limit_follows_the_jobs_time(tmp_path, limit, seconds):
    assert one_job(tmp_path, limit=limit)["mpiexec"][-2:] == ["--wall-limit", str(seconds)]


def test_only_the_first_job_overwrites(tmp_path):
    (tmp_path / "summary.json").touch()
    for restarts, start in ("0", "--overwrite"), ("1", "--resume"):
        words = one_job(tmp_path, "--overwrite", SLURM_RESTART_COUNT=restarts)["mpiexec"]
        assert {"--overwrite", "--resume"} & set(words) == {start}


@pytest.mark.slow
def test_the_slurm_script_submits_itself_until_the_run_is_finished(tmp_path):
    sbatch = tmp_path / "sbatch"  # a queue with no waiting
    drop_options = 'while [ "${1#--}" != "$1" ]; do shift; done'
    sbatch.write_text(f'#!/bin/sh\necho "Submitted batch job"\n{drop_options}\nexec bash "$@"\n')
    sbatch.chmod(0o755)
    for refusing in "scontrol", "squeue":
        (tmp_path / refusing).symlink_to(shutil.which("false"))
    flags = ("--mesh", "C4L6", "--dt", "1h", "--length", "2h", "--wall-limit", "0")
    script = EXAMPLES / "resubmit.slurm"
    log = shell(sbatch, script, tmp_path / "run", *flags, first_on_path=tmp_path, SLURM_NTASKS="1")
    assert log.count("Submitted batch job") == 2
    assert summary(tmp_path / "run")["status"] == "finished"
