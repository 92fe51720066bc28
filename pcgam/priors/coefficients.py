"""Priors on the fixed effects, each as ``exp(-|root @ coefficients - target|^2 / 2)``."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pcgam.errors import FormulaError, check_number
from pcgam.linalg import Array


@dataclass(frozen=True)
class Normal:
    """Independent normal priors on all fixed effects, in the units that the summary shows.

    Parameters
    ----------
    mean : float
    sd : float
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        check_number("The mean of normal()", self.mean, -np.inf)
        check_number("The sd of normal()", self.sd)

    def __str__(self) -> str:
        return f"normal({self.mean:g}, {self.sd:g})"


class FixedPrior(NamedTuple):
    """A normal prior, or with no rows a flat one."""

    root: Array
    target: Array


def check_coef_prior(prior: Any) -> None:
    """Refuse anything that ``coef_prior=`` cannot take."""
    if not (
        prior is None or isinstance(prior, Normal) or (isinstance(prior, str) and prior == "flat")
    ):
        raise FormulaError(
            f"coef_prior must be 'flat' or pcgam.normal(mean, sd), but is {prior!r}."
        )


def flat_prior(size: int) -> FixedPrior:
    """Return the flat prior."""
    return FixedPrior(np.zeros((0, size)), np.zeros(0))


def normal_prior(prior: Normal, to_user: Array) -> FixedPrior:
    """Return a user's normal prior, on coefficients that `to_user` turns into theirs."""
    return FixedPrior(to_user / prior.sd, np.full(len(to_user), prior.mean / prior.sd))


def weak_prior(means: Array, mean_squares: Array, typical_link: float) -> FixedPrior:
    """Return sd 2.5 per sd of each column, and sd 10 for the mean of the linear predictor."""
    variances = mean_squares - means**2
    sds = np.sqrt(np.where(variances > 1e-10 * mean_squares, variances, 0))
    target = np.append(np.zeros(len(sds)), typical_link / 10)
    return FixedPrior(np.vstack([np.diag(sds / 2.5), means / 10]), target)
