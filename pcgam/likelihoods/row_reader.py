"""Give any of a model's rows in the form that a likelihood takes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pcgam.data.table import Table
from pcgam.design.design import Design
from pcgam.families.base import Family
from pcgam.families.observations import Observations
from pcgam.formula.variable import Values
from pcgam.likelihoods.chunk import Chunk, ParameterPredictor
from pcgam.likelihoods.independent import ROWS_IN_ONE_CHUNK, IndependentRows
from pcgam.likelihoods.neighbourhoods import local_covariates, neighbourhoods
from pcgam.linalg import Matrix
from pcgam.progress import row_chunks
from pcgam.threads import in_order

# Past this many entries the basis outgrows the cache, and its rows are quicker to use sparse.
_MOST_DENSE_ENTRIES = 1_000_000
# A chunk of up to this many rows stays dense all the same.
_FEW_ROWS = 100
# So does one in which at least this share of the entries are not zero.
_MOSTLY_FILLED = 0.3
# Making a row's basis costs about as much as this many operations on single numbers.
_WORK_PER_ROW = 10


@dataclass(frozen=True)
class RowReader:
    """Gives any of a model's rows as a `Chunk`. As an iterable it gives all, `size` at a time.

    `values` holds the formula's variables, evaluated on every row of the `table`. `description` and
    `progress` are for the progress bar of a pass over the rows.
    """

    design: Design
    family: Family
    observations: Observations
    table: Table
    values: Values
    size: int
    description: str = ""
    progress: bool | None = False

    def __iter__(self) -> Iterator[Chunk]:
        return map(self.read, self.slices())

    def slices(self) -> Iterator[slice]:
        """Yield the rows of each chunk in turn, with a progress bar if one is wanted."""
        return row_chunks(len(self.table), self.size, self.description, self.progress)

    def read(self, rows: Any) -> Chunk:
        """Work out the bases of some rows, given as a slice or as positions."""
        obs = self.observations.take(rows)
        values = {key: column[rows] for key, column in self.values.items()}

        def basis_of(parameter: str) -> Matrix:
            return self.design.only(parameter).basis(values, slice(0, len(obs.y)))

        mean_name, *other_names = self.design.parameters
        mean_basis = basis_of(mean_name)
        others = tuple(
            ParameterPredictor(
                name=name,
                link=self.family.link_of(name),
                columns=self.design.columns(name),
                basis=basis_of(name),
                offset=self.design.offset(values, name),
            )
            for name in other_names
        )
        return Chunk(rows=rows, basis=mean_basis, obs=obs, others=others)

    def hold(self, rows: Any) -> Chunk:
        """Return a chunk in the form that suits a sampler, which reads it at every step."""
        chunk = self.read(rows)
        others = tuple(
            other._replace(basis=self._quickest_form(other.basis)) for other in chunk.others
        )
        return replace(chunk, basis=self._quickest_form(chunk.basis), others=others)

    def _quickest_form(self, basis: Matrix) -> Matrix:
        """Make a chunk's basis sparse if the whole basis is large and the chunk's is mostly zeros."""
        n_rows, width = basis.shape
        is_large = len(self.table) * width > _MOST_DENSE_ENTRIES and n_rows > _FEW_ROWS
        if not is_large or sparse.issparse(basis):
            return basis
        is_filled = basis != 0
        if is_filled.mean() >= _MOSTLY_FILLED:
            return basis
        # SciPy's own conversion goes by way of coordinates, and takes three times as long.
        filled = np.flatnonzero(is_filled)
        row_starts = np.searchsorted(filled, width * np.arange(n_rows + 1)).astype(np.int32)
        columns = filled.astype(np.int32) % width
        return sparse.csr_array((basis.take(filled), columns, row_starts), shape=basis.shape)


def held_rows(reader: RowReader) -> IndependentRows:
    """Return the likelihood of independent rows, with its basis in memory."""
    n_rows = len(reader.table)
    # A few rows left over for a second chunk would nearly double the calls of every step.
    if n_rows <= ROWS_IN_ONE_CHUNK:
        reader = replace(reader, size=max(n_rows, reader.size))
    chunks = list(in_order(reader.hold, reader.slices(), work=_WORK_PER_ROW * n_rows))
    return IndependentRows(chunks=chunks, family=reader.family, n_rows=n_rows)


def held_by_neighbourhood(reader: RowReader) -> IndependentRows:
    """Return the same likelihood as `held_rows`, but if it is large, with like rows in each chunk."""
    n_rows = len(reader.table)
    covariates = local_covariates(reader.design, reader.values)
    is_large = n_rows > ROWS_IN_ONE_CHUNK and n_rows * reader.design.width > _MOST_DENSE_ENTRIES
    if not (is_large and covariates):
        return held_rows(reader)
    groups = neighbourhoods(covariates, np.arange(n_rows), reader.size)
    chunks = list(in_order(reader.hold, groups, work=_WORK_PER_ROW * n_rows))
    return IndependentRows(chunks=chunks, family=reader.family, n_rows=n_rows)
