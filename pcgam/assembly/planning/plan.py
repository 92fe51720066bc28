"""A model's design and priors, worked out and checked, with nothing sampled."""

import functools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pcgam.assembly.planning.base_model import BaseMode
from pcgam.assembly.planning.least_squares import ResidualProducts, Whitened, take_out_fixed
from pcgam.assembly.planning.predictor import PredictorPlan, join
from pcgam.assembly.propriety.vanishing_noise import (
    LeastSquares,
    check_fixed_effects_leave_noise,
    check_smooths_leave_noise,
)
from pcgam.dependence.base import DependencePlan, PlannedSmooths
from pcgam.design.fixed import FixedColumns
from pcgam.design.products import Products
from pcgam.errors import warn
from pcgam.formula.variable import Values
from pcgam.likelihoods.independent import IndependentRows
from pcgam.likelihoods.noise import MeanWorkingWeight, NoisePrecision
from pcgam.linalg import Array, Matrix, place
from pcgam.priors.base import Hyperprior
from pcgam.priors.choose import SmoothPrior
from pcgam.priors.coefficients import FixedPrior
from pcgam.record.inputs import Inputs
from pcgam.samplers.correlation import correlations_among
from pcgam.samplers.latent import LatentBlock, Layout
from pcgam.terms.random_effect import correlated_sets


class Sampled(NamedTuple):
    """The sampled smooths' layout, map to the basis, information, and positions among all smooths."""

    layout: Layout
    transform: Matrix
    information: Array
    positions: list[int]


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
    cautions : list of str
        What deserves a warning too.
    pilot : ndarray or None
        With several predictors, the basis coefficients at which the mean's weights were taken.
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
    pilot: Array | None = None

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
        return [chosen for each in self.combined.priors for chosen in each]

    @functools.cached_property
    def dependence(self) -> DependencePlan:
        """What sampling needs of the rows' dependence."""
        smooths = PlannedSmooths(
            design=self.combined.design,
            sets=self.combined.sets,
            priors=self.smooth_priors,
            centre=self.centre if self.residuals else None,
        )
        return self.inputs.dependence.plan(self.inputs.reader(self.values), smooths)

    def warn(self) -> None:
        for caution in self.cautions:
            warn(caution)

    def residuals_of(self, responses: Array, products: Products | None = None) -> ResidualProducts:
        """Take the fixed effects out of responses with additive noise, and check that some is left."""
        residuals = take_out_fixed(
            self.inputs, self.values, self.mean.weighted, self.whitened, responses, products
        )
        fit = LeastSquares(self.mean.weighted, self.whitened, residuals)
        check_fixed_effects_leave_noise(self.inputs, self.values, fit)
        check_smooths_leave_noise(self.inputs, self.values, fit, self.mean)
        return residuals

    @functools.cached_property
    def sampled(self) -> Sampled:
        """The smooths that have something to sample: all but those with ``U`` at the base model."""
        terms, by_term = self.inputs.design.terms, defaultdict(list)
        pieces, information = [], []
        positions: list[int] = []
        n_fixed = start = len(self.fixed.effects.names)
        seen, joint = 0, {term for own in correlated_sets(terms) for term in own}
        for each, priors in zip(self.combined.sets, self.combined.priors, strict=True):
            hyperprior = Hyperprior.stack([chosen.hyperprior for chosen in priors])
            if not hyperprior.pinned:
                term, size = each.smooths[0].term, each.smooths[0].n_coefficients
                levels = size if term in joint else len(each.coordinates) // len(priors)
                by_term[term].append(
                    LatentBlock(start, len(positions), len(priors), size, hyperprior, levels)
                )
                positions += range(seen, seen + len(priors))
                for coordinates in each.coordinates:
                    pieces.append((coordinates.start, start - n_fixed, coordinates.transform))
                    information.append(coordinates.information)
                    start += len(coordinates.information)
            seen += len(priors)
        transform = place(pieces, (self.inputs.design.width, start - n_fixed))
        layout = Layout(
            n_fixed,
            [block for own in by_term.values() for block in own],
            curves=[own for term, own in by_term.items() if terms[term].exchangeable and own[1:]],
            joint_priors=correlations_among(
                [[by_term[term][0] for term in bar] for bar in correlated_sets(terms)]
            ),
        )
        return Sampled(layout, transform, np.concatenate([[], *information]), positions)

    def transform(self, fixed: Matrix) -> Matrix:
        """Return the map from a sampler's coefficients to the basis's."""
        shape = (self.inputs.design.width, self.sampled.layout.width)
        return place([(0, 0, fixed), (0, fixed.shape[1], self.sampled.transform)], shape)

    @functools.cached_property
    def noise(self) -> NoisePrecision:
        """The noise precision of each sampled smooth."""
        family, terms = self.inputs.family, self.inputs.design.terms
        codes, priors = self.inputs.observations.levels.get("sigma"), self.smooth_priors
        shares = np.ones((len(self.sampled.positions), family.n_levels.get("sigma", 1)))
        for row, position in enumerate(self.sampled.positions if codes is not None else []):
            smooth = priors[position].smooth
            term, own = terms[smooth.term], codes
            if term.by and not term.shared:
                by = self.values[term.by.key]
                own = codes[by == smooth.level if term.levels else by != 0]  # type: ignore[index]
            shares[row] = np.bincount(own, minlength=shares.shape[1])  # type: ignore[arg-type]
        plain = NoisePrecision(family, shares / shares.sum(axis=1, keepdims=True))
        if (
            self.base_mode
            and family.estimated
            and not family.predicted
            and len(self.base_mode.free)
        ):
            return MeanWorkingWeight.at(
                plain, self.inputs.observations, self.base_mode.eta, self.base_mode.free
            )
        return self.dependence.noise(plain, self.sampled.positions)

    def edf(self, log_sd: Array, free: Array) -> Array:
        """Return the degrees of freedom of all smooths, given draws of the sampled ones."""
        priors = self.smooth_priors
        log_scale = np.full((len(log_sd), len(priors)), -np.inf)
        log_scale[:, self.sampled.positions] = log_sd + self.noise.plain_log(free) / 2
        return self.dependence.edf(log_scale, free)
