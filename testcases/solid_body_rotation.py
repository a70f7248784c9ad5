"""An isothermal atmosphere turning as a solid body. It is steady, so any change is error."""

from dataclasses import dataclass

import numpy as np

import dyncore
from dyncore import parameter
from dyncore.figures import Figure, Map, TimeSeries, ZonalMean
from dyncore.settings.atmosphere import InitialState
from testcases._shared import drift, error_norms, largest


@dataclass(frozen=True, kw_only=True)
class RotationParameters(dyncore.Parameters):
    wind_speed: float = parameter(40.0, "wind at the ground on the flow's equator", "m/s")
    temperature: float = parameter(280.0, "temperature of the air", "K", above=0)
    pole_pressure: float = parameter(1e5, "pressure at the ground on the axis", "Pa", above=0)
    tilt: float = parameter(
        0.0, "tilt of the axis; 45 crosses cube corners. Needs rotation_rate=0", "degrees"
    )


def solid_body(
    planet: dyncore.Planet,
    speed: float,
    temperature: float,
    pole_pressure: float,
    tilt: float = 0.0,
) -> InitialState:
    """An exact solution for either geometry and either law of gravity. `tilt` is in radians."""
    if tilt and planet.rotation_rate:
        raise dyncore.InputError(
            "a tilted flow is steady only on a planet at rest: set rotation_rate=0"
        )

    def state(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> dyncore.Atmosphere:
        east = np.cos(lat) * np.cos(tilt) + np.sin(lat) * np.cos(lon) * np.sin(tilt)
        north = -np.sin(lon) * np.sin(tilt)
        stretch = 1 + planet.is_deep * z / planet.radius
        spin = speed * (speed + 2 * planet.rotation_rate * planet.radius)
        potential = planet.geopotential(z) - spin * stretch**2 * (east**2 + north**2) / 2
        pressure = pole_pressure * np.exp(-potential / (planet.gas_constant * temperature))
        return dyncore.Atmosphere(
            pressure, temperature, speed * stretch * east, speed * stretch * north
        )

    return state


def setup(settings: dyncore.Settings) -> dyncore.Setup:
    own, tilt = settings.parameters, np.radians(settings.parameters.tilt)
    state = solid_body(settings.planet, own.wind_speed, own.temperature, own.pole_pressure, tilt)
    return dyncore.Setup(initial_state=state)


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    model, mesh = outcome.model, outcome.model.mesh
    state = setup(outcome.settings).initial_state
    exact = state(mesh.lon[:, None], mesh.lat[:, None], mesh.layer_height)
    error = np.hypot(model.field("u") - exact.u, model.field("v") - exact.v)
    return {
        **error_norms("wind", mesh, error, np.hypot(exact.u, exact.v)),
        "max_w": largest(mesh, np.abs(model.field("w"))),
        "mass_drift": drift(outcome.monitor["mass"]),
    }


case = dyncore.Case(
    name="solid_body_rotation",
    description="Solid-body rotation: an exact steady state, for convergence",
    setup=setup,
    mesh="C24L30",
    dt=1800,
    length="1d",
    output_every="6h",
    top=30e3,
    parameters=RotationParameters(),
    results=results,
    figures=(
        Figure(
            "error",
            (
                Map("u", minus="initial", height=5e3, panel_edges=True),
                Map("v", minus="initial", height=5e3, panel_edges=True),
                ZonalMean("u", minus="initial"),
                TimeSeries("max_w"),
            ),
            columns=2,
        ),
    ),
)

if __name__ == "__main__":
    case.main()
