"""NetCDF and GRIB files as xarray's lazy variables. No lock is taken, and nothing is written."""

import re
from collections import UserDict, defaultdict
from collections.abc import Iterator
from pathlib import Path

import h5netcdf
import numpy as np
import xarray as xr

from dyncore.settings.errors import InputError

_ARCHIVES = {b"PK": "zip", b"\x1f\x8b": "gzip", b"BZ": "bzip2"}
_GRIB_LEVELS = ("isobaricInhPa", "isobaricInPa", "hybrid", "sigma", "surface")


def is_known(path: Path) -> bool:
    """Whether a file in a folder is to be read. NCEP's GRIB has no suffix."""
    return bool(re.fullmatch(r"\.(nc4?|cdf|gri?b[12]?)", path.suffix.lower())) or is_grib(path)


def is_grib(path: Path) -> bool:
    """Whether a message begins the file, perhaps after a bulletin's heading."""
    return bool(re.match(rb"GRIB|(?!CDF|\x89HDF|PK).*GRIB...[\1\2]", _start(path), re.DOTALL))


def open_netcdf(path: Path) -> xr.backends.AbstractDataStore:
    """Once closed, the store opens again when one of its variables is read."""
    start = _start(path)
    if start.startswith(b"\x89HDF"):
        return xr.backends.H5NetCDFStore(xr.backends.CachingFileManager(_Unlocked, path, mode="r"))
    if kind := _ARCHIVES.get(start[:2]):
        raise InputError(f"it is a {kind} archive, not NetCDF or GRIB. Unpack it first")
    if not start.startswith(b"CDF"):
        raise InputError("it is not NetCDF or GRIB. GDAL converts GeoTIFF")
    store = xr.backends.NetCDF4DataStore.open(str(path))
    if (size := path.stat().st_size) < (whole := _classic_size(store, start[3])):
        store.close()
        raise InputError(f"it is cut short, at {size} of {whole} bytes")
    return store


def open_grib(path: Path) -> Iterator[xr.Dataset]:
    """Each parameter on each kind of level, by the time for which it holds."""
    import cfgrib  # it is slow to load
    import eccodes

    stream, steps = cfgrib.FileStream(str(path), errors="raise"), defaultdict(list)
    try:
        for offset, message in stream.items():
            keys = "typeOfLevel", "paramId", "stepType", "md5GridSection"
            steps[tuple(message[key] for key in keys)].append((offset, message["endStep:int"]))
    except (eccodes.CodesInternalError, EOFError) as error:
        raise InputError(f"its GRIB is damaged or cut short ({error})") from None
    for kind in [kind for kind in steps if kind[0] in _GRIB_LEVELS] or steps:
        # Of messages for one time cfgrib keeps the last, which is to be the shortest forecast.
        offsets = [offset for offset, _ in sorted(steps[kind], key=lambda each: -each[1])]
        yield xr.open_dataset(
            _Messages(dict.fromkeys(offsets, stream)),  # type: ignore[arg-type]
            engine="cfgrib",
            decode_cf=False,
            cache=False,
            time_dims=["valid_time"],
            read_keys=["pv"],
            ignore_keys=["dataType", "edition", "subCentre"],
            errors="ignore",
        )


class _Messages(UserDict):
    """Some messages of a stream by their offsets, each read only when it is asked for."""

    def __getitem__(self, offset: object) -> object:
        return self.data[offset][offset]


class _Unlocked(h5netcdf.File):
    """Given a stream in place of a name, HDF5 asks the file system for no lock."""

    def __init__(self, path: Path, mode: str) -> None:
        self._stream = path.open("rb")
        super().__init__(self._stream, mode, phony_dims="sort", decode_vlen_strings=True)

    def close(self) -> None:
        super().close()
        self._stream.close()


def _start(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(256)


def _classic_size(store: xr.backends.NetCDF4DataStore, version: int) -> int:
    """The least size of a whole file. The library reads what is past the end as zeros."""
    file, count, offset = store.ds, 8 if version == 5 else 4, 4 if version == 1 else 8
    header, size = [*file.dimensions, *file.variables], 16 + count * (4 + len(file.dimensions))
    for owner in file, *file.variables.values():
        header += [*owner.ncattrs(), *map(owner.getncattr, owner.ncattrs())]
        size += 4 * len(owner.ncattrs())
    for each in file.variables.values():
        size += (3 + each.ndim) * count + 8 + offset + int(each.size) * each.dtype.itemsize
    lengths = (len(each) if isinstance(each, str) else np.asarray(each).nbytes for each in header)
    return size + sum(count + length + -length % 4 for length in lengths)
