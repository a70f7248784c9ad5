"""NetCDF files as xarray's stores, opened with no lock and refused if they are cut short."""

import os
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr


class _Unlocked(h5netcdf.File):
    """Given a stream in place of a name, HDF5 asks the file system for no lock."""

    def __init__(self, path: Path, mode: str) -> None:
        self._stream = path.open("rb")
        super().__init__(self._stream, mode, phony_dims="sort", decode_vlen_strings=True)

    def close(self) -> None:
        super().close()
        self._stream.close()


def open_store(path: Path, start: bytes) -> Any:
    """`start` is the file's first bytes. Once closed, the store opens again when it is read."""
    if start.startswith(b"\x89HDF"):
        return xr.backends.H5NetCDFStore(xr.backends.CachingFileManager(_Unlocked, path, mode="r"))
    store = xr.backends.NetCDF4DataStore.open(os.fspath(path))
    if (size := path.stat().st_size) < (whole := _classic_size(store.ds, start[3])):
        store.close()
        raise OSError(0, f"it is cut short, at {size} of {whole} bytes")
    return store


def _classic_size(dataset: Any, version: int) -> int:
    """The least size of a whole file. The library reads what is past the end as zeros."""
    count, offset = 8 if version == 5 else 4, 4 if version == 1 else 8

    def counted(value: Any) -> int:
        size = len(value) if isinstance(value, str) else np.asarray(value).nbytes
        return count + size + -size % 4

    def attributes(owner: Any) -> int:
        return sum(counted(key) + 4 + counted(owner.getncattr(key)) for key in owner.ncattrs())

    size = 16 + 4 * count + attributes(dataset)
    size += sum(counted(name) + count for name in dataset.dimensions)
    for name, each in dataset.variables.items():
        size += counted(name) + (3 + each.ndim) * count + 8 + offset + attributes(each)
        size += int(each.size) * each.dtype.itemsize
    return size
