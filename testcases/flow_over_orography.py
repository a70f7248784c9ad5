"""A hydrostatic atmosphere over the ground in a latitude-longitude file of your own."""

from dataclasses import dataclass

import numpy as np

from dyncore import Case, InputError, Outcome, Parameters, Settings, Setup, parameter
from dyncore.figures import Figure, Map, TimeSeries
from dyncore.settings.atmosphere import Orography
from dyncore.settings.typed import parse_parameter
from testcases._shared import drift, largest
from testcases.solid_body_rotation import solid_body

AUTO = "auto"


def switch(name: str, value: object) -> bool | str:
    """True, False or "auto", from any of them as it is typed."""
    text = str(value).strip().lower()
    if text in (AUTO, "none"):
        return AUTO
    try:
        return parse_parameter(name, text, True)
    except InputError:
        raise InputError(f"{name} must be true, false or auto, not {value!r}") from None


@dataclass(frozen=True, kw_only=True)
class GroundParameters(Parameters):
    orography_file: str = parameter("", "NetCDF or GRIB file with the height of the ground")
    orography_variable: str = parameter("", "its variable, if that is not obvious")
    orography_units: str = parameter("", "its units, if the file leaves them unclear")
    smoothing: float = parameter(1.0, "width of the filter; 1 suits the mesh", at_least=0)
    fill_seas: bool | str = parameter(AUTO, "raise ground below zero to zero; auto: on the Earth")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "fill_seas", switch("fill_seas", self.fill_seas))


@dataclass(frozen=True, kw_only=True)
class OrographyParameters(GroundParameters):
    wind_speed: float = parameter(20.0, "wind at sea level on the equator; 0 for rest", "m/s")
    temperature: float = parameter(288.0, "temperature of the air", "K", above=0)
    pole_pressure: float = parameter(93000.0, "sea-level pressure at the poles", "Pa", above=0)


def ground_from_file(settings: Settings) -> Orography:
    """The orography that a case's `GroundParameters` describe."""
    from dyncore import read_orography

    own = settings.parameters
    return read_orography(
        own.orography_file,
        settings.mesh,
        variable=own.orography_variable or None,
        units=own.orography_units or None,
        smoothing=own.smoothing,
        fill_seas=None if own.fill_seas == AUTO else own.fill_seas,
        gravity=settings.planet.gravity,
    )


def setup(settings: Settings) -> Setup:
    own, planet = settings.parameters, settings.planet
    if not own.orography_file:
        raise InputError("this case needs a file of heights: --set orography_file=PATH")
    return Setup(
        initial_state=solid_body(planet, own.wind_speed, own.temperature, own.pole_pressure),
        orography=ground_from_file(settings),
    )


def results(outcome: Outcome) -> dict[str, float]:
    mesh, monitor = outcome.model.mesh, outcome.monitor
    return {
        "highest_ground": largest(mesh, mesh.surface_height),
        "max_wind": float(np.max(monitor["max_wind"])),
        "max_w": float(np.max(monitor["max_w"])),
        "mass_drift": drift(monitor["mass"]),
        "energy_drift": drift(monitor["energy"]),
    }


case = Case(
    name="flow_over_orography",
    description="Westerly flow over the ground in a file: --set orography_file=PATH",
    setup=setup,
    mesh="C24L30",
    dt=1800,
    length="10d",
    top=30e3,
    levels="quadratic",
    parameters=OrographyParameters(),
    results=results,
    figures=(
        Figure(
            "flow",
            (
                Map("surface_height"),
                Map("temperature_on_pressure", pressure=50000),
                Map("v", height=8e3),
                TimeSeries("max_wind"),
            ),
            columns=2,
        ),
    ),
)

if __name__ == "__main__":
    case.main()
