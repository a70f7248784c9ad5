"""The time loop."""

import math
from abc import ABC, abstractmethod

from dyncore.settings.durations import parse_duration
from dyncore.settings.interrupts import Interrupts


class TimeLoop(ABC):
    """Gives `advance` to a model that can take one step."""

    dt: float
    _interrupts: Interrupts
    #: How far the last step went beyond what `advance` was asked for, in seconds.
    _ahead = 0.0

    @abstractmethod
    def step(self) -> None:
        """Take one step."""

    def advance(self, duration: float | str) -> None:
        """Take steps until `duration` (seconds, or a text like "10d") has passed.

        What the last step goes beyond it counts towards the next call, so a loop does not drift.
        """
        remaining = parse_duration(duration) - self._ahead
        count = max(math.ceil(remaining / self.dt - 1e-9), 0)
        with self._interrupts.held():
            for _ in range(count):
                self.step()
            self._ahead = max(count * self.dt - remaining, 0.0)
