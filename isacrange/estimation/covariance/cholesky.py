"""Solving with a covariance over noise of variance 1."""

from functools import cached_property

import numpy as np

from isacrange.core.arrays import Array


class Cholesky:
    """L of L·Lᴴ = 1 + `matrix`, which is overwritten. Vectors are given as rows, in an array of two axes."""

    def __init__(self, matrix: Array) -> None:
        from scipy.linalg import blas, lapack

        self._blas = blas
        self._lapack = lapack
        trace = matrix.trace().real
        diagonal = 1 + matrix.diagonal().real
        for rounding in (1e-15, 1e-12, 1e-9, 1e-6, 1.0):  # which leaves a matrix of over 150 dB indefinite
            np.fill_diagonal(matrix, diagonal + rounding * abs(trace))
            self._lower, failed = lapack.zpotrf(matrix, lower=True)
            if not failed:
                break
        self.log_determinant = 2 * float(np.log(self._lower.diagonal().real).sum())

    def whitened(self, rows: Array) -> Array:
        """L⁻¹ times each row."""
        return self._substituted(rows, adjoint=False)

    def solve(self, rows: Array) -> Array:
        """(L·Lᴴ)⁻¹ times each row."""
        return self._substituted(self.whitened(rows), adjoint=True)

    @cached_property
    def inverse(self) -> Array:
        """L⁻¹."""
        return np.asarray(self._lapack.ztrtri(self._lower, lower=True)[0])

    def _substituted(self, rows: Array, *, adjoint: bool) -> Array:
        if len(rows) == 1:  # for which the general routine takes three times as long
            return np.asarray(self._blas.ztrsv(self._lower, rows[0], lower=True, trans=2 * adjoint)[None])
        return np.asarray(self._blas.ztrsm(1, self._lower, rows.T, lower=True, trans_a=2 * adjoint).T)
