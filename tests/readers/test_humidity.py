"""Humidity from an analysis of moist air whose virtual temperature is `weather`'s."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import cumulative_trapezoid
from weather_files import EARTH, TIMES, era5, masked, surface, weather, write

from dyncore import InputError, read_atmosphere
from dyncore.physics import saturation
from testcases import forecast

LON, LAT = np.radians([[10.0], [100], [250]]), np.radians([[0.0], [32], [-60]])
VIRTUAL = 461.5 / EARTH.gas_constant - 1
NAMED = {"variables": {"humidity": "wet"}, "units": {"humidity": "g/kg"}}


def specific(lat, pressure):
    return 0.008 * np.cos(lat) ** 2 * (pressure / 1e5) ** 3


def by_volume(mixing_ratio):
    return mixing_ratio / (EARTH.gas_constant / 461.5 + mixing_ratio)


def moist(name="q", units="kg kg**-1", factor=1.0, is_relative=False):
    file = era5()
    pressure = 100 * file.pressure_level
    q = specific(np.radians(file.latitude), pressure) + 0 * file.t
    file["t"] = (file.t / (1 + VIRTUAL * q)).assign_attrs(file.t.attrs)
    if is_relative:
        q = by_volume(q / (1 - q)) / by_volume(saturation(file.t, pressure))
    file[name] = (factor * q).transpose(*file.t.dims).drop_attrs(deep=False)
    file[name].attrs["units"] = units
    return file


def split_at_300_hpa():
    file = moist("shum", "grams/kg", 1e3)
    return [file.drop_vars("shum"), file[["shum"]].sel(pressure_level=slice(1000, 300))]


def on_levels_of_its_own():
    """GFS lacks it on one level, and has it on single layers too."""
    file = moist()
    file["q"] = file.q.drop_sel(pressure_level=500).rename(pressure_level="plev_2")
    layer = file.q.isel(plev_2=0, drop=True).expand_dims(lev=[0.0])
    return file.assign(q_2=layer.assign_attrs(standard_name="specific_humidity"))


def as_mixing_ratio():
    file = moist("r")
    labels = {"units": "kg/kg", "standard_name": "humidity_mixing_ratio"}
    return file.assign(r=(file.r / (1 - file.r)).assign_attrs(labels))


@pytest.mark.parametrize(
    "files, options",
    [
        (moist, {}),
        (lambda: moist("hus", "1"), {}),
        (lambda: moist("r", "%", 100, is_relative=True), {}),
        (lambda: moist().assign(r=moist("r", "%", 0).r), {}),
        (split_at_300_hpa, {}),
        (lambda: moist("wet", "1", 1e3), NAMED),
        (on_levels_of_its_own, {}),
        (as_mixing_ratio, {"humidity": None}),
    ],
    ids=["era5", "cmip", "relative", "both", "fewer_levels", "named", "own_levels", "mixing"],
)
def test_the_known_moist_air_is_read(files, options, tmp_path):
    z = np.array([500.0, 3000, 7000, 12000])
    start = read_atmosphere(write(tmp_path / "in", files()), **options or {"humidity": True})
    air = start(LON, LAT, z)
    exact = weather(LON, LAT, z)
    q = specific(LAT, exact.pressure)
    assert air.pressure == pytest.approx(exact.pressure, rel=1e-4)
    assert air.vapour == pytest.approx(q / (1 - q), abs=6e-5)
    assert air.temperature == pytest.approx(exact.temperature / (1 + VIRTUAL * q), abs=0.02)


@pytest.mark.parametrize(
    "file",
    [
        moist,
        lambda: moist("r", "%", 100, is_relative=True),
        lambda: moist(units="ppmv"),
        lambda: moist().drop_vars("q"),
        lambda: masked(moist()),
    ],
    ids=["specific", "relative", "unreadable", "absent", "masked"],
)
def test_a_dry_start_keeps_the_heights_of_a_moist_analysis(file, tmp_path):
    z = np.linspace(0, 9000, 91)
    air = read_atmosphere(write(tmp_path / "in", file()))(LON, LAT, z)
    exact = weather(LON, LAT, z)
    fall = cumulative_trapezoid(1 / air.temperature, EARTH.geopotential(z), initial=0)
    balanced = air.pressure[:, :1] * np.exp(-fall / EARTH.gas_constant)
    # The true temperature would lose 13 m, and is 1.4 K lower.
    assert 7500 * np.abs(np.log(balanced / exact.pressure)).max() < 4  # 3.1 m if masked
    assert air.temperature == pytest.approx(exact.temperature, abs=0.4)


@pytest.mark.parametrize("labels", [{"long_name": "Relative humidity"}, {"GRIB_paramId": 157}])
def test_air_that_is_saturated_in_era5_is_so_over_ice(labels, tmp_path):
    file = era5()
    file["t"][:], file["z"][:] = 240, 0 * file.z + 287.05 * 240 * np.log(1e3 / file.pressure_level)
    file["r"] = (file.t.dims, np.full(file.t.shape, 100.0), {"units": "%", **labels})
    air = read_atmosphere(write(tmp_path / "in", file), humidity=True)(LON, LAT, 0.0)
    # Over ice at 240 K the vapour has 27.3 Pa, and over water 37.7.
    assert air.pressure * by_volume(air.vapour) == pytest.approx(27.3, rel=0.01)


def test_humidity_is_read_only_on_request_and_goes_on_beyond_the_files_ends(tmp_path):
    path = write(tmp_path / "in", masked(moist()))
    assert read_atmosphere(path)(LON, LAT, 0.0).vapour is None
    vapour = read_atmosphere(path, humidity=True)(LON, LAT, np.array([-200.0, 25e3])).vapour
    assert vapour[:, 0].min() > 1e-3 and 0 < vapour[:, 1].max() < 1e-6


@pytest.mark.parametrize(
    "file, message",
    [
        (era5, "it has no humidity"),
        (lambda: moist(factor=1e3), "per cent or g/kg: say so with .*humidity:UNIT"),
        (
            lambda: moist("r", "1", 100, is_relative=True),
            "relative humidity seems to be in per cent",
        ),
        (lambda: moist(units="g/kg"), "seems to be in kg/kg.*humidity:UNIT"),
        (lambda: moist("r", "%", is_relative=True), "seems to be a fraction"),
        (lambda: moist(factor=-1), "humidity is negative"),
        (lambda: moist(units="ppmv"), "unclear units 'ppmv'"),
    ],
)
def test_bad_humidity_is_named(file, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_atmosphere(write(tmp_path / "in", file()), humidity=True)


def test_a_forecast_is_moist_unasked_rains_and_resumes_without_its_file(tmp_path):
    path, out = write(tmp_path / "in", [moist(factor=2), surface(mountain=500)]), tmp_path / "run"
    flags = f"--mesh C4L30 --length 1h --dt 1h --out {out} --set analysis_file={path}"
    assert forecast.case.run(flags) == 0
    shutil.rmtree(path)
    assert forecast.case.run(f"--resume --length 2h --out {out}") == 0
    assert json.loads((out / "summary.json").read_text())["results"]["max_w"] < 0.1
    fields = xr.load_dataset(out / "fields.nc")
    assert fields.relative_humidity[0].max() > 1.2 and fields.relative_humidity[-1].max() < 1.05
    assert fields.surface_height.max() > 200
    assert list(fields.time.values[[0, -1]]) == [TIMES[0], TIMES[0] + np.timedelta64(2, "h")]


def test_a_forecast_that_is_told_to_be_dry_keeps_its_heights_and_resumes_dry(tmp_path):
    path, out = write(tmp_path / "in", moist()), tmp_path / "run"
    flags = f"--mesh C4L30 --length 0 --dt 1h --out {out} --set analysis_file={path}"
    assert forecast.case.run(f"{flags} --set analysis_humidity=false") == 0
    assert forecast.case.run(f"--resume --length 1h --out {out}") == 0
    fields = xr.load_dataset(out / "fields.nc")
    assert "vapour" not in fields
    dry = fields.geopotential_height_on_pressure[0].sel(pressure_level=5e4)
    wet = forecast.case.model(mesh="C4L30", analysis_file=path).to_xarray()
    loss = wet.geopotential_height_on_pressure.sel(pressure_level=5e4).values - dry.values
    assert np.abs(loss).max() < 2  # the true temperature would lose 12 m
