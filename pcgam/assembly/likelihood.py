"""Give a model's rows the likelihood that ties them together."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from scipy import sparse

from pcgam.families.gaussian import Gaussian
from pcgam.formula.variable import Values
from pcgam.likelihoods.base import RowLikelihood
from pcgam.likelihoods.chunk import Chunk
from pcgam.likelihoods.independent import IndependentRows
from pcgam.likelihoods.serial.rows import SerialRows
from pcgam.progress import row_chunks
from pcgam.record.inputs import Inputs

# Past this many entries the basis outgrows the cache, and its rows are quicker to use sparse.
_DENSE_ENTRIES, _FEW_ROWS, _MOST_FILLED = 1_000_000, 100, 0.3


@dataclass(frozen=True)
class RowReader:
    """Gives any of a model's rows as a `Chunk`. As an iterable it gives all, `size` at a time."""

    inputs: Inputs
    values: Values
    size: int
    description: str = ""
    progress: bool | None = False

    def __iter__(self) -> Iterator[Chunk]:
        return map(self.read, self.slices())

    def slices(self) -> Iterator[slice]:
        return row_chunks(len(self.inputs.table), self.size, self.description, self.progress)

    def read(self, rows: Any) -> Chunk:
        obs = self.inputs.observations.take(rows)
        values = {key: column[rows] for key, column in self.values.items()}
        return Chunk(rows, self.inputs.design.basis(values, slice(0, len(obs.y))), obs)

    def hold(self, rows: Any) -> Chunk:
        """Return a chunk in the form that suits a sampler, which reads it at every step."""
        chunk, design = self.read(rows), self.inputs.design
        large = (
            len(self.inputs.table) * design.width > _DENSE_ENTRIES and len(chunk.obs.y) > _FEW_ROWS
        )
        if large and not sparse.issparse(chunk.basis) and (chunk.basis != 0).mean() < _MOST_FILLED:
            return chunk._replace(basis=sparse.csr_array(chunk.basis))
        return chunk


def held_rows(inputs: Inputs, values: Values) -> IndependentRows:
    """Return the likelihood of independent rows, with its basis in memory."""
    reader = RowReader(inputs, values, inputs.design.chunk_rows)
    return IndependentRows([*map(reader.hold, reader.slices())], inputs.family, len(inputs.table))


def streamed_rows(reader: RowReader) -> RowLikelihood:
    """Return the likelihood for one pass over the rows, whose basis is never held whole."""
    inputs = reader.inputs
    if inputs.series is None:
        return IndependentRows(reader, inputs.family, len(inputs.table))
    assert isinstance(inputs.family, Gaussian)
    order = inputs.series.order(inputs.table, inputs.design.context)
    return SerialRows(
        inputs.family, order, inputs.observations.censored, reader.read, reader.slices
    )
