"""Python's warnings as plain lines, each shown once, whichever ranks raise it."""

import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py import MPI

#: A line of code that words its warning anew at every step is heard this many times.
_MOST_FROM_ONE_LINE = 10


class Notices:
    """The first rank shows its warnings at once. The others keep theirs until `share`."""

    def __init__(self, is_first_rank: bool) -> None:
        self._is_first_rank = is_first_rank
        self._seen: set[str] = set()
        self._counts: Counter[tuple[str, int]] = Counter()
        self._kept: list[tuple[str, tuple[str, int]]] = []

    @contextmanager
    def catching_warnings(self) -> Iterator["Notices"]:
        """Take over the display of warnings. The filters stay as the user has them."""

        def take(message: object, _category: type, file: str, line: int, *_: object) -> None:
            self._take(" ".join(str(message).split()), (file, line))

        with warnings.catch_warnings():
            warnings.showwarning = take  # type: ignore[assignment]
            yield self

    def share(self, comm: "MPI.Comm") -> None:
        """Hand what the other ranks have kept to the first. Collective."""
        if comm.size == 1:
            return
        total = np.zeros(1, np.int32)
        comm.Allreduce(np.array([len(self._kept)], np.int32), total)
        if total[0]:
            kept, self._kept = self._kept, []
            for part in comm.gather(kept) or ():
                for text, place in part:
                    self._take(text, place)

    def show_own(self) -> None:
        """For a rank that is about to end the job alone."""
        for text, _ in self._kept:
            _show(text)

    def _take(self, text: str, place: tuple[str, int]) -> None:
        if text in self._seen or self._counts[place] >= _MOST_FROM_ONE_LINE:
            return
        self._seen.add(text)
        self._counts[place] += 1
        if self._is_first_rank:
            _show(text)
        else:
            self._kept.append((text, place))


def _show(text: str) -> None:
    with suppress(OSError):
        print(f"warning: {text}", file=sys.stderr, flush=True)
