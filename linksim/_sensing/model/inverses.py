"""Inverses of many small matrices, any of which may be singular."""

import numpy as np

from linksim._base.arrays import Array, BoolArray


def loaded_inverse(matrix: Array, ridge: float = 1e-12) -> Array:
    """Of positive semidefinite matrices whose diagonals are raised by ``ridge``. Empty rows and columns get 0."""
    diagonal = np.diagonal(matrix, axis1=-2, axis2=-1).real
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf))
    scales = scale[..., None] * scale[..., None, :]
    return np.linalg.inv(matrix * scales + ridge * np.eye(matrix.shape[-1])) * scales


def checked_inverse(matrix: Array) -> tuple[Array, BoolArray]:
    """The inverses of finite, real, positive semidefinite matrices, and whether each one exists."""
    inverse = loaded_inverse(matrix, 1e-14)
    growth = np.diagonal(inverse * matrix, axis1=-2, axis2=-1)
    return inverse, np.asarray(((growth > 0) & (growth < 1e12)).all(-1))
