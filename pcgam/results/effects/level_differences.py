"""The linear predictor at one level of a factor minus that at another, along a term's covariates.

Every term that changes with the factor takes part. Other columns are the same at both levels, and
where they matter to the difference it is averaged over their values in the fitted rows.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from pcgam.data.columns import Column
from pcgam.data.table import Table
from pcgam.design.confounding import changes_with_aliases
from pcgam.design.design import source_names
from pcgam.errors import DataError, FormulaError, listing, warn
from pcgam.formula.inverse import invert
from pcgam.formula.variable import Values, Variable
from pcgam.linalg import Array, Matrix, compact
from pcgam.progress import row_chunks
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.results.effects.grids import TermGrid, labelled, positions, with_distance
from pcgam.results.effects.partial import band_attrs, mark_excluded
from pcgam.results.intervals import summarise
from pcgam.results.posterior import product_chunks, some_coefficients
from pcgam.terms.base import Term

# A term that must be averaged at every point of the grid takes this many rows, evenly by rank.
_MOST_AVERAGED = 2000
_ROWS_AT_ONCE = 100_000


def difference(
    fitted: Fitted, position: int, a: Any, b: Any, at: Any, prob: float | None, simultaneous: bool
) -> xr.Dataset:
    """Return level `a` minus level `b` of a term's ``by`` factor."""
    inputs, term = fitted.inputs, fitted.inputs.design.terms[position]
    if not (term.by and term.levels):
        raise FormulaError(f"{term.label} has no levels to compare. Fit it with by= a factor.")
    grid, levels = TermGrid(inputs, term, at), term.by.encode([a, b])
    contrast = _Contrast(inputs, term, term.by, grid, levels, with_nested=False)
    if changes_with_aliases(fitted.fixed.aliases, contrast.matrix).any():
        plain, contrast = contrast, _Contrast(inputs, term, term.by, grid, levels, with_nested=True)
        if changes_with_aliases(fitted.fixed.aliases, contrast.matrix).any():
            raise DataError(
                f"{term.label}: the data cannot identify {a!r} minus {b!r}, because another factor "
                f"is nested in {term.by.name} and has fixed effects of its own, from a term or a by=. "
                "Make that factor a random effect, as in (1 | g)."
            )
        warn(
            f"{a!r} and {b!r} also differ in {listing(sorted(contrast.changed - plain.changed))}, "
            f"which is confounded with {term.by.name}. The difference includes it."
        )
    if contrast.averaged:
        warn(
            f"The difference between {a!r} and {b!r} changes with {listing(contrast.averaged)}, so it "
            "is averaged over the values in the fitted rows. For values of your own, subtract one "
            "row of predict_draws() from another."
        )

    used = np.unique(contrast.matrix.nonzero()[1])
    coefficients = some_coefficients(fitted, fitted.fixed.to_basis, used)
    chunks = product_chunks(compact(contrast.matrix[:, used]), coefficients)
    attrs = band_attrs(term, prob, simultaneous) | {"a": str(a), "b": str(b)}
    attrs["averaged_over"] = ", ".join(contrast.averaged) or None
    table = labelled(summarise(chunks, prob, simultaneous), grid.axes, attrs)
    if len(grid.axes) > 1:
        rows = np.isin(positions(fitted, term, term.by), levels)
        data = [positions(fitted, term, axis.variable)[rows] for axis in grid.axes]
        table = with_distance(table, grid.axes, data)
    return mark_excluded(table)


class _Contrast:
    """The `matrix` that turns basis coefficients into the difference at each point of a grid.

    Attributes
    ----------
    changed : set of str
        The variables that differ between the two levels. They are those made from the factor's own
        columns, and `with_nested` any other that has one value in each of the two.
    averaged : list of str
        The columns that the difference is averaged over.
    """

    def __init__(
        self,
        inputs: Inputs,
        term: Term,
        by: Variable,
        grid: TermGrid,
        levels: Array,
        with_nested: bool,
    ) -> None:
        self.inputs, design, table = inputs, inputs.design, inputs.table
        values, own = design.values(table), set(source_names([by]))
        self.level_rows = [np.flatnonzero(values[by.key] == level) for level in levels]
        # Values that follow from the level, of columns and of variables, each as a pair.
        self.level_columns = self._one_in_each(
            {name: c.values for name, c in table.columns.items() if with_nested or name in own}
        )
        tied = [x for x in design.variables() if with_nested or set(source_names([x])) <= own]
        self.level_values = self._one_in_each({x.key: values[x.key] for x in tied})
        self.grid_values = {x.key: p for x, p in zip(term.arguments, grid.points, strict=True)}
        self.grid_columns, self.n_points = _grid_columns(inputs, term, grid), len(grid.points[0])

        self.changed: set[str] = set()
        self.averaged: list[str] = []
        blocks = []
        siblings = next(p.terms for p in design.predictors if any(term is t for t in p.terms))
        for other in design.terms:
            changed = [
                x for x in other.variables if self._differs(x) and any(other is t for t in siblings)
            ]
            # Groups that are not the levels themselves stay at zero, as in a conditional effect.
            if changed and not (other.exchangeable and other.group.key not in self.level_values):
                self.changed.update(x.name for x in changed)
                blocks.append(self._block(other))
            else:
                blocks.append(sparse.csr_array((self.n_points, other.width)))
        self.matrix = sparse.hstack(blocks, format="csr")

    def _one_in_each(self, arrays: Values) -> Values:
        return {
            key: values[[rows[0] for rows in self.level_rows]]
            for key, values in arrays.items()
            if all((values[rows] == values[rows[0]]).all() for rows in self.level_rows)
        }

    def _differs(self, x: Variable) -> bool:
        pairs = [
            self.level_columns[name] for name in source_names([x]) if name in self.level_columns
        ]
        if x.key in self.level_values:
            pairs = [self.level_values[x.key]]
        return any(not np.array_equal(*pair) for pair in pairs)

    def _block(self, term: Term) -> Matrix:
        """Return one term's columns of the contrast."""
        table = self.inputs.table
        unset = [
            x for x in term.variables if x.key not in {**self.level_values, **self.grid_values}
        ]
        sources = [name for name in source_names(unset) if name in table.columns]
        free = [name for name in sources if name not in {**self.level_columns, **self.grid_columns}]
        self.averaged += [name for name in free if name not in self.averaged]
        along_grid = any(x.key in self.grid_values for x in term.variables)
        along_grid |= any(name in self.grid_columns for name in sources)

        rows = np.arange(len(table) if free else 1)
        if along_grid and len(rows) > _MOST_AVERAGED:
            ranks = (np.arange(_MOST_AVERAGED) + 0.5) * len(rows) / _MOST_AVERAGED
            rows = np.lexsort([table.columns[name].values for name in free])[ranks.astype(int)]
        n_points = self.n_points if along_grid else 1
        total: Matrix = sparse.csr_array((n_points, term.width))
        for chunk in row_chunks(n_points * len(rows), _ROWS_AT_ONCE):
            points, places = np.divmod(np.arange(chunk.start, chunk.stop), len(rows))
            first, second = (
                self._basis(term, sources, side, points, rows[places]) for side in (0, 1)
            )
            entries = np.full(len(points), 1 / len(rows)), (points, np.arange(len(points)))
            total += sparse.csr_array(entries, (n_points, len(points))) @ (first - second)
        return total if along_grid else total[np.zeros(self.n_points, dtype=int)]

    def _basis(
        self, term: Term, sources: list[str], side: int, points: Array, rows: Array
    ) -> Matrix:
        """Evaluate a term at one level, on pairs of a point of the grid and a fitted row."""
        columns, sides = {}, np.full(len(rows), side)
        for name in sources:
            if name in self.grid_columns:
                columns[name] = self.grid_columns[name].take(points)
            else:
                taken = (
                    np.full(len(rows), self.level_rows[side][0])
                    if name in self.level_columns
                    else rows
                )
                columns[name] = self.inputs.table.columns[name].take(taken)
        table, values = Table(columns, pd.RangeIndex(len(rows))), {}
        for x in term.variables:
            if x.key in self.grid_values:
                values[x.key] = self.grid_values[x.key][points]
            elif x.key in self.level_values:
                values[x.key] = self.level_values[x.key][sides]
            else:
                values[x.key] = x.values(table, self.inputs.design.context)
        return term.rows(values, slice(None), len(rows)).matrix(term.width)


def _grid_columns(inputs: Inputs, term: Term, grid: TermGrid) -> dict[str, Column]:
    """Return the data's columns at the grid's points, as far as the arguments can be undone."""
    columns = {}
    for x, points in zip(term.arguments, grid.points, strict=True):
        sources = [name for name in source_names([x]) if name in inputs.table.columns]
        if x.is_factor or len(sources) != 1 or inputs.table.columns[sources[0]].coded:
            continue
        inverse = invert(x.text, inputs.table.columns, inputs.design.context)
        if inverse.complete:
            column = inputs.table.columns[sources[0]]
            columns[sources[0]] = Column(inverse(points), column.kind, unit=column.unit)
    return columns
