"""Reading a run's NetCDF files, as the model wrote them or as another tool has rewritten them."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from dyncore.diagnostics.variables import TIME
from dyncore.settings.durations import parse_duration
from dyncore.settings.errors import InputError
from dyncore.settings.figure_options import PASCALS

_PRESSURE_UNITS = {name.lower(): size for name, size in PASCALS.items()} | {"millibar": 1e2}
_UNDECODED: dict = {"decode_times": False, "decode_timedelta": False, "cache": False}


@contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """Lazily, and without a lock, so as not to stop a run. Caught in mid-write, try again."""
    for attempt in range(4):
        with ExitStack() as stack:
            try:
                # HDF5 insists on locks if this process already has the path open with them.
                dataset = _opened(path, stack, as_stream=attempt == 1)
            except (OSError, KeyError, ValueError, RuntimeError) as error:
                cause = error
            else:
                yield dataset
                return
        time.sleep(0.1 * attempt**2)
    raise InputError(f"{path} cannot be read as NetCDF: {cause}")


def with_text(dataset: xr.Dataset) -> xr.Dataset:
    """With its attributes as UTF-8. h5netcdf reads them as ASCII, and escapes the other bytes."""
    dataset = dataset.copy()
    for attributes in dataset.attrs, *(each.attrs for each in dataset.variables.values()):
        for name, text in attributes.items():
            if isinstance(text, str):
                attributes[name] = text.encode(errors="surrogateescape").decode(errors="replace")
    return dataset


def seconds(times: xr.DataArray) -> np.ndarray:
    """Model time, also after a tool has turned it into dates or given it other units."""
    if times.dtype.kind == "m":
        return times.values / np.timedelta64(1, "s")
    units = (times.encoding | times.attrs).get("units", TIME["units"])
    unit, _, start = (part.strip() for part in units.partition("since"))
    dates = xr.Variable(times.dims, times.values, times.attrs)
    try:
        if times.dtype.kind not in "MO":
            if not start or unit == "seconds":
                return times.values * parse_duration(f"1{unit}")
            dates = xr.coders.CFDatetimeCoder(use_cftime=True).decode(dates)
        # A tool that picks a unit of its own also counts from the first record that it has.
        found = _since(dates, TIME["units"])
        own_start = start and (unit == "seconds" or found.min(initial=0) < 0)
        return _since(dates, f"seconds since {start}") if own_start else found
    except ValueError:
        raise InputError(f"the times cannot be read, with the units {units!r}") from None


def upward(dataset: xr.Dataset) -> xr.Dataset:
    """With pressures in Pa, and every vertical axis running upward."""
    if "pressure_level" in dataset.variables:
        stored = dataset["pressure_level"].variable
        units = stored.attrs.get("units", "Pa")
        if (size := _PRESSURE_UNITS.get(units.lower().removesuffix("s"))) is None:
            raise InputError(f"pressure_level has the units {units!r}, and not Pa or hPa")
        pressures = stored.dims, stored.values * size, stored.attrs | {"units": "Pa"}
        dataset = dataset.assign_coords(pressure_level=pressures)
    for name, sign in ("layer", 1), ("level", 1), ("pressure_level", -1), ("isentrope", 1):
        if name in dataset.dims and name in dataset.variables:
            dataset = in_order(dataset, name, sign * dataset[name].values.astype(float))
    return dataset


def in_order(dataset: xr.Dataset, dimension: str, keys: np.ndarray) -> xr.Dataset:
    """Sorted along a dimension, with the last of any entries that have one key."""
    if (np.diff(keys) > 0).all():
        return dataset
    return dataset.isel({dimension: keys.size - 1 - np.unique(keys[::-1], return_index=True)[1]})


def _since(dates: xr.Variable, units: str) -> np.ndarray:
    encoding = {"dtype": "float64", "units": units}
    encoded = xr.coders.CFDatetimeCoder().encode(
        xr.Variable(dates.dims, dates.values, None, encoding)
    )
    return encoded.values.astype(float)


def _opened(path: Path, stack: ExitStack, as_stream: bool) -> xr.Dataset:
    stream = stack.enter_context(path.open("rb"))
    if stream.read(3) == b"CDF":
        return stack.enter_context(xr.open_dataset(path, engine="netcdf4", **_UNDECODED))
    source, options = (stream, {}) if as_stream else (path, {"locking": False})
    # A record that arrives while the file is being opened is listed, but lies beyond what HDF5
    # takes for the file's end. So count the records first, and keep to those.
    with h5py.File(source, "r", **options) as file:
        records = file["time"].size if "time" in file else None
    stream.seek(0)
    dataset = xr.open_dataset(source, engine="h5netcdf", driver_kwds=options, **_UNDECODED)
    stack.enter_context(dataset)
    if "time" in dataset.dims and "time" in dataset.variables:
        return dataset.isel(time=slice(records))
    return dataset
