"""What a basis is made of, and what terms need of a basis along one covariate."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pcgam.formula.variable import Variable
from pcgam.linalg import Array, Matrix


class Rows(NamedTuple):
    """Rows of a basis, as the columns and values of their few entries, each (entries, rows)."""

    columns: Array
    values: Array

    @classmethod
    def indicators(cls, codes: Array) -> "Rows":
        """Return rows that have a single one, in the column that their code gives."""
        return cls(columns=codes[None, :].astype(np.intp), values=np.ones((1, len(codes))))

    @classmethod
    def from_dense(cls, matrix: Array) -> "Rows":
        """Return the rows of a (rows, width) array, with an entry in every column."""
        values = matrix.T
        columns = np.broadcast_to(np.arange(len(values))[:, None], values.shape)
        return cls(columns=columns, values=values)

    def cross(self, other: "Rows", other_size: int) -> "Rows":
        """Return the row-wise Kronecker product.

        `other_size` is the number of columns of the other basis, whose index runs fastest.
        """
        n_entries = len(self.columns) * len(other.columns)
        shape = (n_entries, self.columns.shape[1])
        # Both are (entries, other's entries, rows).
        columns = self.columns[:, None] * other_size + other.columns
        values = self.values[:, None] * other.values
        return Rows(columns=columns.reshape(shape), values=values.reshape(shape))

    def matrix(self, width: int) -> Matrix:
        """Return the rows as a sparse matrix, of shape (rows, width)."""
        n_entries, n_rows = self.columns.shape
        row_starts = np.arange(n_rows + 1) * n_entries
        return sparse.csr_array(
            (self.values.T.ravel(), self.columns.T.ravel(), row_starts), shape=(n_rows, width)
        )


class Base(NamedTuple):
    """A term's unpenalised columns, which join the fixed effects.

    ``basis @ matrix[:, j] * units[j]`` is the column called ``names[j]``, in the user's units. A
    penalised term's first column is its constant, with an empty name.
    """

    matrix: Array
    names: list[str]
    units: Array

    @classmethod
    def empty(cls, size: int) -> "Base":
        """Return the base model of a term whose `size` coefficients are all penalised."""
        return cls(matrix=np.zeros((size, 0)), names=[], units=np.zeros(0))


class CurveBasis(Protocol):
    """`k` local functions of one covariate, with a penalty that leaves some polynomials alone.

    Curves, random curves and the margins of a surface need no more than this.
    """

    @property
    def k(self) -> int:
        """The number of functions."""

    @property
    def order(self) -> int:
        """The order of the derivative that is penalised."""

    @property
    def cyclic(self) -> bool:
        """Whether it wraps, from `high` back to `low`."""

    @property
    def low(self) -> float:
        """The first knot."""

    @property
    def high(self) -> float:
        """The last knot."""

    @property
    def n_intervals(self) -> int:
        """The number of stretches between knots."""

    def interval(self, x: Array) -> Array:
        """Return which stretch each point is in, or nearest to."""

    def evaluate(self, x: Array, slope: bool = False) -> Rows:
        """Evaluate the functions, or their derivatives."""

    def mean(self, x: Array) -> Array:
        """Return each function's average over some points."""

    def base(self, name: str) -> Base:
        """Return the polynomials that the penalty leaves alone.

        `name` is the covariate's, from which the columns are named.
        """

    def root(self) -> Array:
        """Return a root of the penalty's pseudo-inverse, its columns from smoothest to roughest."""

    def span(self, x: Variable) -> tuple[float, float]:
        """Return the range over which a curve of this variable is shown."""

    def resized(self, k: int) -> "CurveBasis":
        """Return a basis of the same kind with another `k`.

        The summary's advice tries a larger ``k`` with this before it suggests one.
        """

    def over(self, low: float, high: float) -> "CurveBasis":
        """Return a basis of the same kind on another range.

        The summary's advice tries a transform of the covariate with this before it suggests one.
        """

    def check_loaded(self) -> None:
        """Raise ValueError if what was read from a file cannot be such a basis, or is too large."""


def period_of(splines: CurveBasis) -> float | None:
    """Return the length of a basis's cycle, which starts at zero, or None if it does not wrap."""
    return splines.high if splines.cyclic else None


def product_name(names: Iterable[str]) -> str:
    """Name a product of columns, such as ``x:z``. Constants, whose names are empty, are left out."""
    return ":".join(name for name in names if name)
