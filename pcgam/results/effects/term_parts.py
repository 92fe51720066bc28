"""Split a linear predictor into an intercept and a part for each term.

A penalised term's part is its partial effect. What those leave is a sum of fixed effects. It is
shared out so that no part depends on a factor's coding or on a covariate's origin: over the fitted
rows, each part is orthogonal to the intercept, and an interaction or a power is to its *margins*,
the simpler products of its variables. A smooth's straight line is a margin too, so beside ``x:z``
the part of ``s(x)`` gains the slope that ``x`` has at the average ``z``.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.design.design import Design
from pcgam.design.products import cross_products
from pcgam.formula.powers import powers_in
from pcgam.linalg import Array, Matrix, compact, dense
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import flat

# A function is no more than rounding if its sum of squares is below this share of its columns'.
_ROUNDING = 1e-11


class TermPart(NamedTuple):
    """A term's part is ``basis[:, columns] @ coefficients``, and these are (columns, draws)."""

    columns: Array
    coefficients: Array


class _Block(NamedTuple):
    """Unpenalised functions of one term, as basis coefficients, and the `powers` that they multiply.

    Of blocks with the same powers, that with the earliest `turn` takes what they have in common.
    """

    position: int
    functions: Matrix
    powers: Counter[str]
    turn: int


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
        design = self._fitted.inputs.design
        columns, mapping = self.unpenalised(position)
        coefficients = np.ascontiguousarray(compact(mapping) @ flat(self._fitted, "coef").T)
        if design.terms[position].penalised:
            own = np.arange(design.width)[design.slices[position]]
            among_penalised = np.searchsorted(design.penalised_columns, own)
            splines = flat(self._fitted, "spline_coef")[:, among_penalised]
            coefficients[np.searchsorted(columns, own)] += splines.T
        return TermPart(columns=columns, coefficients=coefficients)

    def unpenalised(self, position: int) -> tuple[Array, Matrix]:
        """Return a part's columns, and the map from the fixed effects to their coefficients."""
        design = self._fitted.inputs.design
        fixed = self._fitted.fixed
        is_own = np.zeros(design.width, dtype=bool)
        is_own[design.slices[position]] = True
        mapping = self._shares.get(position, sparse.csr_array(fixed.to_basis.shape))
        if design.terms[position].penalised:
            mapping = mapping + _rows_times(is_own, fixed.to_effects)
        columns = np.union1d(np.flatnonzero(is_own), mapping.nonzero()[0])
        return columns, sparse.csr_array(mapping)[columns]

    def covariances(self, columns: Array, first: Array, second: Array) -> Array:
        """Return the covariances, over the fitted rows, of functions with these coefficients."""
        means = self._means(columns)
        products = first.T @ (self.gram[columns][:, columns] @ second)
        return products - np.outer(means @ first, means @ second)

    def sds(self, part: TermPart) -> Array:
        """Return a part's sd over the fitted rows, in each draw."""
        columns, coefficients = part
        products = self.gram[columns][:, columns] @ coefficients
        mean_squares = np.einsum("ij,ij->j", coefficients, products)
        return np.sqrt(np.maximum(mean_squares - (self._means(columns) @ coefficients) ** 2, 0))

    def _means(self, columns: Array) -> Array:
        """Return some columns' means, which are their products with the first, of ones."""
        return dense(self.gram[[0]])[0, columns]

    def _share_out(self, positions: range) -> None:
        """Regress what the penalised terms leave of one predictor on the terms' own functions."""
        design = self._fitted.inputs.design
        fixed = self._fitted.fixed
        in_predictor = np.zeros(design.width)
        in_predictor[design.columns(design.parameter_of(positions[0]))] = 1
        is_penalised = np.isin(np.arange(design.width), design.penalised_columns)
        of_penalised = _rows_times(is_penalised, fixed.to_effects)
        remainder = _rows_times(in_predictor, sparse.csr_array(fixed.to_basis) - of_penalised)

        blocks = self._orthonormal_blocks(positions)
        stacked = _side_by_side([block.functions for block in blocks])
        # Terms that are confounded overlap, and then share what both could hold.
        inverse = np.linalg.pinv(self._products(stacked, stacked), _ROUNDING, hermitian=True)
        weights = inverse @ self._products(stacked, remainder)
        start = 0
        for block in blocks:
            stop = start + block.functions.shape[1]
            share = _combined(block.functions, weights[start:stop])
            self._shares[block.position] = share + self._shares.get(block.position, 0)
            start = stop

    def _orthonormal_blocks(self, positions: range) -> list[_Block]:
        """Return the functions that each term may take, beyond those of simpler ones."""
        design = self._fitted.inputs.design
        stated = [block for position in positions for block in _blocks_of(design, position)]
        blocks: list[_Block] = []
        for block in sorted(stated, key=lambda block: (block.powers.total(), block.turn)):
            whole = self._orthonormal(block.functions, [])
            simpler = [
                earlier.functions
                for earlier in blocks
                if earlier.powers <= block.powers or self._lies_within(earlier.functions, whole)
            ]
            blocks.append(block._replace(functions=self._orthonormal(whole, simpler)))
        return blocks

    def _orthonormal(self, functions: Matrix, without: list[Matrix]) -> Matrix:
        """Return orthonormal functions that span what these have beyond the others."""
        norms = np.sqrt(np.diag(self._products(functions, functions)))
        functions = functions @ sparse.diags_array(1 / np.where(norms > 0, norms, 1))
        if without:
            others = self._orthonormal(_side_by_side(without), [])
            functions = functions - _combined(others, self._products(others, functions))
        squares, directions = np.linalg.eigh(self._products(functions, functions))
        is_real = squares > _ROUNDING
        return _combined(functions, directions[:, is_real] / np.sqrt(squares[is_real]))

    def _lies_within(self, some: Matrix, others: Matrix) -> bool:
        """Tell whether some orthonormal functions are combinations of other orthonormal ones."""
        explained = (self._products(others, some) ** 2).sum(axis=0)
        return bool(np.all(explained > 1 - _ROUNDING))

    def _products(self, first: Matrix, second: Matrix) -> Array:
        """Return the mean products of two sets of functions, over the fitted rows."""
        used = _rows_in_use(first)
        also_used = _rows_in_use(second)
        gram = self.gram[used][:, also_used]
        return dense(first[used]).T @ (gram @ dense(second[also_used]))


def _rows_in_use(functions: Matrix) -> Array:
    """Return the members of the basis that some functions use. They are few, but densely used."""
    return np.flatnonzero(abs(functions).sum(axis=1))


def _combined(functions: Matrix, weights: Array) -> Matrix:
    """Return ``functions @ weights``, as a sparse matrix."""
    used = _rows_in_use(functions)
    embedding = sparse.eye_array(functions.shape[0], format="csc")[:, used]
    return sparse.csr_array(embedding @ sparse.csr_array(dense(functions[used]) @ weights))


def _side_by_side(blocks: list[Matrix]) -> Matrix:
    return sparse.hstack(blocks, format="csr")


def _rows_times(factors: Array, matrix: Matrix) -> Matrix:
    return sparse.diags_array(factors.astype(float)) @ sparse.csr_array(matrix)


def _blocks_of(design: Design, position: int) -> list[_Block]:
    """Return a parametric term's columns, or each column of a smooth's base model for all levels."""
    term = design.terms[position]
    embedding = sparse.eye_array(design.width, format="csr")[:, design.slices[position]]
    if not term.penalised:
        powers = sum((powers_in(x.text) for x in term.arguments), start=Counter())
        return [_Block(position=position, functions=embedding, powers=powers, turn=1)]
    base = term.base()
    blocks = []
    for column, name in zip(base.matrix.T, base.names, strict=True):
        # A name is such as "x", "x^2" or "x:z", and is empty for the constant.
        powers = powers_in(term.by.text) if term.by else Counter()
        for x in term.row_arguments:
            if x.name in name.split(":"):
                powers += powers_in(x.text)
        if name and not powers:
            powers = Counter([f"{term.label} {name}"])
        if powers:
            by_level = sparse.kron(sparse.eye_array(term.n_levels), column[:, None])
            # A factor keeps the heights of its levels, but a smooth keeps its line.
            turn = 0 if name or not term.centred else 2
            functions = sparse.csr_array(embedding @ by_level)
            blocks.append(_Block(position=position, functions=functions, powers=powers, turn=turn))
    return blocks
