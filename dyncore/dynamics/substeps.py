"""A step that fails is taken again in halves."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from dyncore.settings.agreement import raise_on_all_ranks
from dyncore.settings.errors import ModelFailure

#: For this many steps after a failure, steps stay split as finely as it needed.
_STAY_SPLIT = 10
#: And they stay so while longer parts would have a higher Courant number than this. Those may not
#: fail, and yet leave a state from which no step succeeds.
_SAFE_COURANT = 4.0
_NAME = "substeps/halvings_and_steps_left"


class UnstableStep(ModelFailure):
    """A failure of the dynamics, which a shorter step may cure."""

    #: What went wrong and when, without the advice.
    problem = ""


@dataclass
class Clock:
    """The model's step `dt`, which is being taken in `parts`. So far `done` of them are."""

    dt: float
    parts: int = 1
    done: int = 0

    @property
    def substep(self) -> float:
        """The length of one part, by which every term of the equations advances."""
        return self.dt / self.parts

    def each_part(self) -> Iterator[int]:
        """Count through the parts of a step."""
        for self.done in range(self.parts):  # noqa: B020
            yield self.done


class Substeps:
    """Decides how often each step is halved. All ranks fail together, so they decide alike."""

    def __init__(self, clock: Clock, retries: int, comm: MPI.Comm) -> None:
        self._clock, self._retries, self._comm = clock, retries, comm
        self._halvings = self._steps_left = 0
        self._has_warned = False

    def take(self, attempt: Callable[[bool], float]) -> None:
        """Call `attempt`, which undoes itself if it fails, until it succeeds. Collective.

        It is told whether a finer attempt would follow, and returns the step's Courant number.
        """
        for halvings in range(self._halvings, self._retries + 1):
            self._clock.parts = 2**halvings
            try:
                courant = attempt(halvings < self._retries)
                break
            except UnstableStep as failure:
                if halvings == self._retries:
                    raise ModelFailure(*failure.args) from None
                self._warn(failure.problem)
            finally:
                self._clock.parts, self._clock.done = 1, 0
        if halvings > self._halvings:
            self._halvings, self._steps_left = halvings, _STAY_SPLIT
        elif halvings:
            self._steps_left = max(self._steps_left - 1, 0)
            if not self._steps_left and courant / 2 ** (halvings - 1) <= _SAFE_COURANT:
                self._halvings, self._steps_left = halvings - 1, _STAY_SPLIT

    def arrays(self, columns: int) -> dict[str, np.ndarray]:
        """What a snapshot must hold for an exact restart."""
        row = [float(self._halvings), float(self._steps_left)]
        return {_NAME: np.tile(row, (columns, 1))} if self._halvings else {}

    def load(self, snapshot: Mapping[str, np.ndarray]) -> None:
        """Go on as a snapshot's model would have. Collective."""
        own = np.ravel(snapshot.get(_NAME, (0, 0)))[:2].astype(int).tolist()
        halvings, self._steps_left = self._comm.bcast(own)
        self._halvings = min(halvings, self._retries)

    def _warn(self, problem: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            with raise_on_all_ranks(self._comm):  # a user may have made warnings errors
                if self._comm.rank == 0:
                    warnings.warn(
                        f"{problem}. This step, and any later one that fails, is taken again in "
                        "shorter parts, which the monitor counts as substeps",
                        stacklevel=5,
                    )
