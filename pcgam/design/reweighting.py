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


def reweighted_spectra(
    design: Design, sets: list[SmoothSet], weighted: Matrix, positions: list[int]
) -> list[Spectrum]:
    """Return the spectra of the smooths at some positions, given the basis's new cross-products."""
    smooths = [(each.part, *pair) for each in sets for pair in each.by_smooth()]
    terms, spectra = design.terms, []
    bases = {term: terms[term].unpenalised() for term in {smooths[p][1].term for p in positions}}
    for part, smooth, levels in (smooths[position] for position in positions):
        base = bases[smooth.term][:, : None if part.sd_unit is None else 0]
        eigenvalues = np.concatenate([_eigenvalues(own, base, weighted) for own in levels])
        spectra.append(replace(smooth.spectrum, eigenvalues=eigenvalues))
    return spectra


def _eigenvalues(coordinates: Coordinates, base: Array, weighted: Matrix) -> Array:
    start, transform, information, _, rank = coordinates
    if not rank:
        return np.zeros(0)
    block, seen = (
        weighted[start : start + transform.shape[0], start : start + transform.shape[0]],
        information > 0,
    )
    if sparse.issparse(transform):
        block = congruent(block, transform)
        if len(seen) > _WIDEST_DECOMPOSED or is_diagonal(block):
            return block.diagonal()[seen]
        return np.abs(np.linalg.eigvalsh(dense(block)[np.ix_(seen, seen)]))
    # Columns of about unit length, less their fit on the base model, keep small eigenvalues' digits.
    lengths, block = np.sqrt(information[seen]), dense(block)
    columns = transform[:, seen] / lengths
    columns -= base @ (np.linalg.pinv(base.T @ block @ base, 1e-12) @ (base.T @ block @ columns))
    values, vectors = np.linalg.eigh(columns.T @ block @ columns)
    root = np.sqrt(np.maximum(values, 1e-14 * values.max()))[:, None] * vectors.T * lengths
    return np.linalg.svd(root, compute_uv=False)[:rank] ** 2
