"""Smooths' spectra under other weights than they were built with, which need not be diagonal."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pcgam.design.design import Design
from pcgam.design.smooths import Coordinates, SmoothSet
from pcgam.design.spectrum import Spectrum
from pcgam.linalg import Array, Matrix, congruent, dense, is_diagonal

# A random effect with more levels than this is taken level by level, whatever the weights.
_WIDEST_DECOMPOSED = 2000
# A direction of the base model with less than this share of the largest information is not fitted.
_BASE_TOLERANCE = 1e-12
# Eigenvalues are raised to this share of the largest, as rounding can leave them below zero.
_EIGENVALUE_FLOOR = 1e-14


def reweighted_spectra(
    design: Design, sets: list[SmoothSet], weighted: Matrix, positions: list[int]
) -> list[Spectrum]:
    """Return the spectra of the smooths at some positions, given the basis's new cross-products.

    Serial noise needs this, since its weights, and so the degrees of freedom at a given scale,
    change with the correlation. `positions` count through the smooths of all the `sets`, in order.
    """
    smooths = []
    for smooth_set in sets:
        for smooth, levels in smooth_set.by_smooth():
            smooths.append((smooth_set.part, smooth, levels))

    terms = design.terms
    bases: dict[int, Array] = {}  # by term, as many smooths may have the same one
    spectra = []
    for position in positions:
        part, smooth, levels = smooths[position]
        if smooth.term not in bases:
            bases[smooth.term] = terms[smooth.term].unpenalised()
        base = bases[smooth.term]
        if part.sd_unit is not None:
            # A random intercept or slope has no base model to be counted from.
            base = base[:, :0]
        by_level = [_level_eigenvalues(coordinates, base, weighted) for coordinates in levels]
        spectra.append(replace(smooth.spectrum, eigenvalues=np.concatenate(by_level)))
    return spectra


def _level_eigenvalues(coordinates: Coordinates, base: Array, weighted: Matrix) -> Array:
    """Return what one level adds to a smooth's spectrum."""
    if coordinates.rank == 0:
        return np.zeros(0)
    columns = slice(coordinates.start, coordinates.start + coordinates.transform.shape[0])
    gram = weighted[columns, columns]
    # Only a random intercept or slope with a coefficient for each group has a sparse transform.
    if sparse.issparse(coordinates.transform):
        return _random_effect_eigenvalues(coordinates, gram)
    return _eigenvalues_beyond_base(coordinates, base, dense(gram))


def _random_effect_eigenvalues(coordinates: Coordinates, gram: Matrix) -> Array:
    """Return the eigenvalues of ``T'GT``, with transform ``T``, among the groups that have data."""
    is_informed = coordinates.information > 0
    products = congruent(gram, coordinates.transform)
    if len(is_informed) > _WIDEST_DECOMPOSED or is_diagonal(products):
        return products.diagonal()[is_informed]
    informed_products = dense(products)[np.ix_(is_informed, is_informed)]
    return np.abs(np.linalg.eigvalsh(informed_products))


def _eigenvalues_beyond_base(coordinates: Coordinates, base: Array, gram: Array) -> Array:
    """Return the eigenvalues of ``T'GT``, once the transform ``T`` has lost its fit on the base."""
    # Columns of about unit length, less their fit on the base model, keep small eigenvalues' digits.
    is_informed = coordinates.information > 0
    lengths = np.sqrt(coordinates.information[is_informed])
    columns = coordinates.transform[:, is_informed] / lengths
    base_inverse = np.linalg.pinv(base.T @ gram @ base, rcond=_BASE_TOLERANCE)
    columns -= base @ (base_inverse @ (base.T @ gram @ columns))

    eigenvalues, eigenvectors = np.linalg.eigh(columns.T @ gram @ columns)
    eigenvalues = np.maximum(eigenvalues, _EIGENVALUE_FLOOR * eigenvalues.max())
    # With the lengths put back, root' root = T'GT.
    root = np.sqrt(eigenvalues)[:, None] * eigenvectors.T * lengths
    singular_values = np.linalg.svd(root, compute_uv=False)
    return singular_values[: coordinates.rank] ** 2
