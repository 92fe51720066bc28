"""The fitted rows of a model with latent processes, for LOO and for simulation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pcgam.dependence.base import Dependence, FittedRows
from pcgam.dependence.latent.held_out import NodeValues, held_out_densities
from pcgam.dependence.latent.process import DrawnProcess
from pcgam.dependence.latent.reader import with_paths
from pcgam.families.base import Parameters
from pcgam.families.observations import Observations
from pcgam.likelihoods.base import RowLikelihood
from pcgam.likelihoods.row_reader import RowReader
from pcgam.linalg import Array

LATENT_NAMES = ("latent_sd", "latent_rho", "latent_path")
# With more rows than this at a node, no one of them fixes its value, and LOO can condition on it.
_MOST_ROWS_TO_INTEGRATE = 10


def given_paths(fitted: FittedRows, processes: list[DrawnProcess]) -> FittedRows:
    """Return the rows with the paths among their coefficients, and not among their parameters."""
    return FittedRows(
        reader=with_paths(fitted.reader, [process.nodes for process in processes]),
        coefficients=np.hstack([*(process.path for process in processes), fitted.coefficients]),
        parameters={
            name: values for name, values in fitted.parameters.items() if name not in LATENT_NAMES
        },
    )


@dataclass
class LatentRows(RowLikelihood):
    """`processes` names the draws of each process, and `rest` is for the rows' own noise."""

    reader: RowReader
    processes: Callable[[Parameters], list[DrawnProcess]]
    rest: Dependence

    def _given(
        self, coefficients: Array, parameters: Parameters, processes: list[DrawnProcess]
    ) -> FittedRows:
        fitted = FittedRows(reader=self.reader, coefficients=coefficients, parameters=parameters)
        return given_paths(fitted, processes)

    def simulate(
        self, coefficients: Array, parameters: Parameters, rng: np.random.Generator
    ) -> Iterator[tuple[Any, Array]]:
        processes = [
            process._replace(path=process.new_path(process.nodes, rng, afresh=True))
            for process in self.processes(parameters)
        ]
        given = self._given(coefficients, parameters, processes)
        return self.rest.rows(given.reader).simulate(given.coefficients, given.parameters, rng)

    def pointwise(
        self, coefficients: Array, parameters: Parameters, scored: Observations | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Only the process with the most nodes is integrated out, as the others' are well shared."""
        processes = self.processes(parameters)
        given = self._given(coefficients, parameters, processes)
        conditional = self.rest.rows(given.reader).pointwise(
            given.coefficients, given.parameters, scored
        )
        if self.rest.ordered_by:
            # A series has one row at each time, so rows that share a node are in different series.
            yield from conditional
            return
        finest = max(processes, key=lambda process: process.nodes.size)
        node_of_row = finest.nodes.of_row
        is_sparse = np.bincount(node_of_row)[node_of_row] <= _MOST_ROWS_TO_INTEGRATE
        for rows, densities in conditional:
            wanted = np.flatnonzero(is_sparse[rows])
            if len(wanted):
                densities[:, wanted] = _integrated(given, finest, rows.start + wanted, scored)
            yield rows, densities


def _integrated(
    given: FittedRows, process: DrawnProcess, wanted: Array, scored: Observations | None
) -> Array:
    """Return the held-out densities of some rows, which depend on all the rows of their nodes."""
    nodes = np.unique(process.nodes.of_row[wanted])
    rows = np.flatnonzero(np.isin(process.nodes.of_row, nodes))
    mean, sd = process.given_neighbours(process.own_neighbours(nodes))
    densities = held_out_densities(
        family=given.reader.family,
        arguments=given.reader.read(rows).arguments(given.coefficients, given.parameters),
        node_of_row=np.searchsorted(nodes, process.nodes.of_row[rows]),
        values=NodeValues(drawn=process.path[:, nodes], mean=mean, sd=sd),
        scored=None if scored is None else scored.take(rows),
    )
    return densities[:, np.searchsorted(rows, wanted)]
