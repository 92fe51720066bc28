"""All the rows of a model, where a submodel has only some."""

from typing import NamedTuple

import numpy as np

from pcgam.design.design import Design
from pcgam.design.products import cross_products
from pcgam.formula.variable import Values
from pcgam.linalg import Matrix


class WholeTable(NamedTuple):
    """The rows over which terms are centred, and on which their columns must differ."""

    values: Values
    n_rows: int

    def gram(self, design: Design) -> Matrix:
        """Return the plain cross-products of a design's basis."""
        return cross_products(design, self.values, np.zeros((self.n_rows, 0))).gram

    def gram_or(self, design: Design, gram: Matrix, n_rows: int) -> Matrix:
        """Return the same, given the `gram` of some `n_rows`, which serves if those are all."""
        return gram if n_rows == self.n_rows else self.gram(design)
