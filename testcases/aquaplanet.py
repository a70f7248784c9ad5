"""Grey radiation over a slab ocean, after Frierson, Held and Zurita-Gotor (2006).

The boundary layer is Reed and Jablonowski's, and no rain evaporates, so the climate is not theirs.
That layer mixes too weakly to lift the sea's heat, which a dry convective adjustment does instead.
"""

from dataclasses import dataclass

import numpy as np

import dyncore
from dyncore import parameter, physics
from dyncore.figures import Figure, Map, TimeSeries
from testcases import _climate, baroclinic_wave
from testcases._moist import mean_rate


@dataclass(frozen=True, kw_only=True)
class AquaplanetParameters(baroclinic_wave.WaveParameters):
    sunlight: float = parameter(938.4, "solar constant, less what is reflected", "W/m2", at_least=0)
    equator_depth: float = parameter(6.0, "optical depth of the air on the equator", at_least=0)
    pole_depth: float = parameter(1.5, "optical depth of the air at the poles", at_least=0)
    sea_heat_capacity: float = parameter(1e7, "heat capacity of the slab ocean", "J/m2/K", above=0)


def setup(settings: dyncore.Settings) -> dyncore.Setup:
    own = settings.parameters
    depths = {"equator_depth": own.equator_depth, "pole_depth": own.pole_depth}
    return dyncore.Setup(
        initial_state=_climate.start(settings),
        physics=[
            physics.GreyRadiation(sunlight=own.sunlight, **depths),
            physics.BoundaryLayer(),
            physics.DryConvection(),
            physics.LargeScaleCondensation(),
            physics.SlabOcean(_climate.sea_temperature, own.sea_heat_capacity),
        ],
    )


def energy_budget(outcome: dyncore.Outcome) -> dict[str, float]:
    """In W/m². What enters at the lid, and the physics' and the dynamics' errors, is stored."""
    monitor, settings = outcome.monitor, outcome.settings
    area = 4 * np.pi * settings.planet.radius**2
    entered = area * settings.dt * np.cumsum(monitor["mean_net_radiation"])
    in_sea = area * settings.parameters.sea_heat_capacity * monitor["mean_sea_temperature"]
    totals = {
        "net_radiation": entered,
        "sea_storage": in_sea,
        "air_storage": monitor["energy"],
        "dynamics_source": monitor["energy"] - monitor["energy_input"],
        "physics_source": monitor["energy_input"] + in_sea - entered,
    }
    return {name: mean_rate(outcome, total) for name, total in totals.items()}


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    sea = {"sea_temperature": float(outcome.monitor["mean_sea_temperature"][-1])}
    return _climate.results(outcome) | energy_budget(outcome) | sea


case = dyncore.Case(
    name="aquaplanet",
    description="Grey radiation over a slab ocean",
    setup=setup,
    parameters=AquaplanetParameters(),
    results=results,
    figures=(
        _climate.CLIMATE,
        Figure(
            "energy",
            (
                Map("sea_temperature", time="mean"),
                Map("net_radiation", time="mean"),
                TimeSeries("mean_sea_temperature"),
                TimeSeries("mean_net_radiation"),
            ),
            columns=2,
        ),
    ),
    **_climate.DEFAULTS,
)

if __name__ == "__main__":
    case.main()
