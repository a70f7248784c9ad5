"""All that a run writes, in the order that lets it resume after a kill. All collective.

Whatever a checkpoint relies on is on the disk before that checkpoint is. Whatever came after it is
dropped on resuming, and then made again.
"""

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from dyncore.dynamics import origin
from dyncore.dynamics.gas import GAS
from dyncore.files import netcdf
from dyncore.files.blocks import Blocks
from dyncore.run import output
from dyncore.run.checkpoint import Checkpoint, write_checkpoint
from dyncore.run.folder import RunFolder
from dyncore.run.means import TimeMeans
from dyncore.run.monitor import MonitorFile, row_of
from dyncore.run.plan import Plan
from dyncore.run.records import FieldRecords
from dyncore.run.settings import plain
from dyncore.settings.agreement import on_first_rank, raise_on_all_ranks

if TYPE_CHECKING:
    from dyncore.model.model import Model


class Recorder:
    """The files of one run, but for summary.json. `notes` are for the user."""

    def __init__(self, plan: Plan, model: "Model", folder: RunFolder) -> None:
        """Give the model the state that the plan starts from. Nothing is written yet."""
        self._plan, self._model, self._folder = plan, model, folder
        self._settings, self._comm = plan.settings, model.mesh.comm
        self._blocks = Blocks(self._comm, model.mesh.column_ids, 6 * model.mesh.n**2)
        self._attributes = {"title": plan.case.description, "case": plan.case.name}
        self._monitor: MonitorFile | None = None
        self._records: FieldRecords | None = None
        self.notes: list[str] = []
        if plan.checkpoint:
            self._restore(plan.checkpoint)
        self.means = TimeMeans(plan.settings, plan.kept.averaged, model)
        if plan.settings.output_every is not None:
            names = plan.kept.recorded
            self._records = FieldRecords(
                folder.fields, model, self._blocks, plan.settings, names, self._attributes
            )
        if plan.checkpoint and plan.resuming:
            self._take_up_output(plan.checkpoint)
        elif plan.checkpoint:
            plan.checkpoint.arrays.clear()  # the other run's time means

    def start(self) -> None:
        """Write time zero into a folder that has been cleared."""
        row = {**self._model.monitor(), "wall_seconds": 0.0}
        with raise_on_all_ranks(self._comm):
            if self._comm.rank == 0:
                self._monitor = MonitorFile.create(self._folder.monitor, row)
        if self._records:
            self._records.open()
        self.record_step(row)

    def resume(self) -> None:
        """Take the files back to the checkpoint."""
        if self._records:
            self._records.open()
            self._records.record_if_due()
        with raise_on_all_ranks(self._comm):
            if self._comm.rank == 0:
                self._monitor = MonitorFile.resume(self._folder.monitor, self._model.steps)

    def record_step(self, row: dict[str, Any]) -> None:
        """Write the present step's row, and its fields if they are due."""
        with raise_on_all_ranks(self._comm):
            if self._monitor:
                self._monitor.append(row)
        if self._records:
            self._records.record_if_due()

    def record_fields(self) -> None:
        """Write the present fields, unless they are there already or none are wanted."""
        if self._records:
            self._records.record()

    def checkpoint(self) -> None:
        """Write the checkpoint, and the time means so far."""
        model, means = self._model, self.means
        model.mesh.domain.scratch.release()  # makes room for the snapshot
        with raise_on_all_ranks(self._comm):
            if self._monitor:
                self._monitor.sync()
        header = {
            "steps": model.steps,
            "settings": plain(self._settings.as_dict()),
            "scheme": asdict(self._settings.scheme),
            "max_wind": model.monitor()["max_wind"],
            "averaged_steps": means.count,
            "started_from": self._plan.started_from,
            "files": self._plan.files,
            "file_checksums": self._plan.file_checksums,
            **self._plan.kept._asdict(),
            "keeps_stored_ground": self._plan.keeps_stored_ground,
        }
        arrays = {
            f"state/{name}": values
            for name, values in model.snapshot().items()
            if not name.startswith(origin.PREFIX)  # the header and the ground say as much
        }
        arrays.update({f"sums/{name}": values for name, values in means.sums.items()})
        write_checkpoint(self._folder.checkpoint, model.mesh, self._blocks, header, arrays)
        del arrays
        if means.count:
            attributes = {**self._attributes, **means.period(model)}
            dtype = output.DTYPES[self._settings.output_precision]
            path = self._folder.means
            netcdf.write_means(path, model, self._blocks, attributes, means.variables(), dtype)

    def close(self) -> None:
        """Let go of monitor.csv. This alone is not collective."""
        if self._monitor:
            self._monitor.close()

    def _restore(self, checkpoint: Checkpoint) -> None:
        state, header = checkpoint.take("state", self._blocks), checkpoint.header
        present = self._model.snapshot()
        stored, own = _optional(state), _optional(present)
        if self._plan.resuming:
            output.check_same(stored ^ own, "the checkpoint")
            self._model.restore(state, header["steps"])
            return
        if new := sorted(own - stored):
            self.notes.append(f"that state has no {', '.join(new)}: the case's own start is used")
        if dropped := sorted(stored - own):
            kind = "tracer " * all(f"tracer/{name}" in state for name in dropped)
            self.notes.append(f"the case has no {kind}{', '.join(dropped)}, which is left behind")
        if ("water/vapour" in state) != ("water/vapour" in present):
            self.notes.append("the air keeps its pressure and weight, so its temperature changes")
        # What has been put in since step 0 belongs to the other run.
        state = {name: values for name, values in state.items() if not name.startswith("budget/")}
        source, planet = header["settings"], self._settings.planet
        if other := [name for name in GAS if source[name] != getattr(planet, name)]:
            state[origin.GAS_ARRAY] = np.array([source[name] for name in GAS])
            factor = source["gas_constant"] / planet.gas_constant
            change = "stays too" if factor == 1 else f"is multiplied by {factor:.6g}"
            self.notes.append(
                f"that state had another {' and '.join(other)}. It keeps its pressure, density "
                f"and wind, and its temperature {change}"
            )
        self._model.restore(state, 0)

    def _take_up_output(self, checkpoint: Checkpoint) -> None:
        own, path = self._plan.setup.own_fields(), self._folder.monitor
        sums = checkpoint.take("sums", self._blocks)
        self.means.restore(sums, checkpoint.header["averaged_steps"], own)
        if self._records:
            self.notes += self._records.inspect(own)
        row = on_first_rank(self._comm, lambda: row_of(path, self._model.steps))
        now = self._model.monitor()
        if lacking := [name for name in now if name not in row]:
            self.notes.append(f"{path} goes on as it began, without {', '.join(lacking)}")
        if "mass" in row and not math.isclose(row["mass"], now["mass"], rel_tol=1e-12):
            self.notes.append(f"{path} has been rounded or edited, which will show in the results")


def _optional(state: dict[str, np.ndarray]) -> set[str]:
    """The names of what only some models have."""
    names = {name.partition("/")[2] for name in state if name.startswith(("tracer/", "physics/"))}
    return names | {"water vapour"} if "water/vapour" in state else names
