"""Finding the fields of a dataset, and the facts about them."""

import xarray as xr

from dyncore.post.lazy import VERTICAL, Field
from dyncore.settings.errors import InputError
from dyncore.settings.suggestions import nearest

HEIGHTS = ("surface_height", "layer_height", "level_height")
FIXED = ("cell_area", *HEIGHTS)
#: The attribute of a dataset of differences, whose pressure and density are not those of any air.
SUBTRACTED = "subtracted"
_OF_THE_MESH = ("face", "lon", "lat", "cell_area", "face_nodes", "mesh")
_MESH_ATTRIBUTES = ("mesh", "location", "coordinates", "cell_measures", "grid_mapping", "bounds")


class MissingData(InputError):
    """The run does not hold what was asked of it."""


def field_names(dataset: xr.Dataset) -> list[str]:
    """The variables on faces, other than those that describe the horizontal mesh."""
    described = dataset.variables.values()
    bounds = {(each.attrs | each.encoding).get("bounds") for each in described}
    return [
        str(name)
        for name, data in dataset.variables.items()
        if "face" in data.dims
        and not {"corner", "node"} & set(data.dims)
        and name not in (*_OF_THE_MESH, *bounds)
        and "grid_mapping_name" not in data.attrs
        and data.dtype.kind in "biuf"
    ]


def variable(dataset: xr.Dataset, name: str) -> xr.DataArray:
    """A stored field."""
    if name not in dataset.variables or "face" not in dataset[name].dims:
        known = field_names(dataset)
        hint = nearest(str(name), known) or "."
        raise MissingData(f"there is no field {name!r}{hint} Fields: {', '.join(known)}")
    return dataset[name]


def required(dataset: xr.Dataset, name: str, purpose: str) -> xr.DataArray:
    if name not in dataset.variables:
        raise MissingData(f"{purpose} needs the field {name}, which the data lacks")
    return variable(dataset, name)


def vertical_dimension(data: Field) -> str | None:
    return next((name for name in VERTICAL if name in data.dims), None)


def other_dimensions(data: Field | xr.Dataset) -> list[str]:
    """Those that mean nothing here, such as an ensemble's members."""
    return [str(name) for name in data.dims if name not in ("time", "face", *VERTICAL)]


def wind_pair(dataset: xr.Dataset, name: str) -> tuple[str, str] | None:
    """The east and north wind, if the name is one of them and the dataset has both."""
    for pair in ("u", "v"), ("u_on_pressure", "v_on_pressure"):
        if name in pair and all(each in dataset for each in pair):
            return pair if dataset[pair[0]].dims == dataset[pair[1]].dims else None
    return None


def planet_radius(dataset: xr.Dataset) -> float | None:
    mappings = (each.attrs.get("earth_radius") for each in dataset.variables.values())
    radius = dataset.attrs.get("planet_radius") or next(filter(None, mappings), None)
    return None if radius is None else float(radius)


def is_time_mean(data: xr.DataArray) -> bool:
    """As means.nc says of its fields, and CDO and NCO of those that they have averaged."""
    return "time: mean" in data.attrs.get("cell_methods", "")


def long_name(data: xr.DataArray) -> str:
    return str(data.attrs.get("long_name", str(data.name).replace("_", " ")))


def plain_attributes(attributes: dict) -> dict:
    """The attributes that stay true away from the cubed sphere."""
    kept = {
        name: value
        for name, value in attributes.items()
        if name not in _MESH_ATTRIBUTES and not name.startswith(("CDI_", "_"))
    }
    return kept | ({"Conventions": "CF-1.8"} if "Conventions" in kept else {})
