"""Held and Suarez's forcing with a permanent day side (Heng, Menou and Phillipps 2011).

The Earth turns once a year, and the star stands over longitude 0 on the equator.
"""

import numpy as np

import dyncore
from dyncore.figures import Figure, Map, ZonalMean
from testcases import held_suarez
from testcases._shared import drifts, largest

DAY_CONTRAST = 60.0
#: The contrast between day and night takes the place of that between the equator and the poles.
CLIMATE = held_suarez.ClimateParameters(pole_contrast=0.0)


def forcing(model: "dyncore.Model") -> dyncore.Tendencies:
    sun = (np.cos(model.mesh.lon) * np.cos(model.mesh.lat))[:, None]
    return held_suarez.forcing(model, CLIMATE, held_suarez.GROUND_TEMPERATURE + DAY_CONTRAST * sun)


def setup(settings: dyncore.Settings) -> dyncore.Setup:
    start = dyncore.hydrostatic_atmosphere(settings.planet, held_suarez.RESTING_TEMPERATURE)
    return dyncore.Setup(initial_state=start, forcing=forcing)


def results(outcome: dyncore.Outcome) -> dict[str, float]:
    found = {"max_wind": float(outcome.monitor["max_wind"].max())} | drifts(outcome, "mass")
    if "temperature" in outcome.means:
        found["warmest_air"] = largest(outcome.model.mesh, outcome.means["temperature"][:, 0])
    return found


case = dyncore.Case(
    name="tidally_locked_earth",
    description="Held-Suarez forcing with a permanent day side",
    setup=setup,
    mesh="C24L20",
    dt=1800,
    length="1000d",
    output_every="50d",
    means_from="200d",
    top=32e3,
    pressure_levels=(95000.0, 52500.0, 22500.0),
    planet=dyncore.Planet(rotation_rate=1.99784e-7),
    scheme=dyncore.Scheme(initial_balance="hydrostatic"),
    results=results,
    figures=(
        Figure(
            "climate",
            (
                Map("temperature", time="mean", height=800),
                ZonalMean("u", time="mean"),
                Map("u_on_pressure", time="mean", pressure=22500),
                Map("v_on_pressure", time="mean", pressure=22500),
            ),
            columns=2,
        ),
    ),
)

if __name__ == "__main__":
    case.main()
