"""The reduction of pressure to height zero, for a model and for its files alike."""

import numpy as np


def sea_level_pressure(
    surface_pressure: np.ndarray,
    surface_height: np.ndarray,
    lowest_pressure: np.ndarray,
    lowest_height: np.ndarray,
    kappa: float,
) -> np.ndarray:
    """From the ground and the lowest layer, at two thirds of the adiabatic lapse rate.

    That is 6.5 K/km on the Earth, and makes p^(2κ/3) linear in height.
    """
    power = 2 / 3 * kappa
    below, above = surface_pressure**power, lowest_pressure**power
    slope = (below - above) / (lowest_height - surface_height)
    return (below + slope * surface_height) ** (1 / power)
