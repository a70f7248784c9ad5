"""A dataset's fields on other surfaces, on a latitude-longitude grid, or as zonal means.

Datasets here have all faces, last and in canonical order. Nothing is read until the result is.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from dyncore.post import conservative, grids, interpolation, lazy, vertical
from dyncore.post.interpolation import Interpolator, panel_size
from dyncore.post.variables import (
    MissingData,
    field_names,
    plain_attributes,
    planet_radius,
    vertical_dimension,
    wind_pair,
)
from dyncore.settings.figure_options import choice

METHODS = ("linear", "conservative")
AXES = {
    "lat": {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"},
    "lon": {"standard_name": "longitude", "units": "degrees_east", "axis": "X"},
    "pressure_level": {
        "standard_name": "air_pressure",
        "long_name": "pressure",
        "units": "Pa",
        "axis": "Z",
        "positive": "down",
    },
    "isentrope": {
        "standard_name": "air_potential_temperature",
        "long_name": "potential temperature",
        "units": "K",
        "axis": "Z",
        "positive": "up",
    },
    "wavenumber": {"long_name": "total wavenumber", "units": "1"},
}


def labelled(
    dataset: xr.Dataset, fields: Mapping[str, xr.Variable], **axes: np.ndarray
) -> xr.Dataset:
    """New fields with new axes, and with those of the dataset's coordinates that still apply."""
    used = {name for field in fields.values() for name in field.dims} - axes.keys()
    coordinates = {
        name: axis.variable
        for name, axis in dataset.coords.items()
        if set(axis.dims) <= used and name not in ("mesh", *fields)
    }
    coordinates |= {name: xr.Variable(name, values, AXES[name]) for name, values in axes.items()}
    result = xr.Dataset(fields, coordinates, plain_attributes(dataset.attrs))
    for name in fields:
        result.variables[name].attrs = plain_attributes(fields[name].attrs)
    return result.set_coords([name for name in fields if name in dataset.coords])


def at_points(
    dataset: xr.Dataset,
    name: str,
    points: Interpolator,
    method: Callable[[np.ndarray], np.ndarray],
    *dimensions: str,
) -> xr.Variable:
    """A field by one of the points' methods. The wind goes as a vector, if both parts are there."""
    axes = dict(zip(dimensions, points.shape, strict=True))
    if (pair := wind_pair(dataset, name)) is None:
        return lazy.by_surface(method, dataset[name], axes=axes)

    def component(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return points.wind(u, v, method)[pair.index(name)]

    found = lazy.by_surface(component, *(dataset[each] for each in pair), axes=axes)
    found.attrs = dict(dataset[name].attrs)
    return found


def on_grid(
    dataset: xr.Dataset, degrees: float, method: str, names: Sequence[str] = ()
) -> xr.Dataset:
    """The named fields, or else all, on square cells, by the method "linear" or "conservative"."""
    (lon, lat), n = grids.grid(degrees), panel_size(dataset.sizes["face"])
    axes = {"lat": lat.size, "lon": lon.size}
    names = names or field_names(dataset)
    if choice("method", method, METHODS) == "linear":
        points = Interpolator(n, lon, lat[:, None])
        fields = {name: at_points(dataset, name, points, points.linear, *axes) for name in names}
    else:
        overlaps = conservative.weights(n, lat.size)

        def means(values: np.ndarray) -> np.ndarray:
            found = interpolation.apply_where_present(overlaps, values, 0.5)
            return found.reshape(*values.shape[:-1], lat.size, lon.size)

        fields = {name: lazy.by_surface(means, dataset[name], axes=axes) for name in names}
    result = labelled(dataset, fields, lat=lat, lon=lon)
    if radius := planet_radius(dataset):
        sphere = {"grid_mapping_name": "latitude_longitude", "earth_radius": radius}
        result = result.assign_coords(crs=((), np.int32(0), sphere))
        for field in result.data_vars.values():
            field.encoding["grid_mapping"] = "crs"
    return result


def on_circles(dataset: xr.Dataset, lat: np.ndarray) -> xr.Dataset:
    """The zonal means at those latitudes."""
    means = partial(grids.circle_means, lat=lat)
    fields = {
        name: lazy.by_surface(means, dataset[name], axes={"lat": lat.size})
        for name in field_names(dataset)
    }
    return labelled(dataset, fields, lat=lat)


def on_surfaces(dataset: xr.Dataset, kind: str, targets: np.ndarray) -> xr.Dataset:
    """The fields of layers and levels at pressures or on isentropes, and those at the ground."""
    axis = "pressure_level" if kind == "pressure" else kind
    axes = {axis: targets.size, "face": dataset.sizes["face"]}
    fields = {}
    for name in field_names(dataset):
        if (dimension := vertical_dimension(dataset[name])) is None:
            fields[name] = dataset[name].variable
        elif dimension in ("layer", "level"):
            move = partial(vertical.field_to_surfaces, name=name, kind=kind, targets=targets)
            used = (name, *vertical.COORDINATES)
            fields[name] = lazy.by_record(move, dataset, used, axes, dataset[name].attrs)
    if not any(axis in field.dims for field in fields.values()):
        raise MissingData(f"only fields on layers or levels can be moved to {kind}s")
    result = labelled(dataset, fields, **{axis: targets})
    return result.reset_coords([name for name in fields if name in result.coords])
