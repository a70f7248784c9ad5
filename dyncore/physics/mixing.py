"""Implicit diffusion along a column."""

import numpy as np

from dyncore.physics.kernel import ColumnKernel

Array = np.ndarray
# The unknown is the flux between points, so that the total is kept however the solve rounds.
_MIX = ColumnKernel(
    """
static void mix(double values[LEVELS], const double mass[LEVELS], const double exchanged[LAYERS])
{
    double inverse[LEVELS], next[LAYERS + 1] = {0}, flux[LEVELS + 1] = {0};
    for (int k = 0; k < LEVELS; k++) inverse[k] = 1 / mass[k];
    for (int k = 0; k < LAYERS; k++) {
        const double gain = exchanged[k]
                          / (1 + exchanged[k] * (inverse[k] * (1 - next[k]) + inverse[k + 1]));
        next[k + 1] = gain * inverse[k + 1];
        flux[k + 1] = gain * (values[k] - values[k + 1] + inverse[k] * flux[k]);
    }
    for (int k = LAYERS; k > 0; k--) flux[k] += next[k] * flux[k + 1];
    for (int k = 0; k < LEVELS; k++) values[k] += (flux[k] - flux[k + 1]) * inverse[k];
}
""",
    "mix",
)


def mix(values: Array, mass: Array, exchanged: Array) -> None:
    """Backward Euler, in place. `exchanged` is Δt ρ K/Δz between each point and the next."""
    _MIX(values=values, mass=mass, exchanged=exchanged)
