"""What users type: durations, mesh names, --set values, and all that is refused before any work."""

import subprocess
import sys
from fractions import Fraction
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from run_cases import command, environment, launch, real

from dyncore.settings.arguments import parse_arguments
from dyncore.settings.durations import format_duration, parse_duration
from dyncore.settings.errors import InputError
from dyncore.settings.time_step import is_due, steps_to

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=25)
# Kernels built with -ffast-math make the whole process flush subnormal numbers to zero.
floats = partial(st.floats, allow_subnormal=False)
UNITS = {"": 1, "s": 1, "min": 60, "h": 3600, "d": 86400, " days": 86400, "H": 3600}


def resolved(*arguments):
    return real.settings(**parse_arguments(real, arguments).changes)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("900", 900), ("900s", 900), ("15min", 900), ("6h", 21600), ("0.5d", 43200), ("1e3", 1000)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@seeded
@given(st.decimals(0, 10**6, places=3), st.sampled_from(sorted(UNITS)))
def test_a_duration_is_its_number_times_its_unit(number, unit):
    assert parse_duration(f" {number}{unit} ") == float(Fraction(number) * UNITS[unit])


@seeded
@given(floats(0, 1e30) | st.integers(0, 10**6).map(lambda minutes: 60.0 * minutes))
def test_a_formatted_duration_reads_back(seconds):
    assert parse_duration(format_duration(seconds)) == seconds


@pytest.mark.parametrize(
    "text", ["", "h", "1h30min", "1:30", "5m", "1_000", "-1s", "inf", "nan", "1e999", "1e", "٣h"]
)
def test_what_is_no_duration_is_refused_by_name(text):
    with pytest.raises(InputError, match="--dt"):
        parse_duration(text, "--dt")


@seeded
@given(
    st.integers(0, 999),
    st.integers(0, 999),
    st.sampled_from(["--dt={}h", "--wall-limit={}", "--set=alpha={}", "--set=top={}"]),
)
def test_a_decimal_comma_is_named(whole, part, flag):
    with pytest.raises(InputError, match=rf"decimal comma.*{whole}\.{part}"):
        resolved(flag.format(f"{whole},{part}"))


@seeded
@given(st.integers(3, 896), st.integers(4, 55), st.sampled_from(["C{}L{}", "c{}l{}", "c{}L{}"]))
def test_any_mesh_gets_a_step_that_keeps_the_courant_number_and_divides_the_output(n, m, form):
    chosen = resolved("--mesh", form.format(n, m))
    assert chosen.mesh == f"C{n}L{m}"
    assert 0.7 <= chosen.dt / (3600 * 4 / n) <= 1 + 1e-6
    assert steps_to(7200, chosen.dt) * chosen.dt == pytest.approx(7200, rel=1e-14)


@pytest.mark.parametrize("text", ["", "C24", "L30", "24L30", "C24 L30", "C-4L6", "C4.5L6", "C0L0"])
def test_what_is_no_mesh_is_refused_by_name(text):
    with pytest.raises(InputError, match="mesh"):
        resolved(f"--mesh={text}")


@seeded
@given(floats(0, 1), st.integers(1, 99), st.booleans(), st.sampled_from([str, str.upper]))
def test_set_values_arrive_exactly_and_with_their_types(alpha, count, clip, spelling):
    values = {"alpha": alpha, "outer_iterations": count, "clip_theta": clip}
    scheme = resolved(*(f"--set={name}={spelling(str(v))}" for name, v in values.items())).scheme
    for name, value in values.items():
        assert (getattr(scheme, name), type(getattr(scheme, name))) == (value, type(value))


@pytest.mark.parametrize(
    "name", ["alpha", "retries", "clip_theta", "geometry", "top", "means_from"]
)
def test_what_is_no_value_is_refused_by_name(name):
    for text in "", "nan", "-inf", "1e999", "1=2", "0.5.1", "1_0", "-1":
        with pytest.raises(InputError, match=name):
            resolved(f"--set={name}={text}")


@seeded
@given(st.integers(1, 50), st.integers(1, 200))
def test_output_falls_on_the_first_step_at_or_after_its_time(dt, interval):
    expected = {-(-multiple * interval // dt) for multiple in range(60 * dt)}
    due = {step for step in range(60) if is_due(step, dt / 10, interval / 10)}
    assert due == {step for step in expected if step < 60}


def test_the_step_follows_the_radius_and_the_users_output_interval():
    assert resolved("--set", f"radius={6371229 / 10}").dt == 360
    assert resolved("--output-every", "90min").dt == 1800
    assert resolved("--output-every", "1s").dt == 3600
    assert resolved("--mesh", "C8L6", "--dt", "7min").dt == 420


def test_lists():
    chosen = resolved("--set=levels=0,1e3, 3000,6000,12000", "--set=pressure_levels=30000,90000")
    assert chosen.levels == (0, 1000, 3000, 6000, 12000)
    assert chosen.pressure_levels == (90000, 30000)


REFUSALS = {
    "--lenght 1d": "unknown flag --lenght; did you mean --length?",
    "--len 1d": "did you mean --length?",
    "--alpha 0.5": "did you mean --set alpha=VALUE?",
    "-ksp_monitor": "PETSC_OPTIONS",
    "C4L6": "unexpected argument C4L6",
    "--dt": "--dt: expected one argument",
    "--set alhpa=0.5": "no parameter 'alhpa'; did you mean alpha?",
    "--set rtol=0.5": "did you mean solver_rtol?",
    "--set alpha": "NAME=VALUE",
    "--set alpha=1.5": "alpha must be at least 0 and at most 1, not 1.5",
    "--set alpha=nan": "alpha must be a finite number",
    "--set outer_iterations=2.5": "outer_iterations must be a whole number",
    "--set clip_theta=maybe": "clip_theta must be true or false",
    "--set gravity_law=linear": "must be one of inverse_square, constant",
    "--set pressure_levels=500,500": "different pressures",
    "--set divergence_time=nevr": "It may also be auto or never",
    "--set diffusion_order=3": "must be one of 2, 4",
    "--set pressure_levels=": "one or more different pressures",
    "--perturb -1": "perturb must be at least 0",
    "--member 1.5": "member must be a whole number",
    "--dt 0": "dt must be above 0",
    "--dt -5s": "dt must be finite and not negative",
    "--dt 1e-300": "more than 1e12 steps",
    "--length 5m": "'5m' is not a duration",
    "--output-every 0": "output_every must be above 0",
    "--mesh C2L6": "at least 3",
    "--mesh C4L3": "at least 4 layers",
    "--set mountain_height=90000": "the orography reaches the lid",
    "--mesh C4L4 --set levels=0,3000,2000,9000,12000": "levels must increase",
    "--set levels=0,12000": "6 layers need 7 levels",
    "--mesh C20000L100": "32-bit indices",
    "--mesh C896L55": "GB of memory, and this machine has",
    "--mesh C4L3000000": "GB of memory, and this machine has",
    "--mesh C4L6 --set mesh=C5L6": "give either --mesh C4L6 or --set mesh=C5L6",
    "--set pressure_levels=850psi": "pressure_levels must be numbers in Pa, hPa",
    "--start-from=": "--start-from needs a run folder",
    "--resume": "no checkpoint to resume from",
    "--resume --overwrite": "either --resume or --overwrite",
    "--start-from nowhere": "cannot read the checkpoint nowhere",
}


@pytest.mark.parametrize("flags", REFUSALS)
def test_bad_input_is_refused_before_anything_is_written(flags, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("dyncore.run.memory.memory_limit", lambda: 16e9)
    assert real.run(["--out", str(tmp_path / "new" / "run"), *flags.split()]) == 2
    error = capsys.readouterr().err
    assert REFUSALS[flags] in error
    assert error.count("\n") == 1
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["file", "file/run"])
def test_an_unwritable_folder_is_refused(name, tmp_path, capsys):
    (tmp_path / "file").write_text("mine")
    assert real.run(["--out", str(tmp_path / name)]) == 2
    assert f"cannot write to the folder {tmp_path / name}" in capsys.readouterr().err
    assert (tmp_path / "file").read_text() == "mine"


@pytest.mark.slow
def test_more_ranks_than_the_mesh_can_serve_are_refused_once(tmp_path):
    job = launch("real", "--mesh", "C3L4", "--out", tmp_path / "run", ranks=14)
    assert job.returncode == 2
    assert job.stderr.count("can serve at most 13 ranks, not 14") == 1
    assert not any(tmp_path.iterdir())


@pytest.mark.parallel([1, 3])
def test_help_lists_units_and_defaults_once(capsys):
    assert real.run(["--help"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    for text in ("mountain_height=1000 m", "alpha=0.55", "radius=6371229 m", "(default 10h)"):
        assert said.count(text) == (MPI.COMM_WORLD.rank == 0)


def test_the_last_check_comes_before_the_slow_imports(tmp_path):
    job = launch(
        "real", "--set=mountain_height=9e4", "--out", tmp_path, PYTHONPROFILEIMPORTTIME="1"
    )
    assert job.returncode == 2
    imported = {line.split("|")[-1].strip() for line in job.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"firedrake", "petsc4py", "xarray", "matplotlib", "scipy"}


@pytest.mark.parametrize("absent", ["firedrake", pytest.param("mpi4py", marks=pytest.mark.slow)])
def test_without_firedrake_a_case_says_how_to_get_it(absent, tmp_path):
    _, script, *arguments = command("real", "--out", tmp_path / "run")
    code = f"import runpy, sys; sys.modules[{absent!r}] = None; "
    code += f"runpy.run_path({script!r}, run_name='__main__')"
    job = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        env=environment(),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert job.returncode == 2
    assert "needs Firedrake" in job.stderr and "make run" in job.stderr
    assert not any(tmp_path.iterdir())


def test_the_cases_are_listed(capsys):
    from testcases.__main__ import main

    main()
    lines = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert ["baroclinic_wave", "C96L30"] in lines and ["held_suarez", "C48L30"] in lines
