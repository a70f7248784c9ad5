"""Writing a CF file on a regular latitude-longitude grid, a few layers at a time."""

import os
from collections.abc import Mapping
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from dyncore.diagnostics.quantities import GEOMETRY
from dyncore.diagnostics.variables import TIME
from dyncore.post import vertical
from dyncore.post.variables import FIXED, is_time_mean, long_name, planet_radius, vertical_dimension
from dyncore.settings.errors import InputError

_MISSING = np.float32(1e20)  # CDO and Fortran readers cope with this better than with NaN
_NAMES_THAT_CDO_READS = 5
_VALUES_AT_A_TIME = 300_000
_UPWARD = {"standard_name": "model_level_number", "units": "1", "axis": "Z", "positive": "up"}


def write_latlon(gridded: xr.Dataset, path: Path, method: str, deflate: int) -> None:
    """Write fields that are on the grid. An older file is replaced only by a whole new one."""
    fields = [name for name, each in gridded.variables.items() if {"lat", "lon"} <= {*each.dims}]
    dataset = _with_axes(gridded, any(name not in FIXED for name in fields))
    how = "averaged conservatively" if method == "conservative" else "interpolated linearly"
    note = f"dyncore regrid: {how} to {180 / dataset.sizes['lat']:g} degrees"
    attributes = {"title": f"dyncore {dataset.attrs.get('case', 'fields')}", **dataset.attrs}
    attributes["history"] = "\n".join(filter(None, (note, attributes.get("history"))))
    compression = {"compression": "gzip", "compression_opts": deflate, "shuffle": True}
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        # Python's own file reports a full disk as an ordinary error, which HDF5's does not.
        with partial.open("w+b") as stream, h5netcdf.File(stream, "w") as file:
            _describe(file, attributes | {"Conventions": "CF-1.8"})
            file.dimensions = {n: None if n == "time" else k for n, k in dataset.sizes.items()}
            if "time" in dataset.dims:
                file.resize_dimension("time", dataset.sizes["time"])
            for name, variable in dataset.variables.items():
                if name in fields:
                    described = _field_attributes(dataset, str(name), method)
                    _write_field(file, dataset[name], described, compression if deflate else {})
                else:
                    _write_whole(file, str(name), variable)
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)


def _with_axes(dataset: xr.Dataset, changes: bool) -> xr.Dataset:
    """With all that CF asks of coordinates, and the cells' areas."""
    dataset, width = dataset.copy(), 180 / dataset.sizes["lat"]
    for name in sorted({"layer", "level"} & set(dataset.dims)):
        numbers = vertical.numbers(dataset, name).astype("i4")
        dataset[name] = name, numbers, _UPWARD | {"long_name": f"{name} number"}
    for name in "lat", "lon":
        axis = dataset[name]
        axis.attrs.update(long_name=axis.attrs["standard_name"], bounds=f"{name}_bounds")
        edges = np.round(axis.values[:, None] + [-width / 2, width / 2], 10)
        dataset[f"{name}_bounds"] = (name, "bounds"), edges
    if "time" in dataset.variables:
        dataset["time"].attrs.pop("bounds", None)
        dataset["time"].attrs = TIME | dataset["time"].attrs
    if "averaged_to" in dataset.attrs and "time" not in dataset.dims and changes:
        ends = np.array([dataset.attrs[f"averaged_{end}"] for end in ("from", "to")], float)
        own = dataset["time"].attrs if "time" in dataset.variables else TIME
        own = own if own["units"].startswith("seconds since") else TIME
        dataset["time"] = (), ends.mean(), own | {"bounds": "time_bounds"}
        dataset["time_bounds"] = "bounds", ends
    if radius := planet_radius(dataset):  # some tools take every planet for the Earth
        angle, area = np.radians(width), GEOMETRY["cell_area"]
        rows = 2 * radius**2 * angle * np.sin(angle / 2) * np.cos(np.radians(dataset["lat"].values))
        described = {key: getattr(area, key) for key in ("standard_name", "long_name", "units")}
        dataset["cell_area"] = ("lat", "lon"), np.tile(rows, (2 * rows.size, 1)).T, described
    return dataset


def _field_attributes(dataset: xr.Dataset, name: str, method: str) -> dict[str, object]:
    data, heights = dataset[name], f"{vertical_dimension(dataset[name])}_height"
    attributes = {**data.attrs, "long_name": long_name(data)}
    is_mean = "time_bounds" in dataset and name not in FIXED
    coordinates = ["time"] * is_mean
    if heights in dataset.variables and name != heights:
        # CDO warns of a coordinate like this one and drops it, unless it comes too late to be read.
        has_time = is_mean or "time" in data.dims
        coordinates = ["time"] * _NAMES_THAT_CDO_READS * has_time + [heights]
    methods = ["time: mean"] * (is_mean or ("time" in data.dims and is_time_mean(data)))
    methods += ["area: mean"] * (method == "conservative")
    attributes |= {"coordinates": " ".join(coordinates), "cell_methods": " ".join(methods)}
    if "crs" in dataset.variables:
        attributes |= {"grid_mapping": "crs", "cell_measures": "area: cell_area"}
    if name in ("layer_height", "level_height"):
        attributes |= {"standard_name": "altitude", "positive": "up"}
    return {key: value for key, value in attributes.items() if str(value)}


def _write_field(
    file: h5netcdf.File, data: xr.DataArray, attributes: Mapping, compression: Mapping
) -> None:
    upward = vertical_dimension(data)
    # CDO needs time first. A lazy variable's order is only changed as each part is read.
    outer = sorted(set(data.dims[:-2]) - {upward}, key=lambda name: (name != "time", str(name)))
    dimensions = (*outer, *filter(None, [upward]), "lat", "lon")
    chunks = (*[1] * (data.ndim - 2), *data.shape[-2:])
    created = file.create_variable(
        data.name, dimensions, "f4", fillvalue=_MISSING, chunks=chunks, **compression
    )
    _describe(created, attributes)
    step = 1 + _VALUES_AT_A_TIME // (data.sizes["lat"] * data.sizes["lon"])
    slabs = [(slice(k, k + step),) for k in range(0, data.sizes[upward], step)] if upward else [()]
    for record in np.ndindex(*(data.sizes[name] for name in outer)):
        for slab in slabs:
            values = data.variable.isel(dict(zip(dimensions, (*record, *slab)))).values
            created[(*record, *slab, ...)] = np.where(np.isnan(values), _MISSING, values)


def _write_whole(file: h5netcdf.File, name: str, variable: xr.Variable) -> None:
    values = variable.values
    if values.dtype.kind in "OU":  # such as the names of members
        values = values.astype(h5py.string_dtype())
    compression = "gzip" if variable.dims == ("lat", "lon") else None
    created = file.create_variable(name, variable.dims, data=values, compression=compression)
    _describe(created, variable.attrs)


def _describe(target: h5netcdf.File | h5netcdf.Variable, attributes: Mapping) -> None:
    """Texts go in as characters if they can, since many readers ignore NetCDF-4's string type."""
    for name, value in attributes.items():
        is_plain = isinstance(value, str) and value.isascii()
        target.attrs[name] = np.bytes_(value) if is_plain else value
