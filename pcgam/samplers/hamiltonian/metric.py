"""Stretch the few directions in which the reparameterised posterior is still far from unit width.

For a normal distribution, the covariance of positions and the inverse covariance of gradients are
the same. Their geometric mean is a steadier estimate than either, as the errors of a small sample
cancel in it.
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array

# This many of the widest directions of the positions are looked at, and as many of the gradients.
_DIRECTIONS = 12
# Added to the diagonals of both covariances, so that each can be inverted.
_RIDGE = 1e-3


class Metric(NamedTuple):
    """The map ``I + directions diag(sds - 1) directions'``, a root of the inverse mass matrix."""

    directions: Array
    sds: Array

    @classmethod
    def fitted(cls, positions: Array, gradients: Array) -> "Metric":
        """Estimate it from draws, each array with shape (draws, dimension)."""
        positions = positions - positions.mean(axis=0)
        gradients = gradients - gradients.mean(axis=0)
        widest = np.vstack([_widest_directions(positions), _widest_directions(gradients)])
        basis, _ = np.linalg.qr(widest.T)

        # With P and G the two covariances, their geometric mean S is the solution of S G S = P.
        P = _covariance_along(basis, positions)
        G = _covariance_along(basis, gradients)
        root = _matrix_power(G, exponent=0.5)
        inverse_root = _matrix_power(G, exponent=-0.5)
        S = inverse_root @ _matrix_power(root @ P @ root, exponent=0.5) @ inverse_root
        variances, axes = np.linalg.eigh(S)
        return cls(directions=basis @ axes, sds=np.sqrt(variances))

    def __call__(self, vectors: Array) -> Array:
        """Stretch vectors, with shape (walkers, dimension)."""
        return vectors + (vectors @ self.directions * (self.sds - 1)) @ self.directions.T

    def undo(self, vectors: Array) -> Array:
        """Apply the inverse map."""
        inverse = Metric(directions=self.directions, sds=1 / self.sds)
        return inverse(vectors)


def _widest_directions(centred: Array) -> Array:
    """Return the leading principal axes, with shape (directions, dimension)."""
    _, _, axes = np.linalg.svd(centred, full_matrices=False)
    return axes[:_DIRECTIONS]


def _covariance_along(basis: Array, centred: Array) -> Array:
    """Return the covariance of the components along a basis, with a ridge."""
    covariance = (centred @ basis).T @ (centred @ basis) / len(centred)
    return covariance + _RIDGE * np.eye(basis.shape[1])


def _matrix_power(matrix: Array, exponent: float) -> Array:
    """Return a power of a positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T
