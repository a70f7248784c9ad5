"""DCMIP 2012 test 3-1: non-hydrostatic gravity waves on a planet 125 times smaller than Earth."""

from dataclasses import dataclass, replace

import numpy as np

import dyncore
from dyncore import parameter
from dyncore.figures import Figure, Section
from testcases._shared import DCMIP_PLANET, drift, largest, on_globe

CENTRE, WIDTH = (2 * np.pi / 3, 0.0), 5e3
EQUATOR_TEMPERATURE = 300.0


@dataclass(frozen=True, kw_only=True)
class GravityWaveParameters(dyncore.Parameters):
    perturbation: float = parameter(1.0, "potential temperature anomaly of the bubble", "K")
    vertical_wavelength: float = parameter(20e3, "vertical wavelength of the bubble", "m", above=0)
    wind_speed: float = parameter(20.0, "wind on the equator", "m/s")
    buoyancy_frequency: float = parameter(0.01, "buoyancy frequency, N", "1/s", above=0)


def setup(settings: dyncore.Settings) -> dyncore.Setup:
    own, planet = settings.parameters, settings.planet
    g, n2, kappa = planet.gravity, own.buoyancy_frequency**2, planet.kappa
    scale = g**2 / (n2 * planet.heat_capacity)  # a temperature, G
    spin = own.wind_speed * (own.wind_speed + 2 * planet.rotation_rate * planet.radius)

    def state(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> dyncore.Atmosphere:
        kinetic = spin * (np.cos(2 * lat) - 1) / 4
        ground_temperature = scale + (EQUATOR_TEMPERATURE - scale) * np.exp(-kinetic * n2 / g**2)
        ground_theta = EQUATOR_TEMPERATURE * np.exp(-kinetic / (scale * planet.heat_capacity))
        exner = (ground_temperature + scale * np.expm1(-n2 * z / g)) / ground_theta
        distance = planet.radius * dyncore.great_circle_angle(lon, lat, *CENTRE)
        bubble = np.sin(2 * np.pi * z / own.vertical_wavelength) / (1 + (distance / WIDTH) ** 2)
        theta = ground_theta * np.exp(n2 * z / g) + own.perturbation * bubble
        pressure = planet.reference_pressure * exner ** (1 / kappa)
        return dyncore.Atmosphere(pressure, theta * exner, own.wind_speed * np.cos(lat))

    return dyncore.Setup(initial_state=state)


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    """Theta minus its zonal mean, along the equator at half the height of the lid.

    The background balances only the shallow equations, and adjusts a little. That adjustment is
    the same at all longitudes, so it goes with the zonal mean.
    """
    from dyncore.post import regrid

    model, mesh = outcome.model, outcome.model.mesh
    middle = np.abs(mesh.level_height[0] - mesh.top / 2).argmin()
    theta = regrid(on_globe(mesh, model.field("theta")[:, middle]), degrees=0.5).interp(lat=0.0)
    wave = (theta - theta.mean()).to_numpy()
    # The wind carries the source along, and the waves spread from it to both sides.
    source = CENTRE[0] + outcome.settings.parameters.wind_speed * model.time / mesh.planet.radius
    offset = (theta["lon"].to_numpy() - np.degrees(source) + 180) % 360 - 180
    east, west = offset >= 0, offset <= 0
    return {
        "theta_anomaly_min": float(wave.min()),
        "theta_anomaly_max": float(wave.max()),
        "crest_degrees_east": float(offset[east][wave[east].argmax()]),
        "crest_degrees_west": float(-offset[west][wave[west].argmax()]),
        "max_w": largest(mesh, np.abs(model.field("w"))),
        "mass_drift": drift(outcome.monitor["mass"]),
    }


case = dyncore.Case(
    name="gravity_wave",
    description="Non-hydrostatic gravity waves on a small planet (DCMIP 3-1)",
    setup=setup,
    mesh="C24L10",
    dt=10,
    length=3600,
    output_every=600,
    top=10e3,
    planet=replace(DCMIP_PLANET, radius=DCMIP_PLANET.radius / 125),
    parameters=GravityWaveParameters(),
    results=results,
    figures=(
        Figure(
            "equator",
            tuple(
                Section("theta", time=time, minus="zonal_mean", span=(0, 360))
                for time in (1200, 2400, 3600)
            ),
        ),
    ),
)

if __name__ == "__main__":
    case.main()
