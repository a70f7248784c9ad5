"""A quick look at a case's start, for the defaults that depend on it. It needs no Firedrake."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dyncore.inputs.mesh_spec import level_fractions, parse_mesh
from dyncore.inputs.user_functions import broadcast_values
from dyncore.inputs.water import SPECIES
from transport.columns import cubed_sphere

if TYPE_CHECKING:
    from dyncore.inputs.atmosphere import InitialState, PrescribedWind
    from dyncore.run.settings import Settings

#: A jet shows on this mesh. A step that is too long for anything narrower is retried.
_FINEST = 16


@dataclass(frozen=True)
class Survey:
    """The fastest wind, the highest temperature, and the mean pressures at z = top and z = 0."""

    wind: float
    temperature: float
    lid_pressure: float
    ground_pressure: float
    is_moist: bool


def survey(
    settings: "Settings", initial_state: "InitialState", wind: "PrescribedWind | None"
) -> Survey | None:
    """None if the start cannot be sampled. The model will then say what is wrong with it."""
    n, layers = parse_mesh(settings.mesh)
    n = min(n, _FINEST)
    lon, lat = cubed_sphere.lon_lat(cubed_sphere.column_directions(n, np.arange(6 * n * n)))
    z = np.tile(
        settings.top * level_fractions(settings.levels, layers, settings.top), (len(lon), 1)
    )

    def points() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return lon[:, None].copy(), lat[:, None].copy(), z.copy()

    # Some of these points lie under the ground, where a start need not have values.
    try:
        with warnings.catch_warnings(action="ignore"):
            air = initial_state(*points())
            winds = (air.u, air.v) if wind is None else tuple(wind(*points(), 0.0))[:2]
            pressure, temperature, u, v = (
                broadcast_values("", values, z.shape)
                for values in (air.pressure, air.temperature, *winds)
            )
            ends = np.nanmean(pressure[:, -1]), np.nanmean(pressure[:, 0])
            found = np.array([np.nanmax(np.hypot(u, v)), np.nanmax(temperature), *ends])
    except Exception:
        return None
    if not (np.isfinite(found).all() and found[1:].min() > 0):
        return None
    fastest, hottest, lid, ground = found.tolist()
    is_moist = any(getattr(air, name) is not None for name in SPECIES)
    return Survey(fastest, hottest, lid, ground, is_moist)
