"""What the machine has: Firedrake, PETSc and MPI."""

import importlib.util
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from dyncore.settings.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

_NO_FIREDRAKE = (
    "running a case needs Firedrake, which this Python does not have. In a clone of dyncore, "
    "`make run` installs it and `source .venv/bin/activate` activates it. Or install it as at "
    "https://www.firedrakeproject.org/install and then `pip install` dyncore beside it. "
    "`dyncore plot`, `regrid` and `table` work without it"
)


def world() -> "MPI.Comm | None":
    """The communicator of all ranks, or None where there is no MPI. Far quicker than Firedrake."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI.COMM_WORLD


def require_firedrake(comm: "MPI.Comm | None") -> "MPI.Comm":
    """The communicator. If Firedrake is absent, this says how to get it, without importing it."""
    if comm is None or importlib.util.find_spec("firedrake") is None:
        raise InputError(_NO_FIREDRAKE)
    return comm


@contextmanager
def petsc_arguments() -> Iterator[None]:
    """If PETSc starts in this block, it takes neither our flags for its own nor our signals."""
    arguments = sys.argv
    sys.argv = [*arguments[:1], "-no_signal_handler"]
    try:
        yield
    finally:
        sys.argv = arguments


@contextmanager
def without_hdf5_locks() -> Iterator[None]:
    """An HDF5 library that is loaded in this block can read on a file system without locks.

    Nothing that a run writes is guarded by HDF5's locks, so they could only get in the way.
    """
    name = "HDF5_USE_FILE_LOCKING"
    was_set = name in os.environ
    os.environ.setdefault(name, "FALSE")
    try:
        yield
    finally:
        if not was_set:
            os.environ.pop(name, None)


def take_back_from_petsc(arguments: Sequence[str]) -> None:
    """If the case's file has started PETSc, that has taken our flags and our signals."""
    if (petsc := sys.modules.get("petsc4py.PETSc")) is None:
        return
    for flag in arguments:
        if flag.startswith("--"):
            petsc.Options().delValue(flag)
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGPIPE, signal.SIGHUP, signal.SIGQUIT, signal.SIGURG):
            if (handler := signal.getsignal(number)) is not None:  # as Python last knew it
                signal.signal(number, handler)
