"""The writers of fields.nc and means.nc. Everything that takes a model is collective."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5netcdf
import h5py
import numpy as np

from dyncore.diagnostics.variables import (
    TIME,
    Variable,
    dimension_sizes,
    file_attributes,
    fixed_variables,
)
from dyncore.files.blocks import Blocks
from dyncore.files.parallel import HDF5_FORMAT, changed_file, new_file, reserved
from dyncore.files.staging import StagedFile

if TYPE_CHECKING:
    from dyncore.model.model import Model

_LARGEST_CHUNK = 2**31  # bytes; HDF5 allows under 2**32


def create_fields(
    path: Path,
    model: "Model",
    blocks: Blocks,
    attributes: dict[str, Any],
    fields: Sequence[Variable],
    dtype: str,
) -> None:
    """A file with the mesh, ready for records of these fields."""
    _create(path, model, blocks, attributes, [], fields, dtype)


def write_means(
    path: Path,
    model: "Model",
    blocks: Blocks,
    attributes: dict[str, Any],
    means: Sequence[Variable],
    dtype: str,
) -> None:
    """A file with the mesh, and fields that have no time axis."""
    _create(path, model, blocks, attributes, means, [], dtype)


def append_record(
    path: Path,
    blocks: Blocks,
    time: float,
    names: Sequence[str],
    block_of_field: Callable[[str], np.ndarray],
    dtype: str,
) -> None:
    """Add a record. Each field is asked for in turn, as this rank's block with columns first."""

    def layout(staged: StagedFile) -> dict[str, list[int]]:
        with h5py.File(staged, "r+", libver=HDF5_FORMAT) as file:
            if not _takes_records(file, names, dtype):
                raise OSError("another program has rewritten it")
            record = len(file["time"])
            _resize(file, record + 1)
            file["time"][record] = time
            return {name: _record_offsets(file[name], record) for name in names}

    with changed_file(path, blocks.comm, layout) as writer:
        for name in names:
            writer.write(name, np.atleast_2d(block_of_field(name).T), blocks.own.start, dtype)


def keep_records(path: Path, comm: Any, count: int) -> None:
    """Drop all records but the first `count`."""

    def layout(staged: StagedFile) -> dict[str, list[int]]:
        with h5py.File(staged, "r+", libver=HDF5_FORMAT) as file:
            _resize(file, count)
        return {}

    with changed_file(path, comm, layout):
        pass


def read_contents(path: Path, dtype: str) -> tuple[np.ndarray, dict[str, tuple[int, ...]]] | None:
    """The times of the records and the shape of each field, if more records can be added."""
    with path.open("rb") as source:
        try:
            with h5py.File(source, "r") as file:
                shapes = {name: array.shape[1:] for name, array in _along_time(file).items()}
                del shapes["time"]
                return (file["time"][:], shapes) if _takes_records(file, shapes, dtype) else None
        except (OSError, KeyError, RuntimeError):
            return None


def _takes_records(file: h5py.File, names: Iterable[str], dtype: str) -> bool:
    """Whether the fields are stored as `_create` has them, so that ranks can write plain bytes."""
    arrays = _along_time(file)
    if file.userblock_size or not {"time", *names} <= arrays.keys():
        return False
    time = arrays["time"]
    return (
        time.dtype == "<f8"
        and time.attrs.get("units") in (TIME["units"], TIME["units"].encode())
        and all(
            len(array) == len(time)
            and array.dtype == dtype
            and array.chunks in ((1, *array.shape[1:]), (1, 1, array.shape[-1]))
            and array.id.get_create_plist().get_nfilters() == 0
            and array.id.get_create_plist().get_alloc_time() == h5py.h5d.ALLOC_TIME_EARLY
            for array in map(arrays.__getitem__, names)
        )
    )


def _create(
    path: Path,
    model: "Model",
    blocks: Blocks,
    attributes: dict[str, Any],
    means: Sequence[Variable],
    varying: Sequence[Variable],
    dtype: str,
) -> None:
    fixed = [*fixed_variables(model), *means]
    dtypes = {each.name: "<f8" for each in fixed} | {each.name: dtype for each in means}
    sizes = dimension_sizes(model)
    distributed = [variable for variable in fixed if variable.distributed]

    def layout(staged: StagedFile) -> dict[str, list[int]]:
        with h5netcdf.File(staged, "w", libver=HDF5_FORMAT) as file:
            _annotate(file, {**file_attributes(model), **attributes})
            file.dimensions = {"time": None, **sizes} if varying else sizes
            if varying:
                _annotate(file.create_variable("time", ("time",), "<f8", chunks=(512,)), TIME)
            for each in fixed:
                options = reserved(dtypes[each.name]) if each.distributed else {"data": each.values}
                _define(file, each, each.dimensions, options)
            for each in varying:
                shape = [sizes[dimension] for dimension in each.dimensions]
                if 8 * np.prod(shape) > _LARGEST_CHUNK:
                    shape[0] = 1
                options = {"chunks": (1, *shape), **reserved(dtype)}
                _define(file, each, ("time", *each.dimensions), options)
        with h5py.File(staged, "r") as file:
            arrays = {each.name: file[each.name] for each in distributed}
            return {name: _rows(a.id.get_offset(), a.shape, a.dtype) for name, a in arrays.items()}

    with new_file(path, blocks.comm, layout) as writer:
        for each in distributed:
            rows = np.atleast_2d(blocks.from_partition(each.values).T)
            writer.write(each.name, rows, blocks.own.start, dtypes[each.name])


def _define(file: Any, variable: Variable, dimensions: tuple[str, ...], options: dict) -> None:
    attributes = dict(variable.attributes)
    fill = attributes.pop("_FillValue", None)
    created = file.create_variable(variable.name, dimensions, fillvalue=fill, **options)
    _annotate(created, attributes)


def _annotate(target: Any, attributes: Mapping[str, Any]) -> None:
    for name, value in attributes.items():
        # Bytes become NetCDF's classic text, which older tools such as cdo expect.
        target.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value


def _along_time(file: h5py.File) -> dict[str, h5py.Dataset]:
    arrays = {name: item for name, item in file.items() if isinstance(item, h5py.Dataset)}
    return {name: array for name, array in arrays.items() if array.maxshape[:1] == (None,)}


def _resize(file: h5py.File, records: int) -> None:
    for array in _along_time(file).values():
        array.resize(records, axis=0)


def _rows(offset: int, shape: tuple[int, ...], dtype: np.dtype) -> list[int]:
    """Where each run of faces starts, in an array that is stored in one piece."""
    return [offset + dtype.itemsize * shape[-1] * row for row in range(int(np.prod(shape[:-1])))]


def _record_offsets(array: h5py.Dataset, record: int) -> list[int]:
    offsets = []
    for row in range(0, array.shape[1], array.chunks[1]):
        chunk = array.id.get_chunk_info_by_coord((record, row, 0)[: array.ndim])
        offsets += _rows(chunk.byte_offset, array.chunks, array.dtype)
    return offsets
