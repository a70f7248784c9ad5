"""One run minus another. They may differ in mesh, and in which records they hold."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from dyncore.post import lazy, remapping
from dyncore.post.interpolation import Interpolator, cell_centres, panel_size
from dyncore.post.slices import PRESSURE, Slice
from dyncore.post.source import Data, Source, open_source
from dyncore.post.variables import (
    FIXED,
    SUBTRACTED,
    MissingData,
    field_names,
    other_dimensions,
    vertical_dimension,
)
from dyncore.settings.durations import format_duration
from dyncore.settings.figure_options import Time


def difference(first: Data, second: Data, *, time: Time = None) -> xr.Dataset:
    """The fields of one run minus those of another, on the first one's mesh.

    Each is a Dataset, a Model, a run folder or one of its files. `time` names a record, a period
    or "mean"; the default is the last time that both have. Heights are the first run's own.
    """
    with open_source(first) as ours, open_source(second) as theirs:
        ours, theirs = aligned(ours, theirs)
        record = ours.named_record(time)
        found = subtracted(ours.dataset(record), theirs.dataset(record))
        return ours.dated(found.drop_vars("time", errors="ignore").load(), record)


def aligned(ours: Source, theirs: Source) -> tuple[Source, Source]:
    """Both with only the records that they share, and with time means only if both have them."""
    _, *indices = np.intersect1d(ours.times.round(3), theirs.times.round(3), return_indices=True)
    have_means = ours.means is not None and theirs.means is not None
    if not indices[0].size and not have_means and ours.field_names:
        ends = [
            ", ".join(map(format_duration, each.times[-3:])) or "none" for each in (ours, theirs)
        ]
        raise MissingData(
            f"{ours.name} and {theirs.name} have no time in common. "
            f"Their last records are {ends[0]} and {ends[1]}"
        )

    def shared(source: Source, records: np.ndarray) -> Source:
        fields, times = source.fields, source.stored_times
        if not records.size:
            fields, times = None, None
        elif records.size < source.times.size and fields is not None and times is not None:
            fields, times = fields.isel(time=records), times[records]
        means = source.means if have_means else None
        return replace(source, fields=fields, stored_times=times, means=means)

    return shared(ours, indices[0]), shared(theirs, indices[1])


def subtracted(ours: xr.Dataset, theirs: xr.Dataset) -> xr.Dataset:
    """The difference of every field that both hold on the same surfaces. Reads nothing yet."""
    n, faces = panel_size(theirs.sizes["face"]), ours.sizes["face"]
    points = None if faces == 6 * n * n else Interpolator(n, *cell_centres(panel_size(faces)))

    for name in set(other_dimensions(ours)) & set(other_dimensions(theirs)):
        if any(name in ours[field].dims for field in field_names(ours)):
            theirs = _with_same_members(ours, theirs, name)

    def minus(name: str) -> xr.Variable:
        other = theirs[name].variable
        if points is not None:
            other = remapping.at_points(theirs, name, points, points.smooth, "face")
        found = lazy.by_surface(np.subtract, ours[name], other)
        found.attrs.pop("standard_name", None)
        found.attrs["long_name"] = f"difference in {found.attrs.get('long_name', name)}"
        return found

    names = [name for name in field_names(ours) if name not in FIXED]
    held = [name for name in names if name in theirs]
    shared = [name for name in held if _same_surfaces(ours, theirs, name)]
    if not shared:
        raise MissingData("the two runs have no field in common on the same surfaces")
    if others := [name for name in held if name not in shared]:
        message = f"leaving out {', '.join(others)}, which the runs hold on different surfaces"
        warnings.warn(message, stacklevel=3)
    kept = ours.drop_vars(set(names) - set(shared)).assign_attrs({SUBTRACTED: "another run"})
    members = {name: theirs[name].variable for name in other_dimensions(theirs) if name in theirs}
    added = {name: labels for name, labels in members.items() if name not in ours.dims}
    return kept.assign_coords(added).assign({name: minus(name) for name in shared})


def slice_minus(ours: Slice, theirs: Slice) -> Slice:
    """At the first one's points, between which the second is taken to be linear."""
    if (ours.y is None, ours.y_axis, ours.units) != (theirs.y is None, theirs.y_axis, theirs.units):
        raise MissingData("the two runs do not hold this field on like surfaces and in like units")

    def along_x(rows: np.ndarray) -> np.ndarray:
        return np.apply_along_axis(lambda row: np.interp(ours.x, theirs.x, row), -1, rows)

    values = along_x(theirs.values)
    if ours.y is not None and theirs.y is not None:
        sign = -1 if ours.y_axis == PRESSURE else 1
        wanted, held = (
            sign * np.broadcast_to(y.reshape(len(y), -1), (len(y), ours.x.size)).T
            for y in (ours.y, theirs.y if theirs.y.ndim == 1 else along_x(theirs.y))
        )
        # The two grounds differ a little, between meshes or in pressure.
        slack = 0.02 * np.ptp(held)
        values = np.stack(list(map(np.interp, wanted, held, values.T)))
        values[(wanted < held[:, :1] - slack) | (wanted > held[:, -1:] + slack)] = np.nan
        values = values.T
    arrows = None
    if ours.arrows and theirs.arrows and ours.is_map:
        arrows = replace(ours.arrows, wind=ours.arrows.wind - theirs.arrows.wind)
    return replace(ours, values=ours.values - values, arrows=arrows)


def _with_same_members(ours: xr.Dataset, theirs: xr.Dataset, name: str) -> xr.Dataset:
    """Members are paired by their labels, or by their places if they have none."""
    if sorted(ours[name].values) != sorted(theirs[name].values):
        raise MissingData(f"the two do not hold the same values of {name}")
    return theirs if np.array_equal(ours[name], theirs[name]) else theirs.sel({name: ours[name]})


def _same_surfaces(ours: xr.Dataset, theirs: xr.Dataset, name: str) -> bool:
    dimension = vertical_dimension(ours[name])
    if dimension != vertical_dimension(theirs[name]):
        return False
    if dimension is None:
        return True
    if not np.array_equal(ours[dimension], theirs[dimension]):
        return False
    if not all("level_height" in each.variables for each in (ours, theirs)):
        return True

    def fractions(dataset: xr.Dataset) -> np.ndarray:
        """Of the way to the lid, in one column, and the lid's height in km."""
        levels = dataset["level_height"]
        levels = levels.isel(dict.fromkeys(set(levels.dims) - {"level", "face"}, 0))
        heights = levels[:, np.nanargmin(levels[0].values)].values
        return np.r_[(heights - heights[0]) / (heights[-1] - heights[0]), heights[-1] / 1e3]

    one, other = fractions(ours), fractions(theirs)
    alike = one.shape == other.shape and np.allclose(one, other, atol=1e-5)
    return dimension not in ("layer", "level") or alike
