"""Noise in several parts: latent processes, and the rows' own noise, which may be serial too."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pcgam.data.table import Table
from pcgam.dependence.base import (
    INDEPENDENT,
    Baseline,
    Conditioner,
    Dependence,
    FittedRows,
    LinkEffect,
    Order,
    PlannedSmooths,
    Simulator,
)
from pcgam.dependence.latent.baseline import baseline
from pcgam.dependence.latent.nodes import Nodes
from pcgam.dependence.latent.plan import LatentPlan
from pcgam.dependence.latent.process import DrawnProcess
from pcgam.dependence.latent.rows import LatentRows, given_paths
from pcgam.dependence.serial.series import Series
from pcgam.families.base import Family, Parameters
from pcgam.families.observations import Observations
from pcgam.formula.variable import Variable
from pcgam.likelihoods.chunk import Arguments
from pcgam.likelihoods.row_reader import RowReader
from pcgam.linalg import Array
from pcgam.unknowns import Role, Unknown, consecutive_slices

# The mean response over a normal effect on the link scale is a sum over these points.
_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)


@dataclass(frozen=True)
class LatentNoise(Dependence):
    """The latent `processes`, each with its number of nodes, beside any plain ``ar1()`` as `serial`."""

    processes: list[Series]
    n_nodes: list[int]
    serial: Series | None = None

    residual_name: ClassVar[str] = "innovation"
    weights_hold_noise: ClassVar[bool] = True

    @property
    def rest(self) -> Dependence:
        """The dependence of the rows, given the paths."""
        return self.serial or INDEPENDENT

    @property
    def variables(self) -> list[Variable]:
        return [x for series in (*self.processes, self.rest) for x in series.variables]

    @property
    def ordered_by(self) -> Variable | None:
        return self.rest.ordered_by

    @property
    def latent_series(self) -> list[Series]:
        return self.processes

    @property
    def plain_series(self) -> Series | None:
        return self.serial

    def nodes(self, table: Table, context: dict[str, Any]) -> list[Nodes]:
        """Return each process's nodes among a table's rows."""
        return [
            Nodes.among(series.series_times(table, context), series.step)
            for series in self.processes
        ]

    def drawn(self, reader: RowReader, parameters: Parameters) -> list[DrawnProcess]:
        """Give each process its own draws."""
        nodes = self.nodes(reader.table, reader.design.context)
        return [
            DrawnProcess(
                nodes=nodes[number],
                step=self.processes[number].step,
                sd=parameters["latent_sd"][:, [number]],
                rho=parameters["latent_rho"][:, [number]],
                path=parameters["latent_path"][:, columns],
            )
            for number, columns in enumerate(consecutive_slices(self.n_nodes))
        ]

    def unknowns(self, observations: Observations) -> list[Unknown]:
        labels = np.array([series.label for series in self.processes], dtype=str)
        steps = [series.step for series in self.processes]
        return [
            *self.rest.unknowns(observations),
            Unknown(name="latent_sd", role=Role.LATENT, dimension="latent", labels=labels),
            Unknown(
                name="latent_rho",
                role=Role.LATENT,
                dimension="latent",
                labels=labels,
                attrs={"step": steps},
            ),
            Unknown(
                name="latent_path",
                role=Role.LATENT,
                dimension="latent_node",
                labels=np.arange(sum(self.n_nodes)),
                monitored=False,
            ),
        ]

    def notes(self) -> list[str]:
        of_processes = [
            series.step_note("latent_rho", "latent process") for series in self.processes
        ]
        return [*self.rest.notes(), *of_processes]

    def check_loaded(self, table: Table, context: dict[str, Any]) -> None:
        for series in (*self.processes, self.rest):
            series.check_loaded(table, context)
        sizes_are_possible = all(0 < size <= len(table) for size in self.n_nodes)
        if not 0 < len(self.processes) == len(self.n_nodes) or not sizes_are_possible:
            raise ValueError("its latent processes do not match its rows")

    def order(self, table: Table, context: dict[str, Any]) -> Order | None:
        return self.rest.order(table, context)

    def plan(self, reader: RowReader, smooths: PlannedSmooths) -> LatentPlan:
        return LatentPlan(
            reader=reader,
            smooths=smooths,
            nodes=self.nodes(reader.table, reader.design.context),
            rates=[series.rate for series in self.processes],
            rest=self.rest,
        )

    def rows(self, reader: RowReader) -> LatentRows:
        return LatentRows(
            reader=reader, processes=functools.partial(self.drawn, reader), rest=self.rest
        )

    def innovations(
        self, standardised: Array, order: Order | None, parameters: Parameters
    ) -> Array:
        return self.rest.innovations(standardised, order, parameters)

    def sampled_responses(self, parameters: Parameters) -> Array | None:
        return self.rest.sampled_responses(parameters)

    def baseline(
        self, fitted: Callable[[], FittedRows], typical: Arguments, rng: np.random.Generator
    ) -> Baseline:
        rows = fitted()
        processes = self.drawn(rows.reader, rows.parameters)
        return baseline(rows, processes, typical, can_forecast=self.serial is None, rng=rng)

    def hidden_variance(self, latent: Parameters) -> Array:
        return (latent["latent_sd"] ** 2).sum(axis=1, keepdims=True)

    def expected(
        self, family: Family, eta: Array, parameters: Parameters, latent: Parameters
    ) -> Array:
        if family.additive_noise:
            return family.expected(eta, parameters)
        variance = self.hidden_variance(latent)
        if family.link == "log":
            return family.expected(eta + variance / 2, parameters)
        total = np.zeros(eta.shape)
        for point, weight in zip(_POINTS, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            total += weight * family.expected(eta + point * np.sqrt(variance), parameters)
        return total

    def simulator(
        self,
        family: Family,
        fitted: Callable[[], FittedRows],
        new: Table | None,
        rng: np.random.Generator,
    ) -> Simulator:
        rows = fitted()
        context = rows.reader.design.context
        processes = self.drawn(rows.reader, rows.parameters)
        table = new
        if table is None:
            order = self.order(rows.reader.table, context)
            table = rows.reader.table.take(order.rows) if order else rows.reader.table
        new_nodes = self.nodes(table, context)
        paths = [
            process.new_path(nodes, rng, afresh=new is None)
            for process, nodes in zip(processes, new_nodes, strict=True)
        ]
        of_rest = self.rest.simulator(family, lambda: given_paths(rows, processes), new, rng)

        def with_paths(some_rows: slice, arguments: Arguments) -> Array:
            obs, eta, parameters = arguments
            for path, nodes in zip(paths, new_nodes, strict=True):
                eta = eta + path[:, nodes.of_row[some_rows]]
            return of_rest(some_rows, (obs, eta, parameters))

        return with_paths

    def conditioner(self, fitted: Callable[[], FittedRows], new: Table) -> Conditioner:
        def rows_given_paths() -> FittedRows:
            rows = fitted()
            return given_paths(rows, self.drawn(rows.reader, rows.parameters))

        return self.rest.conditioner(rows_given_paths, new)

    def link_effect(self, fitted: Callable[[], FittedRows], new: Table | None) -> LinkEffect | None:
        rows = fitted()
        processes = self.drawn(rows.reader, rows.parameters)
        if new is None:
            total_sd = np.sqrt(sum(process.sd**2 for process in processes))
            return lambda some_rows: (np.zeros(total_sd.shape), total_sd)
        context = rows.reader.design.context
        neighbours = [
            process.neighbours_of(series.series_times(new, context))
            for process, series in zip(processes, self.processes, strict=True)
        ]

        def given_paths_nearby(some_rows: slice) -> tuple[Array, Array]:
            moments = [
                process.given_neighbours(nearest.take(some_rows))
                for process, nearest in zip(processes, neighbours, strict=True)
            ]
            means, sds = np.array(moments).swapaxes(0, 1)
            return means.sum(axis=0), np.sqrt((sds**2).sum(axis=0))

        return given_paths_nearby
