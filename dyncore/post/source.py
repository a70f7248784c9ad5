"""What there is to look at: a run folder, one of its NetCDF files, a Dataset or a Model."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Protocol, TypeVar

import numpy as np
import xarray as xr

from dyncore.files import names
from dyncore.post import faces, labels, lazy, reading, vertical
from dyncore.post.monitor_file import read_monitor
from dyncore.post.table import read_summary
from dyncore.post.variables import FIXED, MissingData, field_names, is_time_mean
from dyncore.settings.durations import format_duration, parse_duration
from dyncore.settings.errors import InputError
from dyncore.settings.figure_options import Time, period, plain


class Model(Protocol):
    def to_xarray(self) -> xr.Dataset: ...


#: What there is to look at. A path is that of a run folder or of one of its files.
Data = xr.Dataset | xr.DataArray | Model | str | PathLike
#: An index into the records of the fields, "mean" for means.nc, a range of records to average,
#: or a slice of records to keep apart.
Record = int | Literal["mean"] | range | slice
Result = TypeVar("Result", xr.Dataset, xr.DataArray)
_ROUNDING = 1e-3  # seconds


@dataclass(frozen=True)
class Source:
    """Lazily read fields and time means, the monitor's columns and the summary. Any may be absent.

    Both datasets cover the globe in canonical order, with the faces last and vertical axes upward.
    `fields` has the dimension `time`, in seconds, and at least one record; `means` has none.
    """

    name: str
    fields: xr.Dataset | None = None
    means: xr.Dataset | None = None
    #: The records' times as they were given, for the results of analyses.
    stored_times: xr.Variable | None = None
    folder: Path | None = None

    @cached_property
    def summary(self) -> dict[str, Any]:
        return read_summary(self.folder) if self.folder else {}

    @cached_property
    def monitor(self) -> dict[str, np.ndarray]:
        growing = self.summary.get("status") != "finished"
        return read_monitor(self.folder / names.MONITOR, growing) if self.folder else {}

    def rotation_rate(self, purpose: str) -> float:
        """From the fields' attributes, or else from the run's settings."""
        attributes = {} if self.fields is None else self.fields.attrs
        if "rotation_rate" not in attributes:
            attributes = self.summary.get("settings") or {}
        if "rotation_rate" not in attributes:
            raise MissingData(
                f"{purpose} needs the planet's rotation rate. Give the run folder, with its "
                "summary.json, or fields.assign_attrs(rotation_rate=...) in 1/s"
            )
        return float(attributes["rotation_rate"])

    @property
    def times(self) -> np.ndarray:
        return np.empty(0) if self.fields is None else self.fields["time"].values

    @property
    def field_names(self) -> list[str]:
        datasets = [each for each in (self.fields, self.means) if each is not None]
        return list(dict.fromkeys(name for each in datasets for name in field_names(each)))

    def with_sea_level_pressure(self) -> "Source":
        fields, means = (
            None if each is None else vertical.with_sea_level_pressure(each)
            for each in (self.fields, self.means)
        )
        return replace(self, fields=fields, means=means)

    def record(self, when: str | float | None) -> Record:
        """The stored record that comes nearest to what a panel asks for."""
        if self.means is not None and (when == "mean" or self.fields is None):
            return "mean"
        if when is None or when == "mean" or period(when):
            records = self.records(None if when == "mean" else when)
            return records if period(when) else records[-1]
        self.records(None)
        return int(np.abs(self.times - parse_duration(when, "time")).argmin())

    def records(self, when: Time) -> range:
        """Those of a period, its ends included; or all."""
        if self.fields is None:
            if self.means is not None:
                raise MissingData(f"{self.name} holds only time means, and no records")
            raise MissingData(f"{self.name} holds no fields: it wrote none, or has only just begun")
        start, end = period(when) or (-np.inf, np.inf)
        found = range(*np.searchsorted(self.times, [start - _ROUNDING, end + _ROUNDING]))
        if not found:
            first, last = map(format_duration, self.times[[0, -1]])
            raise MissingData(
                f"{self.name} has no record in {when}; they run from {first} to {last}"
            )
        return found

    def averaged_records(self) -> range:
        """Those that went into the time means."""
        attributes = {} if self.means is None else self.means.attrs
        ends = [attributes.get(name, 0) + _ROUNDING for name in ("averaged_from", "averaged_to")]
        return range(*np.searchsorted(self.times, ends))

    def with_eddies(self, record: Record) -> Record:
        """In place of means.nc, which has no transient eddies, the records that went into it."""
        return self.averaged_records() or record if record == "mean" else record

    def substitution(self, when: str | float | None, record: Record) -> str:
        """In words, if the record is not for the time that was asked for."""
        if when is None or isinstance(record, range | slice) or record == when == "mean":
            return ""
        shown = "the time mean" if record == "mean" else format_duration(self.times[int(record)])
        if when == "mean":
            return f"{self.name} has no time means; using {shown}"
        wanted = when if period(when) else format_duration(parse_duration(when))
        return "" if shown == wanted else f"{self.name} has no record at {wanted}; using {shown}"

    def describe(self, record: Record, name: str = "") -> str:
        """When a field had the values of a record, in words; nothing if it never changes."""
        if name in FIXED:
            return ""
        if not isinstance(record, str):
            first, last = np.atleast_1d(self.times[record])[[0, -1]]
            if first != last:
                return labels.period_text(first, last)
            assert self.fields is not None
            is_mean = name in self.fields and is_time_mean(self.fields[name])
            return "mean about " * is_mean + labels.time_text(first)
        attributes = self.dataset(record).attrs
        if "averaged_to" not in attributes:
            return ""
        return labels.period_text(attributes["averaged_from"], attributes["averaged_to"])

    def dataset(
        self, record: Record, analysis: Callable[[xr.Dataset], xr.Dataset] = lambda fields: fields
    ) -> xr.Dataset:
        """The fields or an analysis of them, not yet read. Any averaging comes last."""
        stored = self.means if isinstance(record, str) else self.fields
        assert stored is not None
        if isinstance(record, range):
            return lazy.time_mean(self.dataset(slice(record.start, record.stop), analysis))
        return analysis(stored if isinstance(record, str) else stored.isel(time=record))

    def analysed_record(self, when: Time) -> Record:
        """Every record, unless a record, a period or the mean is named."""
        has_records = self.stored_times is not None and self.stored_times.ndim
        return slice(None) if when is None and has_records else self.named_record(when)

    def named_record(self, when: Time) -> Record:
        """As `record`, but for numbers, which have no title to tell of a substitute."""
        when = None if when is None else plain("time", when)
        if when == "mean" and self.means is None:
            return self.records(None)
        if when not in (None, "mean"):
            self.records(None)
        record = self.record(when)
        if isinstance(record, int) and when is not None:
            if abs(self.times[record] - parse_duration(when)) > _ROUNDING:
                closest = format_duration(self.times[record])
                raise MissingData(
                    f"{self.name} has no record at {when}; the nearest is at {closest}"
                )
        return record

    def dated(self, result: Result, record: Record) -> Result:
        """A result with the times of its records as they were given, unless it is their mean."""
        if not isinstance(record, int | slice) or self.stored_times is None:
            return result
        times = self.stored_times.set_dims("time")[record]
        if times.ndim and "time" not in result.dims:  # it never changes
            result = result.drop_vars("time", errors="ignore").expand_dims(time=times.size)
        return result.assign_coords(time=times)


@contextmanager
def open_source(source: Data) -> Iterator[Source]:
    """A source from a path, a Model, a Dataset or a DataArray. Files are closed afterwards."""
    if isinstance(source, xr.DataArray):
        source = source.drop_vars(name_of(source), errors="ignore").to_dataset(name=name_of(source))
    elif hasattr(source, "to_xarray"):
        source = source.to_xarray()
    if isinstance(source, xr.Dataset):
        yield Source("the dataset", **_fields_or_means(source, "the dataset"))
        return
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"expected a run folder, a Dataset or a Model, not {type(source).__name__}"
        )
    path = Path(source).expanduser()
    if not path.exists():
        raise InputError(f"{path} does not exist")
    folder = path if path.is_dir() else path.parent
    files = [folder / names.FIELDS, folder / names.MEANS] if path.is_dir() else [path]
    with ExitStack() as stack:
        parts: dict[str, Any] = {}
        for file in filter(Path.exists, files):
            dataset = stack.enter_context(reading.open_netcdf(file))
            parts |= _fields_or_means(dataset, str(file), are_means=file.name == names.MEANS)
        if not (parts or any((folder / name).exists() for name in (names.MONITOR, names.SUMMARY))):
            raise InputError(f"{path} is not a run: it has no fields, monitor.csv or summary.json")
        yield Source(str(path), folder=folder, **parts)


def name_of(data: xr.DataArray) -> str:
    """What a lone array is called as a source."""
    return "value" if data.name in (None, "lon", "lat", "time", "face") else str(data.name)


def _fields_or_means(dataset: xr.Dataset, name: str, are_means: bool = False) -> dict[str, Any]:
    """The dataset as the `fields` or `means` of a Source; nothing if it has no record yet."""
    dataset = reading.upward(faces.in_canonical_order(faces.with_faces(dataset, name)))
    records = dataset.sizes.get("time")
    if records == 0:
        return {}
    if records in (None, 1) and (are_means or "averaged_to" in dataset.attrs):
        return {"means": dataset.isel(time=0, missing_dims="ignore")}
    if "time" not in dataset.variables:
        if records:
            raise InputError(f"{name} has {records} records, and no variable with their times")
        return {"means": dataset}
    if dataset["time"].dims not in ((), ("time",)):
        raise InputError(f"the times of {name} differ along {dataset['time'].dims[0]}")
    if records:
        dataset = reading.in_order(dataset, "time", reading.seconds(dataset["time"]))
    seconds, stored = (
        np.atleast_1d(reading.seconds(dataset["time"])),
        dataset["time"].variable.compute(),
    )
    return {"fields": dataset.drop_vars("time").assign_coords(time=seconds), "stored_times": stored}
