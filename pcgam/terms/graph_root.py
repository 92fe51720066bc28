"""The root of a covariance whose precision is a graph's Laplacian.

The Laplacian is sparse and the root is not, so the root is worked out only when it is read.
"""

import functools

import numpy as np
from scipy import linalg

from pcgam.linalg import Array, Matrix


class GraphRoot:
    """The differences within a graph's components, and the heights of those that have no data.

    Attributes
    ----------
    laplacian : sparse matrix, shape (regions, regions)
    members : ndarray, shape (regions, components)
        Indicators of the connected components.
    has_data : ndarray of bool, shape (components,)
    """

    def __init__(self, laplacian: Matrix, members: Array, has_data: Array) -> None:
        self.laplacian = laplacian
        self.members = members
        self.has_data = has_data

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the `matrix`."""
        n_regions = len(self.members)
        return n_regions, n_regions - int(self.has_data.sum())

    @functools.cached_property
    def matrix(self) -> Array:
        """The root itself."""
        members = self.members
        # With one region of each component held at zero, the others have a proper precision, U'U.
        # So inv(U) is a root of their covariance, and centring each component frees that region.
        is_free = np.ones(len(members), dtype=bool)
        is_free[members.argmax(axis=0)] = False
        within_components = np.zeros((len(members), int(is_free.sum())))
        if is_free.any():
            upper = linalg.cholesky(self.laplacian[is_free][:, is_free].toarray())
            within_components[is_free], _ = linalg.lapack.dtrtri(upper)
        within_components -= members @ (
            members.T @ within_components / members.sum(axis=0)[:, None]
        )
        return np.hstack([within_components, members[:, ~self.has_data]])
