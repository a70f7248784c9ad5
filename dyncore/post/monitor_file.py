"""Reading monitor.csv, as the model wrote it or as a spreadsheet has saved it."""

import csv
from pathlib import Path

import numpy as np

from dyncore.settings.errors import InputError

_ABSENT = ("", "na", "n/a", "#n/a")


def read_monitor(path: Path, may_be_growing: bool) -> dict[str, np.ndarray]:
    """The columns that hold numbers, in order of time. An empty cell is a missing value."""
    lines = _lines(path, may_be_growing) if path.exists() else []
    start = next(
        (k for k, line in enumerate(lines) if "time" in line.lower() and "step" in line.lower()), 0
    )
    if len(lines) < start + 2:
        return {}
    delimiter = max(",;\t|", key=lines[start].count)
    rows = csv.reader(lines[start:], delimiter=delimiter)
    header = [name.strip() for name in next(rows)]
    if "time" not in header:
        header = [name.lower().replace(" ", "_") for name in header]
    if "time" not in header:
        raise InputError(f"{path} is damaged: it has no column called time")

    table = np.full((len(lines) - start - 1, len(header)), np.nan)
    texts: dict[int, str] = {}
    for row, cells in enumerate(rows):
        if len(cells) != len(header):
            raise InputError(f"{path} is damaged: row {row + 1} does not have {len(header)} values")
        for column, cell in enumerate(cells):
            try:
                table[row, column] = float(cell if delimiter == "," else cell.replace(",", "."))
            except ValueError:
                if cell.strip().lower() not in _ABSENT:
                    texts.setdefault(column, f"row {row + 1} has {cell!r} for {header[column]}")
    for column, problem in texts.items():
        if np.isfinite(table[:, column]).any():  # or else it is a column of someone's notes
            raise InputError(f"{path} is damaged: {problem}")
    times = table[:, header.index("time")]
    if not np.isfinite(times).all():
        raise InputError(f"{path} is damaged: row {np.isfinite(times).argmin() + 1} has no time")
    table = table[np.argsort(times, kind="stable")]
    return {name: table[:, k] for k, name in enumerate(header) if name and k not in texts}


def _lines(path: Path, may_be_growing: bool) -> list[str]:
    stored = path.read_bytes()
    encoding = "utf-16" if stored[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    text = stored.decode(encoding, errors="replace")
    lines = text.splitlines()
    if may_be_growing and not text.endswith(("\n", "\r")):
        lines = lines[:-1]
    return [line for line in lines if line.strip(' ,;\t"') and not line.startswith("#")]
