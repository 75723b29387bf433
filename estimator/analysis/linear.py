"""Linear algebra on stacks of matrices, where one bad matrix gives NaN and spares the rest."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimator.arrays import Floats


def solve(matrices: Floats, right: Floats) -> Floats:
    """`right` has shape (draws, rows, columns)."""
    with np.errstate(all="ignore"):
        good = np.isfinite(matrices).all(axis=(1, 2))
        try:
            solved = np.linalg.solve(matrices, right)
        except np.linalg.LinAlgError:
            good &= np.abs(np.linalg.slogdet(matrices).sign) == 1
            solved = np.linalg.solve(np.where(good[:, None, None], matrices, np.eye(matrices.shape[1])), right)
    solved[~good] = np.nan
    return solved


def eigenvalues(matrices: Floats) -> NDArray[Any]:
    good = np.isfinite(matrices).all(axis=(1, 2))
    found = np.full(matrices.shape[:2], np.nan, dtype=complex)
    found[good] = matrices[good, :, 0] if matrices.shape[1] == 1 else np.linalg.eigvals(matrices[good])
    return found


def real_roots(coefficients: Floats) -> Floats:
    """Roots (degree, draws) from coefficients (degree + 1, draws), highest power first; NaN if complex."""
    degree, draws = len(coefficients) - 1, coefficients.shape[1]
    companion = np.tile(np.eye(degree, k=-1), (draws, 1, 1))
    with np.errstate(all="ignore"):
        companion[:, 0] = -(coefficients[1:] / coefficients[0]).T
    roots = eigenvalues(companion).T
    return np.where(np.abs(roots.imag) <= 1e-6 * np.abs(roots), roots.real, np.nan)
