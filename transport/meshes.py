"""Finds the horizontal mesh that a name or a file stands for. Each kind of mesh is listed here."""

import re
from collections.abc import Mapping

import numpy as np

from transport.cubed_sphere import CubedSphere
from transport.horizontal_mesh import HorizontalMesh


def parse_name(name: str) -> tuple[HorizontalMesh, int]:
    """The horizontal mesh and the number of layers of a name like C24L30, or a ValueError."""
    match = re.fullmatch(r"C([0-9]{1,9})L([0-9]{1,9})", str(name).strip(), flags=re.IGNORECASE)
    if match is None:
        raise ValueError(f"mesh {name!r} is not of the form CnLm, such as C24L30")
    n, layers = int(match[1]), int(match[2])
    if n < 3:
        raise ValueError(f"mesh {name} needs at least 3 cells along a panel's edge, not {n}")
    if layers < 4:
        raise ValueError(f"mesh {name} needs at least 4 layers, not {layers}")
    return CubedSphere(n), layers


def from_attributes(attributes: Mapping[str, object], column_count: int) -> HorizontalMesh:
    """The mesh of a file that has these global attributes and all its columns, or a ValueError.

    The cubed sphere needs no attributes, so it is still found where a tool has dropped them.
    """
    return CubedSphere.with_columns(column_count)


def from_centres(
    attributes: Mapping[str, object], lon: np.ndarray, lat: np.ndarray
) -> HorizontalMesh:
    """The mesh of a file that has some columns, at lon and lat in radians, or a ValueError."""
    named = re.match(r"C(\d+)", str(attributes.get("mesh_name", "")))
    return CubedSphere.with_centres(lon, lat, likely=[int(named[1])] if named else [])
