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
_RIDGE = 1e-3


class Metric(NamedTuple):
    """The map ``I + directions diag(sds - 1) directions'``, a root of the inverse mass matrix."""

    directions: Array
    sds: Array

    @classmethod
    def fitted(cls, positions: Array, gradients: Array) -> "Metric":
        """Estimate it from draws, each array with shape (draws, dimension)."""
        centred = [values - values.mean(axis=0) for values in (positions, gradients)]
        widest = [np.linalg.svd(values, full_matrices=False)[2][:_DIRECTIONS] for values in centred]
        basis = np.linalg.qr(np.vstack(widest).T)[0]
        ridge = _RIDGE * np.eye(basis.shape[1])
        P, G = ((values @ basis).T @ (values @ basis) / len(values) + ridge for values in centred)
        # The solution of S G S = P.
        S = _power(G, -0.5) @ _power(_power(G, 0.5) @ P @ _power(G, 0.5), 0.5) @ _power(G, -0.5)
        variances, axes = np.linalg.eigh(S)
        return cls(basis @ axes, np.sqrt(variances))

    def __call__(self, vectors: Array) -> Array:
        return vectors + (vectors @ self.directions * (self.sds - 1)) @ self.directions.T

    def undo(self, vectors: Array) -> Array:
        return Metric(self.directions, 1 / self.sds)(vectors)


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**exponent @ vectors.T
