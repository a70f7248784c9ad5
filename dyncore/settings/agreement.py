"""Keeping the ranks in step when only some of them meet bad input or a bad disk."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from dyncore.settings.errors import InputError

T = TypeVar("T")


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
def raise_on_all_ranks(comm: Any) -> Iterator[None]:
    """If the block raises on any rank, raise on all. The block must not communicate."""
    failure = None
    try:
        yield
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        failure = error
    if not comm.allreduce(failure is not None):
        return
    # Our own errors are safe to send. Of any other, the rest of the ranks get a description.
    shared = failure
    if isinstance(failure, KeyboardInterrupt):
        shared = KeyboardInterrupt()
    elif failure is not None and not isinstance(failure, InputError | WriteFailure):
        shared = RuntimeError(f"rank {comm.rank} raised {type(failure).__name__}: {failure}")
    first = next(error for error in comm.allgather(shared) if error is not None)
    if isinstance(first, InputError | WriteFailure):
        raise first from (failure and failure.__cause__)
    raise failure or first


def on_first_rank(comm: Any, action: Callable[[], T]) -> T:
    """Do something on rank 0, and give every rank its result or its error."""
    with raise_on_all_ranks(comm):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)
