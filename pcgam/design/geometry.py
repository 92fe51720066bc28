"""Diagonalise a part of a term against the cross-products of one level's rows.

Cross-products ``G`` are held as square roots ``F``, with ``F'F = G``, so that small eigenvalues keep
their digits.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.design.graph_spectrum import graph_precisions
from pcgam.design.spectrum import Spectrum
from pcgam.linalg import DENSE_WIDTH, Array, Matrix, dense, is_diagonal, one_thread
from pcgam.terms.base import Part
from pcgam.terms.graph_root import GraphRoot

# No row touches a basis function whose length is at most this share of the longest one's.
_UNTOUCHED_TOLERANCE = 1e-12
# At a unit diagonal, a square root of cross-products keeps the eigenvalues above this.
_ROOT_TOLERANCE = 1e-14
# At a unit diagonal, the rank of cross-products counts the eigenvalues above this.
_RANK_TOLERANCE = 1e-11
# The rows show a direction of a part if its singular value is above this share of the part's size.
_VISIBLE_TOLERANCE = 1e-7
# An eigenvalue of cross-products keeps eight digits if it is this share of the largest.
_LEAST_EXACT_SQUARE = 1e-8


class Axes(NamedTuple):
    """Coordinates whose weighted cross-products are diagonal.

    `transform` turns the coordinates into basis coefficients, and `information` is that diagonal.
    """

    transform: Matrix
    information: Array


class Diagonalised(NamedTuple):
    """A part's `spectrum`, and a function that gives its `axes`, of which there are `size`.

    Priors need only the spectrum. So a large map's axes, which cost far more, wait for a sampler.
    """

    axes: Callable[[], Axes]
    size: int
    spectrum: Spectrum


class LevelGeometry:
    """One level's cross-products, without and with weights.

    A part's columns are made orthogonal to the `base` over the level's rows, if they are to be
    `centred`.

    `base` holds the term's unpenalised columns as basis coefficients. If there are no weights,
    `weighted` is the very same object as `gram`, which saves work. A random effect is not
    `centred`.
    """

    def __init__(self, gram: Matrix, weighted: Matrix, base: Array, centred: bool) -> None:
        self.gram = gram
        self.weighted = weighted
        self.base = base
        self.centred = centred

    @functools.cached_property
    def _factor(self) -> Matrix:
        """A square root of the cross-products without weights."""
        return _square_root(self.gram)

    @functools.cached_property
    def _weighted_factor(self) -> Matrix:
        """A square root of the cross-products with weights."""
        if self.weighted is self.gram:
            return self._factor
        return _square_root(self.weighted)

    def diagonalise(self, part: Part) -> Diagonalised:
        """Return a part's coordinates on these rows, and its spectrum."""
        if part.root is None:
            # One coefficient for each group, and no row is in two groups.
            information = self.weighted.diagonal()
            identity = sparse.eye_array(len(information)).tocsr()
            return already_diagonal(identity, information, lowest=part.base_edf)
        if part.sd_unit is not None:
            # The intercept or the slope of a random curve, which is a single column.
            information = ((self._weighted_factor @ part.root) ** 2).sum(axis=0)
            return already_diagonal(part.root, information, lowest=0)
        eigenvalues = self._sparse_eigenvalues(part)
        if eigenvalues is None:
            return self._rotate(part.dense_root, part.base_edf)

        @functools.cache
        def axes() -> Axes:
            with one_thread():
                return self._rotate(part.dense_root, part.base_edf, eigenvalues).axes()

        spectrum = Spectrum(lowest=part.base_edf, eigenvalues=eigenvalues)
        return Diagonalised(axes=axes, size=part.root.shape[1], spectrum=spectrum)

    def _sparse_eigenvalues(self, part: Part) -> Array | None:
        """Return a large map's spectrum, unless serial noise ties its regions or digits are lost."""
        is_large_map = isinstance(part.root, GraphRoot) and part.root.shape[1] > DENSE_WIDTH
        if not (is_large_map and is_diagonal(self.weighted) and self.weighted.diagonal().any()):
            return None
        precisions = graph_precisions(part.root.laplacian, self.weighted.diagonal())
        if not (len(precisions) and _keep_their_digits(precisions)):
            return None
        return 1 / precisions

    def _rotate(self, root: Array, base_edf: int, eigenvalues: Array | None = None) -> Diagonalised:
        """With ``F R = U S V'``, the columns ``R V`` have the diagonal cross-products ``S^2``.

        ``F`` is the weighted square root, and ``R`` the part's `root`, less its fit on the base if
        it is to be `centred`. The spectrum's `eigenvalues` can be given, if they are known already.
        """
        n_coordinates = root.shape[1]
        remainder = self._without_base(root, self._factor) if self.centred else root
        columns = self._weighted_factor @ remainder
        singular_values, rotation = _principal_axes(columns)

        # The rank of the part is the number of directions that the rows show beyond the base.
        basis_rank = gram_rank(self.gram)
        base_rank = min(basis_rank, int(np.linalg.matrix_rank(self._factor @ self.base)))
        rank = min(basis_rank - base_rank, len(singular_values))
        if self.base.shape[1] + n_coordinates < len(root):
            # A part that spans less than the basis can be less visible than the basis is.
            part_size = np.linalg.norm(self._weighted_factor @ root)
            rank = min(rank, np.sum(singular_values > _VISIBLE_TOLERANCE * part_size))

        # A centred part has lost its fit on the base, so the rows inform only `rank` coordinates.
        # An uncentred one keeps it, and counts from as much of the base as the level's rows show.
        if self.centred:
            n_informed = rank
            lowest = base_edf
        else:
            n_informed = min(basis_rank, len(singular_values))
            lowest = base_rank
        information = np.zeros(n_coordinates)
        information[:n_informed] = singular_values[:n_informed] ** 2
        axes = Axes(transform=remainder @ rotation.T, information=information)

        if eigenvalues is None:
            if self.weighted is not self.gram or not self.centred:
                # Degrees of freedom count what is left after a weighted fit of the base model.
                columns = self._weighted_factor @ self._without_base(root, self._weighted_factor)
                singular_values = _singular_values(columns)
            eigenvalues = singular_values[:rank] ** 2
        return Diagonalised(
            axes=lambda: axes,
            size=n_coordinates,
            spectrum=Spectrum(lowest=lowest, eigenvalues=eigenvalues[eigenvalues > 0]),
        )

    def _without_base(self, root: Array, factor: Matrix) -> Array:
        """Return ``R - X pinv(F X) F R``: a root less its least-squares fit on the base ``X``."""
        coefficients = np.linalg.pinv(factor @ self.base) @ (factor @ root)
        return root - self.base @ coefficients


def _principal_axes(columns: Array) -> tuple[Array, Array]:
    """Return ``S``, from the largest down, and a square ``V'``."""
    n_rows, n_columns = columns.shape
    if DENSE_WIDTH < n_columns <= n_rows:
        squares, axes = np.linalg.eigh(columns.T @ columns)
        if _keep_their_digits(squares):
            return np.sqrt(squares[::-1]), axes[:, ::-1].T
    _, singular_values, rotation = np.linalg.svd(columns, full_matrices=n_rows < n_columns)
    return singular_values, rotation


def _singular_values(columns: Array) -> Array:
    n_rows, n_columns = columns.shape
    if DENSE_WIDTH < n_columns <= n_rows:
        squares = np.linalg.eigvalsh(columns.T @ columns)
        if _keep_their_digits(squares):
            return np.sqrt(squares[::-1])
    return np.linalg.svd(columns, compute_uv=False)


def _keep_their_digits(squares: Array) -> bool:
    """Tell whether rising eigenvalues of cross-products can stand in for the slower SVD."""
    return bool(squares[0] > _LEAST_EXACT_SQUARE * squares[-1])


def already_diagonal(transform: Matrix, information: Array, lowest: int) -> Diagonalised:
    """Describe coordinates that need no rotation, so that their information is their spectrum."""
    spectrum = Spectrum(lowest=lowest, eigenvalues=information[information > 0])
    axes = Axes(transform=transform, information=information)
    return Diagonalised(axes=lambda: axes, size=len(information), spectrum=spectrum)


def gram_rank(gram: Matrix) -> int:
    """Return the rank of a basis, given its cross-products."""
    if is_diagonal(gram):
        return int(np.count_nonzero(gram.diagonal()))
    unit_gram, _ = _unit_gram(gram)
    return int(np.sum(np.linalg.eigvalsh(unit_gram) > _RANK_TOLERANCE))


def _unit_gram(gram: Matrix) -> tuple[Array, Array]:
    """Return cross-products scaled to a unit diagonal, and the lengths of the basis functions.

    Basis functions that no row touches get zeros.
    """
    norms = np.sqrt(gram.diagonal())
    is_touched = norms > _UNTOUCHED_TOLERANCE * norms.max()
    inverse_norms = np.divide(1, norms, out=np.zeros_like(norms), where=is_touched)
    unit_gram = dense(gram) * inverse_norms * inverse_norms[:, None]
    return unit_gram, norms


def _square_root(gram: Matrix) -> Matrix:
    """Return ``F`` with ``F'F = gram``. It may have fewer rows than columns."""
    if is_diagonal(gram):
        return sparse.diags_array(np.sqrt(gram.diagonal())).tocsr()
    unit_gram, norms = _unit_gram(gram)
    eigenvalues, eigenvectors = np.linalg.eigh(unit_gram)
    is_kept = eigenvalues > _ROOT_TOLERANCE
    return np.sqrt(eigenvalues[is_kept, None]) * eigenvectors[:, is_kept].T * norms
