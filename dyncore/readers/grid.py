"""Finding a field's global latitude-longitude grid, and averaging over its points."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from dyncore.readers.files import Field
from dyncore.settings.errors import InputError

#: A grid of 15 seconds of arc has 3.7e9 points.
_MOST_POINTS = 4_000_000_000
_LONGEST_AXIS = 1_000_000
#: Degrees within which two points are the same.
CLOSE = 1e-3
_REGRID = "`cdo remapcon,r720x360 IN OUT` regrids a file"
_NAMES = {
    "latitude": r"(nav_|grid_|geo|x|g\d_)?lat(itude)?s?(_?\d+|_m)?|y|ydim|grid_yt",
    "longitude": r"(nav_|grid_|geo|x|g\d_)?lon(g|gitude)?s?(_?\d+|_m)?|x|xdim|grid_xt",
}
_UNITS = {
    "latitude": r"degrees?[_ ]?(n|north|s|south)",
    "longitude": r"degrees?[_ ]?(e|east|w|west)",
}


@dataclass(frozen=True)
class Grid:
    """Degrees north and east in the file's order, and the dimensions along which they run."""

    lat: np.ndarray
    lon: np.ndarray
    dimensions: tuple[str, str]

    @cached_property
    def ascending(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each axis, its distinct values from the south pole or 0°E, and where each is."""
        found = []
        for degrees in self.lat.clip(-90, 90), (self.lon + CLOSE) % 360 - CLOSE:
            order = np.argsort(degrees, kind="stable")
            order = order[np.r_[True, np.diff(degrees[order]) > CLOSE]]
            found.append((degrees[order], order))
        return found

    def has_points_of(self, other: "Grid") -> bool:
        """Whether the two differ in no more than their order."""
        return all(
            own.shape == others.shape and np.abs(own - others).max() <= CLOSE
            for (own, _), (others, _) in zip(self.ascending, other.ascending)
        )


def is_axis(field: Field) -> bool:
    """Whether it holds latitudes or longitudes."""
    return any(any(_evidence(field, axis)[:2]) for axis in _NAMES)


def find_grid(field: Field) -> Grid:
    """The field's own grid, which must cover the globe."""
    kind = field.text("grib_gridtype")
    names = [each.text("standard_name") for each in field.coordinates]
    for other in field.others.values():
        if other.name.lower() == field.text("grid_mapping"):
            kind = other.text("grid_mapping_name")
    if kind.startswith("rotated") or "grid_latitude" in names:
        raise InputError(f"{field.name} is on a grid with a rotated pole. {_REGRID}")
    if kind in ("sh", "reduced_gg"):
        what, cure = ("spectral", "sp2gp") if kind == "sh" else ("reduced", "setgridtype,regular")
        raise InputError(
            f"{field.name} is {what}, and not on a full latitude-longitude grid. "
            f"`cdo {cure} IN OUT` puts it on one"
        )
    scanning = field.text("grib_iscansnegatively"), field.text("grib_jpointsareconsecutive")
    if field.is_grib and "1" in scanning:  # cfgrib would put its values in the wrong places
        raise InputError(f"the points of {field.name} do not run from west to east, row by row")
    (rows, lat), (columns, lon) = (_axis(field, axis) for axis in _NAMES)
    if rows == columns:
        raise InputError(f"its points form a list, not a latitude-longitude grid. {_REGRID}")
    if lat.size * lon.size > _MOST_POINTS:
        raise InputError(
            f"its grid of {lat.size} by {lon.size} points is above the limit of "
            f"{_MOST_POINTS:.0e} points. Take a coarser one"
        )
    _check_global(lat, lon)
    return Grid(lat, lon, (rows, columns))


def averaging(points: np.ndarray, edges: np.ndarray, periodic: bool) -> csr_array:
    """Weights for the mean between each two edges of a function that is linear between points."""
    positions, order = np.unique(points % 360 if periodic else points, return_index=True)
    if periodic:
        positions = np.r_[positions[-1] - 360, positions, positions[0] + 360]
        order = np.r_[order[-1], order, order[0]]
    breaks = np.union1d(edges, positions.clip(edges[0], edges[-1]))
    middles = (breaks[:-1] + breaks[1:]) / 2
    sizes = np.diff(breaks if periodic else np.sin(np.radians(breaks)))
    cell = (np.searchsorted(edges, middles) - 1).clip(0, edges.size - 2)
    shares = sizes / np.bincount(cell, sizes)[cell]
    place = np.interp(middles, positions, np.arange(positions.size))
    left = place.astype(int).clip(max=positions.size - 2)
    weights = np.r_[shares * (left + 1 - place), shares * (place - left)]
    entries = (np.r_[cell, cell], order[np.r_[left, left + 1]])
    return csr_array((weights, entries), shape=(edges.size - 1, points.size))


def _evidence(field: Field, axis: str) -> tuple[bool, bool, int]:
    meanings = field.text("standard_name"), field.text("long_name")
    declared = re.fullmatch(_UNITS[axis], field.text("units")) or axis in meanings
    named = re.fullmatch(_NAMES[axis], field.name.lower())
    return bool(declared), bool(named), len(field.name)  # "lat" goes before "y"


def _axis(field: Field, axis: str) -> tuple[str, np.ndarray]:
    """The dimension of the latitudes or longitudes, and their values in degrees."""
    beside = [each for each in field.others.values() if each.sizes.keys() <= field.sizes.keys()]
    found = max(beside, key=lambda each: _evidence(each, axis))
    if not any(_evidence(found, axis)[:2]):
        raise InputError(
            f"it has no {axis} among {', '.join(field.others)}. Name it "
            f"{axis[:3]}, or give it the standard_name {axis}"
        )
    if (longest := max(found.sizes.values(), default=1)) > _LONGEST_AXIS:
        raise InputError(
            f"{found.name} has {longest} values, which is above the limit of "
            f"{_LONGEST_AXIS} along an axis of a latitude-longitude grid. {_REGRID}"
        )
    unit, along = found.text("units"), _dimension(found)
    if along is None or not re.match(r"deg|rad|°|$", unit):
        raise InputError(
            f"{found.name} is not the {axis} of a global latitude-longitude grid: it has the "
            f"shape {found.stored.shape} and the units {unit!r}. {_REGRID}"
        )
    values = found.values({name: 0 for name in found.sizes if name != along}, [along]).astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"{found.name} has missing values")
    backward = re.fullmatch(r"degrees?[_ ]?(w|west|s|south)", unit)
    backward = backward or re.match("west|south", found.text("positive"))
    return along, values * (180 / np.pi if unit.startswith("rad") else 1) * (-1 if backward else 1)


def _dimension(axis: Field) -> str | None:
    """The only one along which it changes. Some files give both coordinates at every point."""
    if not axis.stored.size:
        return None
    # Every line of a fine grid would not fit in memory.
    some = {name: slice(None, None, 1 + size // 16) for name, size in axis.sizes.items()}
    sample = axis.values(some, axis.sizes)
    changing = [
        name
        for place, (name, size) in enumerate(axis.sizes.items())
        if size > 1 and not np.ptp(sample, axis=place).max() < 1e-6
    ]
    return changing[0] if len(changing) == 1 else None


def _check_global(lat: np.ndarray, lon: np.ndarray) -> None:
    if np.abs(lat).max() > 90.001:
        raise InputError(f"its latitudes run from {lat.min():g} to {lat.max():g}, beyond the poles")
    lons = np.unique(lon % 360)
    for gaps in (np.diff(np.r_[-90, np.unique(lat), 90]), np.diff(np.r_[lons, lons[0] + 360])):
        if gaps.size < 4 or gaps.max() > 1.9 * np.median(gaps):
            raise InputError(
                f"it is regional, or its grid has a gap of {gaps.max():g} degrees: latitudes run "
                f"from {lat.min():g} to {lat.max():g} and longitudes from {lon.min():g} to "
                f"{lon.max():g}. The file must cover the globe"
            )
