"""A winter stratosphere after Polvani and Kushner (2002), with Gerber and Polvani's (2009) hills.

The troposphere is Held and Suarez's, with winter in the north. Above 100 hPa the air relaxes
towards the US standard atmosphere, and in the polar night towards air that cools with height.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

import dyncore
from dyncore import figures, parameter
from dyncore.physics import Columns, NewtonianCooling
from testcases import baroclinic_wave, held_suarez
from testcases._shared import DAY, drifts, zonal_mean

#: The US standard atmosphere of 1976, whose temperature is linear between these heights.
HEIGHTS = np.array([0, 11e3, 20e3, 32e3, 47e3, 51e3, 71e3, 84852])
STANDARD = np.array([288.15, 216.65, 216.65, 228.65, 270.65, 270.65, 214.65, 186.946])
#: ln(p₀/p) at those heights.
E_FOLDS = np.array([0, 1.498965, 2.918161, 4.759875, 6.817402, 7.322308, 10.150748, 12.511236])
TROPOPAUSE, SPONGE_BASE = 0.1, 5e-4  # as fractions of p₀
TROPOPAUSE_TEMPERATURE, SPONGE_RATE = 216.65, 2 / DAY
VORTEX_PRESSURE, VORTEX_LATITUDE = 1000.0, 60.0  # where its strength is measured


@dataclass(frozen=True, kw_only=True)
class VortexParameters(baroclinic_wave.WaveParameters):
    gamma: float = parameter(4.0, "lapse rate in the polar night", "K/km", at_least=0, below=9)
    asymmetry: float = parameter(10.0, "cooling of the north pole, and warming of the south", "K")
    mountain_height: float = parameter(3000.0, "amplitude of the wave-2 hills", "m", at_least=0)


def hills(lon: np.ndarray, lat: np.ndarray, height: float) -> np.ndarray:
    """Two ridges and two basins between 25°N and 65°N."""
    across = np.clip((np.degrees(lat) - 25) / 40, 0, 1)
    return height * np.sin(np.pi * across) ** 2 * np.cos(2 * lon)


def equilibrium_temperature(air: Columns, own: VortexParameters = VortexParameters()) -> np.ndarray:
    planet, lat = air.planet, air.lat[:, None]
    pressure = air.pressure / planet.reference_pressure
    e_folds, night = -np.log(pressure), (1 + np.tanh((np.degrees(lat) - 50) / 10)) / 2
    standard = np.exp(np.interp(e_folds, E_FOLDS, np.log(STANDARD)))
    power = planet.gas_constant * own.gamma * 1e-3 / planet.gravity
    vortex = TROPOPAUSE_TEMPERATURE * (pressure / TROPOPAUSE) ** power
    theta = held_suarez.GROUND_TEMPERATURE - 60 * np.sin(lat) ** 2 - own.asymmetry * np.sin(lat)
    theta = theta + 10 * e_folds * np.cos(lat) ** 2
    troposphere = np.maximum(theta * air.exner, TROPOPAUSE_TEMPERATURE)
    return np.where(pressure < TROPOPAUSE, standard + night * (vortex - standard), troposphere)


def relaxation_time(air: Columns) -> np.ndarray:
    """Held and Suarez's: 40 days aloft, and 4 on the equator's ground."""
    weight = held_suarez.near_ground(air.pressure / air.surface_pressure[:, None])
    return DAY / (1 / 40 + (1 / 4 - 1 / 40) * weight * np.cos(air.lat[:, None]) ** 4)


def friction(model: "dyncore.Model") -> dyncore.Tendencies:
    """Held and Suarez's near the ground, and a sponge above 0.5 hPa."""
    pressure = model.field("pressure") / model.mesh.planet.reference_pressure
    sponge = SPONGE_RATE * np.maximum(1 - pressure / SPONGE_BASE, 0) ** 2
    return dyncore.Tendencies(drag=held_suarez.friction(model, 1 / DAY) + sponge)


def setup(settings: dyncore.Settings) -> dyncore.Setup:
    own, planet = settings.parameters, settings.planet

    def standard(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.interp(planet.geopotential(z) / planet.gravity, HEIGHTS, STANDARD)

    # Without the weak vortex, the mesh and the hills would admit only even wavenumbers.
    wind = partial(baroclinic_wave.vortex, speed=own.perturbation)
    return dyncore.Setup(
        initial_state=dyncore.hydrostatic_atmosphere(planet, standard, wind=wind),
        orography=partial(hills, height=own.mountain_height),
        physics=[NewtonianCooling(partial(equilibrium_temperature, own=own), relaxation_time)],
        forcing=friction,
    )


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    """The last zonal-mean wind at 10 hPa and 60°N, which reverses in a sudden warming."""
    model, found = outcome.model, drifts(outcome, "mass")
    if VORTEX_PRESSURE in model.pressure_levels:
        wind = model.field("u_on_pressure")[:, model.pressure_levels.index(VORTEX_PRESSURE)]
        found["vortex_wind"] = float(zonal_mean(model.mesh, wind).interp(lat=VORTEX_LATITUDE))
    return found | {"max_wind": float(outcome.monitor["max_wind"].max())}


case = dyncore.Case(
    name="polvani_kushner",
    description="Polar vortex of Polvani and Kushner, over wave-2 hills",
    setup=setup,
    mesh="C24L30",
    dt=3600,
    length="100d",
    output_every="2d",
    means_from="40d",
    output_fields="default,potential_vorticity,omega",
    top=70e3,
    levels="quadratic",
    pressure_levels=(85000.0, 25000.0, 10000.0, VORTEX_PRESSURE),
    scheme=dyncore.Scheme(initial_balance="hydrostatic"),
    parameters=VortexParameters(),
    results=results,
    figures=(
        figures.Figure(
            "stratosphere",
            (
                figures.ZonalMean("u", time="mean", vertical="log_pressure"),
                figures.ZonalMean("temperature", time="mean", vertical="log_pressure"),
                figures.EliassenPalmFlux(time="mean"),
                figures.ResidualStreamfunction(time="mean"),
            ),
            columns=2,
        ),
        figures.Figure(
            "vortex",
            (
                figures.Map(
                    "potential_vorticity", isentrope=850, projection="north_polar", units="PVU"
                ),
                figures.Hovmoller("u_on_pressure", pressure=VORTEX_PRESSURE),
            ),
            columns=2,
        ),
    ),
)

if __name__ == "__main__":
    case.main()
