"""NetCDF and GRIB files, as fields that xarray reads and unpacks when a part is asked for."""

import glob
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dyncore.settings.errors import InputError

if TYPE_CHECKING:  # a case that reads no file does not wait for xarray
    import xarray as xr

#: Numbers that mark gaps in files which declare no mark.
NEGATIVE_MARKS = (-99999, -32768, -32767, -9999.9, -9999, -8888, -999.99, -999.9, -999)
#: No height, wind or temperature is this large, but marks such as 1e20 and -9.99e8 are.
_LARGEST_VALUE = 1e8
_SUFFIXES = (".nc", ".nc4", ".cdf", ".grib", ".grib1", ".grib2", ".grb", ".grb2")
_ARCHIVES = {b"PK": "zip", b"\x1f\x8b": "gzip", b"BZ": "bzip2"}
_NUMBERS = "_fillvalue missing_value scale_factor add_offset valid_range valid_min valid_max"


@dataclass(frozen=True, eq=False)
class Field:
    """A numeric variable. `others` are those of its NetCDF file, or its coordinates in GRIB."""

    path: Path
    name: str
    stored: "xr.Variable"
    others: Mapping[str, "Field"]
    #: Closes the file, which opens again by itself when it is read.
    close: Callable[[], None]
    #: In GRIB, any part of a map costs as much to read as the whole.
    is_grib: bool

    @cached_property
    def variable(self) -> "xr.Variable":
        """Unpacked, and with NaN for its declared marks, as it is read."""
        import xarray as xr

        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            dataset = xr.Dataset({"": self.stored.copy(deep=False)})
            decoded = xr.decode_cf(
                dataset, decode_times=False, decode_timedelta=False, decode_coords=False
            )
        return decoded.variables[""]

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension, in the stored order."""
        return {str(name): size for name, size in self.stored.sizes.items()}

    @cached_property
    def coordinates(self) -> list["Field"]:
        """Those along one of its dimensions, and those that it names. Single values come last."""
        named = self.text("coordinates").split()
        found = [
            other
            for other in self.others.values()
            if len(other.sizes) == 1 or other.name.lower() in named
            if other.sizes.keys() <= self.sizes.keys() and other is not self
        ]
        return sorted(found, key=lambda each: (not each.sizes, each.name not in self.sizes))

    @cached_property
    def marks(self) -> np.ndarray:
        """The numbers that it declares to mark gaps. NaN, which xarray always adds, is none."""
        found = np.r_[self._unpacked("_FillValue"), self._unpacked("missing_value")]
        return found[~np.isnan(found)]

    def text(self, *keys: str) -> str:
        """The first of these attributes that is not empty, in lower case."""
        texts = (str(self.stored.attrs.get(key, "")).strip("\0 \t\r\n") for key in keys)
        return next(filter(None, texts), "").lower()

    def whole(self) -> np.ndarray:
        """All values of a coordinate, in a row."""
        return self.variable.to_numpy().astype(float).ravel()

    def held(self, where: Mapping[str, Any]) -> "Field":
        """A part in memory, still packed."""
        return replace(self, stored=self.stored.isel(where).load())

    def values(self, where: Mapping[str, Any], order: Iterable[str]) -> np.ndarray:
        """Those at an index or slice of some dimensions, with NaN where they are missing."""
        part = self.variable.isel(where).load().transpose(*order).to_numpy()
        found = part.astype(np.result_type(part, "f4"))
        ends = np.sort(self._unpacked("valid_range"))
        least = max([-_LARGEST_VALUE, *ends[:1], *self._unpacked("valid_min")])
        most = min([_LARGEST_VALUE, *ends[1:2], *self._unpacked("valid_max")])
        found[(found < least - 1e-6 * abs(least)) | (found > most + 1e-6 * abs(most))] = np.nan
        for mark in self.marks:  # xarray misses one that is not of the stored type
            found[np.abs(found - mark) <= 1e-7 * abs(mark)] = np.nan
        return found

    def unpacked(self, stored: np.ndarray) -> np.ndarray:
        """What numbers of the stored type stand for."""
        packing = self.variable.encoding
        if str(packing.get("_Unsigned")) == "true" and stored.dtype.kind == "i":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        return stored.astype(float) * packing.get("scale_factor", 1) + packing.get("add_offset", 0)

    def _unpacked(self, key: str) -> np.ndarray:
        numbers = np.ravel({**self.variable.attrs, **self.variable.encoding}.get(key, []))
        is_packed = np.dtype(self.variable.encoding.get("dtype", float)).kind != "f"
        # CF gives these numbers the packed type. Older files have them unpacked, as floats.
        return numbers if is_packed and numbers.dtype.kind == "f" else self.unpacked(numbers)


def read_fields(path: Path) -> list[Field]:
    """All that a file holds. It reads no map, takes no lock, and writes nothing."""
    start = _start_of(path)
    if start.startswith((b"\x89HDF", b"CDF\1", b"CDF\2", b"CDF\5")):
        from dyncore.readers.netcdf import open_store

        store = open_store(path, start)
        try:
            return _fields(path, store.get_variables(), store.close, False)
        finally:
            store.close()
    if kind := _ARCHIVES.get(start[:2]):
        raise InputError(f"it is a {kind} archive, not NetCDF or GRIB. Unpack it first")
    if not (start.startswith(b"GRIB") or _is_grib(start)):
        raise InputError("it is not NetCDF or GRIB. GDAL converts GeoTIFF")
    from dyncore.readers.grib import datasets

    parts = (_fields(path, part.variables, part.close, True) for part in datasets(path))
    return [field for part in parts for field in part]


def checked_path(name: str, path: Any) -> Path:
    """A file's name, as a user would pass it."""
    if not isinstance(path, str | bytes | os.PathLike) or not os.fspath(path):
        shown = repr(path) if isinstance(path, str | int | None) else type(path).__name__
        raise InputError(f"{name} must be the name of a NetCDF file or a GRIB file, not {shown}")
    return Path(os.path.expanduser(os.fsdecode(path)))


def expanded(path: Path) -> list[Path]:
    """A file, the NetCDF and GRIB files of a folder, or those that a pattern like *.nc matches."""
    if path.is_dir():
        found = [
            each
            for each in path.iterdir()
            if each.is_file() and not each.name.startswith(".")
            if each.suffix.lower() in _SUFFIXES or _is_grib(_start_of(each))  # NCEP's have none
        ]
    elif path.exists() or not set("*?[") & set(os.fspath(path)):
        return [path]
    else:
        found = [Path(each) for each in glob.glob(os.fspath(path)) if not each.endswith(".idx")]
    if not found:
        raise InputError("no NetCDF or GRIB file is there")
    return sorted(found)


@contextmanager
def named_errors(subject: str) -> Iterator[None]:
    """Turn all that goes wrong with a file into an `InputError` that starts with `subject`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
    except (OSError, ValueError, LookupError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or f"it may be damaged ({error})"
        raise InputError(f"{subject} cannot be read: {cause}") from None


def _start_of(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(256)


def _is_grib(start: bytes) -> bool:
    """A bulletin's heading may come before the first message."""
    return bool(re.search(rb"GRIB...[\1\2]", start, re.DOTALL))


def _fields(
    path: Path, variables: Mapping[Any, "xr.Variable"], close: Callable[[], None], is_grib: bool
) -> list[Field]:
    fields: dict[str, Field] = {}
    for name, each in variables.items():
        if each.dtype.kind in "iuf":
            stored = each.to_base_variable()
            stored.attrs = dict(_attribute(name, *item) for item in stored.attrs.items())
            fields[name] = Field(path, name, stored, fields, close, is_grib)
    return list(fields.values())


def _attribute(owner: str, key: str, value: Any) -> tuple[str, Any]:
    """As xarray knows it, whatever its case, and though a number is written as text."""
    key = key.lower()
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    if key in _NUMBERS.split() and isinstance(value, str):
        try:
            value = np.array(value.replace(",", " ").split(), float).squeeze()[()]
        except ValueError:
            raise InputError(f"the {key} of {owner} is not a number") from None
    if key in ("scale_factor", "add_offset"):
        value = np.ravel(value).astype(float)[0]  # xarray unpacks in the precision of these
    return {"_fillvalue": "_FillValue", "_unsigned": "_Unsigned"}.get(key, key), value
