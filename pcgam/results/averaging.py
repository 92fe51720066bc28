"""Average rows within cells, draw by draw. Every result that is an average goes through here."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from pcgam.linalg import Array, Matrix


@dataclass(frozen=True)
class Averaging:
    """Each row's cell, or -1 if it is in none, and its share of that cell's mean."""

    cell_of_row: Array
    shares: Array
    n_cells: int

    @classmethod
    def within(cls, cell_of_row: Array, n_cells: int, copies: Array | None = None) -> Self:
        """Count each row once, or as often as it has `copies`."""
        if copies is None:
            copies = np.ones(len(cell_of_row))
        counts = cell_of_row >= 0
        totals = np.bincount(cell_of_row[counts], copies[counts], minlength=n_cells)
        shares = np.zeros(len(cell_of_row))
        shares[counts] = copies[counts] / totals[cell_of_row[counts]]
        return cls(cell_of_row=cell_of_row, shares=shares, n_cells=n_cells)

    def matrix(self, rows: slice = slice(None)) -> Matrix:
        """Return the matrix, (cells, rows), that gives what some rows add to each cell's mean."""
        cells = self.cell_of_row[rows]
        counted = np.flatnonzero(cells >= 0)
        entries = (self.shares[rows][counted], (cells[counted], counted))
        return sparse.csr_array(entries, shape=(self.n_cells, len(cells)))

    def means(self, chunks: Iterable[Array]) -> Array:
        """Return the means, (cells, draws), of consecutive chunks with shape (rows, draws)."""
        means = np.zeros((self.n_cells, 0))
        start = 0
        for draws in chunks:
            if start == 0:
                means = np.zeros((self.n_cells, draws.shape[1]))
            matrix = self.matrix(slice(start, start + len(draws)))
            start += len(draws)
            # A chunk may hold few of very many cells.
            reached = np.flatnonzero(np.diff(matrix.indptr))
            means[reached] += matrix[reached] @ draws
        return means

    def mixes(self, labels: Array) -> bool:
        """Tell whether the rows of any one cell differ in their `labels`."""
        counts = self.cell_of_row >= 0
        combinations = np.unique([self.cell_of_row[counts], labels[counts]], axis=1)
        return combinations.shape[1] > len(np.unique(self.cell_of_row[counts]))
