"""Refuse a random effect whose posterior would be its prior in disguise."""

import numpy as np
from scipy import sparse

from pcgam.assembly.planning.least_squares import Whitened
from pcgam.design.design import Design
from pcgam.errors import FormulaError
from pcgam.linalg import Matrix
from pcgam.terms.base import Term

# The fixed effects span a column if they leave no more than this share of its sum of squares.
_UNEXPLAINED_SHARE = 1e-9


def check_groups_identified(design: Design, whitened: Whitened, weighted: Matrix) -> None:
    """Refuse a random effect that the fixed effects already span.

    `weighted` has the basis's weighted cross-products. An `exchangeable` term is a random effect.
    """
    for term, columns in zip(design.terms, design.slices, strict=True):
        if not term.exchangeable:
            continue
        # With Z the levels' columns, A the basis and X the orthonormal fixed effects, compare each
        # column's sum of squares, diag(Z'WZ), with that of its projection on X, the rows of Z'WX.
        to_levels = _to_level_columns(term)
        with_basis = to_levels @ weighted[columns]  # Z'WA
        sum_squares = (with_basis[:, columns] @ to_levels.T).diagonal()
        explained = ((with_basis @ whitened.transform) ** 2).sum(axis=1)
        if np.all(sum_squares - explained <= _UNEXPLAINED_SHARE * sum_squares):
            raise FormulaError(
                f"{term.label}: every level of {term.group.name!r} already has a fixed effect, from "
                "the factor itself or from a by= that uses it, so the data say nothing about this "
                "term. Remove one of the two."
            )


def _to_level_columns(term: Term) -> Matrix:
    """Return the matrix whose rows combine a term's columns into one for each level."""
    # A term without splines has one column for each level already.
    if not term.knots():
        return sparse.csr_array(sparse.eye_array(term.width))
    # Of a random curve it is the intercepts that a factor would repeat: the sums of its splines.
    sums = sparse.kron(sparse.eye_array(term.n_levels), np.ones((1, term.size)), format="csr")
    return sparse.csr_array(sums)
