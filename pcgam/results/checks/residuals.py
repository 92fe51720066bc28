"""Residuals at the posterior mean of the link, whether rows are exact or not, and independent or not."""

import functools
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from pcgam.dependence.base import Order
from pcgam.families.censored import Censorable, Censored
from pcgam.families.gaussian import Gaussian
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import family_parameters, obs_coords, typical_arguments

# Rows that weights repeat are written out up to about this many, and in proportion beyond.
_MOST_COPIES = 100_000
_TINY = 1e-16
# What is random in a residual is covered by so many even shares of its range, or by so many draws.
_SHARES, _IMPUTATIONS = 8, 64


class Residuals:
    """The fitted rows beside their `eta` and `parameters`, which have the shape of a single draw."""

    def __init__(self, fitted: Fitted) -> None:
        self.fitted, self.family, self.obs = (
            fitted,
            fitted.inputs.family,
            fitted.inputs.observations,
        )
        self.eta, self.parameters = typical_arguments(fitted)
        self.mean = self.family.expected(self.eta, self.parameters)[0]

    @functools.cached_property
    def cdf_range(self) -> Array:
        """The cdf just below each row and at it. They differ for a count, and for a censored row."""
        family, obs, arguments = self.family, self.obs, (self.eta, self.parameters)
        if isinstance(family, Censorable):
            return Censored(family).cdf_range(obs, *arguments)[:, 0]
        below = replace(obs, y=family.support.just_below(obs.y))
        return np.array([family.cdf(each, *arguments)[0] for each in (below, obs)])

    def _cdf_within(self, share: Array | float) -> Array:
        low, high = self.cdf_range
        return np.clip(low + share * (high - low), _TINY, 1 - _TINY)

    def _random_shares(self) -> Array:
        return np.random.default_rng(self.fitted.seed).random(len(self.mean))

    def completed(self, share: float | None = None) -> Array:
        """Return the response, with each censored row at a quantile of what it may be, or at random."""
        obs, family = self.obs, self.family
        if obs.all_exact:
            return obs.y
        assert isinstance(family, Censorable)
        if (sampled := self._sampled_responses) is not None:
            y = obs.y.copy()
            y[~obs.exact] = sampled[-1] if share is None else np.quantile(sampled, share, axis=0)
            return y
        p = self._cdf_within(self._random_shares() if share is None else share)
        return np.clip(family.quantile(obs, self.eta, self.parameters, p)[0], *obs.bounds)

    @functools.cached_property
    def quantile(self) -> Array:
        """Residuals that are independent and standard normal if the model holds."""
        if type(self.family) is not Gaussian:
            return special.ndtri(self._cdf_within(self._random_shares()))
        return self._standardised(self.completed())

    def versions(self, some: slice) -> Array:
        """Return versions of some `quantile` residuals that cover what is random in them, if any is."""
        if (sampled := self._sampled_responses) is not None:
            picked = sampled[np.linspace(0, len(sampled) - 1, _IMPUTATIONS).astype(int)]
            y, found = self.obs.y.copy(), np.empty((len(picked), len(self.mean[some])))
            for number, values in enumerate(picked):
                y[~self.obs.exact] = values
                found[number] = self._standardised(y)[some]
            return found
        if self.family.support.is_continuous and self.obs.all_exact:
            return self.quantile[None, some]
        return special.ndtri([self._cdf_within((i + 0.5) / _SHARES)[some] for i in range(_SHARES)])

    @functools.cached_property
    def _order(self) -> Order | None:
        return self.fitted.inputs.order()

    @functools.cached_property
    def _sampled_responses(self) -> Array | None:
        """Draws of the rows that are not exact, if the sampler made any."""
        return self.fitted.inputs.dependence.sampled_responses(family_parameters(self.fitted))

    def _standardised(self, y: Array) -> Array:
        """For Gaussian noise. Through the cdf, every outlier past 8.2 sds would look alike."""
        family, inputs = self.family, self.fitted.inputs
        assert isinstance(family, Gaussian)
        z = ((y - self.mean) / family.row_sd(self.obs, self.parameters))[0]
        return inputs.dependence.innovations(z, self._order, self.parameters)

    @functools.cached_property
    def scores(self) -> Array:
        """The `quantile` residuals averaged over what is random in them, which keeps their mean zero."""
        if self._order or (type(self.family) is Gaussian and self.obs.all_exact):
            return self.quantile
        low, high = self.cdf_range
        at_low, at_high = (np.exp(-(special.ndtri(p) ** 2) / 2) for p in (low, high))
        wide = high - low > 1e-9
        means = (at_low - at_high) / np.sqrt(2 * np.pi) / np.where(wide, high - low, 1)
        return np.where(wide, means, special.ndtri(self._cdf_within(0.5)))

    def table(self) -> xr.Dataset:
        columns = {
            "link": self.eta[0],
            "fitted": self.mean,
            "response": self.obs.rate - self.mean,
            "quantile": self.quantile,
        }
        variables = {name: ("obs", values) for name, values in columns.items()}
        return xr.Dataset(variables, row_coords(self.fitted))


def row_coords(fitted: Fitted) -> dict:
    """Return the coordinate ``obs``, and any others that say how each row was reported."""
    inputs = fitted.inputs
    return obs_coords(inputs.table.index) | inputs.reporting.row_coords(inputs.observations)


def are_whole(weights: Array) -> bool:
    """Tell whether weights can be counts of repeats."""
    return bool(np.all(weights % 1 == 0))


def with_repeats(fitted: Fitted) -> tuple[Fitted, Array]:
    """Write out the rows that weights stand for; also return the weight that each copy keeps."""
    weights, n_rows = fitted.inputs.observations.weights, len(fitted.inputs.table)
    if weights is None or not fitted.inputs.family.weights_repeat_rows:
        return fitted, np.ones(n_rows)
    if not are_whole(weights):
        return fitted, weights
    copies = np.ceil(weights * min(1, _MOST_COPIES / weights.sum())).astype(int)
    rows = np.repeat(np.arange(n_rows), copies)
    return replace(fitted, inputs=fitted.inputs.take(rows)), (weights / copies)[rows]


def residuals(fitted: Fitted, repeat: bool) -> xr.Dataset:
    """Return fitted values and residuals."""
    return Residuals(with_repeats(fitted)[0] if repeat else fitted).table()
