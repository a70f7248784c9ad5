"""A run from its plan to its end."""

import time
from array import array
from contextlib import closing, nullcontext, suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from dyncore.run.folder import RunFolder
from dyncore.run.machine import petsc_arguments, petsc_options
from dyncore.run.memory import peak_memory
from dyncore.run.notices import Notices
from dyncore.run.plan import Plan
from dyncore.run.progress import Progress, on_terminal, say, show_time
from dyncore.run.recorder import Recorder
from dyncore.run.results import case_results
from dyncore.run.settings import is_due, steps_to
from dyncore.run.stopping import StopRequest
from dyncore.run.summary import first_summary
from dyncore.settings.agreement import WriteFailure, on_first_rank
from dyncore.settings.durations import format_duration
from dyncore.settings.errors import InputError
from dyncore.settings.scheme import AUTO

if TYPE_CHECKING:
    from dyncore.model.model import Model

#: Wall seconds between checkpoints, unless they go by the model's time.
AUTO_CHECKPOINT_SECONDS = 300.0


class Run:
    """One job's part of a run. The methods are collective, but for `mark_ended`."""

    def __init__(
        self,
        plan: Plan,
        folder: RunFolder,
        comm: Any,
        watch: StopRequest,
        notices: Notices,
        wall_limit: float | None,
    ) -> None:
        self._plan, self._folder, self._comm = plan, folder, comm
        self._settings, self._watch, self._wall_limit = plan.settings, watch, wall_limit
        self._notices = notices
        self._summary = first_summary(plan, comm.size)
        self.has_written = False
        self._step_seconds = array("d")
        self._checkpoint_seconds = 0.0

    def execute(self) -> str:
        """Run to the end and return "", or stop early with a checkpoint and return the reason."""
        with self._watch.holding_signals():
            model, recorder = self._set_up()
        with closing(recorder):
            reason = self._advance(model, recorder)
            recorder.record_fields()
            self._checkpoint(model, recorder)
        if reason:
            self._write_summary(model, status="stopped", message=f"stopped by {reason}")
        else:
            results = case_results(self._plan, model, recorder.means, self._folder)
            self._write_summary(model, status="finished", results=results)
        self._notices.share(self._comm)
        self._report(model, recorder, reason)
        return reason

    def mark_ended(self, status: str, message: str) -> None:
        """Record an abrupt end if that is possible. Any one rank may call this."""
        if self.has_written:
            with suppress(WriteFailure):
                self._folder.write_summary({**self._summary, "status": status, "message": message})

    def _set_up(self) -> tuple["Model", Recorder]:
        plan, folder, comm, settings = self._plan, self._folder, self._comm, self._settings
        # With the settings on disk, even a job that is killed while it sets up can be resumed.
        # An earlier run, though, is left alone until this one's input has proved good.
        self.has_written = not on_first_rank(comm, folder.holds_run)
        try:
            if self.has_written:
                self._write_first_summary()
            self._say(
                f"{plan.case.name} on {settings.mesh}, dt {show_time(settings.dt)}, "
                f"to {show_time(settings.length)}, on {comm.size} rank{'s' * (comm.size > 1)}, "
                f"in {folder.path}"
            )
            self._say(f"using {settings.scheme.describe()}")
            with petsc_arguments():
                model = plan.setup.model(settings, comm)
            recorder = Recorder(plan, model, folder)
        except InputError:
            if self.has_written and comm.rank == 0:
                folder.summary.unlink(missing_ok=True)
            self.has_written = False
            raise

        self._notices.share(comm)
        for note in (*plan.notes, *recorder.notes):
            self._say(f"note: {note}")
        on_first_rank(comm, folder.remove_partial_files)
        options = self._summary["petsc_options"] = petsc_options()
        if plan.resuming:
            earlier = on_first_rank(comm, folder.read_summary)
            self._summary["microseconds_per_cell_step"] = earlier.get("microseconds_per_cell_step")
            if earlier.get("petsc_options", options) != options:
                self._say(f"note: the last job had other PETSc options: {earlier['petsc_options']}")
            self._say(f"resuming at step {model.steps}, {show_time(model.time)}")
        else:
            on_first_rank(comm, folder.clear)
        self.has_written = True
        self._summary["setup_seconds"] = self._watch.elapsed
        self._write_summary(model)
        if plan.resuming:
            recorder.resume()
        else:
            recorder.start()
        self._checkpoint(model, recorder)  # on resuming too, to store a new length
        return model, recorder

    def _advance(self, model: "Model", recorder: Recorder) -> str:
        settings, first = self._settings, model.steps
        last = steps_to(settings.length, settings.dt)
        progress = Progress(first, last, on_terminal())
        signal, checkpointed, _ = self._watch.agree(self._comm, 0.0)
        with closing(progress):
            while model.steps < last and not signal:
                began = time.perf_counter()
                with self._watch.holding_signals() if model.steps == first else nullcontext():
                    model.step()  # the first one compiles
                    recorder.means.add(model)
                self._step_seconds.append(time.perf_counter() - began)
                row = {**model.monitor(), "wall_seconds": self._step_seconds[-1]}
                self._note_progress(model)
                recorder.record_step(row)
                self._notices.share(self._comm)
                if self._comm.rank == 0:
                    progress.update(row)

                # Enough for one more step and the closing writes, with a margin of two.
                reserve = 2 * (time.perf_counter() - began + 2 * self._checkpoint_seconds)
                signal, now, reserve = self._watch.agree(self._comm, reserve)
                if model.steps == last or signal:
                    break
                if self._wall_limit is not None and now + reserve >= self._wall_limit:
                    return f"the wall limit of {format_duration(self._wall_limit)}"
                overdue = now - checkpointed >= AUTO_CHECKPOINT_SECONDS
                every = settings.checkpoint_every
                if overdue if every == AUTO else is_due(model.steps, settings.dt, every):
                    self._checkpoint(model, recorder)
                    checkpointed = now
        return signal if model.steps < last else ""

    def _checkpoint(self, model: "Model", recorder: Recorder) -> None:
        began = time.perf_counter()
        recorder.checkpoint()
        self._write_summary(model)
        self._checkpoint_seconds = time.perf_counter() - began

    def _note_progress(self, model: "Model") -> None:
        self._summary.update(steps=model.steps, time=model.time)

    def _write_first_summary(self) -> None:
        try:
            on_first_rank(self._comm, lambda: self._folder.write_summary(self._summary))
        except WriteFailure as error:
            raise InputError(f"{error}. Give another folder with --out") from None

    def _write_summary(self, model: "Model", **entries: Any) -> None:
        self._note_progress(model)
        self._summary["peak_memory_bytes"] = self._comm.allreduce(peak_memory())
        if self._step_seconds:
            cells = 6 * model.mesh.n**2 * model.mesh.layers
            core_seconds = float(np.median(self._step_seconds)) * self._comm.size
            self._summary["microseconds_per_cell_step"] = 1e6 * core_seconds / cells
        on_first_rank(self._comm, lambda: self._folder.write_summary({**self._summary, **entries}))
        self._summary.update(entries)

    def _report(self, model: "Model", recorder: Recorder, reason: str) -> None:
        where = f"step {model.steps}, {show_time(model.time)}"
        if reason:
            self._say(f"stopped by {reason} at {where}, with a checkpoint; carry on with --resume")
            return
        for name, value in self._summary["results"].items():
            if isinstance(value, int | float):
                self._say(f"  {name} = {value:.6g}")
        start = self._settings.means_from
        if start is not None and not recorder.means.count:
            self._say(f"no means.nc: averaging starts after means_from={format_duration(start)}")
        self._say(f"finished at {where}, in {self._folder.path}")

    def _say(self, text: str) -> None:
        if self._comm.rank == 0:
            say(text)
