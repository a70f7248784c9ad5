"""A case's ground, checked and compared with a checkpoint's."""

from typing import Any

import numpy as np

from dyncore.settings.agreement import on_first_rank
from dyncore.settings.atmosphere import Orography
from dyncore.settings.mesh_spec import vertex_heights
from transport import cubed_sphere


def largest_shift(
    orography: Orography | None, n: int, top: float, stored: np.ndarray | None, comm: Any
) -> float:
    """Check the ground on the first rank, and measure it against `stored` if there is one."""

    def measured() -> float:
        heights = vertex_heights(orography, n, top)
        return 0.0 if stored is None else float(np.abs(heights - stored).max())

    return on_first_rank(comm, measured)


def stored_ground(n: int, heights: np.ndarray) -> Orography:
    """The orography that has the given heights at the vertices of Cn, and is asked only there."""

    def orography(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
        points = 4 * n / np.pi * np.arctan(up / np.abs(up).max(axis=-1, keepdims=True))
        return heights[cubed_sphere.vertex_numbers(n, points)]

    return orography
