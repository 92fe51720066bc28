"""How a family declares a distributional parameter, and the priors that several families share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pcgam.families.links import sigmoid, softplus
from pcgam.linalg import Array


class Parameter(NamedTuple):
    """A distributional parameter: any of a family's parameters but the mean.

    Attributes
    ----------
    link : str
        A name in `LINKS`.
    log_prior : callable
        From free values to their log prior densities, up to a constant, and the slopes of those.
    known : float or None
        Its value, if it is not to be estimated.
    proper : bool
        False if its prior is flat on the link scale, and so lets the noise vanish at no cost.
    holds_noise_up : bool
        Whether its prior falls fast enough towards no noise to outweigh rows that have none. A
        shape's prior is proper, but its tail is too heavy for that.
    in_response_units : bool
        Whether it is a scale of the noise, which ``sigma=`` and ``noise_prior=`` can state.
    levels_off : str
        The end of its range, in words, towards which the likelihood tends to a constant, if any.
    formula_sd : float or None
        If it has a formula, the default prior sd of that predictor, in place of the usual one.
    labels : tuple of str
        For a vector that all rows share, as thresholds are, the names of its entries. It has the
        shape (draws, entries), and takes the place of the intercept. So it has one free value fewer
        than entries, and `Family.score` gives the derivatives by those, summed over the rows.
    """

    name: str
    link: str
    log_prior: Callable[[Array], tuple[Array, Array]]
    known: float | None = None
    proper: bool = True
    levels_off: str = ""
    holds_noise_up: bool = False
    in_response_units: bool = False
    formula_sd: float | None = None
    labels: tuple[str, ...] = ()

    @property
    def n_free(self) -> int:
        """How many free values it has, unless it has one for each level of a factor."""
        return len(self.labels) - 1 if self.labels else 1


def shape_prior(log_shape: Array) -> tuple[Array, Array]:
    """Return the log prior density of a log shape, and its slope.

    ``spread = shape ** -0.5`` is Exponential(1), which shrinks towards an infinite shape. With the
    Jacobian, the log density is ``log(spread) - spread``.
    """
    spread = np.exp(-log_shape / 2)
    log_density = -log_shape / 2 - spread
    slope = (spread - 1) / 2
    return log_density, slope


def uniform_prior(logit: Array) -> tuple[Array, Array]:
    """Return the log density of the logit of a uniform ``p``, ``log(p (1 - p))``, and its slope."""
    log_density = logit - 2 * softplus(logit)
    slope = 1 - 2 * sigmoid(logit)
    return log_density, slope
