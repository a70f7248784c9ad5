"""Runs whose time counts from a date, and their scores against analyses with exact answers."""

import json

import numpy as np
import pytest
import xarray as xr
from synthetic_run import SCALE_HEIGHT, centres, fields, pattern

from dyncore import post
from dyncore.__main__ import main
from dyncore.figures import Hovmoller, Map, TimeSeries
from dyncore.settings.errors import InputError

START, DAY = np.datetime64("2024-06-03T12:00:00"), np.timedelta64(1, "D")


def forecast(n=4, start=START, **shape):
    dataset = fields(n, **shape).assign_attrs(start_date=str(start))
    dataset["time"].attrs["units"] = f"seconds since {start}".replace("T", " ")
    return dataset


def analyses(days=(0, 1, 2), degrees=5):
    """The forecast's temperature falls behind by (1 + sin(lat)) K each day. Its wind is right."""
    axes = {
        "time": START + DAY * np.array(days),
        "pressure_level": [85000.0, 50000.0, 40000.0],
        "lat": np.arange(-90.0, 91, degrees),
        "lon": np.arange(0.0, 360, degrees),
    }
    grid = xr.Dataset(coords=axes)
    day, lon, lat = (grid.time - START) / DAY, np.radians(grid.lon), np.radians(grid.lat)
    z = -SCALE_HEIGHT * np.log(grid.pressure_level / 1e5)
    temperature = 290 - 0.006 * z + day * (pattern(lon, lat) + 1 + np.sin(lat))
    winds = {"u": np.sin(lat) * np.cos(lon), "v": -np.sin(lon)}
    found = {name: wind + 0 * temperature for name, wind in winds.items()}
    return grid.assign(temperature=temperature, **found).transpose(*axes)


def test_scores_are_means_over_the_sphere():
    found = post.score(forecast(16, mountain=0), analyses(days=(0, 2, 3)))
    assert found.temperature.dims == ("statistic", "forecast", "lead_time", "pressure_level")
    assert list(found.lead_time) == [0 * DAY, 2 * DAY] and found.time[1] == START + 2 * DAY
    assert list(found.pressure_level) == [85000, 50000] and found.temperature.units == "K"
    assert abs(found.temperature[:, :, 0]).max() < 1e-9
    # With s = sin(lat), the means of s², s⁴ and s⁶ are 1/3, 1/5 and 1/7.
    squares = [4 / 3, 4 / 3 + 2 / 5 + 1 / 7 + 1 / 3 + 4 / 15]
    exact = 2 * np.array([np.sqrt(squares), [-1, -1]])
    np.testing.assert_allclose(found.temperature[:, :, 1, 1], exact, rtol=1e-3)
    assert abs(found.u).max() < 1e-3 and abs(found.v).max() < 1e-3  # also at the poles


def test_a_band_other_pressures_a_finer_analysis_and_no_analysis_of_the_start():
    later = analyses(days=[1], degrees=1).isel(lat=slice(None, None, -1))
    found = post.score(forecast(12), later, pressures="400hPa", band=("30N", "90N"))
    exact = [[np.sqrt(37 / 12), -1.75], -1.75 - 15 / 32]  # from sin(lat) = 1/2 to 1
    np.testing.assert_allclose(found.temperature[:, 0].squeeze(), exact[0], rtol=1e-3)
    np.testing.assert_allclose(found.temperature[1, 1], exact[1], rtol=1e-3)
    assert post.score(forecast(days=[1]), later).u.sel(forecast="persistence").isnull().all()


def test_scores_leave_out_the_ground_and_keep_members():
    run, truth = forecast(12), analyses(days=[0])
    lon, lat = np.radians(truth.lon), np.radians(truth.lat)
    truth["temperature"] += 1000 * (np.cos(lat) * np.sin(lon) > 0.97)  # inside the mountain
    warmer = xr.DataArray([0.0, 3.0], {"member": ["a", "b"]})
    run["temperature_on_pressure"] = run.temperature_on_pressure + warmer
    found = post.score(run, truth, pressures=85000).temperature.sel(forecast="model")
    np.testing.assert_allclose(found.sel(member="a"), 0, atol=1e-9)
    np.testing.assert_allclose(found.sel(member="b"), 3)


def test_a_run_folder_is_scored_against_a_file(tmp_path):
    run, truth = forecast(8, mountain=0), analyses(degrees=10)
    heights = -SCALE_HEIGHT * np.log(truth.pressure_level / 1e5)
    truth["geopotential_height"] = 0 * truth.u + heights
    run["geopotential_height_on_pressure"] = 0 * run.temperature_on_pressure + heights[:2] + 7
    file = truth.assign(z=9.80665 * truth.geopotential_height).drop_vars("geopotential_height")
    for name, units in {"z": "m2 s-2", "temperature": "K", "u": "m/s", "v": "m/s"}.items():
        file[name].attrs = {"units": units}
    file.pressure_level.attrs["units"] = "Pa"
    file.to_netcdf(tmp_path / "analysis.nc")
    run.to_netcdf(tmp_path / "fields.nc")
    found = post.score(tmp_path, tmp_path / "analysis.nc")
    np.testing.assert_allclose(found.geopotential_height.sel(forecast="model"), 7, atol=0.01)
    xr.testing.assert_allclose(found, post.score(run, truth), atol=0.01)


def test_what_cannot_be_scored():
    for run, options, message in (
        (fields(3), {}, "has no start date"),
        (forecast(start=START + 9 * DAY), {}, r"none of the dates.*0s \(2024-06-12 12:00\)"),
        (forecast(), {"pressures": 70000}, "only the pressures 85000, 50000, 40000 Pa"),
        (forecast()[["surface_pressure"]], {}, "none of the analysis's fields"),
    ):
        with pytest.raises(InputError, match=message):
            post.score(run, analyses(degrees=30), **options)


@pytest.mark.parametrize("units", ["seconds since 2024-06-03 12:00", "days since 1990-01-01", None])
def test_times_and_dates_find_their_records_however_they_are_stored(tmp_path, units):
    dated = xr.decode_cf(forecast()).drop_encoding().isel(time=[1, 2])
    dated.to_netcdf(tmp_path / "fields.nc", encoding={"time": {"units": units} if units else {}})
    expected = post.streamfunction(fields(4), time="1d").values
    for data in tmp_path, dated:
        for time in "1d", "2024-06-04T12", "2024-06-04 12:00Z", START + DAY, (None, "2024-06-05"):
            np.testing.assert_allclose(post.streamfunction(data, time=time), expected)
    assert list(post.hovmoller(dated, "u", time="2024-06-04T12:00:2d").time) == list(dated.time)
    with pytest.raises(InputError, match=r"the nearest is at 1d \(2024-06-04 12:00\)"):
        post.streamfunction(tmp_path, time="2024-06-04")
    assert main(["regrid", str(tmp_path), "--degrees", "90", "--time", "2024-06-05:"]) == 0
    assert list(xr.load_dataset(tmp_path / "latlon.nc").time) == [START + 2 * DAY]


def test_pictures_give_the_date(tmp_path, capsys):
    forecast().to_netcdf(tmp_path / "fields.nc")
    (tmp_path / "monitor.csv").write_text("step,time,mass\n0,0,1\n1,172800,2\n")
    (axes,) = post.plot(tmp_path, Map("surface_pressure", time="2024-06-04T12")).axes
    assert axes.get_title("left") == "Surface pressure, day 1 (2024-06-04 12:00)"
    label = "Time (days from 2024-06-03 12:00)"
    assert post.plot(tmp_path, Hovmoller("u", minus="initial")).axes[0].get_ylabel() == label
    assert post.plot(tmp_path, TimeSeries("mass")).axes[0].get_xlabel() == label
    (tmp_path / "summary.json").write_text(json.dumps({"case": "", "figures": []}))
    assert main(["plot", str(tmp_path), "--list"]) == main(["plot", str(tmp_path)]) == 0
    assert "start: 2024-06-03T12:00:00" in capsys.readouterr().out
    assert (tmp_path / "surface_pressure.png").exists()


def test_forecasts_from_different_days_are_paired_by_date():
    early, late = xr.decode_cf(forecast()), forecast(start=START + DAY)
    found = post.difference(early, late)
    assert found.time == START + 2 * DAY
    np.testing.assert_allclose(found.theta[0], pattern(*centres(4)), atol=1e-9)
    np.testing.assert_allclose(post.difference(late, early, time=0).theta, -found.theta, atol=1e-9)
    assert not post.difference(early, fields(4)).theta.any()  # a run with no date goes by its time


def test_a_climate_models_calendar(tmp_path):
    dataset = forecast(start="0080-02-29T00:00:00")
    dataset["time"].attrs["calendar"] = "360_day"
    dataset.to_netcdf(tmp_path / "fields.nc")
    (axes,) = post.plot(tmp_path, time="0080-03-01").axes
    assert axes.get_title("left") == "Surface pressure, day 2 (0080-03-01 00:00)"
    assert main(["regrid", str(tmp_path), "--degrees", "90", "--time", "0080-02-30"]) == 0
    assert str(xr.load_dataset(tmp_path / "latlon.nc").time.item()) == "0080-02-30 00:00:00"
