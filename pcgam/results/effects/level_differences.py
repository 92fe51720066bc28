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
from pcgam.results.averaging import Averaging
from pcgam.results.effects.grid_tables import labelled, with_distance
from pcgam.results.effects.grids import TermGrid, columns_read_by, positions, sole_numeric_column
from pcgam.results.effects.partial import band_attrs, mark_excluded
from pcgam.results.intervals import summarise
from pcgam.results.pairs import all_pairs, pair_coords
from pcgam.results.posterior import column_coefficients, product_chunks
from pcgam.terms.base import Term

# A term that must be averaged at every point of the grid takes this many rows, evenly by rank.
_MOST_AVERAGED = 2000
# The basis is evaluated on this many pairs of a grid point and a row at a time, to bound memory.
_PAIRS_AT_ONCE = 100_000


def difference(
    fitted: Fitted, position: int, a: Any, b: Any, at: Any, prob: float | None, simultaneous: bool
) -> xr.Dataset:
    """Return level `a` minus level `b` of a term's ``by`` factor, or with neither, all pairs."""
    term = fitted.inputs.design.terms[position]
    if not (term.by and term.levels):
        raise FormulaError(f"{term.label} has no levels to compare. Fit it with by= a factor.")
    if (a is None) != (b is None):
        raise FormulaError(
            f"Name two of the levels {listing(term.levels)}, or none for all pairs. With none, give "
            "the points by name, as at=."
        )
    grid = TermGrid(fitted.inputs, term, at)
    if a is None:
        table = _all_pairs(fitted, position, grid, prob, simultaneous)
    else:
        table = _one_pair(fitted, position, (a, b), grid, prob, simultaneous)
    if "averaged_over" in table.attrs:
        which = "the levels" if a is None else f"{a!r} and {b!r}"
        columns = listing(table.attrs["averaged_over"].split(", "))
        warn(
            f"The difference between {which} changes with {columns}, so it is averaged over the "
            "values in the fitted rows. For values of your own, use contrast()."
        )
    return table


def _all_pairs(
    fitted: Fitted, position: int, grid: TermGrid, prob: float | None, simultaneous: bool
) -> xr.Dataset:
    """Stack the differences along ``pair``. A simultaneous band holds for each pair by itself."""
    levels = fitted.inputs.design.terms[position].levels
    tables = []
    for first, second in zip(*all_pairs(len(levels)), strict=True):
        pair = (levels[first], levels[second])
        tables.append(_one_pair(fitted, position, pair, grid, prob, simultaneous))
    if not tables:
        raise FormulaError(
            f"There is only the level {listing(levels)}, and none to compare it with."
        )
    coords = pair_coords([str(level) for level in levels], "-", list(map(str, tables[0].coords)))
    of_each_pair = [name for name in ("excludes_zero", "distance") if name in tables[0].coords]
    stacked = xr.concat(
        tables,
        dim=next(iter(coords)),
        data_vars="all",
        coords=of_each_pair,
        compat="override",
        join="exact",
        combine_attrs="drop_conflicts",
    )
    attrs = {name: value for name, value in stacked.attrs.items() if name not in ("a", "b")}
    return stacked.assign_coords(coords).drop_attrs(deep=False).assign_attrs(attrs)


def _one_pair(
    fitted: Fitted,
    position: int,
    pair: tuple[Any, Any],
    grid: TermGrid,
    prob: float | None,
    simultaneous: bool,
) -> xr.Dataset:
    term = fitted.inputs.design.terms[position]
    assert term.by is not None
    a, b = pair
    levels = term.by.encode([a, b])
    # First change the factor alone. If the data cannot identify that, also change every variable
    # that is constant within each of the two levels, as a plant's treatment is.
    contrast = _Contrast(fitted.inputs, position, term.by, grid, levels, with_nested=False)
    if not _is_identified(fitted, contrast):
        without_nested = contrast
        contrast = _Contrast(fitted.inputs, position, term.by, grid, levels, with_nested=True)
        if not _is_identified(fitted, contrast):
            raise DataError(
                f"{term.label}: the data cannot identify {a!r} minus {b!r}, because another factor "
                f"is nested in {term.by.name} and has fixed effects of its own, from a term or a by=. "
                "Make that factor a random effect, as in (1 | g)."
            )
        nested = sorted(contrast.changed - without_nested.changed)
        warn(
            f"{a!r} and {b!r} also differ in {listing(nested)}, "
            f"which is confounded with {term.by.name}. The difference includes it."
        )

    _, nonzero_columns = contrast.matrix.nonzero()
    used = np.unique(nonzero_columns)
    coefficients = column_coefficients(fitted, fitted.fixed.to_basis, used)
    chunks = product_chunks(compact(contrast.matrix[:, used]), coefficients)
    attrs = band_attrs(term, prob, simultaneous) | {"a": str(a), "b": str(b)}
    if contrast.averaged:
        attrs["averaged_over"] = ", ".join(contrast.averaged)
    table = labelled(summarise(chunks, prob, simultaneous), grid.axes, attrs)
    if len(grid.axes) > 1:
        in_either_level = np.isin(positions(fitted, term, term.by), levels)
        data = [positions(fitted, term, axis.variable)[in_either_level] for axis in grid.axes]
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
        position: int,
        by: Variable,
        grid: TermGrid,
        levels: Array,
        with_nested: bool,
    ) -> None:
        self._inputs = inputs
        design = inputs.design
        term = design.terms[position]
        values = design.values(inputs.table)
        self._level_rows = [np.flatnonzero(values[by.key] == level) for level in levels]

        columns = {name: column.values for name, column in inputs.table.columns.items()}
        variables = design.variables()
        if not with_nested:
            by_sources = set(source_names([by]))
            columns = {name: columns[name] for name in columns if name in by_sources}
            variables = [
                variable
                for variable in variables
                if by_sources.issuperset(source_names([variable]))
            ]
        # The columns and the variables that follow from the level, each with a pair of values.
        self._level_columns = self._pairs_where_constant(columns)
        self._level_values = self._pairs_where_constant(
            {variable.key: values[variable.key] for variable in variables}
        )
        # The columns and the variables that follow from the grid, each with a value at every point.
        self._grid_columns = _grid_columns(inputs, term, grid)
        self._grid_values = {
            argument.key: points
            for argument, points in zip(term.arguments, grid.points, strict=True)
        }
        self._n_points = len(grid.points[0])

        self.changed: set[str] = set()
        self.averaged: list[str] = []
        same_predictor = design.positions(design.parameter_of(position))
        blocks = []
        for other_position, other in enumerate(design.terms):
            changed = [variable.name for variable in other.variables if self._differs(variable)]
            # A random effect is left out, unless each of the two levels lies in one of its groups.
            stays_at_zero = other.exchangeable and other.group.key not in self._level_values
            if changed and other_position in same_predictor and not stays_at_zero:
                self.changed.update(changed)
                blocks.append(self._term_block(other))
            else:
                blocks.append(sparse.csr_array((self._n_points, other.width)))
        self.matrix = sparse.hstack(blocks, format="csr")

    def _pairs_where_constant(self, arrays: Values) -> Values:
        """Keep the arrays that are constant within each of the two levels, as those two values."""
        first_rows = [rows[0] for rows in self._level_rows]
        pairs = {}
        for key, values in arrays.items():
            if all((values[rows] == values[rows[0]]).all() for rows in self._level_rows):
                pairs[key] = values[first_rows]
        return pairs

    def _differs(self, variable: Variable) -> bool:
        """Tell whether a variable, or else a column that it reads, differs between the levels."""
        if variable.key in self._level_values:
            pairs = [self._level_values[variable.key]]
        else:
            names = [name for name in source_names([variable]) if name in self._level_columns]
            pairs = [self._level_columns[name] for name in names]
        return any(not np.array_equal(at_a, at_b) for at_a, at_b in pairs)

    def _term_block(self, term: Term) -> Matrix:
        """Return one term's columns of the contrast, and note which columns they are `averaged` over.

        block[point] = mean over rows of (basis(a, point, row) - basis(b, point, row))
        """
        # The level and the grid set some variables and columns. Any other column that the term
        # reads is free, and takes its values from the fitted rows.
        set_keys = {*self._level_values, *self._grid_values}
        unset = [variable for variable in term.variables if variable.key not in set_keys]
        sources = columns_read_by(self._inputs, unset)
        set_columns = {*self._level_columns, *self._grid_columns}
        free = [name for name in sources if name not in set_columns]
        self.averaged += [name for name in free if name not in self.averaged]
        reads_grid_variable = any(variable.key in self._grid_values for variable in term.variables)
        reads_grid_column = any(name in self._grid_columns for name in sources)
        along_grid = reads_grid_variable or reads_grid_column

        rows = self._rows_to_average(free, along_grid)
        n_points = self._n_points if along_grid else 1
        block: Matrix = sparse.csr_array((n_points, term.width))
        point_of_pair = np.repeat(np.arange(n_points), len(rows))
        averaging = Averaging.within(point_of_pair, n_cells=n_points)
        for chunk in row_chunks(len(point_of_pair), _PAIRS_AT_ONCE):
            points, among_rows = np.divmod(np.arange(chunk.start, chunk.stop), len(rows))
            at_a = self._basis(term, sources, side=0, points=points, rows=rows[among_rows])
            at_b = self._basis(term, sources, side=1, points=points, rows=rows[among_rows])
            block += averaging.matrix(chunk) @ (at_a - at_b)
        if along_grid:
            return block
        # Its one row serves for every point.
        return block[np.zeros(self._n_points, dtype=int)]

    def _rows_to_average(self, free: list[str], along_grid: bool) -> Array:
        """Pick the fitted rows that supply the `free` columns. If there are none, any row will do.

        A term that changes `along_grid` is evaluated on these rows at every point, so they are
        thinned if they are many.
        """
        if not free:
            return np.arange(1)
        table = self._inputs.table
        if not along_grid or len(table) <= _MOST_AVERAGED:
            return np.arange(len(table))
        order = np.lexsort([table.columns[name].values for name in free])
        ranks = (np.arange(_MOST_AVERAGED) + 0.5) * len(table) / _MOST_AVERAGED
        return order[ranks.astype(int)]

    def _basis(
        self, term: Term, sources: list[str], side: int, points: Array, rows: Array
    ) -> Matrix:
        """Evaluate a term on pairs of a point of the grid and a fitted row.

        `side` is 0 for level ``a``, and 1 for level ``b``. `sources` names the columns that are
        needed for the variables which neither the level nor the grid sets.
        """
        fitted_columns = self._inputs.table.columns
        columns = {}
        for name in sources:
            if name in self._grid_columns:
                columns[name] = self._grid_columns[name].take(points)
            elif name in self._level_columns:
                row_of_level = self._level_rows[side][0]
                columns[name] = fitted_columns[name].take(np.full(len(rows), row_of_level))
            else:
                columns[name] = fitted_columns[name].take(rows)
        table = Table(columns, pd.RangeIndex(len(rows)))

        sides = np.full(len(rows), side)
        values = {}
        for variable in term.variables:
            key = variable.key
            if key in self._grid_values:
                values[key] = self._grid_values[key][points]
            elif key in self._level_values:
                values[key] = self._level_values[key][sides]
            else:
                values[key] = variable.values(table, self._inputs.design.context)
        return term.rows(values, slice(None), len(rows)).matrix(term.width)


def _is_identified(fitted: Fitted, contrast: _Contrast) -> bool:
    return not changes_with_aliases(fitted.fixed.aliases, contrast.matrix).any()


def _grid_columns(inputs: Inputs, term: Term, grid: TermGrid) -> dict[str, Column]:
    """Return the data's columns at the grid's points, as far as the arguments can be undone."""
    columns = {}
    for argument, points in zip(term.arguments, grid.points, strict=True):
        name = sole_numeric_column(inputs, argument)
        if not name:
            continue
        inverse = invert(argument.text, inputs.table.columns, inputs.design.context)
        if inverse.complete:
            column = inputs.table.columns[name]
            columns[name] = Column(values=inverse(points), kind=column.kind, unit=column.unit)
    return columns
