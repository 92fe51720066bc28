"""A trend and a cycle in one column: how often the cycle repeats, and each without the other."""

import numpy as np

from pcgam.design.design import source_names
from pcgam.formula.variable import Values
from pcgam.linalg import Array, Matrix
from pcgam.progress import row_chunks
from pcgam.record.inputs import Inputs
from pcgam.terms.base import Rows, Term


def period_along(inputs: Inputs, term: Term, column: str) -> float | None:
    """Return the length of a term's cycle in a column's own units, if it has one along that column."""
    for x, splines in zip(term.arguments, term.knots(), strict=False):
        if not splines.cyclic or source_names([x]) != [column]:
            continue
        if x.name == column:
            return splines.high
        # The covariate is computed from the column, as year %% 1 is, so count its turns.
        raw = inputs.table.columns[column]
        if raw.coded:
            return None
        turns = x.values(inputs.table, inputs.design.context)[np.argsort(raw.values)] / splines.high
        wrapped_steps = (np.diff(turns) + 0.5) % 1 - 0.5
        return float(np.ptp(raw.values) / max(np.ptp(turns), abs(wrapped_steps.sum())))
    return None


def shortest_period(inputs: Inputs, positions: list[int], column: str) -> float | None:
    """Return the shortest cycle that any of some terms has along a column."""
    periods = [period_along(inputs, inputs.design.terms[i], column) for i in positions]
    return min(filter(None, periods), default=None)


def on_other_time_scales(inputs: Inputs, position: int, column: str) -> list[int]:
    """Return the terms that follow just this column too, but with another period or with none."""
    design = inputs.design
    own_period = period_along(inputs, design.terms[position], column)
    found = []
    for other in design.positions(design.parameter_of(position)):
        term = design.terms[other]
        numeric = [x for x in term.arguments if not x.is_factor]
        names = [name for name in source_names(numeric) if name in inputs.table.columns]
        if names != [column] or len(numeric) < len(term.arguments):
            continue
        if period_along(inputs, term, column) != own_period:
            found.append(other)
    return found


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

    def added_to(self, basis: Matrix, values: Values, rows: slice) -> Matrix:
        """Fill in these terms' columns, in rows of a basis that skipped them."""
        for position, means in self.means.items():
            term = self.design.terms[position]
            by = values[term.by.key][rows] if term.by else np.ones(basis.shape[0])
            levels = by if term.levels else np.zeros(len(by), dtype=int)
            first = self.design.slices[position].start + term.size * levels
            averaged = Rows(
                columns=first + np.arange(term.size)[:, None],
                values=means[levels].T * (1 if term.levels else by),
            )
            basis = basis + averaged.matrix(self.design.width)
        return basis


def _mean_basis(term: Term, values: Values, n_rows: int) -> Array:
    """Return the average of a term's basis functions, with shape (levels, size)."""
    levels = values[term.by.key] if term.by and term.levels else np.zeros(n_rows, dtype=int)
    totals = np.zeros(term.width)
    for rows in row_chunks(n_rows, 100_000):
        basis = term.basis([values[x.key][rows] for x in term.arguments])
        columns = basis.columns + term.size * levels[rows]
        totals += np.bincount(columns.ravel(), basis.values.ravel(), term.width)
    counts = np.bincount(levels, minlength=term.n_levels)
    return totals.reshape(term.n_levels, term.size) / np.maximum(counts, 1)[:, None]
