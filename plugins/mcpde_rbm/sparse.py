"""An RBM with sparse matrices, whose checks and set-up cost little more than its entries."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from mcpde.plugin import Bools, Floats, Ints
from mcpde_rbm.matrices import LEAST_EIGENVALUE, Entries, checked_covariance, checked_shares
from mcpde_rbm.model import RBM, require_spare

Matrix = Any  # SciPy's, by compressed rows
SMALL = 500  # stations; up to here a factor is quickly found, however it fills in
NORMAL_COST = 6  # of drawing one, in products
MOST_SWEEPS = 4000


@dataclass(frozen=True)
class SparseRBM:
    drift: Floats
    covariance: Matrix
    shares: Matrix  # I - R: a push on face j takes shares[i, j] of itself from station i
    start: Floats

    @classmethod
    def of(cls, model: RBM) -> "SparseRBM":
        shares = sparse.csr_array(np.eye(model.dimension) - model.reflection)
        return cls(model.drift, sparse.csr_array(model.covariance), shares, model.start)

    @classmethod
    def checked(cls, drift: Floats, covariance: Entries, reflection: Entries, start: Floats) -> "SparseRBM":
        symmetric = checked_covariance(covariance, _least_eigenvalue)
        return cls(drift, symmetric.sparse(), checked_shares(reflection, _spectral_radius).sparse(), start)

    @cached_property
    def variance(self) -> Floats:
        return np.asarray(self.covariance.diagonal())

    @cached_property
    def spare_capacity(self) -> Floats:
        return -pass_on(self.shares, self.drift)

    @property
    def has_product_form(self) -> bool:
        """Skew symmetry, which makes the stationary law a product of exponentials (Harrison and Williams, 1987)."""
        taken, inverse = self.shares @ sparse.diags_array(self.variance), sparse.diags_array(self.variance**-0.5)
        defect = 2 * (self.covariance - sparse.diags_array(self.variance)) + taken + taken.T
        return bool(abs(inverse @ defect @ inverse).max() < 1e-6)

    def require_stable(self) -> None:
        require_spare(self.spare_capacity, pass_on(self.shares, np.abs(self.drift)))

    def upstream(self, stations: Ints) -> tuple["SparseRBM", Ints]:
        """The part that these stations depend on, and their places in it."""
        marked = np.isin(np.arange(len(self.drift)), stations)
        part = np.flatnonzero(reached(self.shares, marked))
        if len(part) == len(self.drift):
            return self, stations
        covariance, shares = (matrix[part][:, part] for matrix in (self.covariance, self.shares))
        return SparseRBM(self.drift[part], covariance, shares, self.start[part]), np.searchsorted(part, stations)

    @cached_property
    def factor(self) -> Matrix:
        """F with F·Fᵀ the covariance. It has a column for each independent noise."""
        sigma = sparse.diags_array(np.sqrt(self.variance))
        correlation = _correlation(self.covariance)
        correlation.data[np.abs(correlation.data) < 1e-14] = 0  # what rounding leaves of terms that cancel
        correlation.eliminate_zeros()
        by_links = _factor_by_links(correlation) if correlation.nnz > 3 * len(self.drift) else None
        triangular = _cholesky(correlation) if by_links is None or len(self.drift) <= SMALL else None
        factors = [factor for factor in (by_links, triangular) if factor is not None]
        return sparse.csr_array(sigma @ min(factors, key=lambda factor: factor.nnz + NORMAL_COST * factor.shape[1]))


def reached(links: Matrix, marked: Bools) -> Bools:
    """The nodes that links from row to column lead to from the marked ones, and those themselves."""
    if not marked.any():
        return marked
    pattern = sparse.csr_matrix(links != 0)
    return np.isfinite(csgraph.dijkstra(pattern, indices=np.flatnonzero(marked), unweighted=True, min_only=True))


def pass_on(shares: Matrix, amounts: Floats) -> Floats:
    """The solution of x = amounts + shares·x; NaN if there is none. Sweeps spare a tangled network its LU factors."""
    total, term = amounts.astype(float), amounts
    is_tangled = len(amounts) > SMALL and (np.diff(sparse.csr_array(shares).indptr) > 1).sum() > SMALL
    with np.errstate(all="ignore"):
        for _ in range(MOST_SWEEPS if is_tangled else 0):
            total += (term := shares @ term)
            if not np.isfinite(total).all():
                return np.full(amounts.shape, np.nan)
            if np.abs(term).max() <= 1e-17 * np.abs(total).max():
                return total
    try:
        return np.asarray(linalg.splu(sparse.csc_matrix(sparse.eye_array(len(amounts)) - shares)).solve(amounts * 1.0))
    except RuntimeError:
        return np.full(amounts.shape, np.nan)


def _contracts(shares: Matrix) -> Floats | None:
    """A positive v with shares·v = v - 1, which exists if the spectral radius is below 1."""
    visits = pass_on(shares, np.ones(shares.shape[0]))
    return visits if ((visits > 0) & (visits < 1e10)).all() else None


def _correlation(covariance: Matrix) -> Matrix:
    inverse = sparse.diags_array(covariance.diagonal() ** -0.5)
    return inverse @ covariance @ inverse


def _factor_by_links(correlation: Matrix) -> Matrix | None:
    """A noise for each station and each correlated pair. It needs a diagonal that dominates after some scaling."""
    links = sparse.triu(correlation, 1).tocoo()
    if (scaling := _contracts(sparse.csr_array(abs(links + links.T)))) is None:
        return None
    ratio, root = np.sqrt(scaling[links.col] / scaling[links.row]), np.sqrt(np.abs(links.data))
    values = np.append(root * ratio, np.sign(links.data) * root / ratio)
    places = np.append(links.row, links.col), np.tile(np.arange(links.nnz), 2)
    shared = sparse.coo_array((values, places), shape=(len(scaling), links.nnz))
    return sparse.hstack([sparse.diags_array(scaling**-0.5), shared])


def _cholesky(correlation: Matrix) -> Matrix | None:
    """SuperLU without pivoting gives L·D·Lᵀ, in an order that keeps L sparse."""
    try:
        found = linalg.splu(sparse.csc_matrix(correlation), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        found = None
    if (
        found is None
        or (found.perm_r != found.perm_c).any()
        or (pivots := found.U.diagonal()).min() <= LEAST_EIGENVALUE
    ):
        return None
    return sparse.csr_array(found.L @ sparse.diags_array(np.sqrt(pivots)))[found.perm_r]


def _least_eigenvalue(correlation: Entries) -> float:
    """Only a positive definite matrix has a factor. It costs far less than an eigenvalue."""
    matrix = correlation.sparse()
    has_links = matrix.nnz > 3 * correlation.size and _factor_by_links(matrix) is not None
    return 1.0 if has_links or _cholesky(matrix) is not None else math.nan


def _spectral_radius(shares: Entries) -> float:
    return math.nan if _contracts(shares.sparse()) is None else 0.0
