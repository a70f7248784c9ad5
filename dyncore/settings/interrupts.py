"""Holding Ctrl-C back while the state is half changed."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TYPE_CHECKING

from dyncore.settings.agreement import raise_on_all_ranks

if TYPE_CHECKING:
    from mpi4py import MPI

#: The signals whose handlers are commonly made to raise: to stop a job, or as a timeout.
_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM", "SIGUSR1", "SIGUSR2")
    if hasattr(signal, name)
]


class Interrupts:
    """Python's signal handlers run between any two lines, also in PETSc's calls back to us.

    PETSc does not survive an exception there, and under MPI the other ranks would wait for ever.
    """

    def __init__(self) -> None:
        self._handlers: dict[int, Callable[[int, FrameType | None], object]] = {}
        self._waiting: dict[int, FrameType | None] = {}
        self._passing, self._is_patient, self._depth = False, False, 0

    @property
    def is_holding(self) -> bool:
        """Whether a `held` block is running."""
        return self._depth > 0

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep signals from their handlers until the outermost such block ends."""
        if not self._depth and threading.current_thread() is threading.main_thread():
            self._handlers = {n: each for n in _SIGNALS if callable(each := signal.getsignal(n))}
        was_passing, self._passing, self._depth = self._passing, False, self._depth + 1
        try:
            for number in self._handlers if self._depth == 1 else ():
                signal.signal(number, self._receive)
            yield
        finally:
            self._passing, self._depth = was_passing, self._depth - 1
            if not self._depth:
                self._let_go()

    @contextmanager
    def passing(self) -> Iterator[None]:
        """Within `held`, let signals through: a user's function may never return by itself."""
        before = self._passing
        try:
            self._passing = True
            yield
        finally:
            self._passing = before

    @contextmanager
    def patient(self, is_patient: bool = True) -> Iterator[None]:
        """In this block, `passing` lets a signal through only when it comes a second time."""
        before, self._is_patient = self._is_patient, is_patient
        try:
            yield
        finally:
            self._is_patient = before

    def deliver_together(self, comm: "MPI.Comm") -> None:
        """Run the handlers now, unless an outer block holds them. If one raises, all ranks do."""
        if self._depth == 1:
            with raise_on_all_ranks(comm):
                self._deliver()

    def _let_go(self) -> None:
        try:
            for number, handler in self._handlers.items():
                if signal.getsignal(number) == self._receive:
                    signal.signal(number, handler)
            self._deliver()
        finally:
            self._handlers, self._waiting = {}, {}

    def _deliver(self) -> None:
        while self._waiting:
            number, frame = self._waiting.popitem()
            self._handlers[number](number, frame)

    def _receive(self, number: int, frame: FrameType | None) -> None:
        is_urgent = number in self._waiting or not self._is_patient
        self._waiting[number] = frame
        if self._passing and is_urgent:
            self._passing = False  # a second signal must not break into the tidying up
            self._deliver()
            self._passing = True
