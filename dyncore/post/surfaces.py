"""A field on a named surface: a layer, a level, a height, pressure or isentrope."""

from functools import partial

import numpy as np
import xarray as xr

from dyncore.diagnostics.quantities import ON_PRESSURE
from dyncore.figures import SURFACES, Panel
from dyncore.post import lazy, vertical
from dyncore.post.variables import MissingData, variable, vertical_dimension
from dyncore.settings.errors import InputError

_KINDS = {"pressure_level": "pressure"}  # other dimensions are called as their kind of surface
_UNITS = {"height": "m", "pressure": "Pa", "isentrope": "K"}

#: One of SURFACES, and its number or value.
Surface = tuple[str, float]


def named(panel: Panel) -> Surface | None:
    return next(((k, at) for k in SURFACES if (at := vars(panel).get(k)) is not None), None)


def stored(data: xr.DataArray, position: int = 0) -> Surface | None:
    """One of the surfaces that a field is stored on, counted upward; None for a surface field."""
    if (dimension := vertical_dimension(data)) is None:
        return None
    return _KINDS.get(dimension, dimension), float(data[dimension][position])


def stored_name(dataset: xr.Dataset, name: str, surface: Surface | None) -> str:
    """NAME_on_pressure, where only that can give the field."""
    other = name + ON_PRESSURE
    if other not in dataset or (surface and surface[0] != "pressure"):
        return name
    can_serve = name in dataset and (surface is None or vertical.pressure_fields(dataset))
    return name if can_serve else other


def wind_names(dataset: xr.Dataset, surface: Surface | None, purpose: str) -> list[str]:
    return [str(variable(dataset, stored_name(dataset, k, surface), purpose).name) for k in "uv"]


def field_on(dataset: xr.Dataset, name: str, surface: Surface | None) -> xr.Variable:
    """One value for each face, not yet read. The default is the lowest surface."""
    data = variable(dataset, name)
    if (surface := surface or stored(data)) is None:
        return data.variable
    used = [name] if surface[0] in vertical.OWN_SURFACES else [name, *vertical.COORDINATES]
    read = partial(_read, name=name, surface=surface)
    return lazy.by_record(read, dataset, used, {"face": dataset.sizes["face"]}, **data.attrs)


def _read(record: xr.Dataset, name: str, surface: Surface) -> np.ndarray:
    data, (kind, where) = record[name], surface
    if (dimension := vertical_dimension(data)) is None:
        raise InputError(f"{name} has one value for each column, so takes no {kind}")
    if (own := _KINDS.get(dimension, dimension)) in _UNITS:
        held = data[dimension].values
        if kind != own or not np.isclose(held, where).any():
            listing = ", ".join(f"{each:g}" for each in held)
            raise MissingData(f"{name} is stored only at the {own}s {listing} {_UNITS[own]}")
        return lazy.read(data, {dimension: int(np.abs(held - where).argmin())})
    if kind in ("layer", "level"):
        sides = _sides(data, surface)[1]
        return lazy.read(data, {dimension: slice(sides[0], sides[-1] + 1)}).mean(axis=0)
    (values,) = vertical.field_to_surfaces(record, name, kind, np.array([where]))
    if np.isnan(values).all() and data.notnull().any():
        place = f"{kind} {where:g} {_UNITS[kind]}"
        raise MissingData(f"the {place} lies outside the model's atmosphere")
    return values


def describe(dataset: xr.Dataset, name: str, surface: Surface | None) -> str:
    """The surface in words, for a title."""
    data = dataset[name]
    if (surface := surface or stored(data)) is None:
        return ""
    kind, where = surface
    texts = f"at {where / 1e3:.4g} km", f"at {where / 100:g} hPa", f"on {where:g} K"
    if kind in _UNITS:
        return dict(zip(_UNITS, texts))[kind]
    number, heights = _sides(data, surface)[0], dataset.get(f"{kind}_height")
    text = f"on {kind} {number}"
    if heights is None or heights.name == name or "surface_height" not in dataset.variables:
        return text
    if heights.dims != (kind, "face") or number not in (there := heights[kind].values):
        return text
    lowland = np.nanargmin(np.abs(dataset["surface_height"].values))
    height = float(heights[np.argmax(there == number), lowland])
    return f"{text} ({height:.0f} m)" if height < 1000 else f"{text} ({height / 1e3:.3g} km)"


def _sides(data: xr.DataArray, surface: Surface) -> tuple[int, list[int]]:
    """The number of a layer or level, and the positions in the field of what it is made from.

    On the other kind of surface than its own, a field is the mean of those on either side.
    """
    dimension, kind, index = str(vertical_dimension(data)), surface[0], int(surface[1])
    there = data[dimension].values.astype(int).tolist()
    offset = (kind == "level") - (dimension == "level")
    last = there[-1] + offset
    number = index + last + 1 if index < 0 else index
    sides = sorted({min(max(each, 0), there[-1]) for each in (number, number - offset)})
    if not 0 <= number <= last or not set(sides) <= set(there):
        gaps = ", with gaps" * (len(there) <= there[-1] - there[0])
        raise MissingData(f"there is no {kind} {index}; they run from {there[0]} to {last}{gaps}")
    return number, [there.index(each) for each in sides]
