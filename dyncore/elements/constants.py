"""The numbers of a run, as the kernels are given them."""

import numpy as np

from dyncore.settings.planet import Planet
from dyncore.settings.scheme import Scheme

#: Where the row weights stand among the constants.
ROW_WEIGHTS = slice(-3, None)
#: The predictor's change of vertical wind may cover this fraction of the radius in a step.
LARGEST_PREDICTED_RISE = 0.1


def kernel_constants(planet: Planet, scheme: Scheme, dt: float) -> np.ndarray:
    """`constants` in metric.h."""
    stepping = [dt, scheme.alpha, scheme.tau_u, scheme.tau_rho, scheme.tau_theta]
    caps = [scheme.density_cap, LARGEST_PREDICTED_RISE * planet.radius / dt]
    gamma, state_factor = 1 / planet.kappa - 1, planet.reference_pressure / planet.gas_constant
    return np.array([*stepping, *caps, planet.heat_capacity, gamma, state_factor, 1.0, 1.0, 1.0])
