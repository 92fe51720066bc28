"""What every sampler returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pcgam.linalg import Array


class BayesFactors(NamedTuple):
    """A Bayes factor for each smooth, and whether it is only a lower bound; NaN if not even that."""

    values: Array
    is_bound: Array


@dataclass
class Draws:
    """Draws along the leading axes: (walker,) after one step, and (chain, draw) after a run.

    Attributes
    ----------
    coefficients : ndarray
        In the order of the `Layout`.
    log_sd : ndarray
        Each smooth's ``-log(tau) / 2``.
    free : ndarray
        The likelihood's own unknowns.
    statistics : dict of ndarray
        What the sampler recorded at each draw.
    settings : dict
        How a run was tuned.
    """

    coefficients: Array
    log_sd: Array
    free: Array
    statistics: dict[str, Array] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    bayes_factors: BayesFactors | None = None

    @property
    def unknowns(self) -> tuple[Array, Array, Array]:
        return self.coefficients, self.log_sd, self.free
