"""Give any of a model's rows in the form that a likelihood takes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from scipy import sparse

from pcgam.data.table import Table
from pcgam.design.design import Design
from pcgam.families.base import Family
from pcgam.families.observations import Observations
from pcgam.formula.variable import Values
from pcgam.likelihoods.chunk import Chunk, ParameterPredictor
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Matrix
from pcgam.progress import row_chunks
from pcgam.threads import in_order

# Past this many entries the basis outgrows the cache, and its rows are quicker to use sparse.
_DENSE_ENTRIES, _FEW_ROWS, _MOST_FILLED = 1_000_000, 100, 0.3


@dataclass(frozen=True)
class RowReader:
    """Gives any of a model's rows as a `Chunk`. As an iterable it gives all, `size` at a time."""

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
        return row_chunks(len(self.table), self.size, self.description, self.progress)

    def read(self, rows: Any) -> Chunk:
        design, obs = self.design, self.observations.take(rows)
        values = {key: column[rows] for key, column in self.values.items()}
        mean, *bases = (
            design.only(name).basis(values, slice(0, len(obs.y))) for name in design.parameters
        )
        others = [
            ParameterPredictor(
                name,
                self.family.link_of(name),
                design.columns(name),
                basis,
                design.offset(values, name),
            )
            for name, basis in zip(design.parameters[1:], bases, strict=True)
        ]
        return Chunk(rows, mean, obs, tuple(others))

    def hold(self, rows: Any) -> Chunk:
        """Return a chunk in the form that suits a sampler, which reads it at every step."""
        chunk = self.read(rows)
        others = tuple(other._replace(basis=self._held(other.basis)) for other in chunk.others)
        return replace(chunk, basis=self._held(chunk.basis), others=others)

    def _held(self, basis: Matrix) -> Matrix:
        large = len(self.table) * basis.shape[1] > _DENSE_ENTRIES and basis.shape[0] > _FEW_ROWS
        thin = large and not sparse.issparse(basis) and (basis != 0).mean() < _MOST_FILLED
        return sparse.csr_array(basis) if thin else basis


def held_rows(reader: RowReader) -> IndependentRows:
    """Return the likelihood of independent rows, with its basis in memory."""
    n_rows = len(reader.table)
    chunks = list(in_order(reader.hold, reader.slices(), 10 * n_rows))
    return IndependentRows(chunks=chunks, family=reader.family, n_rows=n_rows)
