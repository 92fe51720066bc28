"""Split a linear predictor into an intercept and a part for each term.

A penalised term's part is its partial effect. What those leave is a sum of fixed effects. It is
shared out so that no part depends on a factor's coding or on a covariate's origin: over the fitted
rows, each part is orthogonal to the intercept, and an interaction is to its main effects.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.design.products import cross_products
from pcgam.linalg import Array, Matrix, dense
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import column_coefficients, flat
from pcgam.terms.base import Term

# A function is no more than rounding if its sum of squares is below this share of its columns'.
_ROUNDING = 1e-11


class TermPart(NamedTuple):
    """A term's part is ``basis[:, columns] @ coefficients``, and these are (columns, draws)."""

    columns: Array
    coefficients: Array


class TermParts:
    """The parts of all a fit's terms. Those of one predictor sum to it, less any offset.

    Attributes
    ----------
    gram : matrix
        The basis's cross-products over the fitted rows, divided by their number.
    """

    def __init__(self, fitted: Fitted) -> None:
        inputs = fitted.inputs
        design = inputs.design
        self._fitted = fitted
        copies = np.ones(len(inputs.table)) if inputs.repeats is None else inputs.repeats
        no_responses = np.zeros((len(copies), 0))
        values = design.values(inputs.table)
        self.gram = cross_products(design, values, no_responses, copies / copies.sum()).gram
        # For some terms: basis coefficients, as (basis, fixed effects), of their unpenalised share.
        self._shares: dict[int, Matrix] = {}
        for parameter in design.parameters:
            self._share_out(design.positions(parameter))

    def part(self, position: int) -> TermPart:
        """Return the part of the term at a position. That of a column of ones is the intercept."""
        fitted = self._fitted
        design = fitted.inputs.design
        share = self._shares.get(position, sparse.csr_array(fitted.fixed.to_basis.shape))
        own = np.arange(design.width)[design.slices[position]]
        columns = np.union1d(own, share.nonzero()[0])
        coefficients = np.ascontiguousarray(share[columns] @ flat(fitted, "coef").T)
        if design.terms[position].penalised:
            effect = column_coefficients(fitted, fitted.fixed.to_effects, own)
            coefficients[np.searchsorted(columns, own)] += effect
        return TermPart(columns=columns, coefficients=coefficients)

    def _share_out(self, positions: range) -> None:
        """Regress what the penalised terms leave of one predictor on the terms' own functions."""
        design = self._fitted.inputs.design
        fixed = self._fitted.fixed
        in_predictor = np.zeros(design.width)
        in_predictor[design.columns(design.parameter_of(positions[0]))] = 1
        is_penalised = np.isin(np.arange(design.width), design.penalised_columns)
        of_penalised = _rows_times(is_penalised, fixed.to_effects)
        remainder = _rows_times(in_predictor, sparse.csr_array(fixed.to_basis) - of_penalised)

        functions = self._orthonormal_functions(positions)
        stacked = sparse.hstack(list(functions.values()), format="csr")
        overlaps = stacked.T @ self.gram
        # Terms that are confounded overlap, and then share what both could hold.
        inverse = np.linalg.pinv(dense(overlaps @ stacked), _ROUNDING, hermitian=True)
        weights = inverse @ dense(overlaps @ remainder)
        start = 0
        for position, block in functions.items():
            stop = start + block.shape[1]
            self._shares[position] = block @ sparse.csr_array(weights[start:stop])
            start = stop

    def _orthonormal_functions(self, positions: range) -> dict[int, Matrix]:
        """Return, by position, basis coefficients of the functions that a term may take."""
        design = self._fitted.inputs.design
        terms = design.terms
        # The intercept is first, and main effects come before their interactions and any smooths.
        in_order = sorted(positions, key=lambda i: (terms[i].penalised, len(terms[i].arguments)))
        functions: dict[int, Matrix] = {}
        for position in in_order:
            term = terms[position]
            own = _unpenalised_functions(term)
            if own is None:
                continue
            embedding = sparse.eye_array(design.width, format="csc")[:, design.slices[position]]
            whole = self._orthonormal(sparse.csr_array(embedding @ own), [])
            simpler = [
                block
                for other, block in functions.items()
                if _is_margin(terms[other], term) or self._lies_within(block, whole)
            ]
            functions[position] = self._orthonormal(whole, simpler)
        return functions

    def _orthonormal(self, functions: Matrix, without: list[Matrix]) -> Matrix:
        """Return orthonormal functions that span what these have beyond the others."""
        norms = np.sqrt(np.diag(self._products(functions, functions)))
        functions = functions @ sparse.diags_array(1 / np.where(norms > 0, norms, 1))
        if without:
            others = self._orthonormal(sparse.hstack(without, format="csr"), [])
            functions = functions - others @ sparse.csr_array(self._products(others, functions))
        squares, directions = np.linalg.eigh(self._products(functions, functions))
        is_real = squares > _ROUNDING
        return functions @ sparse.csr_array(directions[:, is_real] / np.sqrt(squares[is_real]))

    def _lies_within(self, some: Matrix, others: Matrix) -> bool:
        """Tell whether some orthonormal functions are combinations of other orthonormal ones."""
        explained = (self._products(others, some) ** 2).sum(axis=0)
        return bool(np.allclose(explained, 1))

    def _products(self, first: Matrix, second: Matrix) -> Array:
        return dense(first.T @ (self.gram @ second))


def _rows_times(factors: Array, matrix: Matrix) -> Matrix:
    return sparse.diags_array(factors.astype(float)) @ sparse.csr_array(matrix)


def _unpenalised_functions(term: Term) -> Matrix | None:
    """Return a parametric term's columns, or the heights of a smooth's levels, in its own basis."""
    if not term.penalised:
        return sparse.eye_array(term.width)
    base = term.base()
    if not (term.levels and base.names):
        return None
    return sparse.kron(sparse.eye_array(term.n_levels), base.matrix[:, :1])


def _is_margin(simpler: Term, term: Term) -> bool:
    """Tell whether a term is the intercept, or a product of some of a parametric term's variables."""
    if not simpler.arguments:
        return True
    if term.penalised:
        return False
    return {x.key for x in simpler.arguments} < {x.key for x in term.arguments}
