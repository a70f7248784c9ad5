"""Writes that several nodes share, on file systems that are less kind than a local disk."""

import errno
import fcntl
import mmap
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from run_cases import StandInModel, arrays, contents, environment, exact, run, stand_in

from dyncore.files import parallel, staging
from dyncore.files.checkpoint import read_checkpoint
from dyncore.run.machine import world
from transport import cubed_sphere


def send_back_whole_pages(monkeypatch):
    """Each rank is a node that reads any page it writes to, and sends it all back on a sync."""
    page, pages, fsync, init = mmap.PAGESIZE, {}, os.fsync, parallel.Writer.__init__

    def opened(self, descriptor, *rest):
        assert fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_WRONLY
        with open(f"/proc/self/fd/{descriptor}", "rb") as file:
            pages[descriptor] = bytearray(file.read()), set()
        init(self, descriptor, *rest)

    def write(descriptor, offset, data):
        copy, dirty = pages[descriptor]
        copy[offset : offset + len(data)] = bytes(data)
        dirty.update(at // page for at in range(offset, offset + len(data)))

    def sync(descriptor):
        copy, dirty = pages.pop(descriptor, (b"", ()))
        for number in dirty:
            os.pwrite(descriptor, copy[number * page :][:page], number * page)
        fsync(descriptor)

    monkeypatch.setattr(parallel.Writer, "__init__", opened)
    monkeypatch.setattr(parallel, "write_at", write)
    monkeypatch.setattr(os, "fsync", sync)


@pytest.mark.parallel(3)
def test_nodes_keep_each_others_writes_and_only_the_first_builds_the_globe(tmp_path, monkeypatch):
    comm, sizes = world(), []
    send_back_whole_pages(monkeypatch)
    points = cubed_sphere.cube_points
    monkeypatch.setattr(
        cubed_sphere, "cube_points", lambda n, at, *xy: sizes.append(at.size) or points(n, at, *xy)
    )
    shared, types = comm.bcast(tmp_path), {3: "float32", 17: "float64"}
    for n, dtype in types.items():
        flags = (f"--mesh=C{n}L5", "--dt=1h", f"--set=output_precision={dtype}")
        assert run(stand_in, shared / dtype, *flags, "--length=3h") == 0
    assert run(stand_in, shared / dtype, "--resume", "--length=4h") == 0
    comm.Barrier()
    assert comm.rank == 0 or max(sizes) <= 2 * 17**2 + 1
    for (n, dtype), last, middle in zip(types.items(), (3, 4), (3, 3.5)):
        fields, means = (arrays(shared / dtype / name) for name in ("fields.nc", "means.nc"))
        columns = np.arange(6 * n * n)
        for name in StandInModel.field_names:
            records = [exact(name, columns, 5, step).T.astype(dtype) for step in (0, 2, last)]
            assert_array_equal(fields[name], records)
            assert_array_equal(means[name], exact(name, columns, 5, middle).T.astype(dtype))


def test_a_checkpoint_that_does_not_read_back_leaves_the_last_one(tmp_path, monkeypatch, capsys):
    assert run(stand_in, tmp_path, "--length", "3h") == 0
    before, write = contents(tmp_path), parallel.write_at

    def lose_the_end(descriptor, offset, data):
        is_checkpoint = "checkpoint" in os.readlink(f"/proc/self/fd/{descriptor}")
        write(descriptor, offset, data[:-8] if is_checkpoint else data)

    monkeypatch.setattr(parallel, "write_at", lose_the_end)
    assert run(stand_in, tmp_path, "--resume", "--length", "6h") == 1
    assert "gave back other bytes than were written" in capsys.readouterr().err
    assert contents(tmp_path).keys() == before.keys()
    assert contents(tmp_path)["checkpoint.h5"] == before["checkpoint.h5"]
    assert read_checkpoint(tmp_path / "checkpoint.h5", world()).header["steps"] == 3


def test_no_name_of_a_file_in_the_making_is_used_twice(tmp_path):
    made = {staging.partial_path(tmp_path / "checkpoint.h5") for _ in range(50)}
    for path in (*made, tmp_path / ".checkpoint.h5.partial"):  # the last is the first release's
        path.touch()
    assert len(made) == 50 and run(stand_in, tmp_path, "--length", "0") == 0
    assert not list(tmp_path.glob(".*"))


def test_a_run_says_once_that_there_are_no_locks(tmp_path, monkeypatch, capsys):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", no_locks)
    assert run(stand_in, tmp_path, "--length", "1h") == 0
    assert capsys.readouterr().err.count("warning: this file system has no locks") == 1


READER = """
import dataclasses, run_cases

def results(outcome):
    import h5py, netCDF4
    path = outcome.folder / "fields.nc"
    return {"records": len(h5py.File(path)["time"]) + len(netCDF4.Dataset(path)["time"])}

dataclasses.replace(run_cases.stand_in, results=results).main()
"""


def test_a_cases_results_can_read_its_files_where_no_lock_can_be_had(tmp_path):
    shim = "#include <errno.h>\nint flock(int file, int how) { errno = ENOLCK; return -1; }\n"
    build = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "no_locks.so"]
    subprocess.run(build, input=shim, text=True, check=True)
    variables = environment(LD_PRELOAD=str(tmp_path / "no_locks.so"))
    variables["PYTHONPATH"] += f":{variables['PYTHONPATH']}/tests"
    variables.pop("HDF5_USE_FILE_LOCKING", None)
    command = [sys.executable, "-c", READER, "--out", tmp_path / "run", "--length", "2h"]
    job = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=120)
    assert job.returncode == 0 and "records = 4" in job.stdout


def test_importing_a_case_leaves_hdf5_for_the_run_to_load():
    """HDF5 reads HDF5_USE_FILE_LOCKING once, as it loads."""
    program = "import sys, testcases.forecast; assert not {'h5py', 'netCDF4'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", program], env=environment(), check=True)
