"""The default prior on the fixed effects of counts and events, and the base model under any prior.

The default is stated on the linear predictor, not on coefficients, so that no origin, unit or
coding of a column can change it. It has two normal factors, whose sds follow the base model's fit:

- all of the linear predictor, so vaguely that the data decide wherever they can;
- the directions of separation, where they cannot.

The same serves any family whose link is not the identity. There is *separation* if the fixed effects
can fit some rows ever better by running off to infinity, as for a level whose counts are all zero.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pcgam.assembly.planning.base_model import BaseMode, fit_base_model, guess_less_offset
from pcgam.assembly.propriety.separation import (
    Separation,
    find_separation,
    levels_within,
    separation_among,
)
from pcgam.assembly.propriety.sorted_categories import sorted_categories_note
from pcgam.design.fixed import FixedColumns
from pcgam.errors import DataError, listing
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Array, Matrix, congruent, dense
from pcgam.priors.coefficients import FixedPrior, stated_prior
from pcgam.record.inputs import Inputs

# The vague factor's sd is this many times the size of the fit itself. It then moves an estimate by
# about a hundredth of that estimate's sd.
_VAGUENESS = 10.0
# The least sd along a direction of separation, on the link scale. Two of these sds turn an even
# chance into one in 20,000.
_SEPARATED_SD = 5.0
# The sd that the search for the mode starts with. From a narrower one it could settle on a narrow
# prior that hides a steep slope.
_WIDEST_SD = 1e6
# If every row is separated, in at least this many directions, sampling takes very short steps.
_WIDE_DIRECTIONS = 8
WIDE_SEPARATION = (
    "The straight parts of the terms predict every row perfectly (separation), so the data set no "
    "limit to the effects, and sampling may take many minutes. Use fewer terms. Or centre and scale "
    "the covariates, pass coef_prior=pcgam.normal(0, 1), and give each curve a small basis such as k=8."
)
# A fitted mean below this share of the noise sd counts as driven to zero.
_VANISHED_SHARE = 0.005


class LinkedBase(NamedTuple):
    """The prior on the fixed effects, the base model's mode under it, and a note on separation.

    The separation `is_wide` if it leaves many directions to the default prior.
    """

    prior: FixedPrior
    mode: BaseMode
    note: str
    is_wide: bool = False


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
    note = sorted_categories_note(inputs, likelihood, fixed)
    if separation and not note:
        note = _separation_note(inputs, separation)
    prior, mode = _fit_under_prior(inputs, likelihood, fixed, gram, separation)

    # Additive noise can leave rows at or below zero, whose best mean under a log link is zero.
    mean_can_vanish = inputs.family.support.is_unbounded and inputs.observations.y.min() <= 0
    is_wide = bool(separation and inputs.coef_prior is None and _is_wide(separation))
    base = LinkedBase(prior=prior, mode=mode, note=note, is_wide=is_wide)
    if separation or not mean_can_vanish:
        return base
    return _refit_if_means_vanish(base, inputs, likelihood, fixed, gram)


def _is_wide(separation: Separation) -> bool:
    """Tell whether the posterior is a thin wedge in many directions, with the rows for its walls."""
    return bool(separation.rows.all()) and separation.moves.shape[1] >= _WIDE_DIRECTIONS


def _refit_if_means_vanish(
    base: LinkedBase, inputs: Inputs, likelihood: IndependentRows, fixed: FixedColumns, gram: Matrix
) -> LinkedBase:
    """Treat rows whose mean the fixed effects can drive to zero as separated, and fit again."""
    means = inputs.family.mean(base.mode.eta)
    noise_sd = np.std(inputs.observations.y - means)
    has_vanished = means < _VANISHED_SHARE * noise_sd
    separation = separation_among(has_vanished, likelihood, fixed, gram)
    if not separation:
        return base
    finding = _describe_vanished_means(inputs, separation)
    if inputs.coef_prior == "flat":
        raise DataError(
            f"{finding} Under a flat prior that is improper. Remove coef_prior= or link=."
        )
    prior, mode = _fit_under_prior(inputs, likelihood, fixed, gram, separation)
    note = f"{finding} The prior decides the rest: do not report those sizes."
    return LinkedBase(prior=prior, mode=mode, note=note)


def _fit_under_prior(
    inputs: Inputs,
    likelihood: IndependentRows,
    fixed: FixedColumns,
    gram: Matrix,
    separation: Separation | None,
) -> tuple[FixedPrior, BaseMode]:
    """Return the user's prior or else the default, and the base model's mode under it.

    A model with no fixed effects has no need of the default.
    """
    obs = inputs.observations
    if inputs.coef_prior is not None or not len(fixed.to_user):
        prior = stated_prior(inputs.coef_prior, fixed.to_user)
        # What stands in for the intercept is no coefficient, so the user's prior is not on it.
        if inputs.family.in_place_of_intercept:
            prior.root[:1] = 0
            prior.target[:1] = 0
        return prior, fit_base_model(likelihood, obs, fixed, prior_around=lambda _: prior)
    guess = guess_less_offset(inputs.family, obs)
    typical = float(np.average(guess, weights=obs.weights))
    default = _DefaultPrior(fixed, gram, typical, separation)
    mode = fit_base_model(likelihood, obs, fixed, prior_around=default.around)
    return default.around(mode.coefficients), mode


def _describe_vanished_means(inputs: Inputs, separation: Separation) -> str:
    """Say which rows' means are driven to zero, and which effects that leaves unbounded."""
    factor, levels = levels_within(inputs, separation.rows)
    where = f" ({factor.name} = {listing(levels)})" if factor else ""
    return (
        f"link={inputs.family.link!r} keeps the mean above zero, but {inputs.response.text} is not, on "
        f"average, in {inputs.table.name_rows(separation.rows)}{where}. So the data bound "
        f"{listing(separation.names)} on one side only."
    )


def distributional_prior(
    fixed: FixedColumns, gram: Matrix, typical: float, sd: float
) -> FixedPrior:
    """Return a distributional parameter's default: its predictor lies about `sd` from `typical`."""
    return _DefaultPrior(fixed, gram, typical, separation=None).vague_factor(sd)


class _DefaultPrior:
    """The default prior's two factors, centred on a `typical` value of the linear predictor.

    ``|root @ theta - target|`` is the root mean square, over the rows, of the linear predictor's
    departure from that value.
    """

    def __init__(
        self, fixed: FixedColumns, gram: Matrix, typical: float, separation: Separation | None
    ) -> None:
        self.separation = separation
        self.typical = typical
        # The first basis function is a column of ones, so the first row of `gram` holds sums.
        n_rows = gram[0, 0]
        column_means = (dense(gram[[0]]) @ fixed.transform).ravel() / n_rows
        # For the fixed columns X: root' root = X'X / n, and root' target = typical X'1 / n.
        mean_squares = dense(congruent(gram, fixed.transform)) / n_rows
        self.root = np.linalg.cholesky(mean_squares).T
        self.target = linalg.solve_triangular(self.root.T, typical * column_means, lower=True)

    def vague_factor(self, sd: float) -> FixedPrior:
        """Return the factor that is on all of the linear predictor."""
        return FixedPrior(root=self.root / sd, target=self.target / sd)

    def around(self, theta: Array | None) -> FixedPrior:
        """Return the prior that leaves room for these coefficients; for None, for any."""
        if theta is None:
            vague = self.vague_factor(_WIDEST_SD)
        else:
            departure = float(np.linalg.norm(self.root @ theta - self.target))
            vague = self.vague_factor(_VAGUENESS * max(1.0, departure))
        if not self.separation:
            return vague
        separated = self._separated_factor(self.separation, theta)
        return FixedPrior(
            root=np.vstack([vague.root, separated.root]),
            target=np.concatenate([vague.target, separated.target]),
        )

    def _separated_factor(self, separation: Separation, theta: Array | None) -> FixedPrior:
        """Return the factor on the directions of separation, wide enough for the furthest row."""
        # `root @ theta - target` is the linear predictor's departure from `typical` along each
        # direction, and `moves` turns that into each separated row's departure.
        root = separation.coordinates
        target = self.typical * separation.of_ones
        if theta is None:
            sd = _WIDEST_SD
        else:
            departures = separation.moves @ (root @ theta - target)
            sd = max(_SEPARATED_SD, np.abs(departures).max())
        return FixedPrior(root=root / sd, target=target / sd)


def _separation_note(inputs: Inputs, separation: Separation) -> str:
    effect = "that effect" if len(separation.names) == 1 else "a combination of those effects"
    return (
        f"There is separation: the response in {inputs.table.name_rows(separation.rows)} is "
        f"perfectly predicted along {listing(separation.names)}. The data bound {effect} on one "
        "side only, so the estimates and intervals come largely from the prior. Do not report their "
        "sizes."
    )
