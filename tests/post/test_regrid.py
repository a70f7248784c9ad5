"""Interpolation, zonal means and latlon.nc, against fields with exact answers."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from synthetic_run import RADIUS, areas, centres, fields, ground, pattern, write_run

from dyncore.__main__ import main
from dyncore.post import conservative, regrid, zonal_anomaly, zonal_mean
from dyncore.post.horizontal import Interpolator
from dyncore.settings.errors import InputError
from transport.cubed_sphere import CubedSphere
from transport.horizontal_mesh import LINEAR


def angles(result):
    return np.radians(result.lon.values), np.radians(result.lat.values)[:, None]


def test_regridding_is_second_order_at_edges_corners_and_poles():
    errors = []
    for n in (12, 24):
        result = regrid(pattern(*centres(n)), degrees=0.5)
        errors.append(np.abs(result.values - pattern(*angles(result))).max())
    assert errors[1] < 2 * (np.pi / 48) ** 2  # 1.6 cell widths squared, at the corners
    assert np.log2(errors[0] / errors[1]) > 1.8


@pytest.mark.parametrize("n", [3, 4, 7, 12])
def test_interpolation_keeps_cell_values_and_makes_no_new_extremum(n):
    lon, lat = (a.ravel() for a in np.meshgrid(np.arange(-180.0, 181), np.arange(-90.0, 91)))
    mesh = CubedSphere(n)
    matrix = mesh.interpolation_weights(np.radians(lon), np.radians(lat), LINEAR)
    assert matrix.data.min() > -1e-12
    np.testing.assert_allclose(matrix.sum(axis=1), 1)
    noise = np.random.default_rng(n).random(6 * n * n).round()
    smooth = Interpolator(mesh, lon, lat).smooth(noise)
    assert (smooth.min(), smooth.max()) == (0, 1)
    np.testing.assert_allclose(
        Interpolator(mesh, *np.degrees(centres(n))).linear(noise), noise, atol=1e-9
    )


def test_zonal_means_are_fourth_order():
    errors = []
    for n in (12, 24):
        lon, lat = centres(n)
        mean = zonal_mean(pattern(lon, lat))
        anomaly = zonal_anomaly(pattern(lon, lat)) - (pattern(lon, lat) - np.sin(lat) ** 3)
        errors.append([abs(mean - np.sin(np.radians(mean.lat)) ** 3).max(), abs(anomaly).max()])
    assert np.max(errors[1]) < 2e-5
    assert np.log2(np.divide(*errors)).min() > 3.5


def test_a_narrow_zonal_band_leaves_no_false_imprint():
    lat = centres(48)[1]
    assert abs(zonal_anomaly(np.exp(-(((lat + 0.6) / 0.2) ** 2)))).max() < 5e-4


def test_means_leave_out_what_is_missing():
    lon, lat = centres(12)
    mean = zonal_mean(np.where((ground(lon, lat) > 1000) | (lat < -1.2), np.nan, 7.0), degrees=5)
    np.testing.assert_allclose(mean.sel(lat=slice(-65, 90)), 7.0)
    assert mean.sel(lat=slice(-90, -80)).isnull().all()


def test_datasets_keep_their_axes_and_units():
    dataset = fields()
    assert regrid(dataset, 5).theta.dims == ("time", "level", "lat", "lon")
    assert regrid(dataset.u.T, 5).attrs == {"units": "m s-1", "long_name": "eastward wind"}
    assert zonal_mean(dataset).temperature.time.equals(dataset.time)
    assert abs(zonal_mean(zonal_anomaly(dataset)).temperature).max() < 0.01
    with pytest.raises(InputError, match="100 faces are not a whole cubed sphere"):
        regrid(dataset.u.values[..., :100])


@pytest.fixture(scope="module")
def regridded(tmp_path_factory):
    run = write_run(tmp_path_factory.mktemp("regrid") / "run", means=True, n=24)
    assert main(["regrid", str(run), "--degrees", "2"]) == 0
    return run


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_latlon_holds_the_fields_and_the_wind_crosses_the_poles(regridded, engine):
    result = xr.load_dataset(regridded / "latlon.nc", engine=engine)
    lon, lat = angles(result)
    assert result.time[-1] == np.datetime64("2000-01-03")
    np.testing.assert_allclose(result.u[-1, 0], np.sin(lat) * np.cos(lon), atol=3e-3)
    np.testing.assert_allclose(result.v[-1, 0], -np.sin(lon) + 0 * lat, atol=3e-3)
    np.testing.assert_allclose(result.theta[2, -1], 218 + 2 * pattern(lon, lat), atol=0.02)
    missing = result.temperature_on_pressure.sel(pressure_level=85000)[0].isnull().values
    assert missing[ground(lon, lat) > 1600].all() and not missing[ground(lon, lat) < 1000].any()
    np.testing.assert_allclose(regrid(fields(24), 2).u, result.u, atol=1e-6)
    means = xr.load_dataset(regridded / "latlon_means.nc", engine=engine)
    np.testing.assert_allclose(means.theta, result.theta[1], rtol=1e-6)


@pytest.mark.skipif(not shutil.which("cdo"), reason="needs cdo")
def test_cdo_reads_latlon(regridded):
    def cdo(*words):
        command = ["cdo", "-s", *words, regridded / "latlon.nc"]
        done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
        assert done.stderr == ""
        return done.stdout

    assert "gridtype  = lonlat" in cdo("griddes")
    assert cdo("showdate").split() == ["2000-01-01", "2000-01-02", "2000-01-03"]
    mean = cdo("outputf,%.4f", "-fldmean", "-sellevel,6", "-seltimestep,3", "-selname,theta")
    assert float(mean) == pytest.approx(218, abs=1e-3)
    assert "layer_height" in cdo("showname") and cdo("ngrids").strip() == "1"
    area = cdo("outputf,%.8e", "-fldsum", "-gridarea")
    assert float(area) == pytest.approx(4 * np.pi * RADIUS**2)


def test_one_record_of_one_variable(regridded, tmp_path):
    out = tmp_path / "v.nc"
    flags = ["--degrees", "10", "--variables", "v", "--time", "1d", "--out", str(out)]
    assert main(["regrid", str(regridded), *flags]) == 0
    result = xr.load_dataset(out, decode_times=False)
    assert set(result) == {"v", "lat_bounds", "lon_bounds", "crs", "cell_area"}
    assert result.v.layer_height.dims == ("layer", "lat", "lon")
    assert list(result.time) == [86400] and result.v.notnull().all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--degrees 7", "must divide 180"),
        ("--degrees 0", "degrees must be at least"),
        ("--variables temprature", "did you mean temperature"),
        ("--out {run}/fields.nc", "belongs to a run"),
        ("--out {run}/monitor.csv", "belongs to a run"),
        ("--method cubic", "linear or conservative"),
        ("--time 5d:6d", "they run from 0s to 2d"),
        ("--out {run}/absent/x.nc", "cannot be written"),
    ],
)
def test_a_refusal_names_the_cause_and_changes_no_file(regridded, capsys, flags, message):
    before = {path: path.stat().st_mtime_ns for path in regridded.iterdir()}
    assert main(["regrid", str(regridded), *flags.format(run=regridded).split()]) == 2
    assert message in capsys.readouterr().err
    assert before == {path: path.stat().st_mtime_ns for path in regridded.iterdir()}


@pytest.mark.parametrize(("n", "degrees"), [(3, 90), (4, 7.5), (5, 20), (12, 4), (13, 36)])
def test_conservative_regridding_gives_each_cell_its_whole_area(n, degrees):
    matrix = conservative.weights(CubedSphere(n), round(180 / degrees))
    edges = np.radians(np.linspace(-90, 90, round(180 / degrees) + 1))
    boxes = np.repeat(np.diff(np.sin(edges)) * np.radians(degrees), 2 * (edges.size - 1))
    np.testing.assert_allclose(boxes @ matrix, areas(n), rtol=1e-11)
    np.testing.assert_allclose(matrix.sum(axis=1), 1)
    assert matrix.data.min() > 0


def test_conservative_regridding_gives_the_means_over_the_boxes():
    result = regrid(pattern(*centres(48)), 30, "conservative")
    fine = regrid(pattern(*centres(48)), 0.5)
    cos = np.cos(np.radians(fine.lat)) + 0 * fine
    sums = [each.coarsen(lat=60, lon=60).sum().values for each in (fine * cos, cos)]
    np.testing.assert_allclose(result, sums[0] / sums[1], atol=1e-3)


def test_a_conservative_file_keeps_integrals_on_its_own_planet(regridded, tmp_path):
    import iris
    from iris.analysis.cartography import area_weights

    flags = ["--degrees", "10", "--variables", "theta,u", "--time", "1d:", "--out", str(tmp_path)]
    assert main(["regrid", str(regridded), "--conservative", *flags]) == 0
    result, original = xr.load_dataset(tmp_path / "latlon.nc"), fields(24)
    cells = RADIUS**2 * areas(24)
    found = (result.theta * result.cell_area).sum(["lat", "lon"])
    np.testing.assert_allclose(found, original.theta.values[1:] @ cells, rtol=1e-7)
    assert result.theta.encoding["zlib"] and result.theta.cell_methods == "area: mean"
    with iris.FUTURE.context(datum_support=True):
        cube = iris.load_cube(tmp_path / "latlon.nc", "eastward wind")
    assert area_weights(cube[0, 0]).sum() == pytest.approx(4 * np.pi * RADIUS**2)
    assert cube.coord("altitude").attributes["positive"] == "up"


def test_the_difference_of_two_runs_as_a_file(regridded, tmp_path):
    other = write_run(tmp_path / "other", days=(0, 2), mountain=0)
    flags = ["--degrees", "10", "--variables", "theta", "--minus-run", str(regridded)]
    assert main(["regrid", str(other), *flags]) == 0
    result = xr.load_dataset(other / "latlon_minus_run.nc", decode_times=False)
    assert list(result.time) == [0, 172800]
    np.testing.assert_allclose(result.theta[1, 0], 0.006 * ground(*angles(result)), atol=1)


def test_latlon_keeps_the_date_of_a_forecast(tmp_path):
    records, date = fields(3), {"units": "seconds since 2024-06-03 12:00:00"}
    records["time"].attrs |= date
    records.to_netcdf(tmp_path / "fields.nc")
    means = records.isel(time=1).assign_attrs(averaged_from=0.0, averaged_to=172800.0)
    means["time"].attrs["bounds"] = "time_bounds"
    means.assign(time_bounds=("bounds", [0, 172800.0])).to_netcdf(tmp_path / "means.nc")
    assert main(["regrid", str(tmp_path), "--degrees", "30"]) == 0
    assert xr.load_dataset(tmp_path / "latlon.nc").time[1] == np.datetime64("2024-06-04T12")
    bounds = xr.load_dataset(tmp_path / "latlon_means.nc").time_bounds
    assert list(bounds) == [np.datetime64("2024-06-03T12"), np.datetime64("2024-06-05T12")]


def test_the_cf_checker_passes_latlon(tmp_path):
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    run = Path(__file__).parents[1] / "version_1" / "hill"
    assert main(["regrid", str(run), "--degrees", "30", "--out", str(tmp_path)]) == 0
    CheckSuite.load_all_available_checkers()
    report = tmp_path / "report.txt"
    passed, crashed = ComplianceChecker.run_checker(
        str(tmp_path / "latlon.nc"), ["cf:1.8"], 0, "strict", output_filename=str(report)
    )
    assert passed and not crashed, report.read_text()
    means = xr.load_dataset(tmp_path / "latlon_means.nc", decode_times=False)
    assert list(means.time_bounds) == [3600, 10800] and means.u.cell_methods == "time: mean"
