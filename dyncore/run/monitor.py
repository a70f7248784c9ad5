"""monitor.csv: a row for each step. Rank 0 alone calls these functions."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import dropwhile, islice
from numbers import Integral
from pathlib import Path
from typing import IO, Any

import numpy as np

from dyncore.files.staging import replace_file, separate_from_links, write_at
from dyncore.settings.agreement import writing
from dyncore.settings.errors import InputError


class MonitorFile:
    """The open file. Each row is handed to the system at once, so that readers see it."""

    def __init__(self, path: Path, size: int | None = None) -> None:
        """Open a file that exists, and drop all but its first `size` bytes."""
        self._path = path
        self._names = _column_names(path)
        with writing(path):
            self._file = path.open("r+b", buffering=0)
            self._size = self._file.truncate(path.stat().st_size if size is None else size)

    @classmethod
    def create(cls, path: Path, names: Iterable[str]) -> "MonitorFile":
        """A new file that holds only the header."""
        with writing(path):
            replace_file(path, _line(names))
        return cls(path)

    @classmethod
    def resume(cls, path: Path, steps: int) -> "MonitorFile":
        """The file up to a step's row, in its own form again if another program has saved it."""
        kept = _up_to(path, steps)[0]
        with writing(path):
            if isinstance(kept, bytes):
                replace_file(path, kept)
            separate_from_links(path)
        return cls(path, len(kept) if isinstance(kept, bytes) else kept)

    def append(self, row: Mapping[str, Any]) -> None:
        """Add a row, under the columns that the file was started with."""
        values = (row.get(name, np.nan) for name in self._names)
        line = _line(int(each) if isinstance(each, Integral) else float(each) for each in values)
        with writing(self._path):
            try:
                write_at(self._file.fileno(), self._size, line)
            except OSError:
                with suppress(OSError):
                    self._file.truncate(self._size)
                raise
        self._size += len(line)

    def sync(self) -> None:
        """Make the rows outlast the machine, before a checkpoint relies on them."""
        with writing(self._path):
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()


def _column_names(path: Path) -> list[str]:
    """The names in the header."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        return next(csv.reader(file), [])


def row_of(path: Path, step: int) -> dict[str, float]:
    """A step's row. A file that lacks it or any before it is refused."""
    _, names, last = _up_to(path, step)
    return dict(zip(names, last, strict=True))


def _up_to(path: Path, steps: int) -> tuple[int | bytes, list[str], list[float]]:
    """The size of the file up to a step's row, or the bytes that it should have instead.

    With that come the names of the columns and that row.
    """
    advice = "Put it back, or carry on in another folder with --start-from"
    try:
        with suppress(ValueError, KeyError, csv.Error), path.open("rb") as file:
            return _as_written(file, _column_names(path), steps)
        content = _tidied(path.read_bytes(), steps)
        names = content.partition(b"\n")[0].decode().split(",")
        return content, *_as_written(io.BytesIO(content), names, steps)[1:]
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. {advice}") from None
    except (ValueError, KeyError, csv.Error):
        raise InputError(
            f"{path} is damaged: it should have a row for each step from 0 to the checkpoint's, "
            f"{steps}, with plain numbers and decimal points. {advice}"
        ) from None


def _as_written(
    file: IO[bytes], names: list[str], steps: int
) -> tuple[int, list[str], list[float]]:
    if file.readline() != _line(map(str.strip, names)) or not all(names):
        raise ValueError(names)
    for step in range(steps + 1):
        line = file.readline()
        row = dict(zip(names, map(float, line.split(b",")), strict=True))
        if row["step"] != step or not line.endswith(b"\n"):
            raise ValueError(line)
    return file.tell(), names, list(row.values())


def _tidied(content: bytes, steps: int) -> bytes:
    """Undo what editors, spreadsheets and pandas do to a table."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = content.decode("utf-16" if is_wide else "utf-8-sig").splitlines()
    lines = list(dropwhile(lambda line: not re.search(r"\bstep\b", line, re.IGNORECASE), lines))
    delimiter = max(",;\t", key="".join(lines[:1]).count)
    table = ([cell.strip() for cell in row] for row in csv.reader(lines, delimiter=delimiter))
    names, *rows = islice(filter(any, table), steps + 2)
    if "step" not in names:
        names = [name.lower().replace(" ", "_") for name in names]
    kept = ([cell for name, cell in zip(names, row, strict=True) if name] for row in rows)
    numbers = ([_number(cell) for cell in row] for row in kept)
    return b"".join(map(_line, [filter(None, names), *numbers]))


def _number(cell: str) -> float:
    return int(cell) if cell.isdigit() else float(cell or "nan")


def read_monitor(path: Path) -> dict[str, np.ndarray]:
    """Each column of the file."""
    columns = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2, encoding="utf-8").T
    return dict(zip(_column_names(path), columns, strict=True))


def _line(values: Iterable[Any]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(values)
    return text.getvalue().encode()
