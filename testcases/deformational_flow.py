"""DCMIP 2012 test 1-1: four tracers are drawn into filaments, and are back after 12 days.

They are not quite back: the divergent part of the zonal wind does not reverse with the swirl.
A perfect scheme would have an l2 norm of 0.12 for q1, so judge convergence by the "exact" norms.
"""

from functools import partial

import numpy as np

import dyncore
from dyncore.figures import Figure, Map
from testcases._shared import DAY, DCMIP_PLANET
from testcases._tracers import TEMPERATURE, pressure, tracer_results, transport_setup

PERIOD = 12 * DAY
OMEGA = 23000 * np.pi / PERIOD  # the largest vertical velocity, in Pa/s
CENTRES, HEIGHT = ((5 * np.pi / 6, 0.0), (7 * np.pi / 6, 0.0)), 5e3


def wind(
    lon: np.ndarray, lat: np.ndarray, z: np.ndarray, time: float, planet: dyncore.Planet, top: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each part is a function of the column times a function of height, which keeps it cheap."""
    a, ground, lid = planet.radius, planet.reference_pressure, pressure(np.array(top), planet)
    phase = 2 * np.pi * time / PERIOD
    moving, cos = lon - phase, np.cos(lat)
    swirl, overturning = 10 * a / PERIOD * np.cos(phase / 2), OMEGA * np.cos(phase)

    p, depth = pressure(z, planet), 0.2 * lid
    near_ground, both = np.exp((p - ground) / depth), np.exp((lid - ground) / depth)
    near_lid = both / near_ground
    u = swirl * np.sin(moving) ** 2 * np.sin(2 * lat) + 2 * np.pi * a / PERIOD * cos
    divergent = overturning * a / depth * np.cos(moving) * cos**2
    rising = (
        -overturning * planet.gas_constant * TEMPERATURE / planet.gravity * np.sin(moving) * cos
    )
    return (
        u + divergent * (near_lid - near_ground),
        swirl * np.sin(2 * moving) * cos,
        rising * (1 + both - near_ground - near_lid) / p,
    )


def distances(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
    """The squared distance from each of the two centres, in radii of a bell, and at most 1."""
    vertical = ((z - HEIGHT) / 1e3) ** 2
    return [
        np.minimum(1, (2 * dyncore.great_circle_angle(lon, lat, *c)) ** 2 + vertical)
        for c in CENTRES
    ]


def bells(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> np.ndarray:
    first, second = distances(lon, lat, z)
    return 1 + (np.cos(np.pi * first) + np.cos(np.pi * second)) / 2


def correlated(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> np.ndarray:
    return 0.9 - 0.8 * bells(lon, lat, z) ** 2


def slotted(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> np.ndarray:
    inside = np.minimum(*distances(lon, lat, z)) <= 0.5
    slot = (z > HEIGHT) & (np.abs(lat) < 1 / 8)
    return np.where(inside & ~slot, 1.0, 0.1)


def remainder(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> np.ndarray:
    return 1 - 0.3 * (bells(lon, lat, z) + correlated(lon, lat, z) + slotted(lon, lat, z))


TRACERS = {"q1": bells, "q2": correlated, "q3": slotted, "q4": remainder}


case: dyncore.Case = dyncore.Case(
    name="deformational_flow",
    description="Transport by a three-dimensional deformational flow (DCMIP 1-1)",
    setup=partial(transport_setup, wind=wind, tracers=TRACERS),
    mesh="C90L60",
    dt=1800,
    length=PERIOD,
    output_every="6d",
    top=12e3,
    planet=DCMIP_PLANET,
    results=lambda outcome: tracer_results(outcome, case.setup(outcome.settings), PERIOD),
    figures=(
        Figure(
            "tracers",
            tuple(
                Map(name, time=time, height=4900, region=(0, 360, -90, 90), panel_edges=True)
                for time in ("0d", "6d", "12d")
                for name in ("q1", "q3")
            ),
            columns=2,
        ),
    ),
)

if __name__ == "__main__":
    case.main()
