"""Data that has been sorted, cut, rewritten or moved gives the answers of the untouched data."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from synthetic_run import fields, write_run

from dyncore.__main__ import main
from dyncore.figures import Map, Section, ZonalMean
from dyncore.post import (
    eddy_flux,
    kinetic_energy_spectrum,
    regrid,
    streamfunction,
    zonal_anomaly,
    zonal_mean,
)
from dyncore.post.plotting import content
from dyncore.post.source import open_source
from dyncore.settings.errors import InputError

PANELS = (
    Map("theta", layer=4, time="1d"),
    Map("u", pressure=40000),
    Map("temperature_on_pressure", pressure=85000),
    Section("temperature", minus="initial"),
    ZonalMean("theta", vertical="pressure"),
)


def shown(source, panels=PANELS):
    with open_source(source) as opened:
        return [content(opened, panel) for panel in panels]


def assert_same_pictures(source, original, panels=PANELS):
    for found, expected in zip(shown(source, panels), shown(original, panels)):
        np.testing.assert_allclose(found.values, expected.values, atol=1e-3)
        assert (found.title, found.time) == (expected.title, expected.time)


@pytest.mark.parametrize("n", [3, 4, 9])
def test_faces_are_placed_by_their_longitude_and_latitude(n):
    whole = fields(n)
    order = np.random.default_rng(n).permutation(6 * n * n)
    mixed = whole.isel(face=order).transpose("face", ...)
    mixed = mixed.assign_coords(lon=(mixed.lon % 360).astype("f4"), lat=mixed.lat.astype("f4"))
    for function in regrid, zonal_mean:
        for data, expected in (mixed, whole), (mixed.theta.sortby("lat"), whole.theta):
            xr.testing.assert_allclose(function(data, 15), function(expected, 15))
    anomaly = zonal_anomaly(whole.theta).isel(face=order).transpose("face", ...)
    np.testing.assert_allclose(zonal_anomaly(mixed.theta), anomaly, atol=1e-9)
    for function in streamfunction, kinetic_energy_spectrum:
        xr.testing.assert_allclose(function(mixed, time="1d"), function(whole, time="1d"))


@pytest.mark.parametrize("method", ["linear", "conservative"])
def test_part_of_the_globe_is_missing_elsewhere(method):
    whole = fields().temperature[1, 0]
    quarter = whole.where((whole.lat > 0) & (whole.lon > 0), drop=True)  # 6 n² faces, like C6
    found, inside = regrid(quarter, 5, method), {"lat": slice(10, 80), "lon": slice(30, 150)}
    xr.testing.assert_allclose(found.sel(inside), regrid(whole, 5, method).sel(inside))
    assert found.sel(lat=slice(-90, -5)).isnull().all() and found[20, :30].isnull().all()
    band = whole.where(abs(whole.lat) < 50, drop=True)
    xr.testing.assert_allclose(*(zonal_mean(each, 5)[12:24] for each in (band, whole)))
    assert zonal_anomaly(band).notnull().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda u: u.assign_coords(lon=u.lon + 10), "not the centres"),
        (lambda u: u.assign_coords(lon=np.radians(u.lon)), "in degrees"),
        (lambda u: xr.concat([u, u], "face"), "the same lon and lat"),
        (lambda u: u.sortby("lat").drop_vars("lon"), "need both lon and lat"),
        (lambda u: u.isel(face=[]), "no faces"),
        (lambda u: u.values[0].T, "must be the last axis"),
        (lambda u: u * 1j, "real numbers"),
        (lambda u: None, "not NoneType"),
    ],
)
def test_faces_that_cannot_be_placed_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        zonal_mean(change(fields(4).u))


def test_layers_and_times_go_by_their_coordinates():
    whole = fields(6)
    backward = slice(None, None, -1)
    turned = whole.isel(dict.fromkeys(("time", "layer", "level", "pressure_level"), backward))
    hectopascals = "pressure_level", turned.pressure_level.values / 100, {"units": "hPa"}
    assert_same_pictures(turned.assign_coords(pressure_level=hectopascals), whole)
    upper = whole.sel(layer=slice(3, 5))
    assert_same_pictures(upper, whole, [Map("temperature", layer=4), Map("u", height=9e3)])
    for panel in Map("u", layer=1), Map("u", height=3e3), Map("u", pressure=9e4):
        with pytest.raises(InputError, match="no layer 1|outside"):
            shown(upper, [panel])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return write_run(tmp_path_factory.mktemp("faces") / "run", means=True, n=6)


@pytest.mark.parametrize(
    "options",
    [
        {"format": "NETCDF3_64BIT", "encoding": {"time": {"units": "days since 2000-01-02"}}},
        {"engine": "netcdf4", "encoding": {"u": {"zlib": True}, "theta": {"dtype": "f4"}}},
        {"encoding": {"u": {"dtype": "i2", "scale_factor": 1e-4, "_FillValue": -32768}}},
    ],
)
def test_a_file_that_xarray_has_rewritten(run, tmp_path, options):
    dataset = xr.load_dataset(run / "fields.nc").drop_encoding()
    dataset = dataset.transpose("face", ...).isel(level=slice(None, None, -1))  # as NCO's ncpdq can
    dataset.rename(face="ncells").sortby("lon").to_netcdf(tmp_path / "fields.nc", **options)
    assert_same_pictures(tmp_path, fields(6), PANELS[:2])
    undecoded = xr.load_dataset(tmp_path / "fields.nc", decode_cf=False)
    assert_same_pictures(undecoded, fields(6), PANELS[:2])
    assert main(["regrid", str(tmp_path), "--degrees", "30", "--variables", "u"]) == 0
    found = xr.load_dataset(tmp_path / "latlon.nc").u
    xr.testing.assert_allclose(found.variable, regrid(fields(6), 30).u.variable, atol=1e-3)


@pytest.mark.skipif(not shutil.which("cdo"), reason="needs cdo")
@pytest.mark.parametrize("command", ["cdo -s -f nc invertlev", "cdo -s -b F32 settunits,days"])
def test_a_file_that_cdo_has_rewritten(tmp_path, command):
    run = Path(__file__).parents[1] / "version_1" / "hill"
    files = [run / "fields.nc", tmp_path / "fields.nc"]
    subprocess.run([*command.split(), *files], check=True, capture_output=True, timeout=100)
    panels = [Map("theta", level=2, time="2h"), Map("v", layer=1), Section("u", minus="initial")]
    assert_same_pictures(tmp_path, run, panels)


@pytest.mark.skipif(not shutil.which("cdo"), reason="needs cdo")
def test_a_region_and_a_mean_that_cdo_has_made(tmp_path):
    run = Path(__file__).parents[1] / "version_1" / "hill"
    command = ["cdo", "-timmean", "-sellonlatbox,0,180,0,90", run / "fields.nc", tmp_path / "a.nc"]
    subprocess.run(command, check=True, capture_output=True, timeout=100)
    where = {"region": (60, 120, 10, 30), "time": ":"}
    (found,), (expected,) = (shown(x, [Map("theta", **where)]) for x in (tmp_path / "a.nc", run))
    np.testing.assert_allclose(found.values, expected.values)
    assert found.time == "mean about 2 h"
    with pytest.raises(InputError, match="need the time mean of u"):
        eddy_flux(tmp_path / "a.nc", "u", "v")


def test_means_that_a_tool_has_given_a_time(run, tmp_path):
    means = xr.load_dataset(run / "means.nc")
    means.expand_dims(time=[86400.0]).to_netcdf(tmp_path / "means.nc")
    shutil.copy(run / "fields.nc", tmp_path)
    assert_same_pictures(tmp_path, run, [Map("theta", time="mean"), Map("theta")])


@pytest.mark.parametrize(
    "text",
    [
        b"step;time;mass\r\n0;0;1,5\r\n1;60;2,5\r\n;;\r\n",
        b'"step","time","mass","new"\n"1","60","2.5",7\n"0","0","1.5",\n',
        b"Step,Time,Mass,Notes\n0,0,1.5,checked\n1,60,2.5,n/a",
        "My run\n\nstep\ttime\tmass\n0\t0\t1.5\n1\t60\t2.5\n".encode("utf-16"),
    ],
)
def test_a_monitor_that_a_spreadsheet_has_saved(tmp_path, text):
    (tmp_path / "monitor.csv").write_bytes(text)
    (tmp_path / "summary.json").write_text('{"status": "finished"}')
    with open_source(tmp_path) as source:
        assert (list(source.monitor["time"]), list(source.monitor["mass"])) == ([0, 60], [1.5, 2.5])


def test_a_file_that_this_process_has_open(run):
    with xr.open_dataset(run / "fields.nc", engine="h5netcdf") as dataset:
        assert_same_pictures(run, dataset, PANELS[:1])
