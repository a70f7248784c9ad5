"""Reasons to stop early: a signal to any rank, or the wall limit."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from dyncore.settings.durations import format_duration

if TYPE_CHECKING:
    from mpi4py import MPI

_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)


class StopRequest:
    """This rank's wall clock, and the signal that it has had, if any."""

    def __init__(self) -> None:
        self._start = time.monotonic()
        self.signal = 0

    @property
    def elapsed(self) -> float:
        """Seconds since the command began."""
        return time.monotonic() - self._start

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Note signals in place of dying from them."""

        def note(number: int, _frame: object) -> None:
            self.signal = number

        wanted = _SIGNALS if threading.current_thread() is threading.main_thread() else ()
        previous = {number: signal.signal(number, note) for number in wanted}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @contextmanager
    def holding_signals(self) -> Iterator[None]:
        """Let signals wait until the block ends.

        A terminal and mpiexec signal the whole process group, where a compiler may be at work.
        It inherits the mask, and so survives.
        """
        previous = signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, previous)

    def reason(self, comm: "MPI.Comm", wall_limit: float | None, reserve: float) -> str:
        """Why all ranks should stop, or "". They need `reserve` seconds before the limit."""
        from mpi4py import MPI

        readings = np.array([self.signal, self.elapsed + reserve])
        comm.Allreduce(MPI.IN_PLACE, readings, op=MPI.MAX)
        if number := int(readings[0]):
            return signal.Signals(number).name
        if wall_limit is not None and readings[1] >= wall_limit:
            return f"the wall limit of {format_duration(wall_limit)}"
        return ""
