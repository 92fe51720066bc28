"""A curvature ``T'GT`` that is left as its factors, for a climb with a large map or surface.

The cross-products ``G`` of the basis are sparse, but the transform ``T`` has a wide, full block. To
form the product, and to factor it, are both cubic in that width. To multiply by it is not, and that is
all that conjugate gradients need.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.linalg import Array, Matrix, compact, congruent, place, solve_positive
from pcgam.samplers.block_cholesky import WIDEST_ROTATION
from pcgam.samplers.latent import Layout

# A full block of more coefficients than this is worth keeping out of the product.
_WIDE = 1000
# Conjugate gradients stop when the residual is this share of the right side.
_RESIDUAL_SHARE = 1e-5
# They are given up after one iteration for so many coefficients, at about half of the dense cost.
_COEFFICIENTS_PER_ITERATION = 12


class FullBlock(NamedTuple):
    """A block's `columns` of the transform, which are zero outside some `rows`."""

    rows: slice
    columns: slice
    matrix: Array


class SplitTransform(NamedTuple):
    """The `whole` transform, and the same as its wide `full` blocks and the sparse `rest`."""

    whole: Matrix
    full: list[FullBlock]
    rest: Matrix

    def forward(self, theta: Array) -> Array:
        coefficients = self.rest @ theta
        for block in self.full:
            coefficients[block.rows] += block.matrix @ theta[block.columns]
        return coefficients

    def back(self, by_coefficients: Array) -> Array:
        by_theta = by_coefficients @ self.rest
        for block in self.full:
            by_theta[block.columns] += by_coefficients[block.rows] @ block.matrix
        return by_theta


def split_transform(layout: Layout, transform: Matrix) -> SplitTransform | None:
    """Return None unless some block is one wide piece, and full."""
    wide = [block.columns for block in layout.blocks if block.n_pieces == 1 and block.size > _WIDE]
    full = []
    is_rest = np.ones(layout.width, dtype=bool)
    for columns in wide:
        filled_rows = np.flatnonzero(abs(transform[:, columns]).sum(axis=1))
        rows = slice(int(filled_rows[0]), int(filled_rows[-1]) + 1)
        matrix = compact(transform[rows, columns])
        if not sparse.issparse(matrix):
            full.append(FullBlock(rows=rows, columns=columns, matrix=matrix))
            is_rest[columns] = False
    if not full:
        return None
    to_all_columns = sparse.eye_array(layout.width, format="csr")[is_rest]
    rest = sparse.csr_array(transform[:, is_rest]) @ to_all_columns
    return SplitTransform(whole=transform, full=full, rest=rest)


class UnformedCurvature:
    """The cross-products `gram` of the basis, under a `transform`."""

    def __init__(self, gram: Matrix, transform: SplitTransform) -> None:
        self.gram = gram
        self.transform = transform

    def __matmul__(self, theta: Array) -> Array:
        return self.transform.back(self.gram @ self.transform.forward(theta))

    @functools.cached_property
    def formed(self) -> Matrix:
        return congruent(self.gram, self.transform.whole)

    @functools.cached_property
    def outline(self) -> Matrix:
        """What the blocks' sds are judged by: all but the ties of each full block to the others.

        One that is too wide to be rotated has only its diagonal.
        """
        of_rest = congruent(self.gram, self.transform.rest)
        pieces = [(0, 0, of_rest)]
        for rows, columns, matrix in self.transform.full:
            weighted = self.gram[rows, rows] @ matrix
            if matrix.shape[1] > WIDEST_ROTATION:
                own = sparse.diags_array(np.einsum("ij,ij->j", matrix, weighted)).tocsr()
            else:
                own = matrix.T @ weighted
            pieces.append((columns.start, columns.start, own))
        return place(pieces, of_rest.shape)

    def solve(self, precision: Matrix, right: Array) -> Array:
        """Solve with the sum of this and a prior's `precision`."""
        # At a unit diagonal the iterations are few, and the residual is free of the columns' units.
        scales = (self.outline.diagonal() + precision.diagonal()) ** -0.5

        def product(scaled: Array) -> Array:
            theta = scales * scaled
            return scales * (self @ theta + precision @ theta)

        scaled_solution, failed = sparse.linalg.cg(
            sparse.linalg.LinearOperator(precision.shape, matvec=product, dtype=float),
            scales * right,
            rtol=_RESIDUAL_SHARE,
            maxiter=len(right) // _COEFFICIENTS_PER_ITERATION,
        )
        if failed:
            return solve_positive(compact(self.formed + precision), right)
        return scales * scaled_solution


def formed(curvature: Matrix | UnformedCurvature) -> Matrix:
    """Return a curvature of either kind as a matrix."""
    return curvature.formed if isinstance(curvature, UnformedCurvature) else curvature


def outline(curvature: Matrix | UnformedCurvature) -> Matrix:
    """Return at least the `UnformedCurvature.outline` of a curvature of either kind."""
    return curvature.outline if isinstance(curvature, UnformedCurvature) else curvature
