"""Turn a design matrix into uncorrelated columns, which no collinearity or scale can trouble."""

import numpy as np

from edfsemi._runtime.arrays import Array
from edfsemi._runtime.threads import in_blocks


def whiten(matrix: Array) -> tuple[Array, Array]:
    """Uncorrelated columns of unit size with the matrix's span, and the ``T`` that makes them as ``matrix @ T``.

    Redundant directions are left out. The matrix is overwritten, to save a copy of it.
    """
    n = len(matrix)
    gram = np.sum(in_blocks(lambda rows: matrix[rows].T @ matrix[rows], n), axis=0)
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1
    squares, directions = np.linalg.eigh(gram / np.outer(lengths, lengths))
    if squares[0] > 1e-8:
        singular = np.sqrt(squares)
    else:  # Squaring has lost half the digits: too few to tell a near copy of a column from an exact one.
        triangles = in_blocks(lambda rows: np.asarray(np.linalg.qr(matrix[rows] / lengths, mode="r")), n)
        _, singular, transposed = np.linalg.svd(np.vstack(triangles), full_matrices=False)
        kept = singular > 1e-13 * singular[0]
        singular, directions = singular[kept], transposed[kept].T
    transform = directions / singular / lengths[:, None] * np.sqrt(n)
    z = matrix[:, : len(singular)]
    in_blocks(lambda rows: np.copyto(z[rows].T, transform.T @ matrix[rows].T), n)
    return z, transform
