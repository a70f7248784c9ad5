"""What the two transport cases share: their air, and the errors of their tracers."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

import dyncore
from dyncore.settings.atmosphere import PrescribedWind, Tracer
from testcases._shared import drift, error_norms, largest

STEPS_PER_PERIOD, TEMPERATURE = 64, 300.0


def pressure(z: np.ndarray, planet: dyncore.Planet) -> np.ndarray:
    """In isothermal air at rest. The winds keep its density steady, under any law of gravity."""
    scale_height = planet.gas_constant * TEMPERATURE / planet.gravity
    return planet.reference_pressure * np.exp(z / -scale_height)


def transport_setup(
    settings: dyncore.Settings, wind: Callable, tracers: Mapping[str, Tracer]
) -> dyncore.Setup:
    """`wind` also takes the planet and the top."""
    planet = settings.planet
    return dyncore.Setup(
        initial_state=lambda lon, lat, z: dyncore.Atmosphere(pressure(z, planet), TEMPERATURE),
        prescribed_wind=partial(wind, planet=planet, top=settings.top),
        tracers=tracers,
    )


def origins(
    wind: PrescribedWind, places: np.ndarray, time: float, period: float, radius: float
) -> np.ndarray:
    """Where the parcels now at (lon, lat, z) were at time zero.

    Runge-Kutta with a fixed step, so that no parcel depends on which others a rank holds.
    """

    def motion(at: np.ndarray, time: float) -> np.ndarray:
        lon, lat, z = at
        u, v, w = wind(lon, lat, z, time)
        return np.stack([u / (radius * np.cos(lat)), v / radius, w])

    times = np.linspace(time, 0, 1 + math.ceil(STEPS_PER_PERIOD * time / period))
    for now, step in zip(times, np.diff(times)):
        k1 = motion(places, now)
        k2 = motion(places + step / 2 * k1, now + step / 2)
        k3 = motion(places + step / 2 * k2, now + step / 2)
        k4 = motion(places + step * k3, now + step)
        places = places + step / 6 * (k1 + 2 * (k2 + k3) + k4)
    return places


def tracer_results(
    outcome: dyncore.Outcome, setup: dyncore.Setup, period: float
) -> dict[str, float]:
    """DCMIP's norms, which compare with the initial field, and "exact" ones, valid at any time."""
    assert setup.prescribed_wind
    model, mesh, wind = outcome.model, outcome.model.mesh, setup.prescribed_wind
    layers = [np.stack([mesh.lon, mesh.lat, z]) for z in mesh.layer_height.T]
    starts = [origins(wind, layer, model.time, period, mesh.planet.radius) for layer in layers]
    found = {"mass_drift": drift(outcome.monitor["mass"])}
    for name, tracer in setup.tracers.items():
        final = model.field(name)
        for label, places in (name, layers), (f"{name}_exact", starts):
            expected = np.stack([tracer(*layer) for layer in places], axis=1)
            found |= error_norms(label, mesh, final - expected, expected)
        found[f"{name}_min"] = -largest(mesh, -final)
        found[f"{name}_max"] = largest(mesh, final)
        found[f"{name}_mass_drift"] = drift(outcome.monitor[f"{name}_mass"])
    return found
