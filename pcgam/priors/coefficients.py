"""Priors on the fixed effects, each as ``exp(-|root @ coefficients - target|^2 / 2)``."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcgam.errors import FormulaError, check_number
from pcgam.linalg import Array, block_diagonal, dense


@dataclass(frozen=True)
class Normal:
    """Independent normal priors on all fixed effects, in the units that the summary shows.

    Parameters
    ----------
    mean : float
    sd : float

    Examples
    --------
    >>> model = pcgam.Model("no3 ~ season", river, coef_prior=pcgam.normal(0, 100))
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        check_number("The mean of normal()", self.mean, low=-np.inf)
        check_number("The sd of normal()", self.sd)

    def __str__(self) -> str:
        return f"normal({self.mean:g}, {self.sd:g})"


class FixedPrior(NamedTuple):
    """A normal prior, or with no rows a flat one."""

    root: Array
    target: Array


def joined_priors(priors: list[FixedPrior]) -> FixedPrior:
    """Return the prior on the fixed effects of several predictors, side by side."""
    return FixedPrior(
        root=dense(block_diagonal([prior.root for prior in priors])),
        target=np.concatenate([prior.target for prior in priors]),
    )


def check_coef_prior(prior: Any) -> None:
    """Refuse anything that ``coef_prior=`` cannot take."""
    is_flat = isinstance(prior, str) and prior == "flat"
    if not (prior is None or is_flat or isinstance(prior, Normal)):
        raise FormulaError(
            f"coef_prior must be 'flat' or pcgam.normal(mean, sd), but is {prior!r}."
        )


def stated_prior(prior: Normal | str | None, to_user: Array) -> FixedPrior:
    """Return a user's normal prior, or else a flat one, for the coefficients that are computed with.

    The user's coefficients are ``to_user @ coefficients``, and the result is a prior on the latter.
    """
    n_effects = len(to_user)
    if isinstance(prior, Normal):
        return FixedPrior(root=to_user / prior.sd, target=np.full(n_effects, prior.mean / prior.sd))
    return FixedPrior(root=np.zeros((0, n_effects)), target=np.zeros(0))
