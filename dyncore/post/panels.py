"""For any kind of panel: the records that it shows, and its numbers."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from dyncore.figures import EddyFlux, Hovmoller, Panel, Spectrum, TimeSeries, TransformedMean
from dyncore.post.circulation import eddy_record
from dyncore.post.differences import slice_minus
from dyncore.post.hovmoller_diagrams import hovmoller_slice
from dyncore.post.series import Series, series, series_minus
from dyncore.post.slices import Slice, slice_of
from dyncore.post.source import Record, Source
from dyncore.post.spectra import Spectra, spectra
from dyncore.post.variables import field_names, other_dimensions
from dyncore.settings.errors import InputError

Content = Slice | Series | Spectra


def record_for(source: Source, panel: Panel) -> Record | None:
    if isinstance(panel, TimeSeries):
        return None
    if isinstance(panel, Hovmoller):
        return source.records(panel.time)
    record = source.record(panel.time)
    if isinstance(panel, Spectrum | TransformedMean):
        return source.with_eddies(record)
    if isinstance(panel, EddyFlux) and (panel.time is None or record == "mean"):
        return eddy_record(source, panel.variable, panel.other, panel.part)
    in_means, in_fields = (panel.variable in (d or ()) for d in (source.means, source.fields))
    return "mean" if panel.time is None and in_means and not in_fields else record


def content(source: Source, panel: Panel, other: Source | None = None) -> Content:
    """What the panel shows of a run, or of that minus another with the same records."""
    ours = _content(source, panel)
    if other is None:
        return ours
    theirs: Any = _content(other, panel)
    names = [Path(each.name).resolve().name if each.folder else "" for each in (source, other)]
    if names[0] == names[1] or not all(names):
        names = ["this run", "the other"]
    if isinstance(ours, Spectra):  # logarithmic axes could not show a difference
        added = {f"{key}, {names[1]}": values for key, values in theirs.curves.items()}
        return replace(ours, curves=ours.curves | added)
    found = slice_minus(ours, theirs) if isinstance(ours, Slice) else series_minus(ours, theirs)
    if isinstance(found, Slice) and found.time != theirs.time:
        found = replace(found, time=f"{found.time} minus {theirs.time}")
    if panel.title is not None:
        return found
    return replace(found, title=f"{found.title}, {names[0]} minus {names[1]}")


def _content(source: Source, panel: Panel) -> Content:
    record: Any = record_for(source, panel)
    fields, means = (_one_member(each, panel) for each in (source.fields, source.means))
    if fields is not source.fields or means is not source.means:
        source = replace(source, fields=fields, means=means)
    if isinstance(panel, TimeSeries):
        return series(source, panel)
    if isinstance(panel, Spectrum):
        return spectra(source, panel, record)
    if isinstance(panel, Hovmoller):
        return hovmoller_slice(source, panel, record)
    return slice_of(source, panel, record)


def _one_member(dataset: xr.Dataset | None, panel: Panel) -> xr.Dataset | None:
    """Without the fields that have several members, of which the panel's own must not be one."""
    if dataset is None:
        return None
    others = {name: other_dimensions(dataset[name]) for name in field_names(dataset)}
    if not (sizes := {each: dataset.sizes[each] for own in others.values() for each in own}):
        return dataset
    shown = [getattr(panel, key, None) for key in ("variable", "other")]
    for name in [each for each in shown if each in others] or ["u", "v"]:
        for dimension in (each for each in others.get(str(name), ()) if sizes[each] > 1):
            raise InputError(
                f"{name} also runs along {dimension}, which a picture cannot show. Select or "
                f"average first, as by fields.isel({dimension}=0) or fields.mean({dimension!r})"
            )
    several = [name for name, size in sizes.items() if size > 1]
    return dataset.drop_dims(several).squeeze(sizes.keys() - several)
