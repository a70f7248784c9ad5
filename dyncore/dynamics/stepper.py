"""What a model asks of a step, and what a step asks of an engine."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dyncore.elements.face_matrix import FaceMatrix
from dyncore.elements.fields import Prognostics
from dyncore.settings.atmosphere import Tendencies
from transport.columns.grid import Field


@dataclass(frozen=True)
class Sources:
    """All that forces a step: tendencies, and a force that is already tested against W2."""

    tendencies: Tendencies = Tendencies()
    force: Field | None = None
    #: What the slow physics has added to θ, in K (column, level).
    warming: np.ndarray | None = None
    #: The fast physics. It is given the transported θ, the dry air in the shifted cells if there
    #: is water, and whether this is the step's last call. It returns its change of θ.
    fast: Callable[[np.ndarray, np.ndarray | None, bool], np.ndarray] | None = None


class Stepper(Protocol):
    """Advances a state in place, and keeps the state before the step as `old`."""

    old: Prognostics

    def advance(self, time: float, sources: Sources) -> int:
        """Take the step that starts at `time`, and return its number of Krylov iterations."""

    def inputs(self) -> np.ndarray | None:
        """The energy and the angular momentum that the step put into each column, if known."""

    def mass_flux(self) -> Field:
        """The kilograms that crossed each face in the step. To be called once after it."""


class Engine(Protocol):
    """The finite-element part of a step, from the state `old` towards the iterate `new`."""

    #: MC.
    coriolis: FaceMatrix

    def predict_wind(self, dragged: Field, impulse: Field | None) -> Field:
        """Start a step: linearise about `old`, filter `dragged`, and return u^p with its halo."""

    def take_transport(
        self, predictors: Field, changes: Field, mass_flux: Field, push: Field | None
    ) -> None:
        """Take up the predictors' changes, the mass through each face, and any further impulse."""

    def correct(self) -> int:
        """Solve the linear system once, add the result to `new`, and count the iterations."""

    def friction(self) -> Field | None:
        """The impulse of the implicit damping in the step just taken, if there is any."""
