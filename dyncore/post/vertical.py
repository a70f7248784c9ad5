"""Moving one record's fields along their columns: to layers, heights, pressures or isentropes."""

from functools import partial

import numpy as np
import xarray as xr

from dyncore.diagnostics.quantities import QUANTITIES
from dyncore.diagnostics.sea_level import sea_level_pressure
from dyncore.post import lazy, variables
from dyncore.post.variables import HEIGHTS, SUBTRACTED, MissingData, variable, vertical_dimension
from dyncore.settings.errors import InputError

#: The fields that may be read to find a surface.
COORDINATES = ("pressure", "exner", "density", "temperature", "theta", "surface_pressure", *HEIGHTS)
#: For each kind of surface, the function of it that grows upward, and in which fields are linear.
_SCALES: dict = {"height": np.asarray, "pressure": lambda p: -np.log(p), "isentrope": np.log}
OWN_SURFACES = ("layer", "level")
_ROUND_OFF = 1e-12
SEA_LEVEL = "sea_level_pressure"


def has_whole_columns(dataset: xr.Dataset) -> bool:
    """Whether there are layers from the ground up, each with the levels on both its sides."""
    layers, levels = (list(dataset[k].values) if k in dataset.dims else [] for k in OWN_SURFACES)
    return bool(layers) and [*layers, len(layers)] == levels == list(range(len(levels)))


def on_layers(record: xr.Dataset, name: str) -> np.ndarray:
    """A field of layers as it is, and one of levels as the mean of those on either side."""
    values, is_on_levels = lazy.read(record[name]), "level" in record[name].dims
    if is_on_levels and not has_whole_columns(record):
        raise MissingData(f"{name} can be moved to layers only with all layers and levels")
    return (values[1:] + values[:-1]) / 2 if is_on_levels else values


def interpolated(values: np.ndarray, upward: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Linear in a coordinate that grows upward, and constant beyond its ends.

    Where the coordinate passes a target more than once, the highest place counts.
    """
    found = np.empty((len(targets), values.shape[-1]))
    faces, last = np.arange(values.shape[-1]), len(values) - 1
    for row, target in enumerate(targets):
        below = upward <= target
        k = np.where(below.any(axis=0), last - below[::-1].argmax(axis=0), 0).clip(max=last - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (target - upward[k, faces]) / (upward[k + 1, faces] - upward[k, faces])
        found[row] = values[k, faces] + share.clip(0, 1) * (values[k + 1, faces] - values[k, faces])
    return found


def to_surfaces(
    record: xr.Dataset, values: np.ndarray, dimension: str, kind: str, targets: np.ndarray
) -> np.ndarray:
    """From layers or levels to surfaces of a kind. Missing where those lie outside the column."""
    upward, bottom, top = map(_SCALES[kind], _coordinate(record, dimension, kind))
    wanted = _SCALES[kind](targets)
    inside = (bottom - _ROUND_OFF <= wanted[:, None]) & (wanted[:, None] <= top + _ROUND_OFF)
    empty = targets[~inside.any(axis=1)]
    if kind == "pressure" and empty.size and targets.max() < 0.02 * np.exp(-np.nanmax(bottom)):
        # They are all so small that hectopascals were probably meant.
        raise MissingData(f"the pressure {empty[0]:g} Pa lies outside the model's atmosphere")
    return np.where(inside, interpolated(values, upward, wanted), np.nan)


def field_to_surfaces(record: xr.Dataset, name: str, kind: str, targets: np.ndarray) -> np.ndarray:
    """As `to_surfaces`, but by its logarithm if the field falls exponentially with height."""
    values, dimension = lazy.read(record[name]), str(vertical_dimension(record[name]))
    falls = name in QUANTITIES and QUANTITIES[name].exponential
    if falls and SUBTRACTED not in record.attrs and not (values <= 0).any():
        return np.exp(to_surfaces(record, np.log(values), dimension, kind, targets))
    return to_surfaces(record, values, dimension, kind, targets)


def on_surfaces(dataset: xr.Dataset, kind: str, targets: np.ndarray) -> xr.Dataset:
    """The fields at pressures or on isentropes, and those at the ground. Not yet read."""
    axis, fields = "pressure_level" if kind == "pressure" else kind, {}
    axes = {axis: targets.size, "face": dataset.sizes["face"]}
    for name in variables.field_names(dataset):
        if (dimension := vertical_dimension(data := dataset[name])) is None:
            fields[name] = data.variable
        elif dimension in OWN_SURFACES:
            move = partial(field_to_surfaces, name=name, kind=kind, targets=targets)
            fields[name] = lazy.by_record(move, dataset, (name, *COORDINATES), axes, **data.attrs)
    if not any(axis in field.dims for field in fields.values()):
        raise MissingData(f"only fields on layers or levels can be moved to {kind}s")
    result = variables.labelled(dataset, fields, **{axis: targets})
    return result.reset_coords([name for name in fields if name in result.coords])


def pressure_fields(dataset: xr.Dataset) -> tuple[str, ...]:
    """The fields that tell the pressure on layers, if there are any."""
    for names in ("pressure",), ("exner",), ("density", "temperature"):
        if all(name in dataset and "layer" in dataset[name].dims for name in names):
            return () if SUBTRACTED in dataset.attrs else names
    return ()


def layer_pressure(record: xr.Dataset) -> np.ndarray:
    if not (names := pressure_fields(record)):
        raise MissingData("a surface of pressure needs the air's exner or pressure on layers")
    values = np.prod([lazy.read(record[name]) for name in names], axis=0)
    if (values <= 0).any():
        raise InputError(f"{names[0]} is not positive, so it cannot tell the pressure")
    if names == ("exner",):
        return _constant(record, "reference_pressure") * values ** (1 / _kappa(record))
    return values if names == ("pressure",) else _constant(record, "gas_constant") * values


def level_pressure(record: xr.Dataset) -> np.ndarray:
    return _on_levels(record, layer_pressure(record), "the pressure")


def _on_levels(record: xr.Dataset, on_layers: np.ndarray, name: str) -> np.ndarray:
    """Exponential in height between the centres of layers, and beyond the outermost."""
    layers = np.log(on_layers)
    if not has_whole_columns(record):
        raise MissingData(f"{name} on levels needs all layers and levels")
    has_heights = "level_height" in record.variables
    levels = lazy.read(record["level_height"]) if has_heights else record["level"].values[:, None]
    centres = (levels[1:] + levels[:-1]) / 2
    k = np.clip(np.arange(len(levels)) - 1, 0, len(layers) - 2)
    share = (levels - centres[k]) / (centres[k + 1] - centres[k])
    return np.exp(layers[k] + share * (layers[k + 1] - layers[k]))


def ground_pressure(record: xr.Dataset) -> np.ndarray:
    """Or that of the lowest layer, if the data stops short of the ground."""
    if "surface_pressure" in record and record["layer"][0] == 0:
        return lazy.read(record["surface_pressure"])
    return (level_pressure if has_whole_columns(record) else layer_pressure)(record)[0]


def with_sea_level_pressure(dataset: xr.Dataset) -> xr.Dataset:
    """With that field, not yet read, if it can be had and is not there already."""
    inputs = {"surface_pressure", "surface_height", "layer_height"}
    if SEA_LEVEL in dataset or not (inputs <= set(dataset.variables) and pressure_fields(dataset)):
        return dataset
    named = {"long_name": "sea-level pressure", "standard_name": "air_pressure_at_mean_sea_level"}
    axes, attributes = {"face": dataset.sizes["face"]}, dataset["surface_pressure"].attrs | named
    field = lazy.by_record(_sea_level_pressure, dataset, COORDINATES, axes, **attributes)
    return dataset.assign({SEA_LEVEL: field})


def _sea_level_pressure(record: xr.Dataset) -> np.ndarray:
    ground = lazy.read(record["surface_pressure"]), lazy.read(record["surface_height"])
    lowest = layer_pressure(record)[0], lazy.read(record["layer_height"], {"layer": 0})
    return sea_level_pressure(*ground, *lowest, _kappa(record))


def typical_pressures(record: xr.Dataset, to_the_ground: bool = False) -> np.ndarray:
    """The layers' mean pressures, upward, as far as they lie below the top layer everywhere.

    `to_the_ground` adds that last pressure, and those down to the lowest ground.
    """
    pressure = layer_pressure(record)
    layers, top = np.exp(np.nanmean(np.log(pressure), axis=1)), np.nanmax(pressure[-1])
    found = layers[layers > top * (1 + _ROUND_OFF)]
    if not to_the_ground:
        return found
    lowest = np.nanmax(ground_pressure(record))
    beneath = np.linspace(lowest, layers[0], 3 + int(50 * (lowest / layers[0] - 1)))
    return np.unique(np.r_[beneath, found, top])[::-1]


def _coordinate(record: xr.Dataset, dimension: str, kind: str) -> tuple[np.ndarray, ...]:
    """A height, pressure or θ: on the layers or levels, at the columns' bottom, and at the top."""
    if kind == "pressure":
        layers = layer_pressure(record)
        own = layers if dimension == "layer" else level_pressure(record)
        return own, ground_pressure(record), layers[-1]
    if kind == "height":
        heights = variable(record, f"{dimension}_height", "a surface of height")
        ends = record.get("level_height", heights) if has_whole_columns(record) else heights
        return lazy.read(heights), lazy.read(ends[0]), lazy.read(ends[-1])
    if SUBTRACTED in record.attrs:
        raise MissingData("an isentrope needs the air's own theta, and not a difference")
    if "theta" in record and (dimension == "level" or has_whole_columns(record)):
        bounds = lazy.read(record["theta"])
        own = bounds if dimension == "level" else on_layers(record, "theta")
    else:
        temperature = lazy.read(variable(record, "temperature", "an isentrope, without theta,"))
        ratio = _constant(record, "reference_pressure") / layer_pressure(record)
        layers = temperature * ratio ** _kappa(record)
        own = bounds = layers if dimension == "layer" else _on_levels(record, layers, "theta")
    return own, bounds.min(axis=0), bounds[-1]


def _kappa(record: xr.Dataset) -> float:
    return _constant(record, "gas_constant") / _constant(record, "heat_capacity")


def _constant(record: xr.Dataset, name: str) -> float:
    if name not in record.attrs:
        raise MissingData(f"a surface of pressure needs the dataset's attribute {name}")
    return float(record.attrs[name])
