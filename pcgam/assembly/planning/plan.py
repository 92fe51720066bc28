"""A model's design and priors, worked out and checked, with nothing sampled."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pcgam.assembly.planning.base_model import BaseMode, fit_base_model
from pcgam.assembly.planning.least_squares import ResidualProducts, Whitened, take_out_fixed
from pcgam.assembly.planning.predictor import PredictorPlan, join
from pcgam.assembly.planning.sampled_smooths import (
    Sampled,
    information_of,
    layout_of,
    map_to_basis,
    unpinned_sets,
)
from pcgam.assembly.propriety.vanishing_noise import (
    LeastSquares,
    check_fixed_effects_leave_noise,
    check_smooths_leave_noise,
)
from pcgam.dependence.base import DependencePlan, PilotedPlan, PlannedSmooths
from pcgam.design.fixed import FixedColumns
from pcgam.design.products import Products
from pcgam.design.shapes import ShapedCurve, shaped_curves
from pcgam.design.smooths import Smooth
from pcgam.errors import warn
from pcgam.formula.variable import Values
from pcgam.likelihoods.independent import IndependentRows
from pcgam.likelihoods.noise import MeanWorkingWeight, NoisePrecision
from pcgam.likelihoods.row_reader import held_by_neighbourhood
from pcgam.linalg import Array, Matrix, place
from pcgam.priors.choose import SmoothPrior
from pcgam.priors.coefficients import FixedPrior
from pcgam.record.inputs import Inputs


def rows_on_demand(inputs: Inputs, values: Values) -> Callable[[], IndependentRows]:
    """Return a function that builds the likelihood, with its basis in memory, when first called."""
    reader = inputs.reader(values)
    return functools.cache(lambda: held_by_neighbourhood(reader))


@dataclass(frozen=True)
class Plan:
    """Everything that sampling needs.

    Attributes
    ----------
    predictors : list of PredictorPlan
        The mean's comes first.
    fixed_prior : FixedPrior
        On the fixed effects of them all.
    whitened : Whitened
        The mean's fixed effects, orthonormal under its weights.
    rows : callable
        Gives the likelihood with its basis in memory, which is built when first asked for.
    residuals : ResidualProducts or None
        For additive noise, the response's cross-products once the fixed effects are taken out.
    base_mode : BaseMode or None
        For any other, the base model's posterior mode. With several predictors, where to start.
    notes : dict
        What the summary should say of the design, by topic.
    has_wide_separation : bool
        Whether every row is separated, in many directions, under the default prior.
    cautions : list of str
        What deserves a warning too.
    pilot : ndarray or None
        With several predictors, the basis coefficients at which the mean's weights were taken.
    piloted : PilotedPlan or None
        The plan of the dependence, if that was fitted to the data.
    pilot_start : ndarray or None
        The fixed effects at the last such fit.
    noise_of_submodels : NoisePrecision or None
        For a likelihood that is a product of submodels, the noise that their own plans have.
    """

    inputs: Inputs
    values: Values
    predictors: list[PredictorPlan]
    fixed_prior: FixedPrior
    whitened: Whitened
    rows: Callable[[], IndependentRows]
    residuals: ResidualProducts | None
    base_mode: BaseMode | None
    notes: dict[str, str]
    cautions: list[str]
    has_wide_separation: bool = False
    pilot: Array | None = None
    piloted: PilotedPlan | None = None
    pilot_start: Array | None = None
    noise_of_submodels: NoisePrecision | None = None

    @property
    def mean(self) -> PredictorPlan:
        return self.predictors[0]

    @functools.cached_property
    def combined(self) -> PredictorPlan:
        """All the predictors as one, on the whole basis."""
        return join(self.inputs.design, self.predictors)

    @property
    def centre(self) -> Array:
        """Basis coefficients near the fit of a response with additive noise."""
        if self.pilot is not None:
            return self.pilot
        assert self.residuals
        return self.whitened.transform @ self.residuals.fitted[:, 0]

    @property
    def fixed(self) -> FixedColumns:
        return self.combined.fixed

    @property
    def smooth_priors(self) -> list[SmoothPrior]:
        return self.combined.smooth_priors

    @functools.cached_property
    def dependence(self) -> DependencePlan:
        """What sampling needs of the rows' dependence."""
        smooths = PlannedSmooths(
            design=self.combined.design,
            sets=self.combined.sets,
            priors=self.smooth_priors,
            centre=self.centre if self.residuals else None,
        )
        if self.piloted:
            with_these_smooths = copy.copy(self.piloted)
            with_these_smooths.smooths = smooths
            return with_these_smooths
        return self.inputs.dependence.plan(self.inputs.reader(self.values), smooths)

    def warn(self) -> None:
        """Issue each of the `cautions` as a warning."""
        for caution in self.cautions:
            warn(caution)

    def find_base_mode(self) -> BaseMode:
        """Return `base_mode`, or fit the base model if planning had no need of it."""
        if self.base_mode:
            return self.base_mode
        return fit_base_model(
            self.rows(),
            self.inputs.observations,
            self.fixed,
            prior_around=lambda _: self.fixed_prior,
        )

    def residuals_of(self, responses: Array, products: Products | None = None) -> ResidualProducts:
        """Take the fixed effects out of responses with additive noise, and check that some is left.

        `responses` has the shape (rows, responses), and is without the offset. `products` are their
        cross-products with the basis once centred, if those are at hand.
        """
        residuals = take_out_fixed(
            self.inputs, self.values, self.mean.weighted, self.whitened, responses, products
        )
        fit = LeastSquares(weighted=self.mean.weighted, whitened=self.whitened, residuals=residuals)
        check_fixed_effects_leave_noise(self.inputs, self.values, fit)
        check_smooths_leave_noise(self.inputs, self.values, fit, self.mean)
        return residuals

    @functools.cached_property
    def sampled(self) -> Sampled:
        """The smooths that have something to sample: all but those with ``U`` at the base model."""
        design = self.inputs.design
        sets = unpinned_sets(self.combined)
        return Sampled(
            layout=layout_of(sets, design.terms, n_fixed=len(self.fixed.effects.names)),
            transform=map_to_basis(sets, basis_width=design.width),
            information=information_of(sets),
            positions=[position for unpinned in sets for position in unpinned.positions],
        )

    @functools.cached_property
    def shaped_curves(self) -> list[ShapedCurve]:
        """The curves that are monotone."""
        grams = [predictor.gram for predictor in self.predictors]
        return shaped_curves(self.inputs.design, self.fixed.effects, grams)

    def transform(self, fixed: Matrix) -> Matrix:
        """Return the map from a sampler's coefficients to the basis's, given its `fixed` columns.

        `fixed` takes the fixed effects, whitened or not, to the basis's coefficients.
        """
        n_fixed = fixed.shape[1]
        blocks = [(0, 0, fixed), (0, n_fixed, self.sampled.transform)]
        return place(blocks, (self.inputs.design.width, self.sampled.layout.width))

    @functools.cached_property
    def noise(self) -> NoisePrecision:
        """The noise precision of each sampled smooth."""
        if self.noise_of_submodels:
            return self.dependence.noise(self.noise_of_submodels, self.sampled.positions)
        family = self.inputs.family
        plain = NoisePrecision(family=family, shares=self._noise_level_shares())
        mode = self.base_mode
        # Under a link, the working weights change with the family's own parameters, such as a shape.
        # If those are sampled and have no predictor, their mean weight serves as the noise precision.
        # Thresholds leave the latent noise as it is.
        sets_noise = family.estimated and not family.predicted and not family.support.graded
        if mode and sets_noise and len(mode.free):
            plain = MeanWorkingWeight.at(plain, self.inputs.observations, mode.eta, mode.free)
        return self.dependence.noise(plain, self.sampled.positions)

    def _noise_level_shares(self) -> Array:
        """Return the share of each sampled smooth's rows in each level of sigma: (smooths, levels)."""
        n_levels = self.inputs.family.n_levels.get("sigma", 1)
        counts = np.ones((len(self.sampled.positions), n_levels))
        codes = self.inputs.observations.levels.get("sigma")
        if codes is not None:
            priors = self.smooth_priors
            for number, position in enumerate(self.sampled.positions):
                rows = self._rows_of(priors[position].smooth)
                counts[number] = np.bincount(codes[rows], minlength=n_levels)
        return counts / counts.sum(axis=1, keepdims=True)

    def _rows_of(self, smooth: Smooth) -> Array | slice:
        """Return an index of the rows that a smooth bears on."""
        term = self.inputs.design.terms[smooth.term]
        # With no by=, or one precision for all its levels, a smooth bears on every row. A factor's
        # level has its own rows, and a numeric by= leaves out those where it is zero.
        if not term.by or term.shared:
            return slice(None)
        by = self.values[term.by.key]
        if term.levels:
            return by == smooth.level
        return by != 0

    def edf(self, log_sd: Array, free: Array) -> Array:
        """Return the degrees of freedom of all smooths, given draws of the sampled ones.

        `log_sd` has the shape (draws, sampled smooths), and `free` holds the likelihood's free
        values.
        """
        # scale = sd * sqrt(noise precision), and is zero for a pinned smooth.
        log_scale = np.full((len(log_sd), len(self.smooth_priors)), -np.inf)
        log_scale[:, self.sampled.positions] = log_sd + self.noise.plain_log(free) / 2
        return self.dependence.edf(log_scale, free)
