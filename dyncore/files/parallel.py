"""HDF5 files that all ranks write, and that a kill or a full disk leaves whole.

Rank 0 lays the file out with HDF5, which reserves space for the large arrays without filling it.
Every rank then writes its own bytes there. Unlike MPI-IO, this reports a full disk on the rank
that meets it, cannot hang, and leaves no locks behind when it is killed.

A network file system sends whole pages to its server, so two nodes that write to one page would
undo each other's work. Each page therefore has one writer, and needs no lock.
"""

import mmap
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from dyncore.files.staging import (
    StagedFile,
    apply_journal,
    forget_cached_pages,
    partial_path,
    patch_file,
    rename,
    write_at,
    write_journal,
)
from dyncore.settings.agreement import on_first_rank, raise_on_all_ranks, writing

if TYPE_CHECKING:
    from mpi4py import MPI

#: The format of HDF5 1.10 has checksums on its structures, and an index of records that only grows.
HDF5_FORMAT = ("v110", "v110")
#: Lays out a file, and returns for each reserved array the offset of each of its rows.
Layout = Callable[[StagedFile], dict[str, list[int]]]
#: An offset in the file, and the bytes that belong there.
_Piece = tuple[int, bytes | memoryview]


def reserved(dtype: str = "<f8") -> dict[str, object]:
    """Options for an array whose space is set aside at once, and left unwritten."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return {"dtype": dtype, "dcpl": properties}


class Writer:
    """One rank's access to the reserved arrays. An error waits until the ranks can agree on it."""

    def __init__(self, descriptor: int, offsets: dict[str, list[int]], comm: "MPI.Comm") -> None:
        self._descriptor, self._offsets, self._comm = descriptor, offsets, comm
        self._page = max(comm.allgather(mmap.PAGESIZE))
        self.error: OSError | None = None

    def write(self, name: str, rows: np.ndarray, start: int, dtype: str = "<f8") -> None:
        """Write a part of each row of an array, from its element `start` on. Collective."""
        rows = np.ascontiguousarray(rows, dtype)
        pieces: list[_Piece] = [
            (offset + rows.itemsize * start, row.view(np.uint8).data)
            for offset, row in zip(self._offsets[name], rows, strict=True)
        ]
        if self._comm.size > 1:
            pieces = self._with_one_writer_to_a_page(pieces)
        try:
            for offset, data in [] if self.error else pieces:
                write_at(self._descriptor, offset, data)
        except OSError as error:
            self.error = error

    def _with_one_writer_to_a_page(self, pieces: list[_Piece]) -> list[_Piece]:
        """Keep the whole pages. A part of a page goes to the rank that the page's number picks."""
        page, kept = self._page, []
        sent: list[list[tuple[int, bytes]]] = [[] for _ in range(self._comm.size)]
        for offset, data in pieces:
            head = min(-offset % page, len(data))
            tail = head + (len(data) - head) // page * page
            kept.append((offset + head, data[head:tail]))
            for start, part in ((offset, data[:head]), (offset + tail, data[tail:])):
                if len(part):
                    sent[start // page % self._comm.size].append((start, bytes(part)))
        return kept + sorted(piece for part in self._comm.alltoall(sent) for piece in part)


@contextmanager
def new_file(
    path: Path, comm: "MPI.Comm", layout: Layout, check: Callable[[Path], None] | None = None
) -> Iterator[Writer]:
    """Write a file under another name. It replaces `path` once complete and through `check`."""
    partial = comm.bcast(partial_path(path))

    def begin() -> dict[str, list[int]]:
        with writing(path), StagedFile() as staged:
            offsets = layout(staged)
            changes = staged.changes()
            patch_file(partial, changes.appended, changes.size)
        return offsets

    def finish() -> None:
        with writing(path):
            rename(partial, path)

    try:
        with _writer(partial, path, comm, on_first_rank(comm, begin)) as writer:
            yield writer
        if check is not None:
            check(partial)
        on_first_rank(comm, finish)
    finally:
        if comm.rank == 0:
            with suppress(OSError):
                partial.unlink()


@contextmanager
def changed_file(path: Path, comm: "MPI.Comm", layout: Layout) -> Iterator[Writer]:
    """Add to a file or shorten it. Readers see nothing of the change until it is complete."""
    changes = None

    def begin() -> dict[str, list[int]]:
        nonlocal changes
        with writing(path), StagedFile(path) as staged:
            offsets = layout(staged)
            changes = staged.changes()
            patch_file(path, changes.appended, max(changes.size, changes.old_size))
        return offsets

    def finish() -> None:
        nonlocal changes
        assert changes is not None
        with writing(path):
            write_journal(path, changes)
            changes = None
            apply_journal(path)

    try:
        with _writer(path, path, comm, on_first_rank(comm, begin)) as writer:
            yield writer
        on_first_rank(comm, finish)
    finally:
        if changes is not None:  # never promised, so give the space back
            with suppress(OSError):
                os.truncate(path, changes.old_size)


@contextmanager
def _writer(
    path: Path, name: Path, comm: "MPI.Comm", offsets: dict[str, list[int]]
) -> Iterator[Writer]:
    with raise_on_all_ranks(comm), writing(name):
        # With leave to read too, NFS would read each page first, and later send it all back.
        file = open(os.open(path, os.O_WRONLY), "wb", buffering=0)  # noqa: SIM115
    with file:
        forget_cached_pages(file.fileno())
        writer = Writer(file.fileno(), offsets, comm)
        yield writer
        with raise_on_all_ranks(comm), writing(name):
            if writer.error:
                raise writer.error
            os.fsync(file.fileno())
            file.close()  # NFS may report a failed write no sooner than this
