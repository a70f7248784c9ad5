"""The columns that one rank holds, and the fields that live on them."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import cast

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from transport.columns import partition
from transport.columns.padding import slots_for
from transport.horizontal_mesh import HorizontalMesh

#: The halo has two whole rings of columns, and then any others that the `grid_lines` reach.
_RINGS, _HALO_DEPTH = 2, 3
_HALO_TAG = 7301
_ALIGNMENT = 64


@cache
def _duplicate_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, duplicate: duplicate.Free())


def own_duplicate(comm: MPI.Comm) -> MPI.Comm:
    """A copy of `comm` whose messages no receive of the user's can take. It is freed with it."""
    if comm.Get_attr(_duplicate_key()) is None:
        comm.Set_attr(_duplicate_key(), comm.Dup())
    return cast(MPI.Comm, comm.Get_attr(_duplicate_key()))


class Grid:
    """One rank's share of a mesh: its own columns in canonical order, then its halo."""

    def __init__(
        self,
        horizontal: HorizontalMesh,
        layers: int,
        comm: MPI.Comm | None = None,
        *,
        owners: np.ndarray | None = None,
        halo_depth: int = _HALO_DEPTH,
    ) -> None:
        self.comm = cast(MPI.Intracomm, MPI.COMM_WORLD if comm is None else comm)
        if self.comm.size > (count := horizontal.column_count):
            raise ValueError(
                f"{horizontal.name} has {count} columns, too few for {self.comm.size} ranks"
            )
        self.horizontal, self.layers = horizontal, layers
        self.halo_comm = own_duplicate(self.comm)
        self.slots = slots_for(layers)
        self.owners = partition.owners(horizontal, self.comm.size) if owners is None else owners
        self.columns = np.flatnonzero(self.owners == self.comm.rank)
        self.owned = len(self.columns)
        ghosts, rings = self._find_ghosts(halo_depth)
        self._held = np.concatenate([self.columns, ghosts])
        self._sorter = np.argsort(self._held)
        self.held = len(self._held)
        self._messages = {
            depth: self._plan_messages(ghosts, rings <= depth) for depth in range(1, halo_depth + 1)
        }

    def local(self, columns: np.ndarray) -> np.ndarray:
        """Where this rank holds the given columns."""
        rows = self._sorter.take(
            np.searchsorted(self._held, columns, sorter=self._sorter), mode="clip"
        )
        if (self._held[rows] != columns).any():
            raise IndexError("a stencil reaches beyond the halo")
        return rows

    def offsets(self, columns: np.ndarray) -> np.ndarray:
        """How far in memory each of `columns[c, ...]` is from this rank's column c."""
        here = np.arange(self.owned).reshape(-1, *[1] * (columns.ndim - 1))
        return (self.local(columns) - here).astype(np.int32)

    @cached_property
    def coarser(self) -> "Grid | None":
        """The next mesh of the multigrid hierarchy, if there is one."""
        fine, *coarser = partition.hierarchy(self.horizontal, self.comm.size)
        if not coarser:
            return None
        owners = np.empty(coarser[0].column_count, dtype=np.int32)
        owners[fine.parents(fine.all_columns())] = self.owners
        return Grid(coarser[0], self.layers, self.comm, owners=owners, halo_depth=_RINGS)

    def exchange(self, rows: np.ndarray, depth: int) -> None:
        """Fill the halo of an array with one row per held column, to the given depth."""
        self.exchange_all([rows], depth)

    def exchange_all(self, arrays: Sequence[np.ndarray], depth: int) -> None:
        """The same for several arrays of one type, in one message per neighbour."""
        if self.comm.size == 1:
            return
        receives, sends = self._messages[depth]
        first, *others = arrays
        landing = [
            _message(arrays, part.stop - part.start) if others else (first[part], [])
            for _, part in receives
        ]
        requests = [
            self.halo_comm.Irecv(message, rank, _HALO_TAG)
            for (rank, _), (message, _) in zip(receives, landing, strict=True)
        ]
        for rank, wanted in sends:
            message, pieces = _message(arrays, len(wanted))
            for rows, piece in zip(arrays, pieces, strict=True):
                rows.take(wanted, axis=0, out=piece, mode="clip")  # any other mode copies twice
            requests.append(self.halo_comm.Isend(message, rank, _HALO_TAG))  # which keeps it alive
        MPI.Request.Waitall(requests)
        for (_, part), (_, pieces) in zip(receives, landing, strict=True):
            for rows, piece in zip(arrays, pieces):
                rows[part] = piece

    def _find_ghosts(self, depth: int) -> tuple[np.ndarray, np.ndarray]:
        """The halo's columns and their rings, sorted so that each message fills one slice."""
        mesh = self.horizontal
        beside = np.hstack([mesh.neighbours(self.columns), mesh.side_faces(self.columns) // 2])
        foreign = self.owners[beside] != self.comm.rank
        border = self.columns[foreign.any(axis=1)]
        known, found = self.columns, []
        for _ in range(_RINGS):
            border = np.setdiff1d(mesh.halo(border), known)
            known = np.concatenate([known, border])
            found.append(border)
        if depth > _RINGS:
            found.append(np.setdiff1d(self._on_grid_lines(found[0]), known))
        ghosts = np.concatenate(found)
        rings = np.repeat(np.arange(1, depth + 1), [len(ring) for ring in found])
        order = np.argsort(self.owners[ghosts], kind="stable")
        return ghosts[order], rings[order]

    def _on_grid_lines(self, first_ring: np.ndarray) -> np.ndarray:
        """All that fifth-order differences of our columns, and values on their faces, can read."""
        mesh = self.horizontal
        if not (first_ring.size and mesh.has_grid_lines):
            return self.columns
        own, beside = mesh.grid_lines(self.columns)[0], mesh.grid_lines(first_ring)[0][:, :, 1:-1]
        return np.union1d(own, beside)

    def _plan_messages(
        self, ghosts: np.ndarray, needed: np.ndarray
    ) -> tuple[list[tuple[int, slice]], list[tuple[int, np.ndarray]]]:
        receives = []
        asking: list[np.ndarray | None] = [None] * self.comm.size
        for rank in np.unique(self.owners[ghosts[needed]]).tolist():
            places = np.flatnonzero(needed & (self.owners[ghosts] == rank))
            receives.append((rank, slice(self.owned + places[0], self.owned + places[-1] + 1)))
            asking[rank] = ghosts[places]
        asked = enumerate(self.comm.alltoall(asking))
        return receives, [(rank, self.local(ids)) for rank, ids in asked if ids is not None]


def _message(arrays: Sequence[np.ndarray], columns: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Room for some columns of one array after another, and each array's piece of it."""
    message = np.empty(columns * sum(rows[0].size for rows in arrays), arrays[0].dtype)
    pieces, start = [], 0
    for rows in arrays:
        end = start + columns * rows[0].size
        pieces.append(message[start:end].reshape(columns, *rows.shape[1:]))
        start = end
    return message, pieces


def aligned_zeros(count: int, dtype: DTypeLike = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, dtype=np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + size].view(dtype)


class Field:
    """Some whole columns of numbers for each column of a grid, with a halo.

    `data[c, i, k]` is component i of this rank's column c in layer or on level k. A spare row
    of zeros stands at each end of the memory, so that a kernel may read past a column's ends
    wherever its coefficient is zero, and needs no special case there.
    """

    def __init__(
        self,
        grid: Grid,
        components: int = 1,
        dtype: DTypeLike = np.float64,
        memory: np.ndarray | None = None,
    ) -> None:
        self.grid = grid
        if memory is None:
            memory = aligned_zeros(self.length(grid, components), dtype)
        self.memory = memory
        self.with_halo = memory.reshape(grid.held + 2, components, grid.slots)[1:-1]
        self.data = self.with_halo[: grid.owned]
        self.address = self.data.ctypes.data
        self.layout = np.dtype((memory.dtype, (components * grid.slots,)))
        #: Unlike an address or an id, no later field can have the same.
        self.identity = object()
        #: The depth of the last exchange, which tells how far stencils reach in this field.
        self.halo_depth = 0
        #: The components that a kernel fetches ahead.
        self.used = range(components)
        self._parts: dict[range, Field] = {}

    @staticmethod
    def length(grid: Grid, components: int) -> int:
        """How many numbers a field's memory holds."""
        return (grid.held + 2) * components * grid.slots

    @property
    def on_layers(self) -> np.ndarray:
        """The view (column, component, layer)."""
        return self.data[..., : self.grid.layers]

    @property
    def on_levels(self) -> np.ndarray:
        """The view (column, component, level)."""
        return self.data[..., : self.grid.layers + 1]

    def exchange(self, depth: int = 1) -> "Field":
        """Bring the halo up to date."""
        exchange_together(self, depth=depth)
        return self

    def part(self, first: int, count: int = 1) -> "Field":
        """This field for a kernel that uses only some components, so that no others are fetched."""
        used = range(first, first + count)
        if used not in self._parts:
            part = self._parts[used] = Field(self.grid, len(self.used), memory=self.memory)
            part.halo_depth, part.used = self.halo_depth, used
        return self._parts[used]

    def clear_margins(self) -> None:
        """Zero the halo and the spare rows."""
        row = self.data[0].size
        self.memory[:row] = self.memory[row + self.data.size :] = 0


def exchange_together(*fields: Field, depth: int = 1) -> None:
    """Bring the halos of some fields of doubles up to date."""
    for field in fields:
        field.halo_depth = depth
    fields[0].grid.exchange_all([field.with_halo for field in fields], depth)
