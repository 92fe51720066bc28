"""A model's design and priors, worked out and checked, with nothing sampled."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pcgam.assembly.fixed_prior import fit_discrete_base
from pcgam.assembly.inputs import Inputs
from pcgam.assembly.least_squares import Residuals, Whitened, centring, take_out_fixed, whiten
from pcgam.assembly.propriety import check_groups_identified, check_noise_is_proper
from pcgam.design.confounding import confounding_note
from pcgam.design.fixed import build_fixed_effects
from pcgam.design.products import Products, cross_products
from pcgam.design.smooths import SmoothSet, build_smooths, check_coverage
from pcgam.errors import warn
from pcgam.formula.variable import Values
from pcgam.linalg import Array, Matrix, one_thread, place
from pcgam.priors.base import ScaleLaw
from pcgam.priors.choose import SmoothPrior, choose_priors
from pcgam.priors.coefficients import stated_prior
from pcgam.priors.defaults import DataSizes
from pcgam.samplers.layout import Block, Layout
from pcgam.samplers.likelihood import Likelihood
from pcgam.terms.base import Term

# Past this many entries the basis outgrows the cache, and its rows are quicker to use sparse.
_DENSE_ENTRIES = 1_000_000


class Plan:
    """Everything that sampling needs. A `quiet` plan is for a refit, and repeats no warnings.

    Attributes
    ----------
    gram, weighted : matrix
        The basis's cross-products, plain and under the weights that define degrees of freedom.
    fixed : FixedColumns
    sets : list of SmoothSet
    priors : list of list of SmoothPrior
        One list for each set.
    whitened : Whitened
        The fixed effects, orthonormal under `weighted`.
    residuals : Residuals or None
        For a continuous response, its cross-products once the fixed effects are taken out.
    base_mode : BaseMode or None
        For any other, the base model's posterior mode.
    notes : dict
        What the summary should say of the design, by topic.
    """

    def __init__(self, inputs: Inputs, values: Values, quiet: bool = False) -> None:
        self.inputs, self.values = inputs, values
        design, obs = inputs.design, inputs.observations
        continuous = not inputs.family.discrete
        y = (obs.y if obs.offset is None else obs.y - obs.offset)[:, None]
        weights = obs.weights if continuous else None
        products = cross_products(design, values, y, weights, subtract=centring(design, y))
        self.gram = self.weighted = products.gram
        if continuous and obs.weights is not None:
            self.gram = cross_products(design, values, y).gram

        with one_thread():
            doubts = check_coverage(design, values, self.gram)
            self.fixed = build_fixed_effects(design, self.gram, len(y))
            self.fixed_prior = stated_prior(inputs.coef_prior, self.fixed.to_user)
            self.residuals: Residuals | None = None
            self.base_mode = None
            self.notes: dict[str, str] = {}
            if not continuous:
                self.fixed_prior, self.base_mode, self.notes["separation"] = fit_discrete_base(
                    inputs, self.likelihood, self.fixed, self.gram
                )
                self.weighted = self.base_mode.weighted_gram
        self.sets = build_smooths(design, self.gram, self.weighted)
        self.priors = self._choose_priors(float(y.std()) if continuous else 1.0)
        with one_thread():
            self.whitened: Whitened = whiten(self.fixed, self.weighted, self.fixed_prior)
            check_groups_identified(design, self.whitened, self.weighted)
            if continuous:
                self.residuals = self.residuals_of(y, products)
        self.notes["confounding"] = confounding_note(design, self.fixed.effects.confounded)
        for doubt in [] if quiet else filter(None, [*doubts, self.notes["confounding"]]):
            warn(doubt)

    def residuals_of(self, responses: Array, products: Products | None = None) -> Residuals:
        """Take the fixed effects out of continuous responses, and check that noise is left."""
        args = (self.inputs, self.values, self.weighted, self.whitened)
        residuals = take_out_fixed(*args, responses, products)
        check_noise_is_proper(*args, residuals, self.smooth_priors)
        return residuals

    @property
    def smooth_priors(self) -> list[SmoothPrior]:
        return [chosen for each in self.priors for chosen in each]

    @functools.cached_property
    def likelihood(self) -> Likelihood:
        inputs, n_rows = self.inputs, len(self.inputs.table)
        form = (
            sparse.csr_array
            if n_rows * inputs.design.width > _DENSE_ENTRIES
            else lambda basis: basis
        )
        chunks = inputs.design.chunks(self.values, n_rows)
        return Likelihood(
            [(form(basis), inputs.observations.take(rows)) for rows, basis in chunks], inputs.family
        )

    @functools.cached_property
    def sampled(self) -> "Sampled":
        """The smooths that have something to sample: all but those with ``U`` at the base model."""
        blocks, pieces, information = [], [], []
        positions: list[int] = []
        n_fixed = start = len(self.fixed.effects.names)
        seen = 0
        for each, priors in zip(self.sets, self.priors, strict=True):
            law = ScaleLaw.stack([chosen.law for chosen in priors])
            if not law.pinned:
                blocks.append(
                    Block(start, len(positions), len(priors), each.smooths[0].n_coefficients, law)
                )
                positions += range(seen, seen + len(priors))
                for coordinates in each.coordinates:
                    pieces.append((coordinates.start, start - n_fixed, coordinates.transform))
                    information.append(coordinates.information)
                    start += len(coordinates.information)
            seen += len(priors)
        transform = place(pieces, (self.inputs.design.width, start - n_fixed))
        return Sampled(
            Layout(n_fixed, blocks), transform, np.concatenate([[], *information]), positions
        )

    def transform(self, fixed: Matrix) -> Matrix:
        """Return the map from a sampler's coefficients to the basis's."""
        shape = (self.inputs.design.width, self.sampled.layout.width)
        return place([(0, 0, fixed), (0, fixed.shape[1], self.sampled.transform)], shape)

    @functools.cached_property
    def noise_shares(self) -> Array:
        """The share of each smooth's rows in each noise level."""
        noise_by, codes = self.inputs.noise_by, self.inputs.observations.noise_level
        shares = np.ones((len(self.smooth_priors), len(noise_by.levels) if noise_by else 1))
        for row, chosen in enumerate(self.smooth_priors if codes is not None else []):
            term = self.inputs.design.terms[chosen.smooth.term]
            own: Any = slice(None)
            if term.by:
                by = self.values[term.by.key]
                own = by == chosen.smooth.level if term.levels else by != 0
            shares[row] = np.bincount(codes[own], minlength=shares.shape[1])  # type: ignore[index]
        return shares / shares.sum(axis=1, keepdims=True)

    def _choose_priors(self, response_sd: float) -> list[list[SmoothPrior]]:
        by_term: dict[int, list[SmoothSet]] = {}
        for each in self.sets:
            by_term.setdefault(each.smooths[0].term, []).append(each)
        priors = []
        for position, sets in by_term.items():
            term = self.inputs.design.terms[position]
            sizes = np.array([response_sd or 1.0, self.inputs.family.largest_effect])
            priors += choose_priors(
                term,
                sets,
                DataSizes(
                    len(self.inputs.table), *(sizes / self._typical_multiplier(term)).tolist()
                ),
            )
        return priors

    def _typical_multiplier(self, term: Term) -> float:
        if term.by is None or term.by.is_factor:
            return 1.0
        return float(np.sqrt(np.mean(self.values[term.by.key] ** 2)))


@dataclass(frozen=True)
class Sampled:
    """The sampled smooths' layout, map to the basis, information, and positions among all smooths."""

    layout: Layout
    transform: Matrix
    information: Array
    positions: list[int]
