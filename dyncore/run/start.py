"""A run's start: what stands in for it beside a checkpoint, and the noise of an ensemble member."""

from typing import TYPE_CHECKING

import numpy as np

from dyncore.files.checkpoint import Checkpoint
from dyncore.settings.agreement import on_first_rank
from dyncore.settings.atmosphere import Atmosphere, InitialState, Orography
from dyncore.settings.errors import InputError
from dyncore.settings.mesh_spec import level_fractions, parse_mesh_name, vertex_heights
from dyncore.settings.run import Restart, Settings

if TYPE_CHECKING:
    from mpi4py import MPI

    from dyncore.model.model import Model


def add_noise(model: "Model", settings: Settings) -> None:
    """Perturb θ at time zero, at constant pressure. Collective.

    Each column has a generator of its own, so a member is the same on any number of ranks.
    """
    state = model.snapshot()
    theta, columns = state["theta"], model.mesh.column_ids
    generators = (np.random.default_rng([settings.member, column]) for column in columns)
    noise = np.array([each.standard_normal(theta.shape[1]) for each in generators])
    noisy = theta + settings.perturb * noise
    if model.mesh.comm.allreduce(bool(noisy.min() <= 0)):
        raise InputError(f"perturb={settings.perturb:g} K would make theta negative")
    density = state["density"] * (theta[:, :-1] + theta[:, 1:]) / (noisy[:, :-1] + noisy[:, 1:])
    model.restore({**state, "theta": noisy, "density": density}, 0)


def restart_from(checkpoint: Checkpoint, settings: Settings, comm: "MPI.Comm") -> Restart | None:
    """What lets a case build its model without the files that made its start. Collective."""
    if "state/exner" not in checkpoint.arrays:
        return None
    is_moist = "state/water/vapour" in checkpoint.arrays
    air = _isothermal_fit(checkpoint, settings, is_moist, comm)
    return Restart(air, stored_ground(checkpoint, settings), is_moist)


def stored_ground(checkpoint: Checkpoint, settings: Settings) -> Orography | None:
    """The orography that has a checkpoint's heights at the vertices, and is asked only there."""
    horizontal, heights = parse_mesh_name(settings.mesh)[0], checkpoint.ground
    if not heights.any():
        return None
    return lambda lon, lat: heights[horizontal.nearest_vertices(lon, lat)]


def largest_shift(
    orography: Orography | None, settings: Settings, stored: np.ndarray | float, comm: "MPI.Comm"
) -> float:
    """Check the ground on the first rank, and return its greatest distance from `stored`."""
    horizontal = parse_mesh_name(settings.mesh)[0]
    return on_first_rank(
        comm, lambda: float(abs(vertex_heights(orography, horizontal, settings.top) - stored).max())
    )


def _isothermal_fit(
    checkpoint: Checkpoint, settings: Settings, is_moist: bool, comm: "MPI.Comm"
) -> InitialState:
    """Air at rest with the mean pressures of the lowest and highest layers, so no check objects."""
    planet, (horizontal, layers) = settings.planet, parse_mesh_name(settings.mesh)
    exner = comm.allreduce(checkpoint.arrays["state/exner"][:, [0, -1]].sum(axis=0))
    below, above = planet.reference_pressure * (exner / horizontal.column_count) ** (
        1 / planet.kappa
    )
    ground, levels = (
        checkpoint.ground.mean(),
        level_fractions(settings.levels, layers, settings.top),
    )
    centres = (levels[[0, -2]] + levels[[1, -1]]) / 2
    low, high = planet.geopotential(ground + (settings.top - ground) * centres)
    scale = (high - low) / max(np.log(below / above), 0.01)  # RT

    def air(lon: np.ndarray, lat: np.ndarray, z: np.ndarray) -> Atmosphere:
        pressure = below * np.exp((low - planet.geopotential(z)) / scale)
        return Atmosphere(pressure, scale / planet.gas_constant, vapour=0.0 if is_moist else None)

    return air
