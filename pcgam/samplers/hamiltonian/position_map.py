"""The change of variables between a position and the unknowns of a posterior.

Near a reference point the likelihood is roughly Gaussian. In its `BlockCholesky` form a coefficient
with information ``e`` and prior precision ``tau`` has, given the earlier blocks,

    v = 1 / (e + tau),    m = v (pull - link @ earlier),    and we set    theta = m + sqrt(v) z.

That removes the correlation between terms, and also the funnel between a smooth and its scale,
whether the data are weak or strong. A *position* is ``z``, followed by the hyperparameters under a
`Bijector`. This is only a change of variables: a poor reference costs speed, not accuracy.

If a free value steers the curvature, as rho does, then ``e``, ``pull`` and ``link`` are multiplied by
a factor ``c`` for each coefficient, whose log is linear in that value. A later block's sd can add to
``c`` too, as `sd_steering` explains. Under a `JointPrior`, a block has a prior mean ``mu`` that follows
the blocks before it, which adds ``v tau mu`` to ``m``. In a loose block, ``z`` is first stretched along
the few directions that its diagonal misjudges.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pcgam.linalg import Array, Matrix, compact, place
from pcgam.samplers.block_cholesky import Link, LooseBlock, block_cholesky
from pcgam.samplers.draws import Draws
from pcgam.samplers.hamiltonian.bijector import Bijector
from pcgam.samplers.hamiltonian.metric import Metric
from pcgam.samplers.hamiltonian.quadratic import Quadratic
from pcgam.samplers.hamiltonian.sd_steering import sd_steering
from pcgam.samplers.latent import ConditionalMeans, Layout
from pcgam.samplers.posterior import Posterior
from pcgam.samplers.tiles import for_products

# The slopes of log(c) come from a difference, over this step in the steering value.
STEERING_STEP = 1e-3
# Past this size such a slope is an accident of rounding, so it is cut off.
_STEEPEST_SLOPE = 2.5


class Reference(NamedTuple):
    """Coefficients `theta`, with the log likelihood's gradient `score` and its `curvature` there.

    `steered` has the curvature a small step further along each steering value. If there is a
    `quadratic`, gradients are taken from it.
    """

    theta: Array
    score: Array
    curvature: Matrix
    steered: Sequence[Matrix] = ()
    quadratic: Quadratic | None = None


class Steering(NamedTuple):
    """The steering values' `columns` among the hyperparameters, and the `slopes` of log(c) by them.

    `slopes` has the shape (steering values, coefficients).
    """

    columns: Array
    slopes: Array


class PlaceInPrior(NamedTuple):
    """Which joint `prior` a block belongs to, and its `place` among that prior's blocks."""

    prior: int
    place: int


class Point(NamedTuple):
    """A position, unpacked into the symbols above. Each array has the walkers along its first axis.

    Attributes
    ----------
    theta : ndarray
        The coefficients, in rotated coordinates.
    gain : ndarray
        ``c v``, by which ``m`` follows the pull.
    mu : ndarray or float
        A plain zero if there is no joint prior.
    prior_means : list of ConditionalMeans
        What gave ``mu``, for each joint prior.
    bijector_slope, bijector_curvature : ndarray
        The hyperparameters' first and second derivatives by their part of the position.
    """

    theta: Array
    log_sd: Array
    free: Array
    tau: Array
    v: Array
    root_v: Array
    m: Array
    gain: Array
    mu: Any
    prior_means: list[ConditionalMeans]
    bijector_slope: Array
    bijector_curvature: Array


class PositionMap:
    """Maps positions, with shape (walkers, coefficients + hyperparameters), to the unknowns and back."""

    def __init__(self, posterior: Posterior, reference: Reference, bijector: Bijector) -> None:
        layout = posterior.layout
        self.posterior = posterior
        self.reference = reference
        self.bijector = bijector
        self.layout = layout
        self.width = layout.width
        self.n_fixed = layout.n_fixed
        self.n_smooths = len(layout.sizes)
        self.dependent_blocks = _dependent_blocks(layout)

        # The Gaussian approximation, with the fixed effects' prior counted as data.
        moment = reference.curvature @ reference.theta + reference.score
        moment[: self.n_fixed] += posterior.fixed_shift
        fixed_precision = place([(0, 0, posterior.fixed_precision)], reference.curvature.shape)
        shrinkage = layout.precision(bijector.centre[None])[0]
        gram = compact(reference.curvature + fixed_precision)
        # Steering compares two factorisations, which must then be rotated alike.
        always_rotate = bool(reference.steered)
        factors = block_cholesky(layout, gram, moment, shrinkage, always_rotate)
        self.stretch = _stretch(factors.loose_blocks, self.width)
        self.rotation = factors.rotation
        self.information = factors.information
        self.pull = factors.pull
        self.quick_rotation = for_products(factors.rotation, layout.slices)
        self.links = [_for_products(link, posterior) for link in factors.links]

        self.sd_steering = sd_steering(layout, factors, bijector)
        self.steering: Steering | None = None
        if reference.steered:
            steered_information = [
                block_cholesky(
                    layout, compact(steered + fixed_precision), moment, shrinkage
                ).information
                for steered in reference.steered
            ]
            self.steering = self._measured_steering(np.array(steered_information))

    def _measured_steering(self, steered_information: Array) -> Steering:
        """Return how the information changes, given its value a step along the steering value."""
        among_likelihood_values = np.array(self.posterior.likelihood.steering)
        slopes = np.nan_to_num(np.log(steered_information / self.information)) / STEERING_STEP
        return Steering(
            columns=self.n_smooths + self.layout.n_prior_values + among_likelihood_values,
            slopes=np.clip(slopes, -_STEEPEST_SLOPE, _STEEPEST_SLOPE),
        )

    @property
    def is_steered(self) -> bool:
        return self.steering is not None or self.sd_steering is not None

    @property
    def dimension(self) -> int:
        """The length of a position."""
        return self.width + len(self.bijector.centre)

    def parameters(self, position: Array) -> tuple[Array, Array, Array]:
        """Return the coefficients, each smooth's log sd, and the free values."""
        point = self.unpack(position)
        return point.theta @ self.quick_rotation.T, point.log_sd, point.free

    def unpack(self, position: Array) -> Point:
        """Work out ``theta = m + sqrt(v) z``, block by block, and keep what a gradient needs.

        `shock` is ``sqrt(v) z``. The links run from the first block on, so each reads finished
        coefficients.
        """
        hyper = self.bijector.with_derivatives(position[:, self.width :])
        log_sd = hyper.values[:, : self.n_smooths]
        free = hyper.values[:, self.n_smooths :]
        tau = self.layout.precision(log_sd)
        c = self._steering_factor(hyper.values)
        v = 1 / (c * self.information + tau)
        root_v = np.sqrt(v)
        gain = c * v if self.is_steered else v
        shock = root_v * self.stretched(position[:, : self.width])

        prior_means = self._prior_means(log_sd, free)
        mu: Any = np.zeros(shock.shape) if prior_means else 0.0
        theta = self.pull * gain + shock
        for link in self.links:
            columns = link.columns
            if link.matrix is not None:
                theta[:, columns] -= theta @ link.matrix.T * gain[:, columns]
            dependent = self.dependent_blocks.get(columns.start)
            if dependent is not None:
                mu[:, columns] = prior_means[dependent.prior].mean(dependent.place, theta)
                theta[:, columns] += mu[:, columns] * tau[:, columns] * v[:, columns]
        return Point(
            theta=theta,
            log_sd=log_sd,
            free=free,
            tau=tau,
            v=v,
            root_v=root_v,
            m=theta - shock,
            gain=gain,
            mu=mu,
            prior_means=prior_means,
            bijector_slope=hyper.slope,
            bijector_curvature=hyper.curvature,
        )

    def position(self, draws: Draws) -> Array:
        """Invert `parameters`, by ``z = (theta - m) / sqrt(v)``."""
        theta = draws.coefficients @ self.quick_rotation
        prior_means = self._prior_means(draws.log_sd, draws.free)
        pull = np.tile(self.pull, (len(theta), 1))
        mu = np.zeros(theta.shape)
        for link in self.links:
            if link.matrix is not None:
                pull[:, link.columns] -= theta @ link.matrix.T
            dependent = self.dependent_blocks.get(link.columns.start)
            if dependent is not None:
                mu[:, link.columns] = prior_means[dependent.prior].mean(dependent.place, theta)

        hyper = np.hstack([draws.log_sd, draws.free])
        c = self._steering_factor(hyper)
        tau = self.layout.precision(hyper)
        precision = c * self.information + tau
        m = (c * pull + tau * mu) / precision
        z = (theta - m) * np.sqrt(precision)
        if self.stretch is not None:
            z = self.stretch.undo(z)
        return np.hstack([z, self.bijector.inverse(hyper)])

    def stretched(self, z: Array) -> Array:
        """Widen the directions that stand out in loose blocks. The map is its own transpose."""
        return z if self.stretch is None else self.stretch(z)

    def _prior_means(self, log_sd: Array, free: Array) -> list[ConditionalMeans]:
        """Return what gives ``mu``, for each joint prior."""
        return [prior.conditional_means(log_sd, free) for prior in self.layout.joint_priors]

    def _steering_factor(self, hyper: Array) -> Any:
        """Return ``c``, which is one at the bijector's centre, and a plain one if nothing steers."""
        by_sds = 1.0 if self.sd_steering is None else self.sd_steering.factor(hyper)
        if self.steering is None:
            return by_sds
        columns = self.steering.columns
        distances = hyper[:, columns] - self.bijector.centre[columns]
        return by_sds * np.exp(distances @ self.steering.slopes)


def _stretch(loose_blocks: list[LooseBlock], width: int) -> Metric | None:
    """Gather the directions that stand out in all the loose blocks; None if there are none."""
    if not any(len(block.ties.sds) for block in loose_blocks):
        return None
    directions = []
    for block in loose_blocks:
        among_all = np.zeros((width, len(block.ties.sds)))
        among_all[block.columns] = block.ties.directions
        directions.append(among_all)
    sds = np.concatenate([block.ties.sds for block in loose_blocks])
    return Metric(directions=np.hstack(directions), sds=sds)


def _for_products(link: Link, posterior: Posterior) -> Link:
    if link.matrix is None:
        return link
    matrix = for_products(link.matrix, posterior.layout.slices, posterior.may_round)
    return link._replace(matrix=matrix)


def _dependent_blocks(layout: Layout) -> dict[int, PlaceInPrior]:
    """Return the blocks whose prior mean follows earlier blocks, keyed by their first column."""
    dependent = {}
    for number, prior in enumerate(layout.joint_priors):
        for index, block in enumerate(prior.blocks[1:], start=1):
            dependent[block.start] = PlaceInPrior(prior=number, place=index)
    return dependent
