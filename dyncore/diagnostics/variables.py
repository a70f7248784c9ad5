"""The variables of fields.nc, with their dimensions and their CF and UGRID attributes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from dyncore.diagnostics import quantities
from dyncore.diagnostics.quantities import GEOMETRY, LAYER, LEVEL, SURFACE, Quantity
from dyncore.settings.errors import InputError
from transport import cubed_sphere

TIME = {
    "standard_name": "time",
    "long_name": "time",
    "units": "seconds since 2000-01-01 00:00:00",
    "calendar": "proleptic_gregorian",
    "units_metadata": "leap_seconds: none",
    "axis": "T",
}
#: The units, long name and CF standard name of each variable that is no field.
_AXES = {
    "lon": ("degrees_east", "longitude of the cell centre", "longitude"),
    "lat": ("degrees_north", "latitude of the cell centre", "latitude"),
    "node_lon": ("degrees_east", "longitude of the vertex", "longitude"),
    "node_lat": ("degrees_north", "latitude of the vertex", "latitude"),
    "node_surface_height": ("m", "height of the ground at the vertex", ""),
    "layer": ("1", "layer number", "model_level_number"),
    "level": ("1", "level number", "model_level_number"),
    "pressure_level": ("Pa", "pressure", "air_pressure"),
}
#: No tracer or diagnostic can have one of these names. Add none: any new name gives way.
RESERVED_NAMES = frozenset({
    *_AXES, "time", "face", "node", "corner", "mesh", "face_nodes",
    "cell_area", "surface_height", "layer_height", "level_height",
    "surface_pressure", "u", "v", "w", "density", "exner", "temperature", "theta", "pressure",
    "exner_on_levels", "temperature_on_pressure", "geopotential_height_on_pressure",
})  # fmt: skip
#: CDO would give up remapping a whole file at a variable that is not on the faces.
_HIDDEN_FROM_CDO = {"cdi": "ignore"}
#: CDO reads five coordinates of a variable, and loses one that has layers. So that comes sixth.
_BEFORE_THE_HEIGHT = "lon lat lon lat lon"


class Source(Protocol):
    """What is read of a `Model`."""

    @property
    def mesh(self) -> Any: ...
    @property
    def time(self) -> float: ...
    @property
    def pressure_levels(self) -> tuple[float, ...]: ...
    @property
    def field_names(self) -> tuple[str, ...]: ...
    def field(self, name: str) -> np.ndarray: ...


@dataclass(frozen=True)
class Variable:
    """A variable, less any time axis. `values` has the columns first if it is `distributed`."""

    name: str
    dimensions: tuple[str, ...]
    attributes: dict[str, Any]
    values: np.ndarray

    @property
    def distributed(self) -> bool:
        """Whether each rank holds only its own columns."""
        return self.dimensions[-1:] == ("face",)


def file_attributes(model: Source) -> dict[str, Any]:
    """The global attributes that follow from the model."""
    planet = model.mesh.planet
    return {
        "Conventions": "CF-1.11 UGRID-1.0",
        "source": "dyncore",
        "history": "computed by dyncore",
        "mesh_name": model.mesh.name,
        "planet_radius": planet.radius,
        "rotation_rate": planet.rotation_rate,
        "geometry": planet.geometry,
        "gas_constant": planet.gas_constant,
        "heat_capacity": planet.heat_capacity,
        "reference_pressure": planet.reference_pressure,
    }


def dimension_sizes(model: Source) -> dict[str, int]:
    """Every dimension but time."""
    faces, layers = 6 * model.mesh.n**2, model.mesh.layers
    vertical = {"layer": layers, "level": layers + 1, "pressure_level": len(model.pressure_levels)}
    return {"face": faces, "node": faces + 2, "corner": 4, **vertical}


def fixed_variables(model: Source, on_every_rank: bool = False) -> list[Variable]:
    """The mesh and the axes. Those of the vertices are empty on all ranks but the first."""
    mesh = model.mesh
    topology = {
        "cf_role": "mesh_topology",
        "long_name": "equiangular cubed sphere",
        "topology_dimension": np.int32(2),
        "node_coordinates": "node_lon node_lat",
        "face_coordinates": "lon lat",
        "face_node_connectivity": "face_nodes",
        "face_dimension": "face",
    }
    up, down = ({"axis": "Z", "positive": direction} for direction in ("up", "down"))
    sphere = {"grid_mapping_name": "latitude_longitude", "earth_radius": mesh.planet.radius}
    sphere["long_name"] = "the planet's sphere"
    lon_bounds, lat_bounds = (_free_name(model, f"{axis}_bounds") for axis in ("lon", "lat"))
    return [
        Variable("mesh", (), topology, np.array(0, np.int32)),
        Variable(_free_name(model, "crs"), (), sphere, np.array(0, np.int32)),
        *_vertex_variables(model, on_every_rank or mesh.comm.rank == 0),
        _axis("layer", "layer", np.arange(mesh.layers, dtype=np.int32), **up),
        _axis("level", "level", np.arange(mesh.layers + 1, dtype=np.int32), **up),
        _axis("pressure_level", "pressure_level", model.pressure_levels, **down),
        _axis("lon", "face", np.degrees(mesh.lon), bounds=lon_bounds),
        _axis("lat", "face", np.degrees(mesh.lat), bounds=lat_bounds),
        *(_on_faces(model, each, _geometry(mesh, each)) for each in GEOMETRY.values()),
    ]


def field_variable(model: Source, name: str, values: np.ndarray, **extra: Any) -> Variable:
    """A field on the faces, from this rank's columns of it. Collective.

    A name that the model does not know is put on layers or levels, with no units but `extra`'s.
    """
    quantity = _quantity(model, name)
    if quantity is None:
        is_on_layers = values.shape[-1] == model.mesh.layers
        position = SURFACE if values.ndim == 1 else LAYER if is_on_layers else LEVEL
        quantity = Quantity(name, "", name.replace("_", " "), position=position)
    return _on_faces(model, quantity, values, **extra)


def _geometry(mesh: Any, quantity: Quantity) -> np.ndarray:
    """Over flat ground the domain's heights of layers and levels take no memory. A mesh's do."""
    return getattr(mesh if quantity.position == SURFACE else mesh.domain, quantity.name)


def _quantity(model: Source, name: str) -> Quantity | None:
    try:
        return getattr(model, "quantity", quantities.find)(name)
    except InputError:
        if quantities.is_field(name, model.field_names):
            raise
        return None


def _vertex_variables(model: Source, is_wanted: bool) -> Iterable[Variable]:
    mesh = model.mesh
    points, corners, ground = np.empty((0, 3)), np.empty((0, 4), int), np.empty(0)
    if is_wanted:
        (points, corners), ground = cubed_sphere.vertices(mesh.n), mesh.vertex_heights
    lon, lat = np.degrees(cubed_sphere.lon_lat(cubed_sphere.directions(mesh.n, points)))
    connectivity = {
        "cf_role": "face_node_connectivity",
        "long_name": "vertices of the cell, anticlockwise",
        "start_index": np.int32(0),
        **_HIDDEN_FROM_CDO,
    }
    on_nodes = {"mesh": "mesh", "location": "node", "coordinates": "node_lon node_lat"}
    yield Variable("face_nodes", ("face", "corner"), connectivity, corners.astype(np.int32))
    for axis, bounds in zip(("lon", "lat"), _corner_angles(lon[corners], lat[corners])):
        yield Variable(_free_name(model, f"{axis}_bounds"), ("face", "corner"), {}, bounds)
    yield _axis("node_lon", "node", lon)
    yield _axis("node_lat", "node", lat)
    yield _axis("node_surface_height", "node", ground, **on_nodes, **_HIDDEN_FROM_CDO)


def _corner_angles(lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each corner within 180° of its cell's centre, whose longitude a corner on a pole takes."""
    n = round(np.sqrt(len(lon) / 6))
    centres = cubed_sphere.column_directions(n, np.arange(len(lon))) if n else np.empty((0, 3))
    middle = np.degrees(cubed_sphere.lon_lat(centres)[0])[:, None]
    return np.where(np.abs(lat) == 90, middle, lon - 360 * np.rint((lon - middle) / 360)), lat


def _free_name(model: Source, name: str) -> str:
    """A name of ours gives way to a user's field."""
    while name in model.field_names:
        name += "_"
    return name


def _on_faces(model: Source, quantity: Quantity, values: np.ndarray, **extra: Any) -> Variable:
    name, position = quantity.name, quantity.position
    attributes = _described(quantity.units, quantity.long_name, quantity.standard_name)
    attributes |= {"mesh": "mesh", "location": "face", "coordinates": "lon lat"}
    attributes["grid_mapping"] = _free_name(model, "crs")
    if name != "cell_area":
        attributes["cell_measures"] = "area: cell_area"
    if name == f"{position}_height" and position != SURFACE:
        attributes["positive"] = "up"
    elif position in (LAYER, LEVEL):
        attributes["coordinates"] = f"{_BEFORE_THE_HEIGHT} {position}_height"
    if "K" in quantity.units.split() and quantity.standard_name:
        attributes["units_metadata"] = "temperature: on_scale"
    if quantity.has_gaps:
        attributes["_FillValue"] = np.nan
    dimensions = ("face",) if position == SURFACE else (position, "face")
    return Variable(name, dimensions, attributes | extra, np.asarray(values))


def _axis(name: str, dimension: str, values: Any, **extra: Any) -> Variable:
    return Variable(name, (dimension,), _described(*_AXES[name]) | extra, np.asarray(values))


def _described(units: str, long_name: str, standard_name: str) -> dict[str, Any]:
    known = {"units": units, "long_name": long_name, "standard_name": standard_name}
    return {key: text for key, text in known.items() if text}
