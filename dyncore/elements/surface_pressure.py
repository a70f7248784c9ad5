"""The pressure on the ground, which lies half a layer below the lowest unknown."""

import numpy as np

from dyncore.elements.domain import Domain
from dyncore.elements.fields import FORCE_FACTOR, Prognostics


class SurfacePressure:
    """Hydrostatic below the lowest centre, with θ exponential across the lowest layer."""

    def __init__(self, domain: Domain, lift: np.ndarray | float = 0.0) -> None:
        """`lift` is what a user's replaced forms take off gravity there, in m/s²."""
        planet, lowest, ground = domain.planet, domain.layer_height[:, 0], domain.surface_height
        rise = planet.geopotential(lowest) - planet.geopotential(ground) - lift * (lowest - ground)
        self._rise = rise / planet.heat_capacity

    def exner(self, state: Prognostics) -> np.ndarray:
        """Π on the ground."""
        theta = state.theta[:, :2]
        if state.moisture is not None:
            theta = theta * state.moisture.on_levels[:, FORCE_FACTOR, :2]
        ground, above = theta.T
        quarter = np.sqrt(np.sqrt(ground / above))
        inverse_theta = (1 + quarter * (4 + quarter)) / (6 * ground)  # by Simpson's rule
        return state.exner[:, 0] + self._rise * inverse_theta
