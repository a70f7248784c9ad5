"""Changes to a file that are gathered in memory, and then made in an order that survives a kill.

HDF5 updates its structures in place, so a kill or a full disk in the middle can lose a whole file.
Here it writes to a `StagedFile` instead. What lies beyond the old end goes to the disk first, where
no reader looks yet. The few old bytes that change are put in a journal before they are changed.
"""

import io
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer, WriteableBuffer

#: An offset in a file, and the bytes that belong there.
Patch = tuple[int, bytes]
_OBJECT_HEADERS = (b"OHDR", b"OCHK")


@dataclass(frozen=True)
class Changes:
    """What has to be written to a file beyond its old end, and before it."""

    old_size: int
    size: int
    appended: list[Patch]
    in_place: list[Patch]


class StagedFile(io.RawIOBase):
    """A file object that starts as the file at `path`, or empty, and keeps writes to itself."""

    def __init__(self, path: Path | None = None) -> None:
        self._source: io.BufferedIOBase = io.BytesIO()
        if path:
            self._source = path.open("rb")
        self._old_size = self._size = self._source.seek(0, os.SEEK_END)
        self._position = 0
        self._patches: list[Patch] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self._content(self._position, len(view))
        self._position += len(view)
        return len(view)

    def write(self, buffer: "ReadableBuffer") -> int:
        data = bytes(buffer)
        self._patches.append((self._position, data))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def close(self) -> None:
        self._source.close()
        super().close()

    def changes(self) -> Changes:
        """The net effect of all writes so far."""
        spans = sorted({(offset, len(data)) for offset, data in self._patches})
        patches = [(offset, self._content(offset, size)) for offset, size in spans]
        appended = [patch for patch in patches if patch[0] >= self._old_size]
        in_place = [patch for patch in patches if patch[0] < self._old_size]
        # The superblock, which admits the new space, stays first. Object headers, which tell a
        # reader that there is another record, go last. To drop records, the order is the opposite.
        in_place.sort(key=lambda patch: patch[1].startswith(_OBJECT_HEADERS))
        if self._size <= self._old_size:
            in_place.reverse()
        return Changes(self._old_size, self._size, appended, in_place)

    def _content(self, start: int, size: int) -> bytes:
        self._source.seek(start)
        content = bytearray(self._source.read(size).ljust(size, b"\0"))
        end = start + size
        for offset, data in self._patches:
            if offset < end and start < offset + len(data):
                low, high = max(start, offset), min(end, offset + len(data))
                content[low - start : high - start] = data[low - offset : high - offset]
        return bytes(content)


def partial_path(path: Path) -> Path:
    """A new name to put a file together under.

    On NFS, another node may still take an earlier name for the file that has since become `path`.
    """
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")


def partial_files(path: Path) -> list[Path]:
    """What killed jobs have left of their attempts at a file."""
    return list(path.parent.glob(f".*{path.name}.*partial"))


def journal_path(path: Path) -> Path:
    """Where changes to a file are recorded while they are being made."""
    return path.with_name(f".{path.name}.journal")


def forget_cached_pages(descriptor: int) -> None:
    """Make this node ask the disk, where other nodes may have written."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError):
            os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)


def write_at(descriptor: int, offset: int, data: bytes | memoryview) -> None:
    """Write all of a buffer; the system may take it in parts."""
    rest = memoryview(data).cast("B")
    while rest:
        written = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[written:], offset + written


def patch_file(path: Path, patches: Iterable[Patch], size: int) -> None:
    """Write the patches and set the size, durably. The file is created if need be."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
    try:
        forget_cached_pages(descriptor)  # NFS would send back the whole of a page that it holds
        for offset, data in patches:
            write_at(descriptor, offset, data)
        os.ftruncate(descriptor, size)
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def rename(source: Path, path: Path) -> None:
    """Give a file its name, durably where the file system allows it."""
    source.replace(path)
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to put a file together under. It becomes `path` only if the block succeeds."""
    partial = partial_path(path)
    try:
        yield partial
        rename(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def separate_from_links(path: Path) -> None:
    """Copy a file that has hard links, so that changing it leaves a backup of that kind alone."""
    if path.exists() and not path.is_symlink() and path.stat().st_nlink > 1:
        with replacing(path) as partial:
            shutil.copy(path, partial)
            patch_file(partial, [], path.stat().st_size)


def replace_file(path: Path, data: bytes) -> None:
    """Give a file new content. At every moment it is either the old file or the new one."""
    with replacing(path) as partial:
        patch_file(partial, [(0, data)], len(data))


def write_journal(path: Path, changes: Changes) -> None:
    """Promise the changes in place. From here on `apply_journal` can always complete them."""
    patches = [(offset, data.hex()) for offset, data in changes.in_place]
    before = [data.hex() for data in _present(path, changes.in_place)]
    journal = json.dumps({"size": changes.size, "patches": patches, "before": before})
    replace_file(journal_path(path), journal.encode())


def apply_journal(path: Path) -> None:
    """Make the changes that were promised, if any. Doing so twice does no harm.

    They are dropped if another file has taken the place of the one that they were meant for.
    """
    if path.exists() and journal_path(path).exists():
        journal = json.loads(journal_path(path).read_bytes())
        patches = [(offset, bytes.fromhex(data)) for offset, data in journal["patches"]]
        if path.stat().st_size >= journal["size"] and _fit(path, patches, journal.get("before")):
            patch_file(path, patches, journal["size"])
    journal_path(path).unlink(missing_ok=True)


def _fit(path: Path, patches: list[Patch], before: list[str] | None) -> bool:
    """Whether every byte is as it was before the patches, or as they leave it."""
    pairs = list(zip(_present(path, patches), (data for _, data in patches), strict=True))
    if before is None:  # the first release's journal does not say what was there
        return all(now[:4] == new[:4] for now, new in pairs if new.startswith(_OBJECT_HEADERS))
    return all(
        now in (bytes.fromhex(old), new)
        or all(a in (b, c) for a, b, c in zip(now, bytes.fromhex(old), new, strict=True))
        for (now, new), old in zip(pairs, before, strict=True)
    )


def _present(path: Path, patches: list[Patch]) -> list[bytes]:
    with path.open("rb", buffering=0) as file:
        return [os.pread(file.fileno(), len(new), at).ljust(len(new), b"\0") for at, new in patches]
