"""What is typed takes effect or is refused, and what a run changes on its own it says."""

import os
import signal
import subprocess
import sys
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from run_cases import (
    HillParameters,
    StandInModel,
    arrays,
    environment,
    launch,
    real,
    run,
    stand_in,
    summary,
)

from dyncore import parameter
from dyncore.run.machine import world
from dyncore.settings.arguments import parse_arguments


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    assert run(real, folder, "--length", "2h") == 0
    return folder


@pytest.mark.parametrize(
    "gas",
    [
        pytest.param({"reference_pressure": 101325}, marks=pytest.mark.slow),
        pytest.param({"gas_constant": 189}, marks=pytest.mark.slow),
        pytest.param({"heat_capacity": 1300}, marks=pytest.mark.slow),
        {"gas_constant": 300, "heat_capacity": 900, "reference_pressure": 610},
    ],
)
def test_a_state_in_another_gas_keeps_its_pressure_and_its_balance(gas, source, tmp_path, capsys):
    flags = [f"--set={name}={value}" for name, value in gas.items()]
    assert run(real, tmp_path, "--start-from", source, *flags) == 0
    assert "It keeps its pressure, density and wind" in capsys.readouterr().out
    old, new = arrays(source / "fields.nc"), arrays(tmp_path / "fields.nc")
    was, now = real.planet, replace(real.planet, **gas)
    pressure = was.reference_pressure * old["exner"][-1] ** (1 / was.kappa)
    assert_allclose(now.reference_pressure * new["exner"][0] ** (1 / now.kappa), pressure, 1e-13)
    assert_allclose(
        now.gas_constant * new["density"][0] * new["temperature"][0],
        was.gas_constant * old["density"][-1] * old["temperature"][-1],
        1e-13,
    )
    assert_allclose(new["density"][0], old["density"][-1], 1e-3)
    assert_allclose(new["u"][0], old["u"][-1], 1e-13)
    assert np.abs(new["w"][-1]).max() < 2 * np.abs(old["w"][-1]).max()


def test_a_start_from_another_run_says_what_it_does_with_tracers(source, tmp_path, capsys):
    def with_ash(settings):
        return replace(real.setup(settings), tracers={"ash": lambda lon, lat, z: 3.0})

    case = replace(real, setup=with_ash)
    assert run(case, tmp_path, "--start-from", source, "--length=0", "--set=gravity=9") == 0
    said = capsys.readouterr().out
    assert "has no ash" in said and "no tracer smoke" in said and "gravity=9.80665, so" in said
    assert (arrays(tmp_path / "fields.nc")["ash"] == 3).all()
    assert run(real, tmp_path, "--resume", "--length=1h") == 2


@pytest.mark.parametrize(
    ("flags", "note"),
    [
        ("--length 90min", "so the run ends at 2h"),
        ("--dt 1h --output-every 90min", "output_every is no whole number of steps of 1h"),
        ("--checkpoint-every 1min", "checkpoint_every is no whole number of steps"),
        ("--set damping_base=5000", "damping_base cannot take effect: damping_rate is 0"),
        ("--set sponge_base=5000", "sponge_base cannot take effect: sponge_rate is 0"),
        ("--member 3", "member cannot take effect: perturb is 0"),
        ("--set means_from=1d", "means_from cannot take effect"),
        ("--output-every never --set means_from=never --set output_precision=single", "both never"),
        ("--set alpha=0.6 --output-every 30min", None),
    ],
)
def test_notes(flags, note, tmp_path, capsys):
    assert run(stand_in, tmp_path, "--length=1h", *flags.split()) == 0
    notes = [line for line in capsys.readouterr().out.splitlines() if line.startswith("note: ")]
    assert [note in line for line in notes] == [True] * (note is not None)


@pytest.mark.parametrize(
    "text", ["85000,50000", "850hPa,500hPa", "500, 850 hPa", "85kPa 0.5bar", "[850mb, 5e4Pa]"]
)
def test_pressure_levels_may_have_units(text):
    changes = parse_arguments(real, [f"--set=pressure_levels={text}"]).changes
    assert real.settings(**changes).pressure_levels == (85000, 50000)
    assert real.settings(pressure_levels=text).pressure_levels == (85000, 50000)


def test_pressure_levels_that_were_meant_as_hectopascals_are_named(tmp_path, capsys):
    assert run(real, tmp_path, "--length=0", "--set=pressure_levels=850,500") == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: pressure_levels 850, 500 Pa") and "not hPa" in line


def test_a_cases_parameter_of_any_type_arrives_as_that_type_and_is_stored(tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Own(HillParameters):
        centre: tuple = parameter((0.0, 45.0), "a pair")
        names: list = field(default_factory=lambda: ["a"])
        folder: Path = parameter(Path("here"), "a path")
        limit: float | None = parameter(None, "a number if any")
        seed: int = parameter(np.int64(1), "NumPy's")

    seen = []
    case = replace(stand_in, parameters=Own(), setup=lambda s: seen.append(s) or stand_in.setup(s))
    typed = "centre=10,22.5 names=b,c folder='there' limit=1e3 seed=7"
    flags = [f"--set={each}" for each in typed.split()]
    assert case.run(["--out", tmp_path, "--length", 0, *flags]) == 0
    assert case.run(f"--out '{tmp_path}' --resume --length 1h") == 0
    assert run(case, tmp_path, "--resume", "--length=2h", *flags) == 0
    expected = Own(centre=(10, 22.5), names=["b", "c"], folder=Path("there"), limit=1000, seed=7)
    assert [settings.parameters for settings in seen] == 3 * [expected]


@pytest.mark.parallel([1, 3])
def test_a_warning_on_any_rank_is_one_plain_line(tmp_path, monkeypatch, capsys):
    comm = world()

    def step(self, step=StandInModel.step):
        warnings.warn("from all,\n at every step", stacklevel=1)
        if comm.rank == comm.size - 1:
            warnings.warn(f"from the last at step {self.steps}", RuntimeWarning, stacklevel=1)
        step(self)

    monkeypatch.setattr(StandInModel, "step", step)
    assert run(stand_in, comm.bcast(tmp_path), "--length=12h", "--output-every=never") == 0
    lines = ["from all, at every step", *(f"from the last at step {step}" for step in range(10))]
    expected = [f"warning: {line}" for line in lines if comm.rank == 0]
    assert capsys.readouterr().err.splitlines() == expected


@pytest.mark.slow
def test_the_summary_has_petscs_options_before_petsc_has_started(tmp_path):
    options = "-dyncore_ksp_monitor -dyncore_ksp_atol -1e-3 -log_view ':my log'"
    assert (
        launch("stand_in", "--out", tmp_path, "--length=0", PETSC_OPTIONS=options).returncode == 0
    )
    expected = {"dyncore_ksp_monitor": "", "dyncore_ksp_atol": "-1e-3", "log_view": ":my log"}
    assert summary(tmp_path)["petsc_options"] == expected


def test_a_case_that_starts_petsc_first_keeps_its_flags_and_its_signals(tmp_path):
    code = "from petsc4py import init; import sys; init(['case', *sys.argv[1:]])\n"
    code += "import run_cases; run_cases.stand_in.main()"
    arguments = [sys.executable, "-c", code, "--length", "3h", "--set=pause=0.05", "--out"]
    options = {
        "env": environment(PETSC_OPTIONS="-options_left -my_option 3", FAULT="SIGHUP 1 0"),
        "cwd": Path(__file__).parents[1],
        "preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN),  # as nohup does
        "text": True,
    }
    job = subprocess.run([*arguments, tmp_path / "a"], capture_output=True, timeout=120, **options)
    assert job.returncode == 0 and "name:-my_option" in job.stdout and "name:--" not in job.stdout
    assert summary(tmp_path / "a")["petsc_options"] == {"my_option": "3", "options_left": ""}

    reader, closed = os.pipe()
    os.close(reader)
    job = subprocess.run([*arguments, tmp_path / "b"], stdout=closed, timeout=120, **options)
    os.close(closed)
    assert job.returncode == 0 and summary(tmp_path / "b")["status"] == "finished"


class CompilationError(RuntimeError):
    pass


@pytest.mark.parametrize(
    ("name", "method", "when", "steps"),
    [("SIGUSR1", "__init__", 0, 0), ("SIGINT", "step", 0, 1), ("SIGTERM", "step", 2, 2)],
)
def test_a_signal_that_reaches_the_compiler_too_is_a_stop(
    name, method, when, steps, tmp_path, monkeypatch
):
    """The compiler survives while the model is built and in its first step, and not later."""
    compiler = f"import os, signal; os.kill(os.getpid(), signal.{name})"
    plain = getattr(StandInModel, method)

    def compile_first(self, *arguments):
        if getattr(self, "steps", 0) == when:
            signal.raise_signal(getattr(signal, name))
            if subprocess.run([sys.executable, "-S", "-c", compiler]).returncode:
                raise CompilationError
        plain(self, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(StandInModel, method, compile_first)
        assert run(stand_in, tmp_path, "--length=3h") == 4
    expected = {"status": "stopped", "message": f"stopped by {name}", "steps": steps}
    assert summary(tmp_path).items() >= expected.items()
    assert run(stand_in, tmp_path, "--resume") == 0
