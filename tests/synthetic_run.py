"""Run folders filled from formulae, so that what is read from them has an exact answer."""

import json

import numpy as np
import xarray as xr

from dyncore.diagnostics.variables import TIME
from dyncore.figures import to_json
from transport.cubed_sphere import CubedSphere

TOP, SCALE_HEIGHT, KAPPA, RADIUS = 12e3, 8e3, 0.25, 2e5


def centres(n):
    return CubedSphere(n).coordinates(CubedSphere(n).all_columns())


def areas(n):
    return CubedSphere(n).areas(CubedSphere(n).all_columns())


def pattern(lon, lat):
    """Smooth, with no symmetry, and with the zonal mean sin³(lat)."""
    return np.sin(lat) ** 3 + np.cos(lat) * np.sin(lon + 1) + np.cos(lat) ** 2 * np.cos(2 * lon)


def ground(lon, lat):
    return 3000 * np.exp(8 * (np.cos(lat) * np.cos(lon - np.pi / 2) - 1))


def fields(n=12, layers=6, days=(0, 1, 2), mountain=1):
    """The wind blows across the poles, and temperature is linear in height and in time."""
    lon, lat = centres(n)
    day = np.array(days, float)[:, None, None]
    bottom = mountain * ground(lon, lat)
    levels = bottom + np.linspace(0, 1, layers + 1)[:, None] * (TOP - bottom)
    z = (levels[1:] + levels[:-1]) / 2
    pressures = np.array([85000.0, 50000.0])
    z_of_p = -SCALE_HEIGHT * np.log(pressures / 1e5)[:, None]
    surface = 1e5 * np.exp(-levels[0] / SCALE_HEIGHT)

    def temperature(z):
        return 290 - 0.006 * z + day * pattern(lon, lat)

    def field(vertical, values, units, long_name):
        values = values + 0 * day if vertical else values + 0 * day[:, 0]
        attributes = {"units": units, "long_name": long_name, "mesh": "mesh", "location": "face"}
        return ("time", *vertical, "face"), values, attributes

    on_pressure = np.where(z_of_p >= levels[0], temperature(z_of_p), np.nan)
    up, down = ({"axis": "Z", "positive": way, "long_name": "surface"} for way in ("up", "down"))
    return xr.Dataset(
        {
            "surface_height": ("face", levels[0], {"units": "m"}),
            "layer_height": (("layer", "face"), z, {"units": "m"}),
            "level_height": (("level", "face"), levels, {"units": "m"}),
            "surface_pressure": field((), surface, "Pa", "surface pressure"),
            "u": field(["layer"], np.sin(lat) * np.cos(lon) + 0 * z, "m s-1", "eastward wind"),
            "v": field(["layer"], -np.sin(lon) + 0 * z, "m s-1", "northward wind"),
            "density": field(["layer"], np.exp(-z / SCALE_HEIGHT), "kg m-3", "density"),
            "exner": field(["layer"], np.exp(-KAPPA * z / SCALE_HEIGHT), "1", "Exner pressure"),
            "temperature": field(["layer"], temperature(z), "K", "temperature"),
            "theta": field(["level"], temperature(levels), "K", "potential temperature"),
            "temperature_on_pressure": field(["pressure_level"], on_pressure, "K", "temperature"),
        },
        {
            "time": ("time", 86400 * day.ravel(), TIME),
            "layer": ("layer", np.arange(layers, dtype="i4"), up | {"units": "1"}),
            "level": ("level", np.arange(layers + 1, dtype="i4"), up | {"units": "1"}),
            "pressure_level": ("pressure_level", pressures, down | {"units": "Pa"}),
            "lon": ("face", np.degrees(lon)),
            "lat": ("face", np.degrees(lat)),
        },
        {
            "Conventions": "CF-1.11 UGRID-1.0",
            "planet_radius": RADIUS,
            "gas_constant": 1000 * KAPPA,
            "heat_capacity": 1000.0,
            "reference_pressure": 1e5,
        },
    )


def write_run(folder, figures=(), means=False, **shape):
    folder.mkdir(parents=True)
    dataset = fields(**shape)
    dataset.to_netcdf(folder / "fields.nc", engine="h5netcdf", unlimited_dims="time")
    if means:
        mean = dataset.mean("time", keep_attrs=True)
        mean.attrs.update(averaged_from=0.0, averaged_to=float(dataset.time[-1]))
        mean.to_netcdf(folder / "means.nc", engine="h5netcdf")
    rows = [f"{step},{3600 * step},{5 + step},{1e5 - 100 * step}\n" for step in range(49)]
    (folder / "monitor.csv").write_text("step,time,mass,min_surface_pressure\n" + "".join(rows))
    summary = {"status": "running", "settings": {}, "figures": to_json(figures)}
    (folder / "summary.json").write_text(json.dumps(summary))
    return folder
