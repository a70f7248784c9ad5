"""Moving columns between the mesh's partition and equal blocks of the canonical order."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py import MPI


def block_of(rank: int, ranks: int, columns: int) -> slice:
    """The columns that a rank reads from and writes to files."""
    return slice(rank * columns // ranks, (rank + 1) * columns // ranks)


class Blocks:
    """The exchange for one partition. Arrays have columns as their first axis. All collective."""

    def __init__(self, comm: "MPI.Comm", column_ids: np.ndarray) -> None:
        self.comm = comm
        self.columns = columns = comm.allreduce(len(column_ids))
        self.own = block_of(comm.rank, comm.size, columns)
        starts = [block_of(rank, comm.size, columns).start for rank in range(1, comm.size)]
        sent = np.split(column_ids, np.searchsorted(column_ids, starts))
        received = comm.alltoall(sent)
        self._sent = np.array([len(part) for part in sent])
        self._received = np.array([len(part) for part in received])
        self._places = np.concatenate(received) - self.own.start

    def from_partition(self, values: np.ndarray) -> np.ndarray:
        """This rank's block, from every rank's own columns."""
        arrived = self._exchange(values, self._sent, self._received)
        block = np.empty_like(arrived)
        block[self._places] = arrived
        return block

    def to_partition(self, block: np.ndarray) -> np.ndarray:
        """This rank's own columns, from every rank's block."""
        return self._exchange(block[self._places], self._received, self._sent)

    def _exchange(self, values: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        values = np.ascontiguousarray(values, dtype=np.float64)
        if self.comm.size == 1:
            return values
        width = int(np.prod(values.shape[1:]))
        arrived = np.empty((received.sum(), *values.shape[1:]))
        self.comm.Alltoallv((values, sent * width), (arrived, received * width))
        return arrived
