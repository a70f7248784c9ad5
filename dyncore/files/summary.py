"""summary.json: a run's status, settings, cost and results. It needs neither MPI nor Firedrake."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dyncore.files import names
from dyncore.files.staging import replace_file
from dyncore.settings.agreement import writing
from dyncore.settings.errors import InputError


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of the run in a folder, or nothing if there is none."""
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


def write_summary(folder: Path, summary: Mapping[str, object]) -> None:
    """Replace the summary in one move."""
    with writing(folder / names.SUMMARY):
        replace_file(folder / names.SUMMARY, (json.dumps(summary, indent=2) + "\n").encode())
