"""Terrain files of every format and size: read in blocks, with no lock, and within limits."""

import fcntl
import subprocess
import sys
import tracemalloc
import zlib

import h5netcdf
import h5py
import netCDF4
import numpy as np
import pytest
from ground_files import LAT, LON, read, tabulated

from dyncore.orography import read_orography
from dyncore.readers import ground as ground_module
from dyncore.settings.errors import InputError


@pytest.mark.parametrize("layout", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_each_format_is_read_in_blocks_and_not_when_cut_short(tmp_path, monkeypatch, layout):
    expected = read(tmp_path, tabulated())(LON, LAT)
    monkeypatch.setattr(ground_module, "_POINTS_PER_BLOCK", 1000)
    path, dataset = tmp_path / "ground.nc", tabulated().transpose("lon", "lat").expand_dims("time")
    chunks = {"orog": {"chunksizes": (1, 50, 40)}} if layout == "NETCDF4" else {}
    dataset.to_netcdf(path, engine="netcdf4", format=layout, encoding=chunks)
    np.testing.assert_allclose(read_orography(path, "C12L6")(LON, LAT), expected)
    whole = path.read_bytes()
    for size in 8, 50000, len(whole) - 4:
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="ground.nc"):
            read_orography(path, "C12L6")


def test_no_lock_is_asked_for(tmp_path):
    """HDF5's own lock would fail here as it does on a file system that has none."""
    expected = read(tmp_path, tabulated())(LON, LAT)
    with (path := tmp_path / "ground.nc").open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        np.testing.assert_array_equal(read_orography(path, "C12L6")(LON, LAT), expected)


def write_ridges(path, rows, chunks=(540, 540), fill=True):
    """Ridges of 0 and 1000 m, each one point wide, written as copies of one compressed chunk."""
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"lat": rows, "lon": 2 * rows}
        for name, start in ("lat", -90), ("lon", -180):
            axis = file.create_variable(name, (name,), "f8", chunks=(540,))
            if axis.shape[0] < 1e6:
                axis[:] = start + (np.arange(axis.shape[0]) + 0.5) * 180 / rows
        heights = file.create_variable("z", ("lat", "lon"), "i2", chunks=chunks, compression="gzip")
        heights.attrs["units"] = "m"
    if fill:
        chunk = zlib.compress(np.tile(np.int16([0, 1000]), np.prod(chunks) // 2).tobytes())
        with h5py.File(path, "a") as file:
            for row, column in np.ndindex(rows // chunks[0], 2 * rows // chunks[1]):
                file["z"].id.write_direct_chunk((row * chunks[0], column * chunks[1]), chunk)


def test_a_larger_file_takes_no_more_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(ground_module, "_POINTS_PER_BLOCK", 300_000)
    peaks = []
    for rows in 540, 2160:
        write_ridges(tmp_path / "ground.nc", rows)
        tracemalloc.start()
        ground = read_orography(tmp_path / "ground.nc", "C12L6")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        np.testing.assert_allclose(ground(LON, LAT), 500)
    assert peaks[1] < 1.2 * peaks[0]


def copy_as_classic(source, path):
    layout = "NETCDF3_64BIT_OFFSET"
    with netCDF4.Dataset(source) as old, netCDF4.Dataset(path, "w", format=layout) as new:
        for name in "lat", "lon":
            new.createDimension(name, old[name].size)
            new.createVariable(name, "f8", (name,))[:] = old[name][:]
        new.createVariable("z", "i2", ("lat", "lon")).units = "m"
        for row in range(0, old["lat"].size, 540):
            new["z"][row : row + 540] = old["z"][row : row + 540]


@pytest.mark.slow
@pytest.mark.parametrize("classic", [False, True])
def test_a_grid_of_one_minute_is_read_under_a_cap_of_400_mb(tmp_path, classic):
    write_ridges(path := tmp_path / "ground.nc", 10800)
    if classic:
        copy_as_classic(path, path := tmp_path / "classic.nc")
    program = """if True:
        import resource, sys
        resource.setrlimit(resource.RLIMIT_DATA, (400_000_000,) * 2)
        import dyncore
        print(dyncore.read_orography(sys.argv[1], "C90L30")(1.0, 0.5))
    """
    found = subprocess.check_output([sys.executable, "-c", program, path], timeout=600)
    assert float(found) == pytest.approx(500)


@pytest.mark.parametrize(
    "rows, chunks", [(45_000, (540, 540)), (10**9, (540, 540)), (21_600, (21_600, 43_200))]
)
def test_a_file_past_a_limit_is_refused_before_it_is_read(tmp_path, monkeypatch, rows, chunks):
    monkeypatch.delattr(ground_module.Ground, "_blocks")
    write_ridges(tmp_path / "ground.nc", rows, chunks, fill=False)
    with pytest.raises(InputError, match="above the limit"):
        read_orography(tmp_path / "ground.nc", "C12L6")
