"""The planet and its gas."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from dyncore.settings.errors import InputError
from dyncore.settings.parameters import Parameters, parameter

Height = TypeVar("Height", float, np.ndarray)


@dataclass(frozen=True, kw_only=True)
class Planet(Parameters):
    """The physical constants. The defaults are the Earth's, as GungHo has them."""

    # fmt: off
    radius: float = parameter(
        6371229.0, "radius of the planet, a", "m", above=0, on_start_from="fixed"
    )
    gravity: float = parameter(
        9.80665, "gravity at the radius a, g", "m/s2", above=0, on_start_from="balanced"
    )
    gravity_law: str = parameter(
        "inverse_square", "how gravity varies with height",
        choices=("inverse_square", "constant"), on_start_from="balanced",
    )
    geometry: str = parameter(
        "deep", "shallow has r = a, and only the vertical rotation",
        choices=("deep", "shallow"), on_start_from="fixed", before="deep",
    )
    rotation_rate: float = parameter(
        7.292116e-5, "rotation rate, Omega", "1/s", on_start_from="balanced"
    )
    gas_constant: float = parameter(287.05, "gas constant per unit mass, R", "J/kg/K", above=0)
    heat_capacity: float = parameter(
        1005.0, "specific heat at constant pressure, c_p", "J/kg/K", above=0
    )
    reference_pressure: float = parameter(1e5, "pressure where Exner is 1, p0", "Pa", above=0)
    # fmt: on

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.gas_constant >= self.heat_capacity:
            raise InputError(
                f"heat_capacity ({self.heat_capacity:g}) must be above "
                f"gas_constant ({self.gas_constant:g})"
            )

    @property
    def kappa(self) -> float:
        """κ = R/c_p."""
        return self.gas_constant / self.heat_capacity

    @property
    def is_deep(self) -> bool:
        """Whether distances grow with height."""
        return self.geometry == "deep"

    def radius_at(self, z: Height) -> Height:
        """The equations' r, in m, at the height `z` in m: the radius alone if shallow."""
        return self.radius + self.is_deep * z

    def geopotential(self, z: Height) -> Height:
        """Φ in m²/s² at the height `z` in m, which is a number, an array or UFL. Φ(0) is 0."""
        if self.gravity_law == "constant":
            return self.gravity * z
        return self.gravity * z * self.radius / (self.radius + z)
