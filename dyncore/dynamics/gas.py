"""A stored state, made to obey the law of another gas."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dyncore.settings.planet import Planet
from dyncore.settings.water import weight_ratio

if TYPE_CHECKING:
    from dyncore.elements.domain import Domain

GAS = ("gas_constant", "heat_capacity", "reference_pressure")


def in_other_gas(
    state: Mapping[str, np.ndarray], old: Planet, domain: "Domain"
) -> dict[str, np.ndarray]:
    """The same pressure, density and wind, and so the same balance, in the domain's own gas.

    The temperature changes as 1/R. `old` has the gas that the state was made in.
    """
    new, layers, centres = domain.planet, domain.grid.layers, domain.layer_height

    def converted(log_exner: np.ndarray) -> np.ndarray:
        shift = np.log(old.reference_pressure / new.reference_pressure)
        return new.kappa * (log_exner / old.kappa + shift)

    in_layers = np.log(state["exner"])
    lower = np.clip(np.arange(layers + 1) - 1, 0, layers - 2)
    slope = (np.diff(in_layers) / np.diff(centres))[:, lower]
    on_levels = in_layers[:, lower] + slope * (domain.level_height - centres[:, lower])
    warming = old.gas_constant / new.gas_constant
    theta = state["theta"] * warming * np.exp(on_levels - converted(on_levels))
    exner = np.exp(converted(in_layers))

    def temperature(theta: np.ndarray, exner: np.ndarray) -> np.ndarray:
        return (theta[:, :-1] + theta[:, 1:]) / 2 * exner

    # The density takes up what averaging θ to layers leaves, which is of second order.
    mismatch = warming * temperature(state["theta"], state["exner"]) / temperature(theta, exner)
    if (vapour := state.get("water/vapour")) is not None:  # which is lighter in a heavier gas
        theta *= (1 + vapour / weight_ratio(old)) / (1 + vapour / weight_ratio(new))
    return {**state, "theta": theta, "exner": exner, "density": state["density"] * mismatch}
