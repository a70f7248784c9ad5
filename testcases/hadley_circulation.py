"""DCMIP 2012 test 1-2: overturning cells fold a layer of tracer, and unfold it within a day."""

from functools import partial

import numpy as np

import dyncore
from dyncore.figures import Figure, Section
from testcases._shared import DAY, DCMIP_PLANET
from testcases._tracers import pressure, tracer_results, transport_setup

PERIOD, CELLS = DAY, 5
ZONAL_SPEED, VERTICAL_SPEED = 40.0, 0.15


def wind(
    lon: np.ndarray, lat: np.ndarray, z: np.ndarray, time: float, planet: dyncore.Planet, top: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    speed = VERTICAL_SPEED / CELLS * np.cos(np.pi * time / PERIOD)
    thinning, angle = planet.reference_pressure / pressure(z, planet), np.pi / top * z
    north = -speed * np.pi * planet.radius / top * np.cos(lat) * np.sin(CELLS * lat)
    up = speed * (CELLS * np.cos(lat) * np.cos(CELLS * lat) - 2 * np.sin(lat) * np.sin(CELLS * lat))
    return (
        ZONAL_SPEED * np.cos(lat),
        north * thinning * np.cos(angle),
        up * thinning * np.sin(angle),
    )


def layer(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Between 2 and 5 km."""
    return (1 + np.cos(np.pi * np.clip((z - 3.5e3) / 1.5e3, -1, 1))) / 2


case: dyncore.Case = dyncore.Case(
    name="hadley_circulation",
    description="Transport by Hadley-like cells (DCMIP 1-2)",
    setup=partial(transport_setup, wind=wind, tracers={"q": layer}),
    mesh="C90L60",
    dt=600,
    length=PERIOD,
    output_every="12h",
    top=12e3,
    planet=DCMIP_PLANET,
    results=lambda outcome: tracer_results(outcome, case.setup(outcome.settings), PERIOD),
    figures=(
        Figure(
            "tracer",
            tuple(Section("q", time=time, longitude=180) for time in ("12h", "24h")),
            columns=2,
        ),
    ),
)

if __name__ == "__main__":
    case.main()
