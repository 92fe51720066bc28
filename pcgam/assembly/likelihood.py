"""Give a model's rows the likelihood that ties them together."""

from collections.abc import Iterator
from dataclasses import dataclass

from scipy import sparse

from pcgam.formula.variable import Values
from pcgam.likelihoods.independent import Chunk, IndependentRows
from pcgam.progress import row_chunks
from pcgam.record.inputs import Inputs

# Past this many entries the basis outgrows the cache, and its rows are quicker to use sparse.
_DENSE_ENTRIES = 1_000_000


@dataclass(frozen=True)
class _Chunks:
    """The rows, with their basis made afresh at each reading, so that it is never held whole."""

    inputs: Inputs
    values: Values
    size: int
    description: str = ""
    progress: bool | None = False

    def __iter__(self) -> Iterator[Chunk]:
        inputs = self.inputs
        for rows in row_chunks(len(inputs.table), self.size, self.description, self.progress):
            yield Chunk(
                rows, inputs.design.basis(self.values, rows), inputs.observations.take(rows)
            )


def held_rows(inputs: Inputs, values: Values) -> IndependentRows:
    """Return the likelihood with its basis in memory, for a sampler that reads it at every step."""
    chunks: Iterator[Chunk] = iter(_Chunks(inputs, values, inputs.design.chunk_rows))
    if len(inputs.table) * inputs.design.width > _DENSE_ENTRIES:
        chunks = (chunk._replace(basis=sparse.csr_array(chunk.basis)) for chunk in chunks)
    return IndependentRows(list(chunks), inputs.family, len(inputs.table))


def streamed_rows(
    inputs: Inputs, size: int, description: str, progress: bool | None
) -> IndependentRows:
    """Return the likelihood for one pass over the rows, `size` at a time."""
    chunks = _Chunks(inputs, inputs.design.values(inputs.table), size, description, progress)
    return IndependentRows(chunks, inputs.family, len(inputs.table))
