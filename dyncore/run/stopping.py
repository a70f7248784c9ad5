"""Reasons to stop early: a signal to any rank, or the wall limit."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
#: Seconds that a rank with an error waits for the others to have one too.
_PATIENCE = 5.0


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

        def note(number: int, _frame: Any) -> None:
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

    def agree(self, comm: Any, reserve: float) -> tuple[str, float, float]:
        """The same on every rank: the name of a signal or "", the time, and the time to reserve."""
        from mpi4py import MPI

        readings = np.array([self.signal, self.elapsed, reserve], dtype=float)
        comm.Allreduce(MPI.IN_PLACE, readings, op=MPI.MAX)
        number, elapsed, reserve = readings.tolist()
        return signal.Signals(int(number)).name if number else "", elapsed, reserve


def all_arrive(meeting: Any) -> bool:
    """Whether every rank comes here soon. `meeting` is a communicator that is kept for errors."""
    request, deadline = meeting.Ibarrier(), time.monotonic() + _PATIENCE
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True
