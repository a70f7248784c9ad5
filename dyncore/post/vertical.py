"""Moving one record's fields along their columns: to layers, heights, pressures or isentropes."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from dyncore.diagnostics.quantities import QUANTITIES
from dyncore.post import lazy
from dyncore.post.variables import HEIGHTS, SUBTRACTED, MissingData, required, vertical_dimension
from dyncore.settings.errors import InputError

#: The fields that may be read to find a surface.
COORDINATES = ("pressure", "exner", "density", "temperature", "theta", "surface_pressure", *HEIGHTS)
#: For each kind of surface, the function of it that grows upward, and in which fields are linear.
_SCALES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "height": np.asarray,
    "pressure": lambda p: -np.log(p),
    "isentrope": np.log,
}
_ROUND_OFF = 1e-12
SEA_LEVEL = "sea_level_pressure"


def numbers(dataset: xr.Dataset | xr.DataArray, dimension: str) -> np.ndarray:
    """Which layers or levels there are."""
    known = dimension in dataset.coords
    return dataset[dimension].values.astype(int) if known else np.arange(dataset.sizes[dimension])


def has_whole_columns(dataset: xr.Dataset) -> bool:
    """Whether there are layers from the ground up, each with the levels on both its sides."""
    if not {"layer", "level"} <= set(dataset.dims):
        return False
    levels = np.arange(dataset.sizes["layer"] + 1)
    expected = {"layer": levels[:-1], "level": levels}
    return all(np.array_equal(numbers(dataset, name), each) for name, each in expected.items())


def on_layers(record: xr.Dataset, name: str) -> np.ndarray:
    """A field of layers as it is, and one of levels as the mean of those on either side."""
    values = lazy.read(record[name])
    if "level" not in record[name].dims:
        return values
    if not has_whole_columns(record):
        raise MissingData(f"{name} can be moved to layers only with all layers and levels")
    return (values[1:] + values[:-1]) / 2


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
    columns = {"height": _heights, "pressure": _pressures, "isentrope": _thetas}[kind]
    upward, bottom, top = map(_SCALES[kind], columns(record, dimension))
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
    if "level_height" in record.variables:
        levels = lazy.read(record["level_height"])
    else:
        levels = np.arange(len(layers) + 1.0)[:, None]
    centres = (levels[1:] + levels[:-1]) / 2
    k = np.clip(np.arange(len(levels)) - 1, 0, len(layers) - 2)
    share = (levels - centres[k]) / (centres[k + 1] - centres[k])
    return np.exp(layers[k] + share * (layers[k + 1] - layers[k]))


def ground_pressure(record: xr.Dataset) -> np.ndarray:
    """Or that of the lowest layer, if the data stops short of the ground."""
    if "surface_pressure" in record and numbers(record, "layer")[0] == 0:
        return lazy.read(record["surface_pressure"])
    return (level_pressure if has_whole_columns(record) else layer_pressure)(record)[0]


def with_sea_level_pressure(dataset: xr.Dataset) -> xr.Dataset:
    """With that field, not yet read, if it can be had and is not there already."""
    inputs = {"surface_pressure", "surface_height", "layer_height"}
    if SEA_LEVEL in dataset or not (inputs <= set(dataset.variables) and pressure_fields(dataset)):
        return dataset
    attributes = dataset["surface_pressure"].attrs | {
        "long_name": "sea-level pressure",
        "standard_name": "air_pressure_at_mean_sea_level",
    }
    axes = {"face": dataset.sizes["face"]}
    field = lazy.by_record(_sea_level_pressure, dataset, COORDINATES, axes, attributes)
    return dataset.assign({SEA_LEVEL: field})


def _sea_level_pressure(record: xr.Dataset) -> np.ndarray:
    """At 2/3 of the adiabatic lapse rate, 6.5 K/km on the Earth, p^(2κ/3) is linear in height."""
    power, ground = 2 / 3 * _kappa(record), lazy.read(record["surface_height"])
    below, above = (
        lazy.read(record["surface_pressure"]) ** power,
        layer_pressure(record)[0] ** power,
    )
    rise = lazy.read(record["layer_height"], {"layer": 0}) - ground
    return (below + (below - above) * ground / rise) ** (1 / power)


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


def _pressures(record: xr.Dataset, dimension: str) -> tuple[np.ndarray, ...]:
    """On the layers or levels, at the bottom of the columns, and at their top."""
    layers = layer_pressure(record)
    own = layers if dimension == "layer" else level_pressure(record)
    return own, ground_pressure(record), layers[-1]


def _heights(record: xr.Dataset, dimension: str) -> tuple[np.ndarray, ...]:
    own = required(record, f"{dimension}_height", "a surface of height")
    whole = "level_height" in record.variables and has_whole_columns(record)
    bounds = record["level_height"] if whole else own
    return lazy.read(own), lazy.read(bounds[0]), lazy.read(bounds[-1])


def _thetas(record: xr.Dataset, dimension: str) -> tuple[np.ndarray, ...]:
    if SUBTRACTED in record.attrs:
        raise MissingData("an isentrope needs the air's own theta, and not a difference")
    if "theta" in record and (dimension == "level" or has_whole_columns(record)):
        bounds = lazy.read(record["theta"])
        own = bounds if dimension == "level" else on_layers(record, "theta")
    else:
        temperature = lazy.read(required(record, "temperature", "an isentrope, without theta,"))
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
