"""The distinct times of each series, at which a latent process has its values."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.dependence.serial.order import SeriesTimes, order_of
from pcgam.linalg import Array, Matrix

# Times are one if they differ by at most this many units of rounding, as 0.1 + 0.2 and 0.3 do.
_TIED_ROUNDINGS = 4


class Nodes(NamedTuple):
    """Distinct times, in order of series and time.

    Attributes
    ----------
    of_row : ndarray
        Each row's node.
    places : SeriesTimes
        Each node's time and series.
    gaps : ndarray
        Each node's gap from the one before, in steps; infinite at the start of a series.
    """

    of_row: Array
    places: SeriesTimes
    gaps: Array

    @classmethod
    def among(cls, rows: SeriesTimes, step: float) -> "Nodes":
        """Find the nodes of some rows."""
        order = order_of(rows.times, rows.series, step)
        rounding = _TIED_ROUNDINGS * np.spacing(np.abs(rows.times).max(initial=0))
        starts_node = order.gaps * step > rounding
        of_row = np.empty(len(order.rows), dtype=np.intp)
        of_row[order.rows] = np.cumsum(starts_node) - 1
        first_rows = order.rows[starts_node]
        places = SeriesTimes(times=rows.times[first_rows], series=rows.series[first_rows])
        return cls(of_row=of_row, places=places, gaps=order.gaps[starts_node])

    @property
    def size(self) -> int:
        return len(self.gaps)

    def indicators(self) -> Matrix:
        """Return the matrix, (rows, nodes), that gives each row its node's value."""
        n_rows = len(self.of_row)
        entries = (np.ones(n_rows), self.of_row, np.arange(n_rows + 1))
        return sparse.csr_array(entries, shape=(n_rows, self.size))
