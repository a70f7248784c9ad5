"""A start from an analysis: its state on any number of ranks, and the round trip through a file.

analysis.nc, from which test_cases.py starts, is `weather_files.era5(22.5)` on six levels, packed.
"""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from ground_files import tabulated
from weather_files import (
    HALF_A,
    HALF_B,
    as_grib,
    era5,
    era5_layout,
    grib,
    masked,
    on_model_levels,
    several_times,
    surface,
    weather,
    write,
)

from dyncore import InputError
from dyncore.post import regrid
from dyncore.readers.ground import Ground
from testcases import baroclinic_wave, forecast, gaussian_hill

SAMPLE = Path(__file__).with_name("analysis.nc")
ERA5_HECTOPASCALS = np.r_[
    1000:749:-25, 700:249:-50, 225:99:-25, 70, 50, 30, 20, 10, 7, 5, 3, 2, 1.0
]  # fmt: skip


def test_the_start_is_the_analysis_over_the_models_ground(tmp_path):
    analysis, ground = (tmp_path / f"{name}.nc" for name in ("air", "ground"))
    masked(several_times(era5(5))).to_netcdf(analysis, engine="scipy")
    tabulated().to_netcdf(ground, engine="scipy")
    files = {"analysis_file": str(analysis), "orography_file": str(ground)}
    model = forecast.case.model(mesh="C6L30", analysis_time="2020-01-01T06", **files)
    mesh = model.mesh
    assert mesh.surface_height.min() > 1000
    at_ground = weather(mesh.lon, mesh.lat, mesh.surface_height)
    exact = weather(mesh.lon[:, None], mesh.lat[:, None], mesh.layer_height[:, :15])
    errors = [np.abs(model.field("surface_pressure") - at_ground.pressure).max()]
    for name in "temperature", "u", "v":
        errors.append(np.abs(model.field(name)[:, :15] - getattr(exact, name)).max())
    # Measured: 19 Pa, 0.21 K, 0.47 and 0.41 m/s, on cells that are 15° wide.
    assert (np.array(errors) < [30, 0.3, 0.7, 0.7]).all()


@pytest.mark.parallel([3])
def test_one_grib_file_on_hybrid_levels_gives_the_air_and_the_ground(tmp_path, monkeypatch):
    readings, blocks = [], Ground._blocks
    monkeypatch.setattr(Ground, "_blocks", lambda self: readings.append(1) or blocks(self))
    file, path = on_model_levels(), tmp_path / f"{os.getpid()}.grib"
    keys = {"typeOfLevel": "hybrid", "pv": np.r_[HALF_A, HALF_B]}
    maps = (
        grib(file[own], name, typeOfLevel="surface") for own, name in (("phis", "z"), ("ps", "sp"))
    )
    path.write_bytes(as_grib(file[["t", "u", "v"]], **keys) + b"".join(maps))
    model = forecast.case.model(mesh="C6L30", analysis_file=path)
    mesh = model.mesh
    exact = weather(mesh.lon, mesh.lat, mesh.surface_height).pressure
    errors = mesh.comm.allgather(np.abs(model.field("surface_pressure") - exact).max())
    assert max(mesh.comm.allgather(mesh.surface_height.max())) > 2000
    assert max(errors) < 30
    assert mesh.comm.allgather(len(readings)) == [1, 0, 0]


@pytest.mark.parametrize("choice, height", [("auto", 2965), ("none", 0), ("", 0)])
def test_the_ground_is_the_analysiss_unless_it_is_to_be_flat(tmp_path, choice, height):
    """An earlier release stored a flat ground as an empty name."""
    files = write(tmp_path / "files", [era5(), surface().rename(phis="z")])
    settings = forecast.case.settings(analysis_file=files, orography_file=choice, fill_seas=True)
    ground = forecast.setup(settings).orography
    assert (ground(np.pi / 2, 0.51) if ground else 0) == pytest.approx(height, rel=0.02)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({}, "needs an analysis"),
        ({"analysis_file": SAMPLE, "smoothing": 2}, "smoothing would do nothing without"),
        ({"analysis_file": "a.nc", "analysis_units": "hPa"}, "takes KEY:VALUE"),
        ({"analysis_file": "a.nc", "analysis_humidity": "wet"}, "true or false.* also be auto"),
        ({"analysis_file": "absent.nc, b.nc"}, "absent.nc cannot be read"),
    ],
)
def test_bad_settings_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        forecast.setup(forecast.case.settings(**changes))


def write_as_era5(model, path):
    """At 1°, with the levels below the ground and above the lid masked."""
    names = {"t": "temperature", "u": "u", "v": "v", "z": "geopotential_height"}
    columns = xr.Dataset(
        {
            key: (("level", "face"), model.field(f"{name}_on_pressure").T)
            for key, name in names.items()
        }
    )
    maps = regrid(columns, 1.0).isel(lat=slice(None, None, -1))
    fields = {name: maps[name].values for name in names}
    fields["z"] = fields["z"] * model.mesh.planet.gravity
    era5_layout(ERA5_HECTOPASCALS, maps.lat.values, maps.lon.values, **fields).to_netcdf(path)


def surface_pressures(model, days):
    """In hPa, at every step."""
    found = [model.field("surface_pressure") / 100]
    for _ in range(round(days * 86400 / model.dt)):
        model.step()
        found.append(model.field("surface_pressure") / 100)
    return np.array(found)


def unbroken_run(case, mesh, folder):
    """Days 6 to 8. Day 6 and the ground are left in the folder."""
    model = case.model(mesh=mesh, pressure_levels=tuple(100 * ERA5_HECTOPASCALS))
    model.advance("6d")
    write_as_era5(model, folder / "era5.nc")
    if hill := case.setup(case.settings()).orography:
        tabulated(hill, np.arange(360.0), np.arange(-90.0, 91)).to_netcdf(folder / "hill.nc")
    return surface_pressures(model, 2)


def compared_with_forecast(unbroken, case, mesh, folder):
    """The error after two days in hPa, and each run's mean |∂p_s/∂t| over 6 hours in hPa/h."""
    own = case.settings(mesh=mesh)
    changes = {"mesh": mesh, "dt": own.dt, "top": own.top, "levels": own.levels}
    if (folder / "hill.nc").exists():
        changes |= {"orography_file": str(folder / "hill.nc"), "smoothing": 0}
    model = forecast.case.model(analysis_file=str(folder / "era5.nc"), **changes)
    restarted = surface_pressures(model, 2)
    shares = model.mesh.cell_area / model.mesh.cell_area.sum()
    error = np.sqrt(shares @ (restarted[-1] - unbroken[-1]) ** 2)
    early = (run[: round(6 * 3600 / own.dt) + 1] for run in (unbroken, restarted))
    return error, *(shares @ np.abs(np.diff(run, axis=0)).sum(axis=0) / 6 for run in early)


@pytest.mark.slow
@pytest.mark.parametrize(
    "module, mesh", [(baroclinic_wave, "C48L30"), (gaussian_hill, "C24L30")], ids=["wave", "hill"]
)
def test_a_run_carries_on_through_a_file_with_no_shock(module, mesh, tmp_path):
    trip = module.case, mesh, tmp_path
    error, unbroken, restarted = compared_with_forecast(unbroken_run(*trip), *trip)
    print(f"error {error:.3f} hPa; tendencies {unbroken:.4f} and {restarted:.4f} hPa/h")
    assert error < 0.5
    assert restarted < 2 * unbroken
