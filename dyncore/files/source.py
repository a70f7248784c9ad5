"""What is asked of a model that is written to files. `Model` stands in a higher layer."""

from collections.abc import Mapping
from typing import Protocol

import cftime
import numpy as np

from dyncore.diagnostics.quantities import Quantity
from dyncore.diagnostics.variables import Source


class RecordedModel(Source, Protocol):
    """The members mean what they do in `Model`."""

    dt: float

    @property
    def steps(self) -> int: ...
    @property
    def start_date(self) -> cftime.datetime | None: ...
    @start_date.setter
    def start_date(self, date: object) -> None: ...
    def quantity(self, name: str) -> Quantity: ...
    def monitor(self) -> dict[str, float]: ...
    def snapshot(self) -> dict[str, np.ndarray]: ...
    def restore(self, arrays: Mapping[str, np.ndarray], steps: int) -> None: ...
