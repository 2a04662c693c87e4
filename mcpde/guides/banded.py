"""The symmetric matrix of a grid of splines, assembled and factorised within its band."""

from typing import Any

import numpy as np

from mcpde.arrays import Floats, Ints
from mcpde.guides.splines import OFFSETS, Lattice

MOST_BAND = 60_000_000  # numbers in the factorised matrix


class BandedMatrix:
    """The sum of a sparse matrix and of a block for each cell, whose unknowns are a row of `index`.

    Raises LinAlgError if it is too large, or not positive definite.
    """

    def __init__(self, lattice: Lattice, nodes: Ints, index: Ints, blocks: Floats, sparse: Any) -> None:
        from scipy.linalg import cholesky_banded

        entries = sparse.tocoo()

        def width_of(rank: Ints) -> int:
            return 1 + max(np.ptp(rank[index], axis=1).max(), (rank[entries.row] - rank[entries.col]).max(initial=0))

        self.rank = min(_rankings(lattice, nodes), key=width_of)
        if (width := width_of(self.rank)) * len(nodes) > MOST_BAND:
            raise np.linalg.LinAlgError
        band, ranks = np.zeros(len(nodes) * width), self.rank[index]

        def add(rows: Ints, columns: Ints, values: Floats) -> None:
            lower = rows >= columns
            band[(columns * (width - 1) + rows)[lower]] += values[lower]

        for corner, block_row in enumerate(blocks.reshape(*ranks.shape, -1).swapaxes(0, 1)):
            add(ranks, ranks[:, corner, None], block_row)  # no two cells have the same node at one corner
        add(self.rank[entries.row], self.rank[entries.col], entries.data)
        band[::width] *= 1 + 1e-13
        self.factor = cholesky_banded(band.reshape(-1, width).T, overwrite_ab=True, lower=True, check_finite=False)

    def solve(self, load: Floats) -> Floats:
        from scipy.linalg import cho_solve_banded

        found = cho_solve_banded((self.factor, True), load[np.argsort(self.rank)], check_finite=False)
        return np.asarray(found[self.rank])


def _rankings(lattice: Lattice, nodes: Ints) -> list[Ints]:
    """Sweeps along the longest side and along the solid's own length, and a front that follows its shape."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    material, *position = np.unravel_index(nodes, lattice.nodes)
    keys = [material, *(position[axis] for axis in np.argsort(lattice.nodes[1:]))]
    length = np.linalg.eigh(np.cov(position))[1][:, -1]
    along = np.round(length / length[np.abs(length).argmax()]) @ position
    padded = np.array(lattice.nodes[1:]) + 2
    places, place = np.unique(np.ravel_multi_index(np.add(position, 1), padded), return_inverse=True)
    beside = places[:, None] + (OFFSETS - 1) @ [padded[1] * padded[2], padded[2], 1]
    other = places.searchsorted(beside).clip(max=len(places) - 1)
    rows, columns = np.nonzero(places[other] == beside)
    graph = csr_array((np.ones(len(rows), bool), (rows, other[rows, columns])))
    front = np.argsort(reverse_cuthill_mckee(graph, True))[place]
    return [np.argsort(np.lexsort(own)) for own in (keys, [*keys, along], [material, front])]
