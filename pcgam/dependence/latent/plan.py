"""Fit the paths' change of variables to the data, and give the weights that define degrees of freedom.

Both come from a *pilot fit*. Those weights are the rows' information once the paths are integrated
out, so a smooth's ``d`` counts only what the data say beyond all parts of the noise.
"""

import copy
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import sparse

from pcgam.dependence.base import Dependence, PilotedPlan, PlannedSmooths
from pcgam.dependence.latent.expansion import curvature_at, guides, with_best_paths, without_paths
from pcgam.dependence.latent.levels import information_level, sigma_level
from pcgam.dependence.latent.likelihood import LatentLikelihood, Processes
from pcgam.dependence.latent.nodes import Nodes
from pcgam.dependence.latent.paths import Gaps
from pcgam.dependence.latent.reader import with_paths
from pcgam.dependence.latent.total_and_ratios import TotalAndRatios
from pcgam.design.design import MEAN
from pcgam.families.base import Parameters
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.independent import IndependentRows
from pcgam.likelihoods.noise import NoiseInWeights, NoisePrecision
from pcgam.likelihoods.row_reader import RowReader, held_rows
from pcgam.linalg import Array, Matrix
from pcgam.progress import row_chunks
from pcgam.unknowns import consecutive_slices

# The first pilot fit starts from this correlation over one step.
_FIRST_RHO = 0.5
# On a log or logit scale, it starts from this sd.
_FIRST_SD = 0.5
# Unless the likelihood is quadratic, its expansion is averaged over this many pairs of opposite paths.
_PAIRS_OF_PATHS = 12
# The paths of this many draws are worked out together.
_DRAWS_AT_ONCE = 100


class LatentPlan(PilotedPlan):
    """Latent processes at some `nodes`, beside what `rest` makes of the rows' own noise."""

    likelihood: Likelihood
    _latent: LatentLikelihood

    def __init__(
        self,
        reader: RowReader,
        smooths: PlannedSmooths,
        nodes: list[Nodes],
        rates: list[float],
        rest: Dependence,
    ) -> None:
        super().__init__(reader.family, smooths)
        self._plain_reader = reader
        self._reader = with_paths(reader, nodes)
        sizes = [of_process.size for of_process in nodes]
        self._processes = Processes(
            gaps=[Gaps(of_process.gaps) for of_process in nodes],
            rates=np.array(rates),
            columns=consecutive_slices(sizes),
            drawing_order=np.argsort(sizes, kind="stable").tolist(),
        )
        if smooths.centre is not None:
            smooths = smooths._replace(centre=np.r_[np.zeros(sum(sizes)), smooths.centre])
        self._rest = rest.plan(self._reader, smooths)
        self._rows = self._rest.likelihood or held_rows(self._reader)
        self._exact_rows = self._rest.exact_likelihood or self._rows

    def started(self, coefficients: Array, family_free: Array) -> Self:
        """With additive noise, the variance that the base model leaves is shared out evenly."""
        n_processes = len(self._processes.gaps)
        rows_free = np.r_[family_free, np.zeros(self._rest.n_free)]
        n_row_values = len(rows_free) - self._rows.n_latent
        log_sd = np.log(_FIRST_SD)
        if self.family.additive_noise:
            share = -np.log(n_processes + 1) / 2
            for parameter, columns in self.family.estimated:
                if parameter.name == self.family.spread:
                    rows_free[columns] += share
            level = sigma_level(self._plain_reader, self._rows)
            log_sd = level.value(coefficients[None], rows_free[None, :n_row_values])[0]
        free = np.r_[
            rows_free[:n_row_values],
            np.full(n_processes, log_sd + np.log(1 - _FIRST_RHO**2) / 2),
            np.full(n_processes, -np.log(-np.log(_FIRST_RHO))),
            np.zeros(self._rows.n_latent + self._processes.n_nodes),
        ]
        point = np.r_[np.zeros(self._processes.n_nodes), coefficients]
        return self._around(point, free, n_row_values)

    def after_pilot(self, coefficients: Array, free: Array) -> Self:
        as_sds = self._as_sds(free[None])
        point = self._latent.point(coefficients[None], as_sds)[0]
        return self._around(point, as_sds[0], self._latent.n_row_values)

    def _as_sds(self, free: Array) -> Array:
        """Turn the sampler's free values into those of the `LatentLikelihood`."""
        if isinstance(self.likelihood, TotalAndRatios):
            return self.likelihood.to_inner(free)
        return free

    def _adopt(self, likelihood: LatentLikelihood, free: Array) -> None:
        """Give the sampler a likelihood and a start, as a total and ratios if sigma is free."""
        self._latent = likelihood
        self.likelihood = likelihood
        self.free_start = free
        weights = self._reader.observations.weights
        for parameter, columns in self.family.estimated:
            if parameter.in_response_units and self.family.additive_noise:
                offset = 0.0 if weights is None else -np.log(np.median(weights)) / 2
                self.likelihood = TotalAndRatios(inner=likelihood, sigma=columns, offset=offset)
                self.free_start = self.likelihood.from_inner(free[None])[0]

    def _around(self, point: Array, free: Array, n_row_values: int) -> Self:
        """Return a plan that expands the likelihood near a point, at these free values."""
        coefficients = point[self._processes.n_nodes :]
        is_additive = self.family.additive_noise
        information = information_level(self._plain_reader, self._rows, coefficients)
        likelihood = LatentLikelihood(
            rows=self._rows,
            processes=self._processes,
            n_row_values=n_row_values,
            guides=[],
            log_information=information,
            pilot_information=information.value(coefficients[None], free[None, :n_row_values])[0],
            log_sigma=sigma_level(self._plain_reader, self._rows) if is_additive else None,
        )
        precision = self._processes.precision(*likelihood.sds_and_decays(free[None]))
        point = with_best_paths(self._rows, point, likelihood.rows_free(free[None])[0], precision)
        likelihood = self._expanded(likelihood, point[None], free)
        points = point[None]
        if not (is_plain_gaussian(self.family) and self._reader.observations.all_exact):
            # The posterior of a path is then skewed, and its mean is not at its mode.
            points = self._scattered(likelihood, coefficients, free)
            likelihood = self._expanded(likelihood, points, free)

        plan = copy.copy(self)
        plan._adopt(likelihood, free)
        plan.gram = without_paths(self._information(points, likelihood, free), precision)
        return plan

    def _expanded(
        self, likelihood: LatentLikelihood, points: Array, free: Array
    ) -> LatentLikelihood:
        """Return the likelihood with guides from the mean gradient and curvature at some points."""
        rows_free = np.repeat(likelihood.rows_free(free[None]), len(points), axis=0)
        log_sds, _ = likelihood.sds_and_decays(free[None])
        order = self._processes.drawing_order
        expansion = guides(
            point=points.mean(axis=0),
            score=self._rows.gradient(points, rows_free, with_value=False)[1].mean(axis=0),
            curvature=curvature_at(self._rows, points, rows_free),
            paths=[self._processes.columns[number] for number in order],
            variances=np.exp(2 * log_sds[0, order]).tolist(),
        )
        return replace(likelihood, guides=expansion)

    def _scattered(self, likelihood: LatentLikelihood, coefficients: Array, free: Array) -> Array:
        """Return points whose paths come from their normal approximation, in opposite pairs."""
        # These only shape the sampler's coordinates, so any generator will do.
        standard = np.random.default_rng(0).standard_normal(
            (_PAIRS_OF_PATHS, likelihood.n_standard)
        )
        scattered = np.tile(free, (2 * _PAIRS_OF_PATHS, 1))
        scattered[:, likelihood.columns.standard] = np.vstack([standard, -standard])
        return likelihood.point(np.tile(coefficients, (len(scattered), 1)), scattered)

    def _information(self, points: Array, likelihood: LatentLikelihood, free: Array) -> Matrix:
        """Return the Fisher information on the paths and the mean, as if every row were exact."""
        rows: Likelihood = self._exact_rows
        rows_free = np.repeat(free[None, : likelihood.n_row_values], len(points), axis=0)
        width = self._processes.n_nodes + self._plain_reader.design.columns(MEAN).stop
        if not isinstance(rows, IndependentRows):
            return curvature_at(rows, points, rows_free)[:width, :width]
        weights = rows.row_weights(self.family.working_weights, points, rows_free)
        return sparse.csr_array(rows.gram(weights, sparse.eye_array(width, format="csr")))

    def noise(self, plain: NoisePrecision, sampled: list[int]) -> NoisePrecision:
        return NoiseInWeights(family=plain.family, shares=plain.shares)

    def parameters(self, free: Array) -> Parameters:
        return self.likelihood.parameters(free)

    def hidden_draws(
        self, theta: Array, free: Array, transform: Callable[[], Matrix]
    ) -> dict[str, Array]:
        free = self._as_sds(free)
        log_sds, decays = self._latent.sds_and_decays(free)
        to_basis = transform()
        paths = np.empty((len(free), self._processes.n_nodes))
        of_rest = []
        for draws in row_chunks(len(free), _DRAWS_AT_ONCE):
            points = self._latent.point(theta[draws] @ to_basis.T, free[draws])
            paths[draws] = points[:, : paths.shape[1]]
            identity = functools.partial(sparse.eye_array, points.shape[1], format="csr")
            rows_free = self._latent.rows_free(free[draws])
            of_rest.append(self._rest.hidden_draws(points, rows_free, identity))
        named = {"latent_sd": np.exp(log_sds), "latent_rho": np.exp(-decays), "latent_path": paths}
        return named | {name: np.vstack([part[name] for part in of_rest]) for name in of_rest[0]}
