"""The numbers of a run, as the kernels are given them."""

from pathlib import Path

import numpy as np

from dyncore.settings.planet import Planet
from dyncore.settings.scheme import Scheme
from transport.columns.c_source import CSource

METRIC_HEADER = CSource(Path(__file__).parent / "metric.h")
#: The predictor's change of vertical wind may cover this fraction of the radius in a step.
LARGEST_PREDICTED_RISE = 0.1


def kernel_constants(planet: Planet, scheme: Scheme, dt: float) -> np.ndarray:
    """`constants` in metric.h. A member that is named after a setting of the scheme gets that."""
    members = METRIC_HEADER.members("constants")
    return METRIC_HEADER.struct(
        "constants",
        **{name: getattr(scheme, name) for name in members if hasattr(scheme, name)},
        dt=dt,
        ascent_cap=LARGEST_PREDICTED_RISE * planet.radius / dt,
        heat_capacity=planet.heat_capacity,
        gamma=1 / planet.kappa - 1,
        state_factor=planet.reference_pressure / planet.gas_constant,
        row_weight=1.0,
    )
