"""Damps the wind that alternates from face to face, which transport neither carries nor sees.

Each pass takes c K² F from the side fluxes F of a layer, where K F is the area times the difference
of the horizontal divergence across each face, over 8. K's eigenvalues lie between 0 and 1.
"""

import math
from pathlib import Path

import firedrake as fd
import numpy as np

from dyncore.elements import forms
from dyncore.elements.domain import Domain
from dyncore.elements.scratch_layout import FILTER_WORK, FILTERED
from transport import cubed_sphere
from transport.columns.grid import Field
from transport.columns.parloop import Arguments, Kernels
from transport.columns.table import Records

#: These leave 1e-8 of the alternating wave, so more would only cost time.
_MOST_PASSES = 64


def passes(dt: float, time: float) -> tuple[int, float]:
    """How many passes, and of what strength c, make the alternating wave decay in `time`."""
    whole = min(4 * dt / time, _MOST_PASSES)  # K is 1/2 for that wave
    count = math.ceil(whole)
    return count, whole / count


class KernelFilter:
    """The passes only ever take a gradient from the wind, so they work on its potential."""

    def __init__(self, domain: Domain, time: float) -> None:
        grid, scratch, self._time = domain.grid, domain.scratch, time
        own = cubed_sphere.solid_angles(grid.n, grid.columns)
        beyond = cubed_sphere.neighbours(grid.n, grid.columns)
        others = cubed_sphere.solid_angles(grid.n, beyond.ravel()).reshape(beyond.shape)
        self._filtered = scratch.field(FILTERED)
        work = scratch.arrays(1, 1, 1, within=FILTER_WORK)
        self._first, self._left, self._potential = (Field(grid, memory=each) for each in work)
        self._strength = np.zeros(1)
        shared: Arguments = {
            "area": Records(inverse=1 / own, weight=(own[:, None] + others) / 16),
            "to": domain.transport_geometry.links,
            "strength": self._strength,
        }
        self._kernels = Kernels(grid, Path(__file__).with_suffix(".c"), shared)

    def apply(self, wind: Field, dt: float) -> Field:
        """The filtered wind, in scratch memory. Both have their halos."""
        kernels, first, left, potential = self._kernels, self._first, self._left, self._potential
        count, self._strength[0] = passes(dt, self._time)
        self._filtered.clear_margins()
        kernels.side_divergence(divergence=first, u=wind)
        kernels.first_pass(potential=potential, divergence=first.exchange())
        for _ in range(count - 1):
            kernels.divergence_left(left=left, divergence=first, potential=potential.exchange())
            kernels.further_pass(potential=potential, divergence=left.exchange())
        kernels.subtract_gradient(filtered=self._filtered, u=wind, potential=potential.exchange())
        return self._filtered.exchange()


class AssembledFilter:
    """The same from the forms."""

    def __init__(self, domain: Domain, time: float) -> None:
        spaces, grid, self._time = domain.spaces, domain.grid, time
        self._area, self._divergence = fd.Function(spaces.W3), fd.Function(spaces.W3)
        areas = cubed_sphere.solid_angles(grid.n, grid.columns)[:, None]
        domain.metric.numbering.write_scalar(self._area, areas * np.ones(grid.layers))
        self._flux = fd.Function(spaces.W2)
        sigma, v = fd.TestFunction(spaces.W3), fd.TestFunction(spaces.W2)
        self._outflow = forms.horizontal_divergence(spaces, sigma, self._flux)
        self._difference = forms.divergence_filter(spaces, v, self._divergence, self._area)

    def apply(self, wind: fd.Function, dt: float) -> None:
        """Filter a function of W2 in place."""
        count, strength = passes(dt, self._time)
        for _ in range(count):
            self._flux.assign(wind)
            for _ in range(2):
                outflow = fd.assemble(self._outflow).dat.data_ro
                self._divergence.dat.data[:] = outflow / self._area.dat.data_ro
                self._flux.dat.data[:] = fd.assemble(self._difference).dat.data_ro
            wind.dat.data[:] -= strength * self._flux.dat.data_ro
