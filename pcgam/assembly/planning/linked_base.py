"""The default prior on the fixed effects of counts and events, and the base model under any prior.

The default is stated on the linear predictor, not on coefficients, so that no origin, unit or
coding of a column can change it. It has two normal factors, whose sds follow the base model's fit:

- all of the linear predictor, so vaguely that the data decide wherever they can;
- the directions of separation, where they cannot.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pcgam.assembly.planning.base_model import BaseMode, fit_base_model
from pcgam.assembly.propriety.separation import (
    Separation,
    find_separation,
    levels_within,
    separation_among,
)
from pcgam.design.fixed import FixedColumns
from pcgam.errors import DataError, listing
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Array, Matrix, congruent, dense
from pcgam.priors.coefficients import FixedPrior, stated_prior
from pcgam.record.inputs import Inputs

# An sd this many times the fit's own size moves an estimate by about a hundredth of its sd.
_VAGUENESS = 10.0
# On the link scale. Two of these sds turn an even chance into one in 20,000.
_SEPARATED_SD = 5.0
# The search starts this wide, or it could settle on a narrow prior that hides a steep slope.
_WIDEST_SD = 1e6
# A mean that is this share of the noise sd has been driven to zero.
_VANISHED = 0.005


class LinkedBase(NamedTuple):
    """The prior on the fixed effects, the base model's mode under it, and a note on separation."""

    prior: FixedPrior
    mode: BaseMode
    note: str


def fit_linked_base(
    inputs: Inputs, likelihood: IndependentRows, fixed: FixedColumns, gram: Matrix
) -> LinkedBase:
    """Settle the prior on the fixed effects, and fit the base model."""
    separation = find_separation(likelihood, fixed, gram)
    if separation and inputs.coef_prior == "flat":
        raise DataError(
            f"The outcomes are perfectly predicted along {listing(separation.names)} (separation), "
            "so a flat prior gives no proper posterior. Remove coef_prior='flat' to use the default."
        )
    note = _separation_note(inputs, separation) if separation else ""
    prior, mode = _fit_under_prior(inputs, likelihood, fixed, gram, separation)

    # Additive noise can leave rows at or below zero, whose best mean under a log link is zero.
    y = inputs.observations.y
    if separation or not inputs.family.support.is_unbounded or y.min() > 0:
        return LinkedBase(prior, mode, note)
    vanished = inputs.family.mean(mode.eta) < _VANISHED * np.std(y - inputs.family.mean(mode.eta))
    separation = separation_among(vanished, likelihood, fixed, gram)
    if not separation:
        return LinkedBase(prior, mode, "")
    found = _vanishing(inputs, separation)
    if inputs.coef_prior == "flat":
        raise DataError(
            f"{found} Under a flat prior that is improper. Remove coef_prior= or link=."
        )
    prior, mode = _fit_under_prior(inputs, likelihood, fixed, gram, separation)
    return LinkedBase(
        prior, mode, f"{found} The prior decides the rest: do not report those sizes."
    )


def _fit_under_prior(
    inputs: Inputs,
    likelihood: IndependentRows,
    fixed: FixedColumns,
    gram: Matrix,
    separation: Separation | None,
) -> tuple[FixedPrior, BaseMode]:
    obs = inputs.observations
    if inputs.coef_prior is not None or not len(fixed.to_user):
        prior = stated_prior(inputs.coef_prior, fixed.to_user)
        return prior, fit_base_model(likelihood, obs, fixed, lambda _: prior)
    guess = inputs.family.start(obs) - (0 if obs.offset is None else obs.offset)
    default = _DefaultPrior(fixed, gram, float(np.average(guess, weights=obs.weights)), separation)
    mode = fit_base_model(likelihood, obs, fixed, default.around)
    return default.around(mode.coefficients), mode


def _vanishing(inputs: Inputs, separation: Separation) -> str:
    factor, levels = levels_within(inputs, separation.rows)
    where = f" ({factor.name} = {listing(levels)})" if factor else ""
    return (
        f"link={inputs.family.link!r} keeps the mean above zero, but {inputs.response.text} is not, on "
        f"average, in {inputs.table.name_rows(separation.rows)}{where}. So the data bound "
        f"{listing(separation.names)} on one side only."
    )


def own_parameter_prior(fixed: FixedColumns, gram: Matrix, typical: float, sd: float) -> FixedPrior:
    """Return the default for an own parameter: its predictor lies about `sd` from a `typical` value."""
    default = _DefaultPrior(fixed, gram, typical, None)
    return FixedPrior(default.root / sd, default.target / sd)


class _DefaultPrior:
    """Both factors at an sd of one, centred on a `typical` value of the linear predictor."""

    def __init__(
        self, fixed: FixedColumns, gram: Matrix, typical: float, separation: Separation | None
    ) -> None:
        # The first basis function is a column of ones. |root @ theta - target| is the root mean
        # square, over the rows, of the linear predictor's departure from the typical value.
        n_rows, self.separation, self.typical = gram[0, 0], separation, typical
        self.root = np.linalg.cholesky(dense(congruent(gram, fixed.transform)) / n_rows).T
        means = (dense(gram[[0]]) @ fixed.transform).ravel() / n_rows
        self.target = linalg.solve_triangular(self.root.T, typical * means, lower=True)

    def around(self, theta: Array | None) -> FixedPrior:
        """Return the prior that leaves room for these coefficients; for None, for any."""
        sd = _WIDEST_SD
        if theta is not None:
            sd = _VAGUENESS * max(1.0, float(np.linalg.norm(self.root @ theta - self.target)))
        vague = FixedPrior(self.root / sd, self.target / sd)
        if not self.separation:
            return vague
        root, target = self.separation.coordinates, self.typical * self.separation.of_ones
        if theta is not None:
            sd = max(_SEPARATED_SD, np.abs(self.separation.moves @ (root @ theta - target)).max())
        return FixedPrior(np.vstack([vague.root, root / sd]), np.r_[vague.target, target / sd])


def _separation_note(inputs: Inputs, separation: Separation) -> str:
    effect = "that effect" if len(separation.names) == 1 else "a combination of those effects"
    return (
        f"There is separation: the response in {inputs.table.name_rows(separation.rows)} is "
        f"perfectly predicted along {listing(separation.names)}. The data bound {effect} on one "
        "side only, so the estimates and intervals come largely from the prior. Do not report their "
        "sizes."
    )
