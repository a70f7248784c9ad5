"""Mars in northern winter, with a plateau like Tharsis and a volcano like Olympus Mons.

The forcing is idealised, and follows no publication. With `forced=false` the air should stay at
rest, so that any wind is an error of the pressure gradient over very high ground.
"""

from dataclasses import dataclass

import numpy as np

import dyncore
from dyncore import parameter
from dyncore.figures import Figure, Map, Section, ZonalMean
from dyncore.physics import Columns, NewtonianCooling
from testcases import held_suarez
from testcases._shared import distance, drifts, largest

SOL = 88775.0
MARS = dyncore.Planet(
    radius=3.3895e6,
    gravity=3.71,
    rotation_rate=7.088e-5,
    gas_constant=189.0,
    heat_capacity=735.0,
    reference_pressure=610.0,
)
PLATEAU, PLATEAU_WIDTH = np.radians([-110.0, 0.0]), 1800e3
VOLCANO, VOLCANO_WIDTH = np.radians([-134.0, 18.0]), 500e3
START_TEMPERATURE, UPPER_TEMPERATURE = 190.0, 140.0


@dataclass(frozen=True, kw_only=True)
class MarsParameters(dyncore.Parameters):
    volcano_height: float = parameter(16e3, "height of the volcano above the plateau", "m")
    plateau_height: float = parameter(6e3, "height of the plateau", "m")
    lapse_rate: float = parameter(0.0, "initial lapse rate at height zero", "K/m", at_least=0)
    forced: bool = parameter(True, "Newtonian cooling and friction; without them the air rests")


def equilibrium_temperature(air: Columns) -> np.ndarray:
    """Warmest at 17°S, and tending to the same cold everywhere aloft."""
    ground = 230 - 55 * (np.sin(air.lat[:, None]) + 0.3) ** 2
    share = (air.pressure / air.planet.reference_pressure) ** 0.25
    return UPPER_TEMPERATURE + (ground - UPPER_TEMPERATURE) * share


def friction(model: "dyncore.Model") -> dyncore.Tendencies:
    return dyncore.Tendencies(drag=held_suarez.friction(model, 1 / SOL))


def setup(settings: dyncore.Settings) -> dyncore.Setup:
    own, planet = settings.parameters, settings.planet

    def ground(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        plateau = np.exp(-((distance(planet, lon, lat, PLATEAU) / PLATEAU_WIDTH) ** 2))
        volcano = np.exp(-((distance(planet, lon, lat, VOLCANO) / VOLCANO_WIDTH) ** 2))
        return own.plateau_height * plateau + own.volcano_height * volcano

    def temperature(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> np.ndarray:
        excess = START_TEMPERATURE - UPPER_TEMPERATURE
        return UPPER_TEMPERATURE + excess * np.exp(-own.lapse_rate * z / excess)

    return dyncore.Setup(
        initial_state=dyncore.hydrostatic_atmosphere(planet, temperature),
        orography=ground,
        physics=[NewtonianCooling(equilibrium_temperature, 2 * SOL)] if own.forced else [],
        forcing=friction if own.forced else None,
    )


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    mesh, monitor = outcome.model.mesh, outcome.monitor
    found = {name: float(monitor[name].max()) for name in ("max_wind", "max_w")}
    return found | drifts(outcome, "mass") | {"highest_ground": largest(mesh, mesh.surface_height)}


case = dyncore.Case(
    name="mars_volcano",
    description="Mars in northern winter, with a volcano 18 km high",
    setup=setup,
    mesh="C16L30",
    dt=1800,
    length="30d",
    output_every="2d",
    top=80e3,
    planet=MARS,
    parameters=MarsParameters(),
    results=results,
    figures=(
        Figure(
            "mars",
            (
                ZonalMean("u"),
                ZonalMean("temperature"),
                Map("surface_pressure", units="Pa", coasts=False),
                Section("w", latitude=18),
            ),
            columns=2,
        ),
    ),
)

if __name__ == "__main__":
    case.main()
