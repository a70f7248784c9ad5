"""Whole datasets on a latitude-longitude grid, as zonal means, less those, or on other surfaces."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dyncore.files import names
from dyncore.post import faces, grids, lazy, reading, remapping, vertical
from dyncore.post.source import Data
from dyncore.post.variables import HEIGHTS, SUBTRACTED, MissingData, field_names
from dyncore.settings.errors import InputError
from dyncore.settings.figure_options import KELVINS, PASCALS, positive_numbers

_LONE = "the array"


def regrid(
    data: Data | ArrayLike,
    degrees: float = 1.0,
    method: str = "linear",
    pressures: ArrayLike | None = None,
) -> Any:
    """Values on square cells. `face` becomes `lat` and `lon`.

    `data` is a Dataset, a DataArray, a Model, a run folder or one of its files; or a bare array,
    whose last axis is all the faces of a mesh in canonical order. The method "linear" interpolates
    to the cells' centres. "conservative" averages over their areas, which keeps every integral.
    `pressures` (Pa) replace the layers and levels, as `pressure_level`.
    """
    with _opened(data) as (dataset, as_given):
        return as_given(remapping.on_grid(_arranged(dataset, pressures), degrees, method))


def zonal_mean(
    data: Data | ArrayLike, degrees: float | None = None, pressures: ArrayLike | None = None
) -> Any:
    """The mean round circles of latitude, by default half a cell apart. `face` becomes `lat`.

    It is of fourth order, and leaves out missing values. It follows the field's own layers or
    levels, unless `pressures` (Pa) are given, which then become `pressure_level`.
    """
    with _opened(data) as (dataset, as_given):
        dataset = _arranged(dataset, pressures)
        return as_given(remapping.on_circles(dataset, grids.circles(dataset, degrees)))


def zonal_anomaly(data: Data | ArrayLike) -> Any:
    """The field minus its zonal mean, on the same faces. Heights stay as they are."""
    with _opened(data) as (dataset, as_given):
        layout = faces.layout_of(dataset)
        result = dataset[field_names(dataset)].assign_attrs({SUBTRACTED: "the zonal mean"})

        def anomaly(values: np.ndarray) -> np.ndarray:
            return layout.own(grids.without_zonal_mean(layout.whole(values)))

        for name in result.data_vars.keys() - set(HEIGHTS):
            result[name] = lazy.by_surface(anomaly, dataset[name]).load()
            result[name] = result[name].transpose(*dataset[name].dims)
            result[name].attrs.pop("standard_name", None)
        return as_given(result)


def on_isentropes(fields: Data, isentropes: ArrayLike) -> xr.Dataset:
    """The fields on surfaces of potential temperature (K), along `isentrope` and still on faces.

    They are missing where the surface lies under the ground or above the lid. Where the air is
    unstable, so that a column has a value more than once, the highest place counts.
    """
    targets = positive_numbers("isentropes", isentropes, KELVINS)
    with _opened(fields) as (dataset, as_given):
        found = remapping.on_surfaces(_in_columns(dataset, "isentropes"), "isentrope", targets)
        found = as_given(found.drop_vars("theta", errors="ignore"))
    if all(field.isnull().all() for field in found.values() if "isentrope" in field.dims):
        raise MissingData(f"the isentrope {targets[0]:g} K lies outside the model's atmosphere")
    return found


def sea_level_pressure(fields: Data) -> xr.DataArray:
    """The pressure at height zero, in Pa and on the faces.

    The air under the ground continues the lowest layer's, at 2/3 of the adiabatic lapse rate.
    """
    with _opened(fields) as (dataset, _):
        dataset = vertical.with_sea_level_pressure(_in_columns(dataset, "sea-level pressures"))
        if vertical.SEA_LEVEL not in dataset:
            raise MissingData(
                "the sea-level pressure needs surface_pressure, surface_height, layer_height, "
                "and the air's exner or pressure"
            )
        return dataset[vertical.SEA_LEVEL].load()


def _arranged(dataset: xr.Dataset, pressures: ArrayLike | None) -> xr.Dataset:
    if pressures is None:
        return faces.in_canonical_order(dataset)
    targets = positive_numbers("pressures", pressures, PASCALS)
    return remapping.on_surfaces(_in_columns(dataset, "pressures"), "pressure", targets)


def _in_columns(dataset: xr.Dataset, surfaces: str) -> xr.Dataset:
    if _LONE in dataset:
        raise InputError(f"{surfaces} need the whole Dataset, and not one field of it")
    return reading.upward(faces.in_canonical_order(dataset))


@contextmanager
def _opened(data: Data | ArrayLike) -> Iterator[tuple[xr.Dataset, Callable[[xr.Dataset], Any]]]:
    """The data as a Dataset, and a function that reads a result and gives it the data's kind."""
    if isinstance(data, str | PathLike):
        path = Path(data).expanduser()
        if path.is_dir():
            path /= names.FIELDS if (path / names.FIELDS).exists() else names.MEANS
        if not path.exists():
            raise InputError(f"{data} is no NetCDF file, and no folder with fields.nc or means.nc")
        with reading.open_netcdf(path) as dataset:
            yield faces.with_faces(xr.decode_cf(dataset), str(path)), xr.Dataset.load
        return
    if not isinstance(data, xr.Dataset | xr.DataArray):
        data = data.to_xarray() if hasattr(data, "to_xarray") else _with_dimensions(data)
    if isinstance(data, xr.Dataset):
        yield faces.with_faces(data), xr.Dataset.load
    elif data.dtype.kind not in "biuf":
        raise InputError(f"expected real numbers, not values of the type {data.dtype}")
    else:
        dataset = faces.with_faces(data.to_dataset(name=_LONE))
        yield dataset, lambda result: result[_LONE].rename(data.name).load()


def _with_dimensions(data: object) -> xr.DataArray:
    values = np.asanyarray(data)
    if values.ndim == 0:
        raise InputError(f"expected a Dataset, an array or a run, not {type(data).__name__}")
    if values.ndim == 2 and len(values) > values.shape[1] and not (len(values) / 6) ** 0.5 % 1:
        raise InputError(f"the faces must be the last axis; transpose the array {values.shape}")
    return xr.DataArray(values, dims=[*(f"dim_{k}" for k in range(values.ndim - 1)), "face"])
