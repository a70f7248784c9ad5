"""Which cell of the cubed sphere each face of some data is, told by its longitude and latitude."""

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from dyncore.post import lazy, reading
from dyncore.post.interpolation import cell_centres, panel_angles, panel_size
from dyncore.post.variables import field_names
from dyncore.settings.errors import InputError

_FINEST_MESH = 4096
_TOLERANCE = np.radians(1e-4)  # coordinates may have been through single precision


@dataclass(frozen=True)
class Layout:
    """The mesh Cn, and the canonical number of each face; None if they are all there, in order."""

    n: int
    columns: np.ndarray | None = None

    def whole(self, values: np.ndarray) -> np.ndarray:
        """In canonical order, and missing where there is no face."""
        if self.columns is None:
            return values
        found = np.full((*values.shape[:-1], 6 * self.n**2), np.nan)
        found[..., self.columns] = values
        return found

    def own(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `whole`."""
        return values if self.columns is None else values[..., self.columns]


def with_faces(dataset: xr.Dataset, name: str = "the data") -> xr.Dataset:
    """The dataset, decoded, and with its cells' dimension called face whatever a tool made it."""
    dataset = reading.with_text(dataset)
    cells, other = (
        dataset[each].dims if each in dataset.variables else () for each in ("lon", "lat")
    )
    if len(cells) == 1 and cells == other != ("face",):
        dataset = dataset.drop_dims("face", errors="ignore").rename({cells[0]: "face"})
    if "face" not in dataset.dims:
        raise InputError(
            f"{name} has no dimension called face, as fields.nc and means.nc have; "
            f"only {tuple(dataset.dims)}"
        )
    packing = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
    if any(packing & each.attrs.keys() for each in dataset.variables.values()):
        return xr.decode_cf(dataset, decode_times=False, decode_timedelta=False)
    return dataset


def layout_of(dataset: xr.Dataset) -> Layout:
    """Faces without lon and lat are taken to be all of a mesh, in canonical order."""
    faces = dataset.sizes["face"]
    present = {name: dataset[name] for name in ("lon", "lat") if name in dataset.variables}
    present = {name: angles for name, angles in present.items() if angles.dims == ("face",)}
    if not faces:
        raise InputError("the data has no faces")
    degrees = {
        name: np.degrees(angles.values) if "rad" in angles.attrs.get("units", "") else angles.values
        for name, angles in present.items()
    }
    if len(degrees) < 2:
        n = panel_size(faces)
        for name, expected in zip(("lon", "lat"), cell_centres(n) if degrees else ()):
            if name in degrees and abs((degrees[name] - expected + 180) % 360 - 180).max() > 1e-3:
                raise InputError("faces that are out of order need both lon and lat")
        return Layout(n)

    panel, angles = panel_angles(*(np.radians(degrees[name], dtype=float) for name in degrees))
    named = re.match(r"C(\d+)", str(dataset.attrs.get("mesh_name", "")))
    n = _mesh_through(angles, [int(named[1])] if named else [])
    i, j = np.floor((angles / (np.pi / 2) + 0.5) * n).astype(np.int64)
    columns = (panel * n + j) * n + i
    if np.array_equal(columns, np.arange(6 * n * n)):
        return Layout(n)
    if np.bincount(columns).max() > 1:
        raise InputError("several faces have the same lon and lat")
    return Layout(n, columns)


def in_canonical_order(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset over the whole globe, with the faces last and in canonical order. Reads nothing.

    What the dataset does not cover is missing.
    """
    layout, names = layout_of(dataset), field_names(dataset)
    names += ["cell_area"] * ("cell_area" in dataset.variables)
    names = [name for name in names if "face" in dataset[name].dims]
    if layout.columns is None and all(dataset[name].dims[-1] == "face" for name in names):
        return dataset

    axes = {"face": 6 * layout.n**2}
    fields = {name: lazy.by_surface(layout.whole, dataset[name], axes=axes) for name in names}
    result = dataset.drop_dims("face").assign(fields)
    lon, lat = cell_centres(layout.n)
    result = result.assign_coords(lon=("face", lon), lat=("face", lat))
    return result.set_coords([name for name in names if name in dataset.coords])


def _mesh_through(angles: np.ndarray, likely: list[int]) -> int:
    """The coarsest mesh that has cell centres at all these angles, unless a likely one has."""

    def fits(n: int, angles: np.ndarray) -> bool:
        cells = (angles / (np.pi / 2) + 0.5) * n
        return bool(np.abs(cells % 1 - 0.5).max() < _TOLERANCE * n / (np.pi / 2))

    few = angles[:, :: 1 + angles.shape[1] // 50]
    for n in (*likely, *range(2, _FINEST_MESH + 1)):
        if fits(n, few) and fits(n, angles):
            return n
    raise InputError("lon and lat, in degrees, are not the centres of a cubed sphere's cells")
