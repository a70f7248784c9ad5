"""The content of summary.json."""

from typing import Any

from dyncore.figures import to_json
from dyncore.run.machine import petsc_options, versions
from dyncore.run.plan import Plan
from dyncore.run.settings import plain


def first_summary(plan: Plan, ranks: int) -> dict[str, Any]:
    """What is known before the model is built."""
    return {
        "status": "running",
        "message": "",
        "case": plan.case.name,
        "settings": plain(plan.settings.as_dict()),
        "started_from": plan.started_from,
        "files": plan.files,
        "file_checksums": plan.file_checksums,
        "versions": versions(),
        "petsc_options": petsc_options(),
        "ranks": ranks,
        "steps": 0,
        "time": 0.0,
        "setup_seconds": None,
        "peak_memory_bytes": None,
        "microseconds_per_cell_step": None,
        "results": {},
        "figures": to_json(plan.case.figures),
    }
