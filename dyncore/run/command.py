"""The command line of a case: from arguments to an exit status, with each error reported once."""

import signal
import sys
import traceback
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

from dyncore.files.folder import RunFolder
from dyncore.recording.progress import say
from dyncore.run.experiment import Experiment
from dyncore.run.job import Job
from dyncore.run.machine import petsc_arguments, require_firedrake, take_back_from_petsc, world
from dyncore.run.notices import Notices
from dyncore.run.plan import plan_new_run, plan_resumed_run
from dyncore.run.stopping import StopRequest
from dyncore.settings.agreement import WriteFailure, all_arrive
from dyncore.settings.arguments import parse_arguments
from dyncore.settings.errors import InputError, ModelFailure

if TYPE_CHECKING:
    from mpi4py import MPI

FINISHED, ERROR, BAD_INPUT, MODEL_FAILED, STOPPED = range(5)


def run_command(case: Experiment, arguments: Sequence[str]) -> int:
    """Run a case on all ranks, and return the exit status."""
    stop, job = StopRequest(), None
    with ExitStack() as stack:
        stack.enter_context(stop.catching_signals())
        take_back_from_petsc(arguments)
        comm = world()
        first = comm is None or comm.rank == 0
        notices = stack.enter_context(Notices(first).catching_warnings())
        # Errors meet on their own communicator, apart from the model's messages.
        meeting = comm.Dup() if comm is not None and comm.size > 1 else None
        if meeting is not None:
            stack.callback(meeting.Free)
        try:
            if "--help" in arguments or "-h" in arguments:
                if first:
                    say(case.help_text())
                return FINISHED
            request = parse_arguments(case, arguments)
            if not request.resume and request.start_from is None:
                case.settings(**request.changes)  # a slip is named even if the folder is in use
            comm = require_firedrake(comm)
            folder = RunFolder(request.out)
            stack.enter_context(folder.claimed(comm))
            planner = plan_resumed_run if request.resume else plan_new_run
            with petsc_arguments():  # the case's setup may import Firedrake
                plan = planner(case, request, folder, comm)
            if plan is None:
                if first:
                    say(f"the run in {folder.path} is finished; a greater --length would extend it")
                return FINISHED
            job = Job(plan, folder, comm, stop, notices)
            return STOPPED if job.execute(request.wall_limit) else FINISHED
        except (Exception, SystemExit) as error:  # a rank that left quietly would hang the rest
            return _fail(error, job, meeting, notices, stop)


def _fail(
    error: BaseException,
    job: Job | None,
    meeting: "MPI.Comm | None",
    notices: Notices,
    stop: StopRequest,
) -> int:
    """Report an error, and see to it that the whole job ends."""
    status, text, message = _describe(error)
    has_written = job is not None and job.has_written
    if status == BAD_INPUT and has_written:
        status = ERROR  # BAD_INPUT promises that the folder is as it was
    # A kernel that is first needed in mid-run is compiled with no shelter from signals.
    killed_compiler = stop.signal and type(error).__name__ == "CompilationError"
    if killed_compiler and has_written:
        message = f"stopped by {signal.Signals(stop.signal).name}"
        status, text = STOPPED, f"{message} while compiling; --resume goes on from the checkpoint"
    reports = [(status, text, message)]
    alone = meeting is not None and not all_arrive(meeting)
    if meeting is not None and alone:
        notices.show_own()
        reports = [(status, f"on rank {meeting.rank}: {text}", message)]
    elif meeting is not None:
        notices.share(meeting)
        reports = meeting.allgather(reports[0])
        status = max(report[0] for report in reports)
        if status == STOPPED:
            reports = [report for report in reports if report[0] == STOPPED]
        # A rank that only passes on another's error has nothing to add.
        messages = {report[2] for report in reports}
        echoes = {one for one in messages for other in messages - {one} if one.endswith(other)}
        reports = [report for report in reports if report[2] not in echoes]

    if alone or meeting is None or meeting.rank == 0:
        with suppress(OSError):
            print(*dict.fromkeys(report[1] for report in reports), sep="\n", file=sys.stderr)
            sys.stderr.flush()
        if job is not None and has_written:
            message = "; ".join(dict.fromkeys(report[2] for report in reports))
            job.summary.mark_ended("stopped" if status == STOPPED else "failed", message)
    if meeting is not None:
        if alone:
            meeting.Abort(status)
        meeting.Barrier()  # mpiexec kills the other ranks when the first one leaves
    return status


def _describe(error: BaseException) -> tuple[int, str, str]:
    """The exit status, the text for the terminal, and one line for summary.json."""
    if isinstance(error, InputError):
        return BAD_INPUT, f"error: {error}", str(error)
    if isinstance(error, ModelFailure):
        return MODEL_FAILED, f"the model failed: {error}", str(error)
    if isinstance(error, WriteFailure):
        advice = "The last checkpoint is good: mend that, then carry on with --resume"
        return ERROR, f"error: {error}. {advice}", str(error)
    if isinstance(error, MemoryError):
        message = f"out of memory ({error})" if str(error) else "out of memory"
        return ERROR, f"error: {message}. Take a coarser mesh, or ask for more memory", message
    trace = "".join(traceback.format_exception(error)).rstrip()
    return ERROR, trace, f"{type(error).__name__}: {error}"
