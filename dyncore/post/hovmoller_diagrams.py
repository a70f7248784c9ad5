"""Hovmöller diagrams: a field along a line, record by record."""

from dataclasses import fields as options_of

import numpy as np
import xarray as xr

from dyncore.figures import Hovmoller
from dyncore.post import labels, lazy, remapping, sampling, surfaces
from dyncore.post.interpolation import Interpolator, panel_size
from dyncore.post.sampling import PanelField
from dyncore.post.slices import Slice, titled
from dyncore.post.source import Data, Source, open_source
from dyncore.post.variables import MissingData, long_name
from dyncore.settings.errors import InputError

_OF_PICTURES = ("variable", "units", "contours", "colours", "title")


def hovmoller(fields: Data, name: str, **options: object) -> xr.DataArray:
    """A field on one surface against `time` and `lon` or `lat`, in its stored units.

    The options are those of `dyncore.figures.Hovmoller` that choose the values.
    """
    known = [item.name for item in options_of(Hovmoller) if item.name not in _OF_PICTURES]
    if unknown := sorted(options.keys() - set(known)):
        raise InputError(f"hovmoller has no option {unknown[0]!r}, only {', '.join(known)}")
    panel = Hovmoller(name, **options)  # type: ignore[arg-type]
    with open_source(fields) as source:
        records = source.records(panel.time)
        return _along_line(source.with_sea_level_pressure(), panel, records)[0].rename(name)


def hovmoller_slice(source: Source, panel: Hovmoller, records: range) -> Slice:
    """What the panel shows."""
    if len(records) < 2:
        raise MissingData(
            f"a Hovmöller diagram needs two or more records of fields in {source.name}"
        )
    rows, place = _along_line(source, panel, records)
    first, times = PanelField(source, panel, records[0]), source.times[records]
    unit, length = labels.time_axis(times[-1])
    surface = surfaces.describe(first.dataset, first.name, first.surface)
    axis = str(rows.dims[-1])
    found = Slice(axis, rows[axis].values, f"Time ({unit})", times / length, rows.values)
    name = "zonal-mean " * (not place) + long_name(first.data)
    return titled(found, panel, first.data, name, " ".join(filter(None, (surface, place))), "")


def _along_line(source: Source, panel: Hovmoller, records: range) -> tuple[xr.DataArray, str]:
    """A row of values for each record, and the line in words."""
    field = PanelField(source, panel, slice(records.start, records.stop))
    dataset, name, n = field.dataset, field.name, panel_size(field.dataset.sizes["face"])
    if panel.band:
        lon = sampling.eastward(n, *(panel.span or sampling.GLOBE[:2]))
        edges = np.linspace(*panel.band, 2 + round(np.ptp(panel.band) * n / 45))
        points = Interpolator(n, *map(np.ravel, np.meshgrid(lon, (edges[1:] + edges[:-1]) / 2)))
        areas = np.diff(np.sin(np.radians(edges)))

        def band_mean(values: np.ndarray) -> np.ndarray:
            present = np.ma.masked_invalid(values.reshape(areas.size, lon.size))
            return np.ma.filled(np.ma.average(present, axis=0, weights=areas), np.nan)

        rows = lazy.by_surface(band_mean, field.at(points, "face"), axes={"lon": lon.size})
        found = remapping.labelled(dataset, {name: rows}, lon=lon)
        place = "over " + "–".join(map(labels.latitude_text, panel.band))
    elif panel.latitude is None and panel.longitude is None:
        on_faces = remapping.labelled(dataset, {name: field.on_faces(name)})
        found, place = remapping.on_circles(on_faces, sampling.northward(n, panel.span)), ""
    else:
        line = sampling.line(n, panel.latitude, panel.longitude, panel.span)
        rows, place = field.at(line.points, line.axis), line.place
        found = remapping.labelled(dataset, {name: rows}, **{line.axis: line.x})
    return source.dated(found[name].load(), field.record), place
