"""The package, installed outside the checkout. It needs a package index, so it is marked slow."""

import json
import os
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
WAVE = ("-m", "testcases.baroclinic_wave", "--mesh", "C6L30", "--length", "1d")


def call(*command, cwd, status=0):
    hidden = ("PYTHONPATH", "VIRTUAL_ENV")
    variables = {name: value for name, value in os.environ.items() if name not in hidden}
    done = subprocess.run(
        command, cwd=cwd, env=variables, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def packages(python, cwd):
    listing = call(python, "-m", "pip", "list", "--format=freeze", cwd=cwd)
    return {line.lower() for line in listing.splitlines() if "==" in line}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call("git", "clone", ROOT, "clone", cwd=folder)
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "./clone", cwd=folder)
    (built,) = folder.glob("*.whl")
    tracked = call("git", "ls-files", "dyncore", "testcases", "transport", cwd=folder / "clone")
    shutil.rmtree(folder / "clone")
    assert set(tracked.split()) <= set(zipfile.ZipFile(built).namelist())
    return built


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_runs_under_mpi_beside_an_existing_firedrake(source, wheel, tmp_path):
    python, existing = tmp_path / "env/bin/python", packages(sys.executable, tmp_path)
    call(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    (own,) = tmp_path.glob("env/lib/*/site-packages")
    lines = (f"import site; site.addsitedir({path!r})\n" for path in site.getsitepackages())
    (own / "firedrake.pth").write_text("".join(lines))
    wanted = wheel if source == "wheel" else f"git+{ROOT.as_uri()}"
    call(python, "-m", "pip", "install", wanted, cwd=tmp_path)

    assert [path.name.split("-")[0] for path in own.glob("*.dist-info")] == ["dyncore"]
    assert packages(sys.executable, tmp_path) == existing
    assert str(own) in call(python, "-c", "import dyncore; print(dyncore.__file__)", cwd=tmp_path)
    call("mpiexec", "-n", "2", python, *WAVE, "--out", "wave", cwd=tmp_path)
    summary = json.loads((tmp_path / "wave/summary.json").read_text())
    assert (summary["status"], summary["ranks"]) == ("finished", 2)
    assert summary["results"]["mass_drift"] < 1e-12
    assert "wave.png" in call(tmp_path / "env/bin/dyncore", "plot", "wave", cwd=tmp_path)


def test_runs_can_be_read_without_firedrake(wheel, tmp_path):
    call(sys.executable, *WAVE, "--out", tmp_path / "wave", cwd=ROOT)
    call(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    python, dyncore = tmp_path / "env/bin/python", tmp_path / "env/bin/dyncore"
    call(python, "-m", "pip", "install", wheel, cwd=tmp_path)
    installed = " ".join(packages(python, tmp_path))
    assert not any(name in installed for name in ("firedrake", "petsc", "mpi"))

    call(dyncore, "plot", "wave", cwd=tmp_path)
    assert (tmp_path / "wave/wave.png").read_bytes().startswith(b"\x89PNG")
    call(dyncore, "regrid", "wave", "--degrees", "5", cwd=tmp_path)
    assert (tmp_path / "wave/latlon.nc").stat().st_size > 72 * 36 * 30
    assert "min_surface_pressure" in call(dyncore, "table", "wave", cwd=tmp_path)
    assert "--mesh" in call(python, *WAVE, "--help", cwd=tmp_path)
    refusal = call(python, *WAVE, "--out", "again", cwd=tmp_path, status=2)
    assert "Firedrake" in refusal and "Traceback" not in refusal
    assert not (tmp_path / "again").exists()
