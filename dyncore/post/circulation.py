"""The mean overturning, and what eddies carry."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dyncore.post import grids, lazy, remapping, units, vertical
from dyncore.post.source import Data, Record, Source, open_source
from dyncore.post.variables import (
    SUBTRACTED,
    MissingData,
    is_time_mean,
    planet_radius,
    required,
    variable,
    vertical_dimension,
)
from dyncore.settings.errors import InputError
from dyncore.settings.figure_options import PASCALS, Time, plain, positive_numbers

_KNOWN_FLUXES = {("u", "v"): "momentum flux", ("temperature", "v"): "heat flux"}
_PRODUCT = "the product"


def streamfunction(
    fields: Data,
    *,
    time: Time = None,
    degrees: float | None = None,
    pressures: ArrayLike | None = None,
) -> xr.DataArray:
    """The mass that flows north above each level and latitude, in kg/s.

    `fields` is a Dataset, a Model, a run folder or one of its files, with `v` and `density`.
    There is a result for each record, unless `time` names one, a period or "mean". With
    `pressures` (Pa), it is for those in place of the levels.
    """
    at = None if pressures is None else positive_numbers("pressures", pressures, PASCALS)
    with open_source(fields) as source:
        record = source.analysed_record(time)
        return source.dated(_zonal_mean(overturning(source, record, at), degrees), record)


def eddy_flux(
    fields: Data,
    first: str,
    second: str,
    *,
    part: str = "total",
    time: Time = None,
    degrees: float | None = None,
    pressures: ArrayLike | None = None,
) -> xr.DataArray:
    """The zonal mean of the product of two fields' eddies, over time.

    The "transient" part is from departures from the time mean, the "stationary" part from the time
    mean's departures from its zonal mean, and the "total" is their sum. It comes from means.nc if
    that holds the product, and otherwise from the records; `time` may name a period of them.
    """
    at = None if pressures is None else positive_numbers("pressures", pressures, PASCALS)
    part, first, second = plain("part", part), plain("variable", first), plain("other", second)
    with open_source(fields) as source:
        if time is None or plain("time", time) == "mean":
            record = eddy_record(source, first, second, part)
        else:
            record = source.named_record(time)
        return _zonal_mean(eddies(source, record, first, second, part, at), degrees)


def overturning(source: Source, record: Record, pressures: np.ndarray | None) -> xr.DataArray:
    """The field on the faces whose zonal mean is the stream function."""
    purpose = "the stream function"
    check_mass_flux(source.dataset(record), purpose)
    dataset = source.dataset(record, partial(_with_product, first="density", second="v"))
    if _PRODUCT not in dataset:
        warnings.warn(
            f"{purpose} leaves out the mass that eddies carry, since the means lack density_v. "
            "A run gets it from --set mean_products=density*v",
            stacklevel=2,
        )
    attributes = {"long_name": "mass stream function", "units": "kg s-1"}
    compute = partial(flow_above, pressures=pressures)
    return _on_faces(compute, dataset, ("v",), "level", pressures, attributes, "streamfunction")


def check_mass_flux(dataset: xr.Dataset, purpose: str) -> None:
    for name in "v", "density", "level_height":
        required(dataset, name, purpose)
    if SUBTRACTED in dataset.attrs:
        raise InputError(f"{purpose} of a difference has no meaning; subtract those of the runs")
    if not vertical.has_whole_columns(dataset):
        raise MissingData(f"{purpose} needs all layers and levels")
    if planet_radius(dataset) is None:
        raise MissingData(f"{purpose} needs the dataset's attribute planet_radius")


def radius(record: xr.Dataset) -> np.ndarray:
    """Of each cell's centre, as the equations have it."""
    heights = vertical.on_layers(record, "level_height")
    return planet_radius(record) + heights * (record.attrs.get("geometry") != "shallow")


def flow_above(record: xr.Dataset, pressures: np.ndarray | None) -> np.ndarray:
    """The mass that would flow north above each level or pressure, were a column all round."""
    factors = [_PRODUCT] if _PRODUCT in record else ["density", "v"]
    flux = np.prod([lazy.read(record[name]) for name in factors], axis=0)
    circle = 2 * np.pi * radius(record) * grids.cos_lat(record)
    flow = circle * flux * np.diff(lazy.read(record["level_height"]), axis=0)
    above = np.pad(np.cumsum(flow[::-1], axis=0)[::-1], ((0, 1), (0, 0)))
    if pressures is None:
        return above
    # Below the ground, all of a column lies above.
    return vertical.interpolated(above, -vertical.level_pressure(record), -pressures)


def eddy_record(source: Source, first: str, second: str, part: str) -> Record:
    """means.nc if it can give the flux; else the records that went into it; else all."""
    means = source.means
    if means is not None:
        has_product = part == "stationary" or _product_name(means, first, second)
        if source.fields is None or (has_product and first in means and second in means):
            return "mean"
    averaged = source.averaged_records()
    return averaged if len(averaged) > 1 else source.records(None)


def eddies(
    source: Source, record: Record, first: str, second: str, part: str, pressures: np.ndarray | None
) -> xr.DataArray:
    """The field on the faces whose zonal mean is the eddy flux."""
    dimension = _shared_dimension(source.dataset(record), first, second)
    dataset = source.dataset(record, partial(_with_product, first=first, second=second))
    if part != "stationary" and _PRODUCT not in dataset:
        raise MissingData(
            f"transient eddies need the time mean of {first}*{second}, which {source.name} "
            f"lacks. A run gets it from --set mean_products={first}*{second}"
        )
    if pressures is not None and dimension not in ("layer", "level"):
        raise InputError(f"{first} is not on layers or levels, so cannot be moved to pressures")

    def flux(means: xr.Dataset) -> np.ndarray:
        def moved(values: np.ndarray) -> np.ndarray:
            if pressures is None or values.ndim == 1:
                return values
            return vertical.to_surfaces(means, values, str(dimension), "pressure", pressures)

        factors, parts = _factors(means, first, second), []
        if part != "stationary":
            parts.append(moved(lazy.read(means[_PRODUCT]) - np.multiply(*factors)))
        if part != "transient":
            parts.append(np.multiply(*(grids.without_zonal_mean(moved(each)) for each in factors)))
        return np.sum(parts, axis=0)

    own = units.product(*(dataset[name].attrs.get("units", "") for name in (first, second)))
    attributes = {"long_name": _flux_name(first, second, part), "units": own}
    name = f"eddy_{first}_{second}"
    return _on_faces(flux, dataset, (first, second), dimension, pressures, attributes, name)


def _with_product(dataset: xr.Dataset, first: str, second: str) -> xr.Dataset:
    """With the product of two fields, unless they are time means and its mean was not kept."""
    if is_time_mean(dataset[first]) or "averaged_to" in dataset.attrs:
        name = _product_name(dataset, first, second)
        return dataset.assign({_PRODUCT: dataset[name].variable}) if name else dataset

    def product(record: xr.Dataset) -> np.ndarray:
        return np.multiply(*_factors(record, first, second))

    axes = _sizes(dataset, _shared_dimension(dataset, first, second))
    return dataset.assign({_PRODUCT: lazy.by_record(product, dataset, (first, second), axes)})


def _product_name(dataset: xr.Dataset, first: str, second: str) -> str | None:
    return next((n for n in (f"{first}_{second}", f"{second}_{first}") if n in dataset), None)


def _shared_dimension(dataset: xr.Dataset, first: str, second: str) -> str | None:
    own = {vertical_dimension(variable(dataset, name)) for name in (first, second)} - {None}
    if len(own) > 1 and own != {"layer", "level"}:
        raise InputError(f"{first} and {second} are not on the same surfaces")
    return "layer" if len(own) > 1 else next(iter(own), None)


def _factors(record: xr.Dataset, first: str, second: str) -> list[np.ndarray]:
    if _shared_dimension(record, first, second) == "layer":
        return [vertical.on_layers(record, name) for name in (first, second)]
    return [lazy.read(record[name]) for name in (first, second)]


def _flux_name(first: str, second: str, part: str) -> str:
    stems = sorted(name.removesuffix("_on_pressure") for name in (first, second))
    what = _KNOWN_FLUXES.get((stems[0], stems[1]), f"covariance of {stems[0]} and {stems[1]}")
    what = f"{stems[0]} variance" if first == second else what
    return f"eddy {what}" if part == "total" else f"{part} eddy {what}"


def _sizes(dataset: xr.Dataset, dimension: str | None) -> lazy.Sizes:
    return {name: dataset.sizes[name] for name in (dimension, "face") if name}


def _on_faces(
    compute: Callable[[xr.Dataset], np.ndarray],
    dataset: xr.Dataset,
    used: tuple[str, ...],
    dimension: str | None,
    pressures: np.ndarray | None,
    attributes: dict[str, str],
    name: str,
) -> xr.DataArray:
    """An analysis of each record: at the pressures, or on layers or levels with their heights."""
    axes, coordinates, sizes = {}, {}, _sizes(dataset, dimension)
    if pressures is not None:
        axes["pressure_level"], used = pressures, (*used, *vertical.COORDINATES)
        sizes = {"pressure_level": pressures.size, "face": sizes["face"]}
    elif (heights := f"{dimension}_height") in dataset.variables:
        coordinates[heights], used = dataset[heights].variable, (*used, heights)
    field = lazy.by_record(compute, dataset, (*used, _PRODUCT), sizes, attributes)
    found = remapping.labelled(dataset, {name: field, **coordinates}, **axes)
    return found.set_coords(list(coordinates))[name]


def _zonal_mean(field: xr.DataArray, degrees: float | None) -> xr.DataArray:
    dataset = field.to_dataset()
    return remapping.on_circles(dataset, grids.circles(dataset, degrees))[field.name].load()
