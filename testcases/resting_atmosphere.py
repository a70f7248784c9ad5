"""DCMIP 2012 test 2-0-0: air at rest over ridges. Any wind is an error of the pressure gradient."""

from dataclasses import dataclass

import numpy as np

import dyncore
from dyncore import parameter
from dyncore.figures import Figure, Section
from testcases._shared import drifts, largest

CENTRE, RADIUS, RIDGE_SPACING = (3 * np.pi / 2, 0.0), 3 * np.pi / 4, np.pi / 16


@dataclass(frozen=True, kw_only=True)
class RestingParameters(dyncore.Parameters):
    mountain_height: float = parameter(2000.0, "height of the central peak", "m")
    temperature: float = parameter(300.0, "temperature at sea level", "K", above=0)
    lapse_rate: float = parameter(0.0065, "fall of temperature with height", "K/m", above=0)


def setup(settings: dyncore.Settings) -> dyncore.Setup:
    own, planet = settings.parameters, settings.planet
    if own.lapse_rate * settings.top >= own.temperature:
        raise dyncore.InputError(
            f"with lapse_rate={own.lapse_rate:g} the air reaches 0 K at "
            f"{own.temperature / own.lapse_rate:g} m, so top={settings.top:g} is too high"
        )

    def ridges(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        angle = np.minimum(dyncore.great_circle_angle(lon, lat, *CENTRE), RADIUS)
        envelope = (1 + np.cos(np.pi * angle / RADIUS)) / 2
        return own.mountain_height * envelope * np.cos(np.pi * angle / RIDGE_SPACING) ** 2

    def temperature(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> np.ndarray:
        return own.temperature - own.lapse_rate * planet.geopotential(z) / planet.gravity

    start = dyncore.hydrostatic_atmosphere(planet, temperature)
    return dyncore.Setup(initial_state=start, orography=ridges)


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    model = outcome.model
    winds = {f"max_{name}": largest(model.mesh, np.abs(model.field(name))) for name in "uvw"}
    return winds | drifts(outcome, "mass")


case = dyncore.Case(
    name="resting_atmosphere",
    description="Resting atmosphere over orography (DCMIP 2-0-0)",
    setup=setup,
    mesh="C96L30",
    dt=600,
    length="6d",
    top=12e3,
    planet=dyncore.Planet(gravity_law="constant", rotation_rate=0.0),
    parameters=RestingParameters(),
    scheme=dyncore.Scheme.paper(),
    results=results,
    figures=(Figure("equator", (Section("u"), Section("w", units="mm/s")), columns=2),),
)

if __name__ == "__main__":
    case.main()
