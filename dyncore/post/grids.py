"""From arrays on the faces, in canonical order, to circles of latitude; and regular grids."""

from functools import lru_cache

import numpy as np
import xarray as xr
from scipy.sparse import csr_array, vstack

from dyncore.post import interpolation
from dyncore.post.interpolation import CUBIC, LINEAR, panel_size
from dyncore.settings.errors import InputError
from dyncore.settings.figure_options import number
from dyncore.settings.parameters import checked_number


def grid(degrees: float) -> tuple[np.ndarray, np.ndarray]:
    """The longitudes and latitudes of cell centres, from the date line and the south pole."""
    degrees = number("degrees", degrees, {"°": 1.0})
    checked_number("degrees", degrees, {"at least": 0.02, "at most": 90})
    rows = round(180 / degrees)
    if abs(rows * degrees / 180 - 1) > 2e-3:
        raise InputError(f"degrees must divide 180, and {degrees:g} does not; try {180 / rows:.4g}")
    centres = (np.arange(2 * rows) + 0.5) * 180 / rows
    return centres - 180, centres[:rows] - 90


def circles(dataset: xr.Dataset, degrees: float | None) -> np.ndarray:
    """The latitudes of zonal means: half a cell apart, unless a spacing is given."""
    return grid(45 / panel_size(dataset.sizes["face"]) if degrees is None else degrees)[1]


def cos_lat(dataset: xr.Dataset) -> np.ndarray:
    """At each face."""
    return np.cos(np.radians(interpolation.cell_centres(panel_size(dataset.sizes["face"]))[1]))


def circle_means(values: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """The means at the given latitudes, in place of the last axis."""
    n = panel_size(values.shape[-1])
    means = interpolation.apply(_circle_weights(n, tuple(lat), CUBIC), values)
    if np.isfinite(means).all():
        return means
    # Cubic weights can be negative, so they cannot be rescaled to leave out what is missing.
    partial = interpolation.apply_where_present(_circle_weights(n, tuple(lat), LINEAR), values, 0.0)
    return np.where(np.isfinite(means), means, partial)


def without_zonal_mean(values: np.ndarray) -> np.ndarray:
    """The values minus the zonal mean at each cell centre's own latitude."""
    n = panel_size(values.shape[-1])
    lat = np.linspace(-90, 90, 4 * n + 1)
    means = circle_means(values, lat)
    position = (interpolation.cell_centres(n)[1] + 90) / (lat[1] - lat[0])
    rows, weights = interpolation.lagrange(position, lat.size, CUBIC)
    smooth = sum(means[..., rows[:, k]] * weights[:, k] for k in range(CUBIC))
    if np.isfinite(means).all():
        return values - smooth
    return values - np.where(np.isfinite(smooth), smooth, means[..., np.rint(position).astype(int)])


@lru_cache(maxsize=4)
def _circle_weights(n: int, lat: tuple[float, ...], points: int) -> csr_array:
    lon = (np.arange(8 * n) + 0.5) * 45 / n
    parts = []
    for band in np.array_split(lat, 1 + len(lat) * lon.size // 300_000):  # to save memory
        samples = interpolation.weights(n, np.tile(lon, band.size), band.repeat(lon.size), points)
        index = np.arange(band.size * lon.size)
        mean = csr_array((np.full(index.size, 1 / lon.size), (index // lon.size, index)))
        parts.append(mean @ samples)
    return csr_array(vstack(parts))
