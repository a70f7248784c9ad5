"""What goes into summary.json as a run goes on."""

import json
import os
import platform
import resource
import shlex
import sys
from array import array
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dyncore.figures import to_json
from dyncore.files.folder import RunFolder
from dyncore.files.source import RecordedModel
from dyncore.files.summary import write_summary
from dyncore.recording.description import Description
from dyncore.settings.agreement import WriteFailure, on_first_rank

if TYPE_CHECKING:
    from mpi4py import MPI


class Summary:
    """The `entries` of the file, which start with what is known before the model is built."""

    def __init__(self, folder: RunFolder, description: Description, comm: "MPI.Comm") -> None:
        self._folder, self._comm = folder, comm
        self._core_seconds_per_cell = array("d")
        self._written: dict[str, object] = {}
        self.entries: dict[str, object] = {
            "status": "running",
            "message": "",
            "case": description.settings.case,
            **description.stored(),
            "versions": _versions(),
            "petsc_options": petsc_options(),
            "ranks": comm.size,
            "steps": 0,
            "time": 0.0,
            "setup_seconds": None,
            "peak_memory_bytes": None,
            "microseconds_per_cell_step": None,
            "results": {},
            "figures": to_json(description.figures),
        }

    def note_step(self, model: RecordedModel, wall_seconds: float | None = None) -> None:
        """Note how far the model has come, and how long its last step took."""
        self.entries.update(steps=model.steps, time=model.time)
        if wall_seconds is not None:
            cells = model.mesh.horizontal.column_count * model.mesh.layers
            self._core_seconds_per_cell.append(wall_seconds * self._comm.size / cells)

    def write(self, **entries: object) -> None:
        """Write the file, with these entries changed. Collective."""
        entries["peak_memory_bytes"] = self._comm.allreduce(peak_memory())
        if costs := self._core_seconds_per_cell:
            entries["microseconds_per_cell_step"] = 1e6 * float(np.median(costs))
        self.entries.update(entries)
        on_first_rank(self._comm, self._store)

    def mark_ended(self, status: str, message: str) -> None:
        """Record an abrupt end if that is possible. Any one rank may call this."""
        self.entries.update(status=status, message=message)
        with suppress(WriteFailure):
            self._store()

    def is_on_disk(self) -> bool:
        """Whether the file still is what this rank last wrote."""
        return bool(self._written) and self._folder.read_summary() == self._written

    def _store(self) -> None:
        write_summary(self._folder.path, self.entries)
        self._written = json.loads(json.dumps(self.entries))


def petsc_options() -> dict[str, str]:
    """PETSc's options from all their sources, or from the environment until it has started."""
    if (petsc := sys.modules.get("petsc4py.PETSc")) is not None:
        found = {name: value or "" for name, value in petsc.Options().getAll().items()}
        return {name: found[name] for name in sorted(found) if name != "no_signal_handler"}
    try:
        words = shlex.split(os.environ.get("PETSC_OPTIONS", ""))
    except ValueError:
        return {}
    is_name = [word[:1] == "-" and word[1:2].isalpha() for word in words]
    return {
        word[1:]: "" if all(is_name[at + 1 : at + 2]) else words[at + 1]
        for at, word in enumerate(words)
        if is_name[at]
    }


def peak_memory() -> int:
    """The most memory that this process has held, in bytes."""
    with suppress(OSError, IndexError):  # Linux's getrusage counts the parent process too
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def _versions() -> dict[str, str]:
    """Those of the software that decides a run's results."""
    found = {"python": platform.python_version()}
    for name in ("dyncore", "firedrake", "petsc4py", "mpi4py", "numpy", "h5py"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = getattr(sys.modules.get(name), "__version__", "unknown")
    return found
