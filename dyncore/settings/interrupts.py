"""Holding Ctrl-C back while the state is half changed."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dyncore.settings.agreement import raise_on_all_ranks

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
        self._handlers: dict[int, Callable[..., Any]] = {}
        self._waiting: dict[int, Any] = {}
        self._passing = False

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep signals from their handlers until the outermost such block ends."""
        if self._handlers or threading.current_thread() is not threading.main_thread():
            yield
            return
        self._handlers = {n: handler for n in _SIGNALS if callable(handler := signal.getsignal(n))}
        try:
            for number in self._handlers:
                signal.signal(number, self._receive)
            yield
        finally:
            try:
                for number, handler in self._handlers.items():
                    if signal.getsignal(number) == self._receive:
                        signal.signal(number, handler)
                self._deliver()
            finally:
                self._handlers, self._waiting = {}, {}

    @contextmanager
    def passing(self) -> Iterator[None]:
        """Within `held`, let signals through: a user's function may never return by itself."""
        before = self._passing
        try:
            self._passing = True
            yield
        finally:
            self._passing = before

    def deliver_together(self, comm: Any) -> None:
        """Run the handlers now. If one raises on any rank, all raise."""
        with raise_on_all_ranks(comm):
            self._deliver()

    def _deliver(self) -> None:
        while self._waiting:
            number, frame = self._waiting.popitem()
            self._handlers[number](number, frame)

    def _receive(self, number: int, frame: Any) -> None:
        self._waiting[number] = frame
        if self._passing:
            self._passing = False  # a second signal must not break into the tidying up
            self._deliver()
            self._passing = True
