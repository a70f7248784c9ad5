"""From a mesh's faces to any points, to a latitude-longitude grid, and to zonal means.

Arrays and datasets here have all the faces, last and in canonical order. Angles are in degrees.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial

import numpy as np
import xarray as xr
from scipy.sparse import csr_array, vstack

from dyncore.post import conservative, lazy
from dyncore.post.variables import field_names, labelled, planet_radius
from dyncore.settings.errors import InputError
from dyncore.settings.figure_options import choice, number
from transport import meshes
from transport.horizontal_mesh import CUBIC, LINEAR, HorizontalMesh, east_north_up, lagrange

METHODS = ("linear", "conservative")
Angles = np.ndarray | float
Method = Callable[[np.ndarray], np.ndarray]


def mesh_of(dataset: xr.Dataset) -> HorizontalMesh:
    return meshes.from_attributes(dataset.attrs, dataset.sizes["face"])


def centres(mesh: HorizontalMesh) -> np.ndarray:
    """Longitude and latitude."""
    return np.degrees(mesh.coordinates(mesh.all_columns()))


def cos_lat(dataset: xr.Dataset) -> np.ndarray:
    return np.cos(np.radians(centres(mesh_of(dataset))[1]))


def wind_pair(dataset: xr.Dataset, name: str) -> tuple[str, str] | None:
    """The east and north wind, if the name is one of them and the dataset has both."""
    for u, v in ("u", "v"), ("u_on_pressure", "v_on_pressure"):
        if name in (u, v) and u in dataset and v in dataset and dataset[u].dims == dataset[v].dims:
            return u, v
    return None


class Interpolator:
    """From a mesh's faces to points at lon and lat, which broadcast together."""

    def __init__(self, mesh: HorizontalMesh, lon: Angles, lat: Angles) -> None:
        self._mesh, self.shape = mesh, np.broadcast(lon, lat).shape
        self._angles = np.radians(np.broadcast_arrays(lon, lat)).reshape(2, -1)
        self._linear = mesh.interpolation_weights(self._angles[0], self._angles[1], LINEAR)

    def linear(self, values: np.ndarray) -> np.ndarray:
        """Second order, with no new extremum."""
        return _shaped(_where_present(self._linear, values, 0.5), self.shape)

    def smooth(self, values: np.ndarray) -> np.ndarray:
        """Cubic, but held between the nearest cells' values: round contours and no ringing."""
        nearest, starts = values[..., self._linear.indices], self._linear.indptr[:-1]
        least, greatest = (f.reduceat(nearest, starts, axis=-1) for f in (np.fmin, np.fmax))
        cubic = _shaped(_product(self._cubic, values).clip(least, greatest), self.shape)
        return np.where(np.isfinite(cubic), cubic, self.linear(values))

    def wind(self, method: Method, u: np.ndarray, v: np.ndarray) -> list[np.ndarray]:
        """East and north components, interpolated as a vector since both jump at the poles."""
        cells, targets = self._east_and_north
        parts = [method(u * cells[0, axis] + v * cells[1, axis]) for axis in range(3)]
        return [x * parts[0] + y * parts[1] + z * parts[2] for x, y, z in targets]

    def field(self, method: Method, dataset: xr.Dataset, name: str, *axes: str) -> xr.Variable:
        """By `linear` or `smooth`, not yet read. The wind goes as a vector, if it can."""
        sizes = dict(zip(axes, self.shape, strict=True))
        if (pair := wind_pair(dataset, name)) is None:
            return lazy.by_surface(method, dataset[name], axes=sizes)
        u, v, part = dataset[pair[0]], dataset[pair[1]], pair.index(name)
        found = lazy.by_surface(lambda *wind: self.wind(method, *wind)[part], u, v, axes=sizes)
        found.attrs = dataset[name].attrs
        return found

    @cached_property
    def _cubic(self) -> csr_array:
        return self._mesh.interpolation_weights(self._angles[0], self._angles[1], CUBIC)

    @cached_property
    def _east_and_north(self) -> tuple[np.ndarray, np.ndarray]:
        frames = self._mesh.east_north_up(self._mesh.all_columns()), east_north_up(*self._angles)
        cells, targets = (np.moveaxis(frame, 0, -1)[:2].copy() for frame in frames)
        return cells, _shaped(targets, self.shape)


def grid(degrees: float) -> tuple[np.ndarray, np.ndarray]:
    """The longitudes and latitudes of cell centres, from the date line and the south pole."""
    degrees = number("degrees", degrees, {"°": 1.0}, at_least=0.02, at_most=90)
    rows = round(180 / degrees)
    if abs(rows * degrees / 180 - 1) > 2e-3:
        raise InputError(f"degrees must divide 180, and {degrees:g} does not; try {180 / rows:.4g}")
    middles = (np.arange(2 * rows) + 0.5) * 180 / rows
    return middles - 180, middles[:rows] - 90


def on_grid(dataset: xr.Dataset, degrees: float, method: str, names: Sequence = ()) -> xr.Dataset:
    """The named fields, or else all, on square cells and not yet read."""
    (lon, lat), mesh, names = grid(degrees), mesh_of(dataset), names or field_names(dataset)
    axes = {"lat": lat.size, "lon": lon.size}
    if choice("method", method, METHODS) == "linear":
        points = Interpolator(mesh, lon, lat[:, None])
        fields = {name: points.field(points.linear, dataset, name, *axes) for name in names}
    else:
        overlaps = conservative.weights(mesh, lat.size)

        def means(values: np.ndarray) -> np.ndarray:
            return _shaped(_where_present(overlaps, values, 0.5), (lat.size, lon.size))

        fields = {name: lazy.by_surface(means, dataset[name], axes=axes) for name in names}
    result = labelled(dataset, fields, lat=lat, lon=lon)
    if radius := planet_radius(dataset):
        sphere = {"grid_mapping_name": "latitude_longitude", "earth_radius": radius}
        result = result.assign_coords(crs=((), np.int32(0), sphere))
        for field in result.data_vars.values():
            field.encoding["grid_mapping"] = "crs"
    return result


def circles(dataset: xr.Dataset, degrees: float | None = None) -> np.ndarray:
    """The latitudes of zonal means: half a cell apart, unless a spacing is given."""
    return grid(180 / mesh_of(dataset).columns_per_circle if degrees is None else degrees)[1]


def on_circles(dataset: xr.Dataset, lat: np.ndarray) -> xr.Dataset:
    """The zonal means at those latitudes, not yet read."""
    means, axes = partial(circle_means, mesh_of(dataset), lat), {"lat": lat.size}
    fields = {k: lazy.by_surface(means, dataset[k], axes=axes) for k in field_names(dataset)}
    return labelled(dataset, fields, lat=lat)


def circle_means(mesh: HorizontalMesh, lat: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The means at the given latitudes, in place of the last axis."""
    means = _product(_circle_weights(mesh, tuple(lat), CUBIC), values)
    if np.isfinite(means).all():
        return means
    # Cubic weights can be negative, so they cannot be rescaled to leave out what is missing.
    linear = _where_present(_circle_weights(mesh, tuple(lat), LINEAR), values, 0.0)
    return np.where(np.isfinite(means), means, linear)


def without_zonal_mean(mesh: HorizontalMesh, values: np.ndarray) -> np.ndarray:
    """The values minus the zonal mean at each cell centre's own latitude."""
    lat = np.linspace(-90, 90, mesh.columns_per_circle + 1)
    means, position = circle_means(mesh, lat, values), (centres(mesh)[1] + 90) / (lat[1] - lat[0])
    rows, weights = lagrange(position, lat.size, CUBIC)
    smooth = sum(means[..., rows[:, k]] * weights[:, k] for k in range(CUBIC))
    return values - np.where(np.isfinite(smooth), smooth, means[..., np.rint(position).astype(int)])


@lru_cache(maxsize=4)
def _circle_weights(mesh: HorizontalMesh, lat: tuple[float, ...], points: int) -> csr_array:
    count, parts = 2 * mesh.columns_per_circle, []
    lon = (np.arange(count) + 0.5) * 2 * np.pi / count
    for band in np.array_split(np.radians(lat), 1 + len(lat) * count // 300_000):  # to save memory
        samples = mesh.interpolation_weights(np.tile(lon, band.size), band.repeat(count), points)
        index = np.arange(band.size * count)
        parts.append(csr_array((np.full(index.size, 1 / count), (index // count, index))) @ samples)
    return csr_array(vstack(parts))


def _product(matrix: csr_array, values: np.ndarray) -> np.ndarray:
    """The matrix times the last axis of the values."""
    return np.apply_along_axis(matrix.dot, -1, values)


def _where_present(matrix: csr_array, values: np.ndarray, least_share: float) -> np.ndarray:
    """The product, leaving out missing values as long as the rest have that much weight."""
    if (present := np.isfinite(values)).all():
        return _product(matrix, values)
    total, share = _product(matrix, np.where(present, values, 0)), _product(matrix, present)
    return total / np.where(share > least_share, share, np.nan)


def _shaped(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return values.reshape(*values.shape[:-1], *shape)
