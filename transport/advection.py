"""Strang-split Runge-Kutta transport of several fields at once."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from transport.columns.grid import Field
from transport.columns.parloop import Arguments, Kernels
from transport.columns.scratch import Scratch
from transport.columns.table import Records
from transport.geometry import TransportGeometry

_HERE = Path(__file__).parent
_STAGES = [np.array([stage], dtype=np.int32) for stage in range(2)]


class Advection:
    """Moves fields on layers, followed by fields on levels, as the components of one `Field`.

    All move in advective form. For the first, `carried` also counts what crosses each face,
    and its divergence is the advective-then-flux update. With `logarithm`, the first is the
    logarithm of the density that is carried.
    """

    def __init__(
        self,
        geometry: TransportGeometry,
        layer_fields: int,
        level_fields: int = 0,
        clip: Sequence[bool] = (),
        logarithm: bool = False,
        scratch: Scratch | None = None,
        keeps_carried: bool = True,
    ) -> None:
        """Unless it `keeps_carried`, that is in the scratch memory too."""
        grid, count = geometry.grid, layer_fields + level_fields
        self._geometry = geometry
        self._clip = list(clip) or [False] * count
        scratch = scratch or Scratch(grid, 3 * count + 3)
        self._moved, self._next, passing, self._mean = scratch.fields(count, count, 3, count)
        self.carried = Field(grid, 3) if keeps_carried else passing
        shared: Arguments = {
            "carried": self.carried,
            "weights": geometry.vertical_weights,
            "across": geometry.differences,
            "upwind": geometry.face_values,
            "to": geometry.links,
        }
        sizes = {"FIELDS": count, "LAYER_FIELDS": layer_fields, "LOGARITHM": int(logarithm)}
        self._vertical = Kernels(grid, _HERE / "vertical.c", shared, **sizes)
        self._horizontal = Kernels(grid, _HERE / "horizontal.c", shared, **sizes)

    def increments(
        self,
        fields: Field,
        flux: Field,
        dt: float,
        courant: tuple[float, float],
        riding: Field | None = None,
    ) -> Field:
        """The change of each field over dt: vertical half step, horizontal step, vertical half.

        `flux` holds volumes per second, with its halo. `courant` is its `courant_numbers`.
        The result is one of the first two fields in the scratch memory. `riding`, of 12
        components, is given what the mass through each face takes along of the others: `riders`.
        """
        volumes = self._geometry.inverse_volumes
        for field in self._moved, self._next, self._mean, self.carried:
            field.clear_margins()
        vertical = self._split_step(dt / 2, courant[1] / 2)
        horizontal = self._split_step(dt, courant[0])
        half_step: Arguments = {"start": fields, "flux": flux.part(2), "volumes": volumes}
        half_step["step"] = vertical
        _with_riders(self._vertical, "first_vertical_step", riding)(out=self._moved, **half_step)
        for _ in range(int(horizontal[1])):
            self._horizontal_substep(self._moved, flux, volumes, horizontal, riding)
            self._moved, self._next = self._next, self._moved
        last_step = _with_riders(self._vertical, "last_vertical_step", riding)
        last_step(s=self._moved, carried=self.carried.part(2), **half_step)
        return self._moved

    def carry(self, fields: Field, amounts: Field, inverse_sizes: Records, vertical: bool) -> Field:
        """What the first field carries while `amounts` cross the faces, in a single substep."""
        step = self._split_step(1.0, 0.0)
        if vertical:
            self._vertical.first_vertical_step(
                out=self._moved, start=fields, flux=amounts, volumes=inverse_sizes, step=step
            )
        else:
            self.carried.data[:] = 0
            self._horizontal_substep(fields, amounts, inverse_sizes, step)
        return self.carried

    def _split_step(self, length: float, courant: float) -> np.ndarray:
        """`split_step` in split_step.h, with substeps whose Courant number is below one."""
        substeps = int(courant) + 1
        return np.array([length / substeps, substeps, *self._clip], dtype=float)

    def _horizontal_substep(
        self, s: Field, flux: Field, volumes: Records, step: np.ndarray, riding: Field | None = None
    ) -> None:
        """Three Runge-Kutta stages from `s` into `_next`."""
        stage = self._horizontal.horizontal_stage
        same: Arguments = {"start": s, "flux": flux.part(0, 2), "volumes": volumes, "step": step}
        stage(out=self._next, stage=s.exchange(2), stage_number=_STAGES[0], **same)
        stage(out=self._mean, stage=self._next.exchange(2), stage_number=_STAGES[1], **same)
        last_stage = _with_riders(self._horizontal, "last_horizontal_stage", riding)
        sides = self.carried.part(0, 2)
        last_stage(out=self._next, carried=sides, mean=self._mean.exchange(2), **same)


def _with_riders(kernels: Kernels, name: str, riding: Field | None) -> Callable[..., None]:
    if riding is None:
        return getattr(kernels, name)
    return partial(getattr(kernels, f"{name}_with_riders"), riding=riding)
