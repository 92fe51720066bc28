"""A model's rows, with the paths as further columns in front of the mean's basis."""

from dataclasses import dataclass, fields, replace
from typing import Any

from scipy import sparse

from pcgam.dependence.latent.nodes import Nodes
from pcgam.likelihoods.chunk import Chunk
from pcgam.likelihoods.row_reader import RowReader
from pcgam.linalg import Matrix


@dataclass(frozen=True)
class ReaderWithPaths(RowReader):
    """Its coefficients are all the paths, and then the usual ones. `indicators` is (rows, nodes)."""

    indicators: Matrix = None

    def read(self, rows: Any) -> Chunk:
        chunk = super().read(rows)
        shift = self.indicators.shape[1]
        others = []
        for other in chunk.others:
            columns = slice(other.columns.start + shift, other.columns.stop + shift)
            others.append(other._replace(columns=columns))
        basis = sparse.hstack([self.indicators[rows], sparse.csr_array(chunk.basis)], format="csr")
        return replace(chunk, basis=basis, others=tuple(others))


def with_paths(reader: RowReader, processes: list[Nodes]) -> ReaderWithPaths:
    """Return a reader of the same rows that has the columns of these processes too."""
    indicators = sparse.hstack([nodes.indicators() for nodes in processes], format="csr")
    settings = {field.name: getattr(reader, field.name) for field in fields(RowReader)}
    return ReaderWithPaths(**settings, indicators=indicators)
