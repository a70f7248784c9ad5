"""One row for each run: the settings that differ between the runs, and their results."""

import csv
import io
import json
import math
import re
import sys
from pathlib import Path

from dyncore.files import names
from dyncore.files.summary import read_summary
from dyncore.settings.errors import InputError

#: How a text starts if a spreadsheet would take it for a formula, a number, a date or a truth.
_NOT_TEXT = re.compile(
    r"\s|[=+\-@＝＋－＠#'$€£(]|[.,]?\d|(true|false)$"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ .]?\d",
    re.IGNORECASE,
)


def write_table(runs: list[Path], out: Path | None) -> None:
    """As CSV, to the file or else to standard output."""
    summaries = {}
    for folder in (run.parent if run.name == names.SUMMARY else run for run in runs):
        if not folder.exists():
            raise InputError(f"{folder} does not exist")
        try:
            summary = read_summary(folder)
        except InputError as error:  # one bad run must not hide the rest of a sweep
            print(f"dyncore: {error}", file=sys.stderr)
            summary = {"status": "damaged"}
        if summary:
            summaries[folder] = summary
        elif folder.is_dir():  # a pattern also matches the logs that lie beside the runs
            print(f"dyncore: leaving out {folder}, which has no summary.json", file=sys.stderr)
    if not summaries:
        raise InputError("none of these is a run folder with a summary.json")
    text = _table(summaries)
    if out:
        refuse_file_of_a_run(out)
        # Without the mark, Excel misreads whatever is not ASCII.
        out.write_text(text, encoding="ascii" if text.isascii() else "utf-8-sig")
    sys.stdout.write(f"{out}\n" if out else text)


def refuse_file_of_a_run(target: Path, *inputs: Path) -> None:
    """Nothing that a run wrote, or that is being read, may be written over."""
    own = (names.FIELDS, names.MEANS, names.CHECKPOINT, names.MONITOR, names.SUMMARY)
    if target.exists() and (target.resolve().name in own or any(map(target.samefile, inputs))):
        raise InputError(f"{target} belongs to a run; give --out another name")


def _table(summaries: dict[Path, dict]) -> str:
    settings = [_flat(each.get("settings"), unset="never") for each in summaries.values()]
    results = [_flat(each.get("results")) for each in summaries.values()]
    known = [run for run in settings if run]  # a damaged run differs from none
    differing = [k for k in _names(known) if any(run.get(k) != known[0].get(k) for run in known)]
    header = ["run", "status", *differing]
    header += [f"results.{name}" if name in header else name for name in _names(results)]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(_cell, header))
    for (folder, summary), own, found in zip(summaries.items(), settings, results):
        path = f"./{folder}" if _NOT_TEXT.match(str(folder)) else str(folder)  # still a valid path
        values = summary.get("status"), *map(own.get, differing), *map(found.get, _names(results))
        writer.writerow([path, *map(_cell, values)])
    return text.getvalue()


def _flat(values: dict | None, unset: str | None = None, prefix: str = "") -> dict:
    """With nested names joined by points."""
    flat: dict = {}
    for name, value in (values or {}).items():
        value = unset if value is None else value
        name = prefix + name
        flat |= _flat(value, unset, f"{name}.") if isinstance(value, dict) else {name: value}
    return flat


def _names(rows: list[dict]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _cell(value: object) -> str:
    if isinstance(value, str):
        return f"'{value}" if _NOT_TEXT.match(value) else value
    is_missing = value is None or (isinstance(value, float) and not math.isfinite(value))
    return "" if is_missing else json.dumps(value)
