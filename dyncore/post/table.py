"""One row for each run: the settings that differ between the runs, and their results."""

import csv
import io
import json
import math
import re
from pathlib import Path
from typing import Any

from dyncore.files import names
from dyncore.settings.errors import InputError

#: How a text starts if a spreadsheet would take it for a formula, a number, a date or a truth.
_NOT_TEXT = re.compile(
    r"\s|[=+\-@＝＋－＠#'$€£(]|[.,]?\d|(true|false)$"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ .]?\d",
    re.IGNORECASE,
)


def read_summary(folder: Path) -> dict[str, Any]:
    """A run's summary.json, or nothing if there is none."""
    path = folder / names.SUMMARY
    try:
        summary = json.loads(path.read_bytes()) if path.exists() else {}
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if not isinstance(summary, dict) or not all(
        isinstance(summary.get(part) or {}, dict) for part in ("settings", "results")
    ):
        raise InputError(f"{path} is not the summary of a run")
    return summary


def refuse_file_of_a_run(target: Path, *inputs: Path) -> None:
    """Nothing that a run wrote, or that is being read, may be written over."""
    own = (names.FIELDS, names.MEANS, names.CHECKPOINT, names.MONITOR, names.SUMMARY)
    if target.exists() and (target.resolve().name in own or any(map(target.samefile, inputs))):
        raise InputError(f"{target} belongs to a run; give --out another name")


def table(summaries: dict[Path, dict[str, Any]]) -> str:
    """The CSV text for the runs in these folders."""
    settings = [
        {name: "never" if value is None else value for name, value in _flat(s, "settings").items()}
        for s in summaries.values()
    ]
    results = [_flat(summary, "results") for summary in summaries.values()]
    known = [run for run in settings if run]  # a damaged run differs from none
    differing = [
        name for name in _names(known) if any(run.get(name) != known[0].get(name) for run in known)
    ]
    header = ["run", "status", *differing]
    header += [f"results.{name}" if name in header else name for name in _names(results)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    for (folder, summary), own_settings, own_results in zip(summaries.items(), settings, results):
        path = f"./{folder}" if _NOT_TEXT.match(str(folder)) else str(folder)  # still a valid path
        values = [summary.get("status"), *map(own_settings.get, differing)]
        values += map(own_results.get, _names(results))
        writer.writerow([path, *map(_cell, values)])
    return text.getvalue()


def _flat(holder: dict[str, Any], key: str) -> dict[str, Any]:
    """The dictionary under a key, with nested names joined by points."""
    flat: dict[str, Any] = {}
    for name, value in (holder.get(key) or {}).items():
        if isinstance(value, dict):
            flat |= {f"{name}.{inner}": item for inner, item in _flat(holder[key], name).items()}
        else:
            flat[name] = value
    return flat


def _names(rows: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    if isinstance(value, str):
        return f"'{value}" if _NOT_TEXT.match(value) else value
    return json.dumps(value)
