"""The likelihood of rows with latent processes, as a function of the paths' standard values."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pcgam.dependence.latent.expansion import Guide, curvature_at, without_paths
from pcgam.dependence.latent.paths import Gaps, Path, PathPrior
from pcgam.dependence.latent.priors import (
    NoiseLevel,
    SdPrior,
    exponential_sds,
    rho_prior,
    uniform_shares,
)
from pcgam.families.base import Parameters
from pcgam.likelihoods.base import Likelihood
from pcgam.linalg import Array, Matrix, congruent
from pcgam.unknowns import consecutive_slices

# The sampler's coordinates follow at most this many of the rows' own free values.
_MOST_STEERING_OF_ROWS = 2


class FreeColumns(NamedTuple):
    """Where each kind of free value is. The last two are the latent ones.

    Attributes
    ----------
    rows, rows_latent : slice
        Those of the rows' own likelihood.
    innovation_sds : slice
        Each process's ``log(sd sqrt(1 - rho^2))``. That is what the data pin down, while the sd
        itself rises and falls with rho.
    log_times : slice
        Each process's ``-log(decay)``.
    standard : slice
        The ``z`` of all the paths.
    """

    rows: slice
    innovation_sds: slice
    log_times: slice
    rows_latent: slice
    standard: slice


@dataclass(frozen=True)
class Processes:
    """What is fixed about the processes.

    Attributes
    ----------
    gaps : list of Gaps
    rates : ndarray
        Those of the priors on rho.
    columns : list of slice
        Where each path is among all the paths.
    drawing_order : list of int
        The processes with the fewest nodes are drawn first.
    """

    gaps: list[Gaps]
    rates: Array
    columns: list[slice]
    drawing_order: list[int]

    @property
    def n_nodes(self) -> int:
        return self.columns[-1].stop

    def prior(self, number: int, log_sds: Array, decays: Array) -> PathPrior:
        """Return one process's prior, given those of all with shape (walkers, processes)."""
        return PathPrior(self.gaps[number], log_sds[:, [number]], decays[:, [number]])

    def precision(self, log_sds: Array, decays: Array) -> Matrix:
        """Return the prior precision of all the paths, for one walker."""
        priors = [self.prior(number, log_sds, decays) for number in range(len(self.gaps))]
        return sparse.csr_array(sparse.block_diag([prior.matrix() for prior in priors]))


class _Unpacked(NamedTuple):
    """The free values in their natural terms, the paths in drawing order, and the rows' point."""

    rows_free: Array
    log_sds: Array
    decays: Array
    paths: list[Path]
    point: Array


@dataclass
class LatentLikelihood(Likelihood):
    """The likelihood of the `rows` given the paths, times the density of the paths' standard values.

    Attributes
    ----------
    guides : list of Guide
        In drawing order.
    log_information : NoiseLevel
        How much a row says of its path, which is `pilot_information` at the pilot fit.
    log_sigma : NoiseLevel or None
        For additive noise, that of a typical row.
    """

    rows: Likelihood
    processes: Processes
    n_row_values: int
    guides: list[Guide]
    log_information: NoiseLevel
    pilot_information: float
    log_sigma: NoiseLevel | None

    def __post_init__(self) -> None:
        self.family = self.rows.family
        self.n_rows = self.rows.n_rows
        self.n_latent = self.rows.n_latent + self.processes.n_nodes
        self.n_standard = self.processes.n_nodes
        first = max(0, self.n_row_values - _MOST_STEERING_OF_ROWS)
        self.steering = tuple(range(first, self.columns.log_times.stop))

    @functools.cached_property
    def columns(self) -> FreeColumns:
        n_processes = len(self.processes.gaps)
        rows, innovation_sds, log_times, rows_latent, standard = consecutive_slices(
            [
                self.n_row_values,
                n_processes,
                n_processes,
                self.rows.n_latent,
                self.processes.n_nodes,
            ]
        )
        return FreeColumns(
            rows=rows,
            innovation_sds=innovation_sds,
            log_times=log_times,
            rows_latent=rows_latent,
            standard=standard,
        )

    @property
    def rows_visited(self) -> int:
        # A node costs about as much as five rows do.
        return self.rows.rows_visited + 5 * self.processes.n_nodes

    def rows_free(self, free: Array) -> Array:
        """Return the free values of the rows' own likelihood."""
        return np.hstack([free[:, self.columns.rows], free[:, self.columns.rows_latent]])

    def sds_and_decays(self, free: Array) -> tuple[Array, Array]:
        """Return each process's log sd and decay, with shape (walkers, processes)."""
        decays = np.exp(-free[:, self.columns.log_times])
        return free[:, self.columns.innovation_sds] - np.log(-np.expm1(-2 * decays)) / 2, decays

    def point(self, coefficients: Array, free: Array) -> Array:
        """Return the paths, followed by the coefficients."""
        return self._unpack(coefficients, free).point

    def _unpack(self, coefficients: Array, free: Array) -> _Unpacked:
        log_sds, decays = self.sds_and_decays(free)
        standard = free[:, self.columns.standard]
        log_information = self.log_information.value(coefficients, free[:, self.columns.rows])
        point = np.zeros((len(free), self.processes.n_nodes + coefficients.shape[1]))
        point[:, self.processes.n_nodes :] = coefficients
        paths = []
        for number, guide in zip(self.processes.drawing_order, self.guides, strict=True):
            # The earlier paths are blurred mostly by the later ones, and not by the rows' noise.
            gain = np.ones((len(free), 1))
            if guide is self.guides[-1]:
                gain = np.exp(log_information - self.pilot_information)[:, None]
            columns = self.processes.columns[number]
            path = Path(
                prior=self.processes.prior(number, log_sds, decays),
                information=guide.information,
                gain=gain,
                pull=guide.pull - (point - guide.point) @ guide.coupling,
                standard=standard[:, columns],
            )
            point[:, columns] = path.values
            paths.append(path)
        return _Unpacked(
            rows_free=self.rows_free(free), log_sds=log_sds, decays=decays, paths=paths, point=point
        )

    def _sd_prior(self, coefficients: Array, free: Array, log_sds: Array) -> SdPrior:
        """It is here and not in `free_prior`, as a formula for sigma brings in the coefficients."""
        if self.log_sigma is None:
            return exponential_sds(log_sds)
        return uniform_shares(
            log_sds, self.log_sigma.value(coefficients, free[:, self.columns.rows])
        )

    def value(self, coefficients: Array, free: Array) -> Array:
        unpacked = self._unpack(coefficients, free)
        of_rows = self.rows.value(unpacked.point, unpacked.rows_free)
        of_paths = sum(path.log_density() for path in unpacked.paths)
        return of_rows + of_paths + self._sd_prior(coefficients, free, unpacked.log_sds).value

    def gradient(
        self, coefficients: Array, free: Array, with_value: bool
    ) -> tuple[Any, Array, Array]:
        unpacked = self._unpack(coefficients, free)
        value, by_point, by_rows_free = self.rows.gradient(
            unpacked.point, unpacked.rows_free, with_value
        )
        sd_prior = self._sd_prior(coefficients, free, unpacked.log_sds)
        by_free = self._placed(by_rows_free, free.shape)
        by_log_sds = sd_prior.by_log_sds.copy()
        by_log_decays = np.zeros(by_log_sds.shape)

        # The last path to be drawn passes its gradient on first.
        steps = zip(self.processes.drawing_order, self.guides, unpacked.paths, strict=True)
        levels = []
        for number, guide, path in reversed(list(steps)):
            columns = self.processes.columns[number]
            gradients = path.carry_back(by_point[:, columns])
            by_point = by_point - gradients.by_pull @ guide.coupling.T
            by_free[:, self.columns.standard][:, columns] = gradients.by_standard
            by_log_sds[:, number] += gradients.by_log_sd
            by_log_decays[:, number] = gradients.by_log_decay
            if guide is self.guides[-1]:
                levels.append((self.log_information, gradients.by_log_gain))
        if self.log_sigma is not None:
            levels.append((self.log_sigma, sd_prior.by_log_sigma))

        by_coefficients = by_point[:, self.processes.n_nodes :]
        for level, by_level in levels:
            by_free[:, self.columns.rows] += by_level[:, None] * level.slopes(
                free[:, self.columns.rows]
            )
            by_coefficients = by_coefficients + by_level[:, None] * level.loadings
        # log sd = log innovation sd - log(1 - exp(-2 decay)) / 2, and log time = -log decay.
        decays = unpacked.decays
        by_free[:, self.columns.innovation_sds] = by_log_sds
        by_free[:, self.columns.log_times] = (
            by_log_sds * decays / np.expm1(2 * decays) - by_log_decays
        )
        if with_value:
            value = value + sum(path.log_density() for path in unpacked.paths) + sd_prior.value
        return value, by_coefficients, by_free

    def _placed(self, by_rows_free: Array, shape: tuple[int, ...]) -> Array:
        """Turn a gradient by the rows' own free values into one by all."""
        by_free = np.zeros(shape)
        by_free[:, self.columns.rows] = by_rows_free[:, : self.n_row_values]
        by_free[:, self.columns.rows_latent] = by_rows_free[:, self.n_row_values :]
        return by_free

    def curvature(self, coefficients: Array, free: Array, transform: Matrix) -> Matrix:
        unpacked = self._unpack(coefficients, free)
        of_rows = curvature_at(self.rows, unpacked.point, unpacked.rows_free)
        log_sds, decays = self.sds_and_decays(free.mean(axis=0, keepdims=True))
        return congruent(
            without_paths(of_rows, self.processes.precision(log_sds, decays)), transform
        )

    def parameters(self, free: Array) -> Parameters:
        return self.rows.parameters(self.rows_free(free))

    def free_prior(self, free: Array) -> tuple[Array, Array]:
        of_rows, by_rows_free = self.rows.free_prior(self.rows_free(free))
        of_rhos, by_log_decays = rho_prior(self.sds_and_decays(free)[1], self.processes.rates)
        by_free = self._placed(by_rows_free, free.shape)
        by_free[:, self.columns.log_times] = -by_log_decays
        return of_rows + of_rhos, by_free
