"""Resuming after the folder, or a file that the case reads, has been moved or rewritten."""

import io
import os
import re
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import netCDF4
import numpy as np
import pandas
import pytest
import xarray
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_equal
from run_cases import (
    HillParameters,
    StandInModel,
    StandInSetup,
    arrays,
    contents,
    launch,
    output,
    real,
    run,
    setup,
    stand_in,
    summary,
)

from dyncore import InputError, parameter
from dyncore.files import parallel


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    assert run(stand_in, folder / "whole", "--length=6h") == 0
    assert run(stand_in, folder / "half", "--length=3h") == 0
    return folder


@pytest.fixture
def half(runs, tmp_path):
    return shutil.copytree(runs / "half", tmp_path / "half")


def rewrite(folder, change=lambda fields: fields, each=None, **options):
    fields = change(xarray.load_dataset(folder / "fields.nc"))
    encoding = {name: dict(each) for name in StandInModel.field_names if each}
    (folder / "fields.nc").unlink()
    fields.to_netcdf(folder / "fields.nc", encoding=encoding, **options)


def in_days(fields):
    fields.time.encoding.update(units="days since 1999-12-31", dtype="f8")
    return fields


PACKED = {"dtype": "i4", "scale_factor": 0.5, "_FillValue": -1}
REWRITES = {
    "as it comes": {},
    "compressed": {"each": {"zlib": True, "shuffle": True}},
    "single": {"each": {"dtype": "f4"}},
    "packed": {"each": PACKED},
    "classic": {"format": "NETCDF3_64BIT"},
    "fixed time": {"unlimited_dims": (), "change": lambda fields: fields.drop_encoding()},
    "transposed": {"change": lambda fields: fields.drop_encoding().transpose("face", ...)},
    "other units of time": {"change": in_days},
    "one more field": {"change": lambda fields: fields.assign(mine=2 * fields.u)},
}


def quick_only(names, *quick):
    return [pytest.param(name, marks=[] if name in quick else pytest.mark.slow) for name in names]


@pytest.mark.parametrize("how", quick_only(REWRITES, "compressed", "classic", "transposed"))
def test_a_rewritten_fields_file_grows_into_the_unbroken_one(how, runs, half, capsys):
    rewrite(half, **REWRITES[how])
    rewritten = (half / "fields.nc").read_bytes()
    assert run(stand_in, half, "--resume", "--length=6h") == 0
    assert "it is kept as fields_rewritten_1.nc" in capsys.readouterr().out
    assert (half / "fields_rewritten_1.nc").read_bytes() == rewritten
    assert_equal(arrays(half / "fields.nc"), arrays(runs / "whole" / "fields.nc"))


@pytest.mark.slow
def test_three_ranks_carry_on_with_the_fields_that_a_rewritten_file_has_kept(runs, half):
    rewrite(half, lambda fields: fields.drop_vars("theta"))
    job = launch("stand_in", "--out", half, "--resume", "--length=6h", ranks=3)
    assert job.returncode == 0 and job.stdout.count("without theta") == 1
    expected = arrays(runs / "whole" / "fields.nc")
    del expected["theta"]
    assert_equal(arrays(half / "fields.nc"), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda fields: fields.isel(layer=[0, 1]), "its layer has 2 values, not 6"),
        (lambda fields: fields.sortby("lat"), "another order"),
        (lambda fields: fields.sortby("pressure_level"), "pressure_level has other values"),
        (lambda fields: fields.isel(time=0), "no time axis"),
        (lambda fields: fields.assign(u=fields.u.mean("layer")), "u is not on the dimensions"),
    ],
)
def test_a_part_of_the_fields_is_refused_and_left_as_it_is(change, message, half, capsys):
    rewrite(half, lambda fields: change(fields.drop_encoding()))
    before = contents(half)
    assert run(stand_in, half, "--resume", "--length=6h") == 2
    assert message in capsys.readouterr().err and contents(half) == before


def test_an_attribute_that_was_added_in_place_stays(runs, half):
    with netCDF4.Dataset(half / "fields.nc", "a") as file:
        file.comment = 500 * "mine "
    assert run(stand_in, half, "--resume", "--length=6h") == 0
    assert_equal(output(half), output(runs / "whole"))
    assert xarray.load_dataset(half / "fields.nc").comment == 500 * "mine "


def test_a_file_that_is_rewritten_under_a_running_job_comes_to_no_harm(runs, half, monkeypatch):
    def step(self, step=StandInModel.step):
        step(self)
        if self.steps == 5:
            rewrite(half, each={"zlib": True})

    with monkeypatch.context() as patch:
        patch.setattr(StandInModel, "step", step)
        assert run(stand_in, half, "--resume", "--length=6h") == 1
    assert "another program has rewritten it" in summary(half)["message"]
    assert run(stand_in, half, "--resume") == 0
    assert_equal(arrays(half / "fields.nc"), arrays(runs / "whole" / "fields.nc"))


def test_a_killed_jobs_journal_is_not_applied_to_another_file(runs, half, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(parallel, "apply_journal", lambda path: 1 / 0)
        assert run(stand_in, half, "--resume", "--length=6h") == 1
    assert (half / ".fields.nc.journal").exists()
    rewrite(half, lambda fields: fields.assign(mine=fields.theta))
    rewritten = (half / "fields.nc").read_bytes()
    assert run(stand_in, half, "--resume", "--length=6h") == 0
    assert (half / "fields_rewritten_1.nc").read_bytes() == rewritten
    assert_equal(arrays(half / "fields.nc"), arrays(runs / "whole" / "fields.nc"))


def test_a_backup_made_of_hard_links_is_left_alone(runs, half, tmp_path):
    backup = shutil.copytree(half, tmp_path / "backup", copy_function=os.link)
    assert run(stand_in, half, "--resume", "--length=6h") == 0
    assert contents(backup) == contents(runs / "half")
    assert_equal(output(half), output(runs / "whole"))


SAVED = {
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "wide tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "spaces": lambda text: text.replace(",", ", ").rstrip().encode(),
    "semicolons": lambda text: ("sep=;\n" + text.replace(",", ";").replace("\n", ";\n")).encode(),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).replace("\n", "\n\n").encode(),
    "titles": lambda text: ("My run\n" + text.replace("_", " ").title()).encode(),
    "pandas": lambda text: pandas.read_csv(io.StringIO(text), dtype=str).to_csv().encode(),
}


@pytest.mark.parametrize("how", quick_only(SAVED, "spaces", "semicolons", "pandas"))
def test_a_monitor_that_another_program_has_saved_goes_on(how, runs, half):
    path = half / "monitor.csv"
    path.write_bytes(SAVED[how](path.read_text()))
    assert run(stand_in, half, "--resume", "--length=6h") == 0
    assert_equal(output(half), output(runs / "whole"))


@dataclass(frozen=True, kw_only=True)
class FileParameters(HillParameters):
    orography_file: str = parameter("", "holds the height of the ground")
    heating_file: Path = parameter(Path(), "holds something else")


def setup_from_files(settings):
    path = Path(settings.parameters.orography_file)
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    height = float(path.read_text())
    return replace(StandInSetup(**vars(setup(settings))), orography=lambda lon, lat: height * lat)


from_files = replace(stand_in, setup=setup_from_files, parameters=FileParameters())


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A run that was given relative paths, by a job in the folder `project`."""
    folder = tmp_path / "project"
    (folder / "data").mkdir(parents=True)
    (folder / "data" / "ground").write_text("100")
    (folder / "data" / "heat").write_text("1")
    monkeypatch.chdir(folder)
    files = ("--set=orography_file=data/ground", "--set=heating_file=data/heat")
    assert run(from_files, "runs/a", "--length=1h", *files) == 0
    monkeypatch.chdir(tmp_path)
    return folder


def test_a_run_finds_its_files_from_another_directory_and_after_a_move(project, tmp_path, capsys):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "heat").write_text("not the run's")
    copy = shutil.copytree(project / "runs" / "a", tmp_path / "copy")
    assert run(from_files, copy, "--resume", "--length=2h") == 0
    assert summary(copy)["settings"]["heating_file"] == str(project / "data" / "heat")

    assert f"orography_file={project}/data/ground is taken for" in capsys.readouterr().out

    moved = project.rename(tmp_path / "moved")
    assert run(from_files, moved / "runs" / "a", "--resume", "--length=2h") == 2
    assert "Give its new path with --set orography_file=PATH" in capsys.readouterr().err
    os.chdir(moved)  # where the paths lead to the files again, as they were typed
    assert run(from_files, "branch", "--start-from", "runs/a", "--length=0") == 0
    assert run(from_files, "runs/a", "--resume", "--length=2h") == 0
    assert summary(moved / "runs" / "a")["files"]["heating_file"] == f"{moved}/data/heat"
    fields = arrays(moved / "runs" / "a" / "fields.nc")
    assert_allclose(fields["node_surface_height"], 100 * np.radians(fields["node_lat"]))


@pytest.mark.parametrize(
    ("name", "content", "refusal"),
    [
        ("orography_file", "1e2", ""),
        ("orography_file", "101", "the orography differs"),
        ("heating_file", "1", ""),
        ("heating_file", "2", "--resume keeps its settings"),
    ],
)
def test_a_file_may_be_given_anew_if_it_holds_the_same(name, content, refusal, project, capsys):
    Path("other").write_text(content)
    status = run(from_files, project / "runs/a", "--resume", "--length=2h", f"--set={name}=other")
    assert status == (2 if refusal else 0) and refusal in capsys.readouterr().err


def test_a_moved_file_is_asked_for_and_a_namesake_is_refused(project, tmp_path, capsys):
    folder, resume = project / "runs/a", ("--resume", "--length=2h")
    (project / "data/heat").rename(tmp_path / "heat")
    before = contents(folder)
    assert run(from_files, folder, *resume) == 2
    assert "not there now. Give its new path with --set heating_file=" in capsys.readouterr().err
    (project / "data/heat").write_text("-20")
    for flags in ((folder, *resume), ("branch", "--start-from", folder)):
        assert run(from_files, *flags) == 2
        assert "does not hold what the run began with" in capsys.readouterr().err
    assert contents(folder) == before
    assert run(from_files, folder, *resume, "--set=heating_file=heat") == 0
    assert summary(folder)["files"]["heating_file"] == str(tmp_path / "heat")


@pytest.mark.parallel([1, 3])
@pytest.mark.parametrize(
    "value", quick_only(["in/b.txt", "in", "in/*.txt", "in/a.txt, in/b.txt"], "in/*.txt")
)
def test_files_that_were_edited_in_place_are_refused(value, tmp_path, monkeypatch):
    comm = MPI.COMM_WORLD
    monkeypatch.chdir(root := comm.bcast(tmp_path))

    def write(name, text):
        if comm.rank == 0:
            (root / name).parent.mkdir(exist_ok=True)
            (root / name).write_text(text)
        comm.barrier()

    for name in "ground", "in/a.txt", "in/b.txt":
        write(name, "1")
    files = (f"--set=orography_file={root}/ground", f"--set=heating_file={value}")
    assert run(from_files, root / "a", "--length=1h", *files) == 0
    write("in/b.txt", "2")
    assert run(from_files, root / "a", "--resume", "--length=2h", *files) == 2
    assert run(from_files, root / "b", "--start-from", root / "a", "--length=1h") == 2
    assert run(from_files, root / "b", "--start-from", root / "a", "--length=1h", *files) == 0
    write("in/b.txt", "1")
    write("in/.DS_Store", "left by a file manager")
    monkeypatch.chdir(root / "b")
    assert run(from_files, root / "a", "--resume", "--length=2h", *files) == 0
    assert run(from_files, root / "b", "--resume", "--length=2h") == 2


def test_a_file_that_made_only_the_ground_or_the_start_may_change(project):
    folder = project / "runs/a"
    (project / "data/ground").write_text("1e2")
    assert run(from_files, folder, "--resume", "--length=2h") == 0
    (project / "data/heat").write_text("2")
    exempt = replace(from_files, unchecked_files=("orography_file", "heating_file"))
    assert run(exempt, folder, "--resume", "--length=3h") == 0


def test_no_file_is_checked_if_nothing_of_the_case_acts_after_the_start(tmp_path):
    def only_a_start(settings):
        return replace(real.setup(settings), forcing=None, diagnostics={})

    case, start = replace(real, setup=only_a_start, parameters=FileParameters()), tmp_path / "start"
    start.write_text("1")
    assert run(case, tmp_path / "run", "--length=0", f"--set=heating_file={start}") == 0
    start.write_text("2")
    assert run(case, tmp_path / "run", "--resume", "--length=1h") == 0


def test_a_folder_that_holds_the_run_is_no_input(project):
    files = (f"--set=orography_file={project}/data/ground", f"--set=heating_file={project}")
    assert run(from_files, project / "runs/b", "--length=1h", *files) == 0
    assert run(from_files, project / "runs/b", "--resume", "--length=2h") == 0


def test_start_from_beside_resume_must_name_the_runs_own_source(runs, half, tmp_path, capsys):
    branch = tmp_path / "branch"
    assert run(stand_in, branch, "--start-from", half, "--length=1h") == 0
    for folder in (half, branch):
        assert run(stand_in, folder, "--resume", "--start-from", runs / "whole") == 2
        assert "did not start from" in capsys.readouterr().err
    moved = half.rename(tmp_path / "moved")
    assert run(stand_in, branch, "--resume", "--start-from", moved, "--length=2h") == 0
