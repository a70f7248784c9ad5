"""Keeping the ranks in step when only some of them meet bad input or a bad disk."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from dyncore.settings.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")
#: Seconds that a rank whose callback has raised waits for the others, before it ends the job.
CALLBACK_PATIENCE = 60.0


class WriteFailure(RuntimeError):
    """A file could not be written, most often because the disk is full."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the file in any error from the operating system."""
    try:
        yield
    except OSError as error:
        raise WriteFailure(f"cannot write {path}: {error.strerror or error}") from error


@contextmanager
def raise_on_all_ranks(comm: "MPI.Comm") -> Iterator[None]:
    """If the block raises on any rank, raise on all. The block must not communicate."""
    failure = None
    try:
        yield
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        failure = error
    if comm.allreduce(failure is not None):
        _raise_first(comm.allgather(_for_other_ranks(failure, comm)), failure)


def on_first_rank(comm: "MPI.Comm", action: Callable[[], T]) -> T:
    """Do something on rank 0, and give every rank its result or its error."""
    with raise_on_all_ranks(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


def all_arrive(comm: "MPI.Comm", patience: float = 5.0) -> bool:
    """Whether every rank comes here within some seconds. `comm` must carry no other messages."""
    request, deadline = comm.Ibarrier(), time.monotonic() + patience
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


class Rendezvous:
    """As `raise_on_all_ranks`, for a user's callback, which may make collective calls.

    The ranks meet before each such call, and at the callback's end. A rank that has left the
    callback comes to every meeting, so the others learn of it before they wait for its messages.
    """

    def __init__(self, comm: "MPI.Comm") -> None:
        self._comm, self._is_inside = comm.Dup(), False

    def close(self) -> None:
        """Free the communicator on which the ranks meet."""
        self._comm.Free()

    @contextmanager
    def around_callback(self) -> Iterator[None]:
        """If the block raises on any rank, raise on all."""
        failure, self._is_inside = None, True
        try:
            yield
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            failure = error
        self._is_inside = False
        have_left = [False]
        while not all(have_left):
            have_left, errors = self._meet(failure)
        _raise_first(errors, failure)

    def check_in(self) -> None:
        """Call before a collective call. It raises if some rank will not make that call."""
        if self._is_inside:
            have_left, errors = self._meet(None)
            _raise_first(errors, None)
            if any(have_left):
                raise InputError(
                    f"a callback asks the model for something on some ranks, but not on rank "
                    f"{have_left.index(True)}. Make the call on every rank, and then use its "
                    "result on one"
                )

    def _meet(self, failure: BaseException | None) -> tuple[list[bool], list[BaseException | None]]:
        comm = self._comm
        if failure is None:
            comm.Ibarrier().Wait()
        elif not all_arrive(comm, CALLBACK_PATIENCE):  # they wait in a call that is not the model's
            traceback.print_exception(failure)
            print(f"a callback raised this on rank {comm.rank} alone", file=sys.stderr, flush=True)
            comm.Abort(1)
        reports = comm.allgather((not self._is_inside, _for_other_ranks(failure, comm)))
        return [report[0] for report in reports], [report[1] for report in reports]


def _for_other_ranks(failure: BaseException | None, comm: "MPI.Comm") -> BaseException | None:
    """Our own errors are safe to send. Of any other, the rest of the ranks get a description."""
    if failure is None or isinstance(failure, InputError | WriteFailure):
        return failure
    if isinstance(failure, KeyboardInterrupt):
        return KeyboardInterrupt()
    return RuntimeError(f"rank {comm.rank} raised {type(failure).__name__}: {failure}")


def _raise_first(errors: list[BaseException | None], own: BaseException | None) -> None:
    first = next((error for error in errors if error is not None), None)
    if isinstance(first, InputError | WriteFailure):
        raise first from (own and own.__cause__)
    if first is not None:
        raise own or first
