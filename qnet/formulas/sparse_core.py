"""Balance equations too large and tangled to eliminate node by node.

A well-mixed graph fills a sparse LU in, but a Krylov method converges on it at once; on a grid-like graph
it is the other way round. So Krylov goes first, and stands only if every single equation balances.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from qnet.formulas.arrays import Array

_KRYLOV_STEPS = 400
_SWEEPS = 300
_BALANCED = 1e-12


class SparseCore:
    """Solves large sparse balance equations by a Krylov method, falling back on sparse LU."""

    def __init__(self, sources: Array, targets: Array, weights: Array, leaks: Array) -> None:
        size = len(leaks)
        self.out = leaks + np.bincount(sources, weights, size)
        self.moves = sparse.csr_array((weights / self.out[sources], (sources, targets)), shape=(size, size))

    def solve(self, values: Array, forward: bool = True) -> Array:
        moves = self.moves.T.tocsr() if forward else self.moves
        inflow = values if forward else values / self.out
        if not inflow.any():
            return inflow
        matrix = sparse.eye_array(len(inflow), format="csr") - moves
        solved = _iterated(matrix, moves, inflow)
        if solved is None:
            options = {"SymmetricMode": True}
            factors = linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
            solved = np.abs(factors.solve(inflow))
        return np.asarray(solved / self.out if forward else solved)


def _iterated(matrix: sparse.csr_array, moves: sparse.csr_array, inflow: Array) -> Array | None:
    scale = inflow.max()
    flows = np.full(len(inflow), 1 / len(inflow))
    with np.errstate(all="ignore"):
        for _ in range(2):
            residual = inflow / scale - matrix @ flows
            size = np.abs(residual).max() or 1.0
            flows = (
                flows + size * linalg.bicgstab(matrix, residual / size, rtol=1e-9, maxiter=_KRYLOV_STEPS)[0]
            )
    if not np.isfinite(flows).all():
        return None
    flows = np.maximum(flows, 0.0) * scale
    # Plain sweeps only add, which restores the digits of flows far smaller than the largest.
    for _ in range(_SWEEPS):
        flows, before = inflow + moves @ flows, flows
        if (np.abs(flows - before) <= _BALANCED * flows).all():
            return np.asarray(flows)
    return None
