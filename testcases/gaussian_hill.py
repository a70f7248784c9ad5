"""Rossby waves behind a Gaussian hill, as set by Allen and Zerroukat (2016)."""

import warnings
from dataclasses import dataclass

import numpy as np

import dyncore
from dyncore import parameter
from dyncore.figures import Figure, Map
from testcases._shared import DAY, distance, drifts
from testcases.solid_body_rotation import solid_body

CENTRE = (-np.pi / 2, np.pi / 6)
DAYS, PRESSURE = (5, 10, 15), 70000.0
HEIGHT, TEMPERATURE = "geopotential_height_on_pressure", "temperature_on_pressure"


@dataclass(frozen=True, kw_only=True)
class HillParameters(dyncore.Parameters):
    mountain_height: float = parameter(2000.0, "height of the hill", "m")
    mountain_width: float = parameter(1500e3, "distance to 1/e of that height", "m", above=0)
    wind_speed: float = parameter(20.0, "wind at sea level on the equator", "m/s")
    temperature: float = parameter(288.0, "temperature of the air", "K", above=0)
    pole_pressure: float = parameter(93000.0, "pressure at the poles", "Pa", above=0)


def setup(settings: dyncore.Settings) -> dyncore.Setup:
    own, planet = settings.parameters, settings.planet

    def hill(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        reach = distance(planet, lon, lat, CENTRE) / own.mountain_width
        return own.mountain_height * np.exp(-(reach**2))

    state = solid_body(planet, own.wind_speed, own.temperature, own.pole_pressure)
    return dyncore.Setup(initial_state=state, orography=hill)


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    """The extremes at 700 hPa on days 5, 10 and 15 and at the end, if fields were written then."""
    import xarray

    found = drifts(outcome, "mass")
    settings = outcome.settings
    if settings.output_every is None or PRESSURE not in settings.pressure_levels:
        warnings.warn("the results lack the extremes: fields.nc has no 700 hPa", stacklevel=1)
        return found
    with xarray.open_dataset(outcome.folder / "fields.nc", decode_times=False) as fields:
        surface, times = fields.sel(pressure_level=PRESSURE), fields["time"].to_numpy()
        records = {"": len(times) - 1}
        for day in DAYS:
            for record in np.flatnonzero(np.abs(times - day * DAY) < settings.dt)[:1]:
                records[f"_day_{day}"] = int(record)
        for when, record in records.items():
            height = surface[HEIGHT].isel(time=record)
            for name, values in (
                ("temperature", surface[TEMPERATURE].isel(time=record)),
                ("height", height),
                ("height_change", height - surface[HEIGHT].isel(time=0)),
            ):
                found[f"{name}_min{when}"] = float(values.min())
                found[f"{name}_max{when}"] = float(values.max())
    return found


case = dyncore.Case(
    name="gaussian_hill",
    description="Rossby waves over a Gaussian hill",
    setup=setup,
    mesh="C96L40",
    dt=900,
    length="15d",
    top=32e3,
    parameters=HillParameters(),
    scheme=dyncore.Scheme.paper(),
    results=results,
    required_fields=(TEMPERATURE, HEIGHT),
    figures=(
        Figure(
            "hill",
            tuple(
                Map(name, time=f"{day}d", pressure=PRESSURE, panel_edges=name == TEMPERATURE)
                for day in DAYS
                for name in (HEIGHT, TEMPERATURE)
            ),
            columns=2,
        ),
    ),
)

if __name__ == "__main__":
    case.main()
