"""What a part of the physics is given."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dyncore.settings.errors import InputError
from dyncore.settings.planet import Planet
from dyncore.settings.suggestions import nearest
from dyncore.settings.user_functions import broadcast_values
from dyncore.settings.water import SPECIES


class Arrays(Mapping[str, Any]):
    """Things that are made when they are first read. Setting one writes into its array."""

    def __init__(self, owner: str, makers: Mapping[str, Callable[[], Any]]) -> None:
        self._owner, self._makers = owner, makers
        self.made: dict[str, Any] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __getitem__(self, name: str) -> Any:
        if name not in self.made:
            if name not in self._makers:
                raise _Missing(f"{self._owner} has no {name}{nearest(str(name), self._makers)}")
            self.made[name] = self._makers[name]()
        return self.made[name]

    def __setitem__(self, name: str, value: Any) -> None:
        own = self[name]
        if not (isinstance(own, np.ndarray) and own.flags.writeable):
            raise InputError(f"{self._owner} cannot have its {name} changed here")
        if value is not own:
            own[...] = broadcast_values(f"the {name} of {self._owner}", value, own.shape)


class _Missing(InputError, KeyError, AttributeError):
    """So that `get` and `hasattr` work."""

    __str__ = InputError.__str__


class Columns:
    """One rank's columns, bottom first, as the parts before this one have left them. SI units.

    Heights are above the ground, masses and densities are of the dry air, and amounts per square
    metre refer to the mesh's `cell_area`.
    """

    #: The length of the present step, or part of one.
    dt: float
    #: At the start of the step.
    time: float
    planet: Planet
    is_moist: bool

    # To be changed. On levels:
    theta: np.ndarray
    vapour: np.ndarray
    cloud: np.ndarray
    rain: np.ndarray
    # In layers, and only by slow physics:
    u: np.ndarray
    v: np.ndarray
    w: np.ndarray
    tracers: Arrays
    #: The fraction of u and v that friction has taken. The model takes that from each face's wind.
    slowed: np.ndarray
    # For each column, what has fallen, evaporated (kg/m²) and entered the sea (J/m²) in this step:
    fallen: np.ndarray
    evaporated: np.ndarray
    sea_heat: np.ndarray
    #: The arrays that the parts keep.
    state: Arrays

    # To be read. For each column:
    lon: np.ndarray
    lat: np.ndarray
    surface_height: np.ndarray
    surface_pressure: np.ndarray
    # On levels, and in the cells about them:
    height: np.ndarray
    exner: np.ndarray
    pressure: np.ndarray
    mass: np.ndarray
    density: np.ndarray
    # In layers:
    layer_height: np.ndarray
    layer_exner: np.ndarray
    layer_pressure: np.ndarray
    layer_mass: np.ndarray
    layer_density: np.ndarray
    # No part of the public interface: the columns' numbering and halos, and the model's physics.
    grid: Any
    parts: Sequence[Any]

    def __init__(self, arrays: Arrays) -> None:
        vars(self)["_arrays"] = arrays

    @property
    def temperature(self) -> np.ndarray:
        """θΠ on levels. To heat the air, change `theta`."""
        values = self.theta * self.exner
        values.flags.writeable = False
        return values

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in (*SPECIES, "fallen", "evaporated") and name not in self._arrays:
            raise _Missing(
                f"the physics asks for air.{name}, but the model is dry: "
                "give the initial Atmosphere a vapour"
            )
        return self._arrays[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "temperature":
            raise InputError("air.temperature cannot be set: change air.theta")
        getattr(self, name)
        self._arrays[name] = value
