"""A trend and a cycle in one column: how often the cycle repeats, and each without the other."""

import numpy as np

from pcgam.design.design import source_names
from pcgam.formula.variable import Values
from pcgam.linalg import Array, Matrix
from pcgam.progress import row_chunks
from pcgam.record.inputs import Inputs
from pcgam.terms.base import Rows, Term

# A term's basis is averaged over this many of the fitted rows at a time.
_CHUNK_ROWS = 100_000


def period_along(inputs: Inputs, term: Term, column: str) -> float | None:
    """Return the length of a term's cycle in a column's own units, if it has one along that column."""
    for x, splines in zip(term.row_arguments, term.knots(), strict=False):
        if not splines.cyclic or source_names([x]) != [column]:
            continue
        # Cyclic splines run from zero to their period.
        period = splines.high
        if x.name == column:
            return period
        # The covariate is computed from the column, as year %% 1 is, so count its turns.
        source = inputs.table.columns[column]
        if source.coded:
            return None
        values = x.values(inputs.table, inputs.design.context)
        phases = values[np.argsort(source.values)] / period
        # From one row to the next, take the shorter way round the cycle.
        steps = (np.diff(phases) + 0.5) % 1 - 0.5
        n_turns = max(np.ptp(phases), abs(steps.sum()))
        return float(np.ptp(source.values) / n_turns)
    return None


def shortest_period(inputs: Inputs, positions: list[int], column: str) -> float | None:
    """Return the shortest cycle that any of some terms has along a column."""
    periods = []
    for position in positions:
        period = period_along(inputs, inputs.design.terms[position], column)
        if period:
            periods.append(period)
    return min(periods, default=None)


def on_other_time_scales(inputs: Inputs, position: int, column: str) -> list[int]:
    """Return the terms that follow just this column too, but with another period or with none.

    They are given by position, and are in the same predictor as the term at `position`.
    """
    design = inputs.design
    period = period_along(inputs, design.terms[position], column)
    positions = []
    for other in design.positions(design.parameter_of(position)):
        term = design.terms[other]
        if any(x.is_factor for x in term.arguments):
            continue
        columns = [
            name for name in source_names(term.row_arguments) if name in inputs.table.columns
        ]
        if columns == [column] and period_along(inputs, term, column) != period:
            positions.append(other)
    return positions


class AveragedTerms:
    """Terms that stand at their average over the fitted rows, each level over its own."""

    def __init__(self, inputs: Inputs, positions: list[int]) -> None:
        self.design = inputs.design
        self.positions = positions
        values = self.design.values(inputs.table) if positions else {}
        self.means = {
            position: _mean_basis(self.design.terms[position], values, len(inputs.table))
            for position in positions
        }

    def added_to(self, basis: Matrix, values: Values, rows: slice | Array) -> Matrix:
        """Fill in these terms' columns, in rows of a basis that skipped them."""
        for position, means in self.means.items():
            term = self.design.terms[position]
            levels = np.zeros(basis.shape[0], dtype=int)
            multiplier: Array | int = 1
            # A factor `by` picks each row's level, and a numeric one multiplies the basis.
            if term.by and term.levels:
                levels = values[term.by.key][rows]
            elif term.by:
                multiplier = values[term.by.key][rows]
            first_columns = self.design.slices[position].start + term.size * levels
            averaged = Rows(
                columns=first_columns + np.arange(term.size)[:, None],
                values=means[levels].T * multiplier,
            )
            basis = basis + averaged.matrix(self.design.width)
        return basis


def _mean_basis(term: Term, values: Values, n_rows: int) -> Array:
    """Return the average of a term's basis functions, with shape (levels, size)."""
    levels = values[term.by.key] if term.by and term.levels else np.zeros(n_rows, dtype=int)
    totals = np.zeros(term.width)
    for rows in row_chunks(n_rows, _CHUNK_ROWS):
        basis = term.basis([values[x.key][rows] for x in term.arguments])
        columns = basis.columns + term.size * levels[rows]
        totals += np.bincount(columns.ravel(), weights=basis.values.ravel(), minlength=term.width)
    counts = np.bincount(levels, minlength=term.n_levels)
    return totals.reshape(term.n_levels, term.size) / np.maximum(counts, 1)[:, None]
