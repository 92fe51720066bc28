"""What every sampler returns."""

from collections.abc import Callable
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
        The free values: those of any joint priors, then the likelihood's.
    statistics : dict of ndarray
        What the sampler recorded at each draw.
    settings : dict
        How a run was tuned.
    bayes_factors : BayesFactors or None
        The evidence for each smooth against its base model, if the sampler gives any.
    notes : dict
        What was found on the way that the summary should say, by topic.
    """

    coefficients: Array
    log_sd: Array
    free: Array
    statistics: dict[str, Array] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    bayes_factors: BayesFactors | None = None
    notes: dict[str, str] = field(default_factory=dict)

    @property
    def unknowns(self) -> tuple[Array, Array, Array]:
        return self.coefficients, self.log_sd, self.free

    def mapped(self, function: Callable[[Array], Array]) -> "Draws":
        """Apply a function to each unknown and each statistic. The other fields are left empty."""
        return Draws(
            coefficients=function(self.coefficients),
            log_sd=function(self.log_sd),
            free=function(self.free),
            statistics={name: function(values) for name, values in self.statistics.items()},
        )
