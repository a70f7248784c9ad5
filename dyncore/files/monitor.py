"""monitor.csv: a row of global figures for each step. It needs neither MPI nor Firedrake."""

import codecs
import csv
import io
import math
import os
import re
from array import array
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from numbers import Integral
from pathlib import Path

import numpy as np

from dyncore.files.staging import replace_file, write_at
from dyncore.settings.agreement import writing
from dyncore.settings.errors import InputError

_HEADER = re.compile(r'(^|[,;\t|])[ "]*time[ "]*([,;\t|]|$)', re.IGNORECASE)
_ABSENT = ("", "na", "n/a", "#n/a")
_ADVICE = "Put it back, or carry on in another folder with --start-from"


class MonitorFile:
    """The file as one rank adds to it. Each row is handed to the system at once, for readers."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: io.FileIO | None = None
        self._as_closed: tuple[int, int] | None = None

    def create(self, rows: Iterable[Iterable[str]]) -> None:
        """Replace the file by these rows, of which the first is the header, and open it."""
        rows = iter(rows)
        self._names = list(next(rows))
        with writing(self._path):
            replace_file(self._path, _text(chain([self._names], rows)))
            self._open()

    def reopen(self) -> bool:
        """Open the file again if it is just as `close` left it, and say whether it was."""
        with suppress(OSError):
            if _marks(self._path.stat()) == self._as_closed:
                self._open()
        return self._file is not None

    def append(self, row: Mapping[str, float]) -> None:
        """Add a row, under the columns that the file was started with."""
        values = (row.get(name, math.nan) for name in self._names)
        line = _text(
            [[int(each) if isinstance(each, Integral) else float(each) for each in values]]
        )
        assert self._file is not None
        with writing(self._path):
            write_at(self._file.fileno(), self._size, line)
        self._size += len(line)

    def sync(self) -> None:
        """Make the rows outlast the machine, before a checkpoint relies on them."""
        assert self._file is not None
        with writing(self._path):
            os.fsync(self._file.fileno())

    def close(self) -> None:
        """Close the file if it is open, without any part of a row that a full disk has left."""
        if self._file is not None:
            with self._file as file, suppress(OSError):
                self._file = self._as_closed = None
                file.truncate(self._size)
                self._as_closed = _marks(os.fstat(file.fileno()))

    def _open(self) -> None:
        self._file = self._path.open("r+b", buffering=0)
        self._size = self._file.seek(0, os.SEEK_END)


def _marks(status: os.stat_result) -> tuple[int, int]:
    return status.st_ctime_ns, status.st_size


def read_monitor(path: Path, may_be_growing: bool = False) -> dict[str, np.ndarray]:
    """The columns that hold numbers, in order of time; nothing if there is no file or no row.

    A spreadsheet may have saved the file. If it `may_be_growing`, an unfinished row is left out.
    """
    rows = _rows(path, may_be_growing) if path.exists() else iter(())
    header, numbers = next(rows, []), array("d")
    texts: dict[int, str] = {}
    for row, cells in enumerate(rows, 1):
        for column, cell in enumerate(cells):
            try:
                numbers.append(float(cell))
            except ValueError:
                numbers.append(math.nan)
                texts.setdefault(column, f"row {row} has {cell!r} for {header[column]}")
    if not numbers:
        return {}
    table = np.reshape(numbers, (-1, len(header)))
    for column, problem in texts.items():
        if np.isfinite(table[:, column]).any():  # or else it is a column of someone's notes
            raise InputError(f"{path} is damaged: {problem}")
    times = table[:, header.index("time")]
    if not np.isfinite(times).all():
        raise InputError(f"{path} is damaged: row {np.isfinite(times).argmin() + 1} has no time")
    table = table[np.argsort(times, kind="stable")]
    return {name: table[:, k] for k, name in enumerate(header) if k not in texts}


def rows_between(path: Path, first: int, last: int) -> Iterator[list[str]]:
    """The header and the rows of these steps, for a run that goes on. A gap is refused."""
    rows = _rows(path, may_be_growing=False)
    try:
        yield (header := next(rows, []))
        steps = range(first, last + 1)
        for step, cells in zip(steps, islice(rows, len(steps)), strict=True):
            if list(map(float, cells))[header.index("step")] != step:
                raise ValueError(cells)
            yield cells
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. {_ADVICE}") from None
    except ValueError:
        raise InputError(
            f"{path} is damaged: it should have a row of plain numbers for each step from {first} "
            f"to the checkpoint's, {last}. {_ADVICE}"
        ) from None


def last_row(path: Path, first: int, last: int) -> dict[str, float]:
    """The figures of the step `last`, from a file that has every row up to it."""
    rows = rows_between(path, first, last)
    header = cells = next(rows)
    for cells in rows:  # noqa: B007
        pass
    return dict(zip(header, map(float, cells), strict=True))


def _rows(path: Path, may_be_growing: bool) -> Iterator[list[str]]:
    """The header and then each row, with what editors, spreadsheets and pandas do undone."""
    with path.open("rb") as raw:
        is_wide = raw.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    with path.open(encoding="utf-16" if is_wide else "utf-8-sig", errors="replace") as file:
        whole = (line for line in file if line.endswith("\n") or not may_be_growing)
        lines = (line for line in whole if line.strip(' ,;\t"\n') and not line.startswith("#"))
        if (title := next(lines, None)) is None:
            return
        if (first := next(filter(_HEADER.search, chain([title], lines)), None)) is None:
            raise InputError(f"{path} is damaged: it has no column called time")
        delimiter = max(",;\t|", key=first.count)
        table = csv.reader(chain([first], lines), delimiter=delimiter, skipinitialspace=True)
        try:
            header = [name.strip() for name in next(table)]
            if "time" not in header:
                header = [name.lower().replace(" ", "_") for name in header]
            yield list(filter(None, header))
            for row, cells in enumerate(table, 1):
                if len(cells) != len(header):
                    raise csv.Error(f"row {row} does not have {len(header)} values")
                named = (cell.strip() for name, cell in zip(header, cells, strict=True) if name)
                pointed = (cell if delimiter == "," else cell.replace(",", ".") for cell in named)
                yield ["nan" if cell.lower() in _ABSENT else cell for cell in pointed]
        except csv.Error as error:
            raise InputError(f"{path} is damaged: {error}") from None


def _text(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()
