"""A model's design and priors, worked out and checked, with nothing sampled."""

import functools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pcgam.assembly.base_model import BaseMode
from pcgam.assembly.censored_propriety import check_censored_is_proper
from pcgam.assembly.fixed_prior import fit_linked_base
from pcgam.assembly.least_squares import Residuals, Whitened, centring, take_out_fixed, whiten
from pcgam.assembly.likelihood import held_rows
from pcgam.assembly.predictor import PredictorPlan, plan_predictor
from pcgam.assembly.propriety import check_groups_identified, check_noise_is_proper
from pcgam.assembly.serial import SerialPlan
from pcgam.design.confounding import confounding_note
from pcgam.design.coverage import check_coverage
from pcgam.design.design import MEAN, Design
from pcgam.design.fixed import FixedColumns, build_fixed_effects
from pcgam.design.products import Products, cross_products
from pcgam.errors import warn
from pcgam.formula.variable import Values
from pcgam.likelihoods.independent import IndependentRows
from pcgam.likelihoods.noise import NoisePrecision
from pcgam.linalg import Array, Matrix, one_thread, place
from pcgam.priors.base import Hyperprior
from pcgam.priors.choose import SmoothPrior
from pcgam.priors.coefficients import FixedPrior, stated_prior
from pcgam.priors.defaults import DataSizes
from pcgam.record.inputs import Inputs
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
    mean : PredictorPlan
    whitened : Whitened
        The mean's fixed effects, orthonormal under its weights.
    rows : callable
        Gives the likelihood with its basis in memory, which is built when first asked for.
    residuals : Residuals or None
        For additive noise, the response's cross-products once the fixed effects are taken out.
    base_mode : BaseMode or None
        For any other, the base model's posterior mode.
    notes : dict
        What the summary should say of the design, by topic.
    doubts : list of str
        What deserves a warning too.
    serial : SerialPlan or None
    """

    inputs: Inputs
    values: Values
    mean: PredictorPlan
    fixed_prior: FixedPrior
    whitened: Whitened
    rows: Callable[[], IndependentRows]
    residuals: Residuals | None
    base_mode: BaseMode | None
    notes: dict[str, str]
    doubts: list[str]
    serial: SerialPlan | None = None

    @property
    def fixed(self) -> FixedColumns:
        return self.mean.fixed

    @property
    def smooth_priors(self) -> list[SmoothPrior]:
        return [chosen for each in self.mean.priors for chosen in each]

    def warn(self) -> None:
        for doubt in self.doubts:
            warn(doubt)

    def residuals_of(self, responses: Array, products: Products | None = None) -> Residuals:
        """Take the fixed effects out of responses with additive noise, and check that some is left."""
        args = (self.inputs, self.values, self.mean.weighted, self.whitened)
        residuals = take_out_fixed(*args, responses, products)
        if not self.inputs.observations.censored.any():
            check_noise_is_proper(*args, residuals, self.mean)
        return residuals

    @functools.cached_property
    def sampled(self) -> Sampled:
        """The smooths that have something to sample: all but those with ``U`` at the base model."""
        terms, by_term = self.inputs.design.terms, defaultdict(list)
        pieces, information = [], []
        positions: list[int] = []
        n_fixed = start = len(self.fixed.effects.names)
        seen, joint = 0, {term for own in correlated_sets(terms) for term in own}
        for each, priors in zip(self.mean.sets, self.mean.priors, strict=True):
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
            correlated=[[by_term[term][0] for term in own] for own in correlated_sets(terms)],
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
        return self.serial.noise(plain, self.sampled.positions) if self.serial else plain

    def edf(self, log_sd: Array, free: Array) -> Array:
        """Return the degrees of freedom of all smooths, given draws of the sampled ones."""
        priors = self.smooth_priors
        log_scale = np.full((len(log_sd), len(priors)), -np.inf)
        log_scale[:, self.sampled.positions] = log_sd + self.noise.plain_log(free) / 2
        if self.serial:
            return self.serial.edf(log_scale, free)
        for column, chosen in zip(log_scale.T, priors, strict=True):
            column[:] = chosen.smooth.spectrum.edf(column)
        return log_scale


def make_plan(inputs: Inputs, values: Values) -> Plan:
    """Work out and check a model."""
    design = inputs.design.only(MEAN)
    gram, products = _read_rows(inputs, design, values)
    rows = functools.cache(functools.partial(held_rows, inputs, values))
    with one_thread():
        doubts = check_coverage(design, values, gram)
        fixed = build_fixed_effects(design, gram, len(inputs.table))
        weighting = _weigh(inputs, rows, fixed, gram, products)
    sizes = DataSizes(len(inputs.table), weighting.typical_effect, inputs.family.largest_effect)
    mean = plan_predictor(design, values, gram, weighting.gram, fixed, sizes)
    confounding = confounding_note(design, fixed.effects.confounded)
    doubts += filter(None, [confounding])
    notes = {"separation": weighting.separation, "confounding": confounding}
    with one_thread():
        whitened = whiten(fixed, weighting.gram, weighting.prior)
        check_groups_identified(design, whitened, weighting.gram)
        plan = Plan(
            inputs, values, mean, weighting.prior, whitened, rows, None, weighting.mode,
            {topic: note for topic, note in notes.items() if note}, doubts,
        )  # fmt: skip
        if inputs.observations.censored.any():
            plan.notes.update(check_censored_is_proper(inputs, rows(), mean))
        if not inputs.family.additive_noise:
            return plan
        residuals = plan.residuals_of(inputs.observations.less_offset[:, None], products)
    centre = whitened.transform @ residuals.fitted[:, 0]
    serial = SerialPlan(inputs, values, mean, centre) if inputs.series else None
    return replace(plan, residuals=residuals, serial=serial)


def _read_rows(inputs: Inputs, design: Design, values: Values) -> tuple[Matrix, Products]:
    """Return the basis's plain cross-products, and for additive noise those with the response."""
    y = inputs.observations.less_offset[:, None]
    weights = inputs.observations.weights if inputs.family.additive_noise else None
    products = cross_products(design, values, y, weights, subtract=centring(design, y))
    return products.gram if weights is None else cross_products(design, values, y).gram, products


class _Weighting(NamedTuple):
    """The cross-products that define degrees of freedom, and what was settled on the way."""

    gram: Matrix
    prior: FixedPrior
    typical_effect: float
    mode: BaseMode | None = None
    separation: str = ""


def _weigh(
    inputs: Inputs, rows: Callable[[], Any], fixed: FixedColumns, gram: Matrix, products: Products
) -> _Weighting:
    if inputs.family.additive_noise:
        spread = float(inputs.observations.less_offset.std()) or 1.0
        return _Weighting(products.gram, stated_prior(inputs.coef_prior, fixed.to_user), spread)
    prior, mode, separation = fit_linked_base(inputs, rows(), fixed, gram)
    return _Weighting(mode.weighted_gram, prior, 1.0, mode, separation)
