"""A model's square matrices as lists of entries, and the checks on them, which serve any number of stations."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcpde.plugin import Floats, InputError, Ints

MAX_MAGNITUDE = 1e60  # fourth powers must stay finite
LEAST_EIGENVALUE = 1e-12  # of a correlation matrix


class Entries(NamedTuple):
    """Rows and columns count from 0, and no place comes twice."""

    rows: Ints
    columns: Ints
    values: Floats
    size: int

    @classmethod
    def of(cls, full: Floats) -> "Entries":
        rows, columns = np.nonzero(full)
        return cls(rows, columns, full[rows, columns], len(full))

    def full(self) -> Floats:
        matrix = np.zeros((self.size, self.size))
        matrix[self.rows, self.columns] = self.values
        return matrix

    def sparse(self) -> Any:
        from scipy.sparse import csr_array

        used = self.values != 0
        return csr_array((self.values[used], (self.rows[used], self.columns[used])), shape=(self.size, self.size))

    def diagonal(self) -> Floats:
        return np.bincount(self.rows, self.values * (self.rows == self.columns), self.size).astype(float)

    def with_defaults(self, rows: Ints, columns: Ints, values: Floats) -> "Entries":
        new = ~np.isin(rows * self.size + columns, self.rows * self.size + self.columns)
        parts = zip(self[:3], (rows, columns, values), strict=True)
        rows, columns, values = (np.append(ours, theirs[new]) for ours, theirs in parts)
        return Entries(rows, columns, values, self.size)


def _least_eigenvalue(correlation: Entries) -> float:
    return float(np.linalg.eigvalsh(correlation.full())[0])


def _spectral_radius(shares: Entries) -> float:
    return float(np.abs(np.linalg.eigvals(shares.full())).max())


def checked_covariance(given: Entries, least_eigenvalue: Callable[[Entries], float] = _least_eigenvalue) -> Entries:
    """Made exactly symmetric. For a large matrix, `least_eigenvalue` may give just 1 if positive, and else NaN."""
    variance = given.diagonal()
    if variance[station := int(variance.argmin())] < 1 / MAX_MAGNITUDE:
        raise InputError(
            f"covariance: is not positive definite: the variance of station {station + 1} is {variance[station]:g}; "
            "give every station a positive variance"
        )
    both = given.with_defaults(given.columns, given.rows, np.zeros(len(given.values)))
    order, mirrored = np.lexsort((both.columns, both.rows)), np.lexsort((both.rows, both.columns))
    rows, columns, values = both.rows[order], both.columns[order], both.values[order]
    scales = np.sqrt(variance[rows] * variance[columns])
    if (skew := np.abs(values - both.values[mirrored]) / scales).max() > 1e-10:
        row, column = rows[skew.argmax()] + 1, columns[skew.argmax()] + 1
        raise InputError(
            f"covariance: is not symmetric, as a positive definite matrix must be; "
            f"make entries ({row}, {column}) and ({column}, {row}) equal"
        )
    covariance = Entries(rows, columns, (values + both.values[mirrored]) / 2, given.size)
    if not (least := least_eigenvalue(covariance._replace(values=covariance.values / scales))) > LEAST_EIGENVALUE:
        cause = "" if np.isnan(least) else f": its correlation matrix has the eigenvalue {least:.3g}"
        raise InputError(f"covariance: is not positive definite{cause}; shrink the entries off the diagonal")
    return covariance


def checked_shares(reflection: Entries, spectral_radius: Callable[[Entries], float] = _spectral_radius) -> Entries:
    """Qᵀ = I - R, with R scaled to a unit diagonal. `spectral_radius` may give just 0 if below 1, and else NaN."""
    outside, diagonal = "reflection: the matrix is outside the Harrison–Reiman class", reflection.diagonal()
    if diagonal[face := int(diagonal.argmin())] <= 0:
        raise InputError(
            f"{outside}: entry ({face + 1}, {face + 1}) is not positive; face {face + 1} must push inward, so make it 1"
        )
    rows, columns, values = (part[reflection.rows != reflection.columns] for part in reflection[:3])
    for entry in np.flatnonzero(values > 0)[:1]:
        raise InputError(
            f"{outside}: entry ({rows[entry] + 1}, {columns[entry] + 1}) is positive, {values[entry]:g}; "
            "R = I - Qᵀ with Q ≥ 0, so make every entry off the diagonal 0 or negative"
        )
    shares = Entries(rows, columns, -values / diagonal[columns], reflection.size)
    if not (radius := spectral_radius(shares)) < 1 - 1e-10:
        found = "a spectral radius of 1 or more" if np.isnan(radius) else f"spectral radius {radius:.6g}"
        raise InputError(
            f"{outside}: Q = I - Rᵀ has {found}, which must be below 1; "
            "shrink the entries off the diagonal, so that work can leave the network"
        )
    return shares
