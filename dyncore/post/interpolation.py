"""Interpolation from the cubed sphere's cell centres to any points, as sparse matrices.

Each panel is extended by rings of ghost cells, filled from the neighbouring panels. Lagrange
interpolation on the extended panel then keeps its order across edges and corners, and knows
nothing of poles or the date line. Arrays of values have the faces as their last axis.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from dyncore.settings.errors import InputError
from transport import cubed_sphere

#: Points in a stencil along one direction.
LINEAR, CUBIC = 2, 4


def panel_size(faces: int) -> int:
    """The n of the mesh Cn that has this many faces."""
    n = math.isqrt(faces // 6)
    if 6 * n * n != faces or n < 2:
        raise InputError(f"{faces} faces are not a whole cubed sphere, which has 6 n² of them")
    return n


def cell_centres(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude in degrees, in canonical order."""
    lon, lat = cubed_sphere.lon_lat(cubed_sphere.column_directions(n, np.arange(6 * n * n)))
    return np.degrees(lon), np.degrees(lat)


def panel_angles(lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The panel of each point, and its two angles from that panel's centre. All in radians."""
    return _on_panels(_directions(lon, lat))


def lagrange(position: np.ndarray, size: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The indices in range(size) around each position, and their interpolation weights."""
    first = (np.floor(position).astype(np.int32) + 1 - points // 2).clip(0, size - points)
    weights = np.ones((position.size, points))
    for k in range(points):
        for other in set(range(points)) - {k}:
            weights[:, k] *= (position - first - other) / (k - other)
    return first[:, None] + np.arange(points, dtype=np.int32), weights


def weights(n: int, lon: np.ndarray, lat: np.ndarray, points: int) -> csr_array:
    """The matrix from cell values to the points at lon and lat, which are flat and in degrees."""
    points = points if n >= 6 else LINEAR  # wider rings would reach round a quarter of the globe
    rings = points // 2
    offsets = 2 * np.arange(-rings, n + rings) + 1 - n
    normals, east, north = _panel_axes()[:, :, None, None]
    extended = n * normals + offsets[:, None] * east + offsets[:, None, None] * north
    extended = cubed_sphere.directions(n, extended.reshape(-1, 3))
    targets = _directions(np.radians(lon), np.radians(lat))
    return _within_panels(n, targets, points, rings) @ _within_panels(n, extended, points, 0)


def apply(matrix: csr_array, values: np.ndarray) -> np.ndarray:
    """The matrix times the last axis of the values."""
    rows = values.reshape(-1, values.shape[-1])
    return np.stack([matrix @ row for row in rows]).reshape(*values.shape[:-1], -1)


def apply_where_present(matrix: csr_array, values: np.ndarray, least_share: float) -> np.ndarray:
    """Like `apply`, but leaving out missing values as long as the rest have that much weight."""
    present = np.isfinite(values)
    if present.all():
        return apply(matrix, values)
    share = apply(matrix, present)
    return apply(matrix, np.where(present, values, 0)) / np.where(
        share > least_share, share, np.nan
    )


class Interpolator:
    """From the cells of Cn to points at lon and lat, in degrees, which broadcast together."""

    def __init__(self, n: int, lon: np.ndarray | float, lat: np.ndarray | float) -> None:
        self._n = n
        self.shape = np.broadcast_shapes(np.shape(lon), np.shape(lat))
        self._lon, self._lat = (angles.ravel() for angles in np.broadcast_arrays(lon, lat))
        self._linear = weights(n, self._lon, self._lat, LINEAR)

    def linear(self, values: np.ndarray) -> np.ndarray:
        """Second order, with no new extremum."""
        return self._shaped(apply_where_present(self._linear, values, 0.5))

    def smooth(self, values: np.ndarray) -> np.ndarray:
        """Cubic, but held between the nearest cells' values: round contours and no ringing."""
        nearest, starts = values[..., self._linear.indices], self._linear.indptr[:-1]
        least, greatest = (f.reduceat(nearest, starts, axis=-1) for f in (np.fmin, np.fmax))
        cubic = self._shaped(apply(self._cubic, values).clip(least, greatest))
        return np.where(np.isfinite(cubic), cubic, self.linear(values))

    def wind(
        self, u: np.ndarray, v: np.ndarray, method: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """East and north components, interpolated as a vector since both jump at the poles."""
        cells, targets = self._east_and_north
        parts = [method(u * cells[0, axis] + v * cells[1, axis]) for axis in range(3)]
        east, north = (x * parts[0] + y * parts[1] + z * parts[2] for x, y, z in targets)
        return east, north

    @cached_property
    def _cubic(self) -> csr_array:
        return weights(self._n, self._lon, self._lat, CUBIC)

    @cached_property
    def _east_and_north(self) -> tuple[np.ndarray, np.ndarray]:
        cells, targets = (
            np.moveaxis(cubed_sphere.east_north_up(*np.radians(angles)), 0, -1)[:2].copy()
            for angles in (cell_centres(self._n), (self._lon, self._lat))
        )
        return cells, self._shaped(targets)

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-1], *self.shape)


def _panel_axes() -> np.ndarray:
    """The outward normal, the direction of i and that of j, each with the shape (panel, 3)."""
    normals, east, north = (
        cubed_sphere.cube_points(1, np.arange(6), x, y) for x, y in ((0.5, 0.5), (1, 0.5), (0.5, 1))
    )
    return np.stack([normals, east - normals, north - normals])


def _directions(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _on_panels(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    axes = _panel_axes()
    panel = np.argmax(directions @ axes[0].T, axis=-1).astype(np.int32)
    outward, east, north = (np.sum(directions * each[panel], axis=-1) for each in axes)
    return panel, np.arctan(np.stack([east, north]) / outward)


def _within_panels(n: int, directions: np.ndarray, points: int, rings: int) -> csr_array:
    """Weights on the panel that holds each direction, where panels have that many ghost rings."""
    panel, angles = _on_panels(directions)
    size = n + 2 * rings
    # Rounding gives a point on a line of cell centres weights that are exactly 0 and 1.
    positions = np.round(angles * 2 * n / np.pi + (size - 1) / 2, 11)
    (i, along_i), (j, along_j) = (lagrange(position, size, points) for position in positions)
    products = along_j[:, :, None] * along_i[:, None, :]
    if rings == 1:
        # Only three cells meet at a corner of the cube: use the plane through those three.
        absent = products * (j % (size - 1) == 0)[:, :, None] * (i % (size - 1) == 0)[:, None, :]
        products += absent[:, ::-1] + absent[:, :, ::-1] - absent[:, ::-1, ::-1] - absent
    cells = (panel[:, None, None] * size + j[:, :, None]) * size + i[:, None, :]
    matrix = csr_array(
        (products.ravel(), cells.ravel(), np.arange(0, cells.size + 1, points**2)),
        shape=(len(directions), 6 * size * size),
    )
    matrix.eliminate_zeros()
    return matrix
