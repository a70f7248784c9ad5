"""Each cell's own part of a bilinear form. A global matrix would cost more time and memory."""

import numpy as np
import ufl

from dyncore.elements.numbering import Numbering

#: One flat column in this many is assembled whole, to give the profiles and to check them.
_SAMPLE_SPACING = 29
#: Rounding in the forms stays far below this.
_FACTORING_ERROR = 1e-9


class CellMatrices:
    """`matrices[i, j]` is an array (column, layer) of one entry of every cell's matrix.

    Faces are numbered west, east, south, north, bottom, top, and have our signs.

    In `flat` columns the metric makes each entry a horizontal factor times a shared profile, so
    most of them are assembled in one layer only. If a sample does not bear that out, all are
    assembled whole. Give no `flat` for a form that may hold anything else.
    """

    def __init__(
        self, numbering: Numbering, form: ufl.Form, flat: np.ndarray | None = None
    ) -> None:
        grid = numbering.grid
        columns, layers = np.arange(grid.owned), range(grid.layers)
        if flat is not None:
            self._middle, flat_columns = grid.layers // 2, columns[flat]
            self._whole = np.union1d(columns[~flat], flat_columns[::_SAMPLE_SPACING])
            self._sample = np.flatnonzero(flat[self._whole])
            self._tensors = numbering.element_tensors(form, self._whole, layers)
            self._one_layer = numbering.element_tensors(
                form, flat_columns, layers[self._middle :][:1]
            )[..., 0]
            self._flat_columns = flat_columns
            if not grid.comm.allreduce(not self._factorises()):
                return
        self._whole, self._flat_columns = columns, columns[:0]
        self._tensors = numbering.element_tensors(form, columns, layers)

    def __getitem__(self, entry: tuple[int, int]) -> np.ndarray:
        if not len(self._flat_columns):
            return self._tensors[entry]
        values = np.empty(
            (len(self._whole) + len(self._flat_columns) - len(self._sample), self._layers)
        )
        values[self._whole] = self._tensors[entry]
        values[self._flat_columns] = np.outer(self._one_layer[entry], self._profile(entry))
        return values

    def largest(self) -> np.ndarray:
        """The largest size of each entry in the columns that were assembled whole."""
        return np.maximum(self._tensors.max(axis=(2, 3)), -self._tensors.min(axis=(2, 3)))

    @property
    def _layers(self) -> int:
        return self._tensors.shape[-1]

    def _profile(self, entry: tuple[int, ...]) -> np.ndarray:
        sample = self._tensors[entry][self._sample]
        column = sample[np.argmax(np.abs(sample[:, self._middle]))]
        return column / (column[self._middle] or 1)

    def _factorises(self) -> bool:
        """Each entry is judged beside the largest in its row."""
        if not len(self._sample):
            return True
        sample = self._tensors[:, :, self._sample]
        sizes = np.abs(sample).max(axis=(1, 2))
        for entry in np.ndindex(sample.shape[:2]):
            factors = sample[entry][:, self._middle]
            misfit = np.abs(sample[entry] - np.outer(factors, self._profile(entry)))
            # A sample can lie on a line of symmetry, where an entry vanishes.
            unseen = np.abs(self._one_layer[entry]).max() - 1e2 * np.abs(factors).max()
            allowed = _FACTORING_ERROR * sizes[entry[0]]
            if (misfit > allowed).any() or unseen > allowed[self._middle]:
                return False
        return True
