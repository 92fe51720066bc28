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
# A direction is wide if its sd is above this.
_WIDE = 1.5
# A metric is full if this share of its `_DIRECTIONS` are wide.
_FULL_SHARE = 0.75


class Metric(NamedTuple):
    """The map ``I + directions diag(sds - 1) directions'``, a root of the inverse mass matrix."""

    directions: Array
    sds: Array

    @classmethod
    def fitted(cls, positions: Array, gradients: Array) -> "Metric":
        """Estimate it from draws, each array with shape (draws, dimension)."""
        positions = positions - positions.mean(axis=0)
        gradients = gradients - gradients.mean(axis=0)
        widest = [widest_directions(centred, _DIRECTIONS) for centred in (positions, gradients)]
        basis, _ = np.linalg.qr(np.vstack(widest).T)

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

    @property
    def is_full(self) -> bool:
        """Whether nearly all that it looked at is wide, so that more wide directions are likely."""
        return bool(np.sum(self.sds > _WIDE) >= _FULL_SHARE * _DIRECTIONS)

    def undo(self, vectors: Array) -> Array:
        """Apply the inverse map."""
        inverse = Metric(directions=self.directions, sds=1 / self.sds)
        return inverse(vectors)

    def covariance_times(self, vectors: Array) -> Array:
        """Apply the map twice, which multiplies by the covariance that it stands for."""
        return self(self(vectors))


def widest_directions(centred: Array, count: int) -> Array:
    """Return up to `count` leading principal axes, with shape (directions, dimension)."""
    n_draws, dimension = centred.shape
    # The smaller matrix of cross-products gives the same axes as an SVD, ten times as fast.
    if dimension <= n_draws:
        _, axes = np.linalg.eigh(centred.T @ centred)
        return axes[:, ::-1][:, :count].T
    _, combinations = np.linalg.eigh(centred @ centred.T)
    axes, _ = np.linalg.qr(centred.T @ combinations[:, ::-1][:, :count])
    return axes.T


def _covariance_along(basis: Array, centred: Array) -> Array:
    """Return the covariance of the components along a basis, with a ridge."""
    covariance = (centred @ basis).T @ (centred @ basis) / len(centred)
    return covariance + _RIDGE * np.eye(basis.shape[1])


def _matrix_power(matrix: Array, exponent: float) -> Array:
    """Return a power of a positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T
