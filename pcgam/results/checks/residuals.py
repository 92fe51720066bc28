"""Residuals at the posterior mean of the link, whether rows are exact or not, and independent or not."""

import functools
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special

from pcgam.dependence.base import Baseline, Order
from pcgam.families.censored import Censorable, Censored
from pcgam.families.gaussian import Gaussian, is_plain_gaussian
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import (
    drawn_rows,
    family_parameters,
    flat,
    latent_parameters,
    obs_coords,
    typical_arguments,
)

# Rows that weights repeat are written out up to about this many, and in proportion beyond.
_MOST_COPIES = 100_000
# A cdf is kept this far from 0 and 1, so that its normal quantile is finite.
_CDF_MARGIN = 1e-16
# A row's range of the cdf counts as a single point if it is no wider than this.
_NARROW_RANGE = 1e-9
# What is random in a residual is covered by this many even shares of its range of the cdf.
_SHARES = 8
# Where the sampler drew the censored responses, it is covered by this many of those draws.
_IMPUTATIONS = 64
# The baseline of a model with hidden noise is worked out from about this many draws.
_BASELINE_DRAWS = 100
# The error of its forecast is summed over these multiples of its sd.
_FORECAST_ERRORS = np.linspace(-6, 6, 61)


class Residuals:
    """The fitted rows beside their `eta` and `parameters`, which have the shape of a single draw."""

    def __init__(self, fitted: Fitted) -> None:
        self.fitted = fitted
        self.family = fitted.inputs.family
        self.obs = fitted.inputs.observations
        self.eta, self.parameters = typical_arguments(fitted)
        latent = latent_parameters(fitted)
        typical_sds = {"latent_sd": np.median(latent["latent_sd"], axis=0)[None]} if latent else {}
        dependence = fitted.inputs.dependence
        at_weights = self.family.at_weights(self.obs, self.parameters)
        self.mean = dependence.expected(self.family, self.eta, at_weights, typical_sds)[0]

    @functools.cached_property
    def baseline(self) -> Baseline:
        """What the `quantile` residuals are measured against."""
        baseline = self.fitted.inputs.dependence.baseline(
            fitted=lambda: drawn_rows(self.fitted, self._some_draws),
            typical=(self.obs, self.eta, self.parameters),
            rng=np.random.default_rng(self.fitted.seed),
        )
        if baseline.sd is None or not is_plain_gaussian(self.family):
            return baseline
        # Normal noise and a normal error of the forecast make a normal sum.
        sigma = np.sqrt(baseline.parameters["sigma"] ** 2 + self.obs.weigh(baseline.sd**2))
        return baseline._replace(parameters=baseline.parameters | {"sigma": sigma}, sd=None)

    @property
    def _some_draws(self) -> slice:
        return slice(None, None, max(1, len(flat(self.fitted, "coef")) // _BASELINE_DRAWS))

    @property
    def has_repeat_weights(self) -> bool:
        """Whether there are weights that stand for repeats of a row, and not for its precision."""
        return self.family.weights_repeat_rows and self.obs.weights is not None

    @functools.cached_property
    def repeat_weights(self) -> Array:
        """Those weights, or else ones."""
        ones = np.ones(len(self.obs.y))
        return self.obs.weigh(ones) if self.has_repeat_weights else ones

    @functools.cached_property
    def cdf_range(self) -> Array:
        """The cdf just below each row and at it. They differ for a count, and for a censored row."""
        eta = self.baseline.eta
        if self.baseline.sd is None:
            return self._cdf_range_at(eta)
        weights = special.softmax(-(_FORECAST_ERRORS**2) / 2)
        total = np.zeros((2, len(self.mean)))
        for error, weight in zip(_FORECAST_ERRORS, weights, strict=True):
            total += weight * self._cdf_range_at(eta + error * self.baseline.sd)
        return np.minimum(total, 1)

    def _cdf_range_at(self, eta: Array) -> Array:
        family = self.family
        parameters = self.baseline.parameters
        if isinstance(family, Censorable):
            return Censored(family).cdf_range(self.obs, eta, parameters)[:, 0]
        just_below = replace(self.obs, y=family.support.just_below(self.obs.y))
        low = family.cdf(just_below, eta, parameters)[0]
        high = family.cdf(self.obs, eta, parameters)[0]
        return np.array([low, high])

    def _cdf_within(self, share: Array | float) -> Array:
        """Return the point that lies a share of the way through each row's `cdf_range`."""
        low, high = self.cdf_range
        return np.clip(low + share * (high - low), _CDF_MARGIN, 1 - _CDF_MARGIN)

    def _random_shares(self) -> Array:
        return np.random.default_rng(self.fitted.seed).random(len(self.mean))

    @property
    def _is_normal(self) -> bool:
        """Whether a row is normal about its baseline."""
        return type(self.family) is Gaussian and self.baseline.sd is None

    def completed(self, share: float | None = None) -> Array:
        """Return the response, with each censored row at a quantile of what it may be, or at random."""
        obs = self.obs
        if obs.all_exact:
            return obs.y
        assert isinstance(self.family, Censorable)
        sampled = self._sampled_responses
        if sampled is not None:
            y = obs.y.copy()
            y[~obs.exact] = sampled[-1] if share is None else np.quantile(sampled, share, axis=0)
            return y
        cdf = self._cdf_within(self._random_shares() if share is None else share)
        y = self.family.quantile(obs, self.baseline.eta, self.baseline.parameters, cdf)[0]
        lower, upper = obs.bounds
        return np.clip(y, lower, upper)

    @functools.cached_property
    def quantile(self) -> Array:
        """Residuals that are independent and standard normal if the model holds."""
        if not self._is_normal:
            return special.ndtri(self._cdf_within(self._random_shares()))
        return self._standardised(self.completed())

    def versions(self, rows: slice) -> Array:
        """Return `quantile` residuals in versions that cover their randomness, as (versions, rows)."""
        sampled = self._sampled_responses
        if sampled is not None:
            draws = np.linspace(0, len(sampled) - 1, _IMPUTATIONS).astype(int)
            y = self.obs.y.copy()
            versions = np.empty((len(draws), len(self.mean[rows])))
            for version, draw in enumerate(draws):
                y[~self.obs.exact] = sampled[draw]
                versions[version] = self._standardised(y)[rows]
            return versions
        if self.family.support.is_continuous and self.obs.all_exact:
            return self.quantile[None, rows]
        shares = [(i + 0.5) / _SHARES for i in range(_SHARES)]
        return special.ndtri([self._cdf_within(share)[rows] for share in shares])

    @functools.cached_property
    def _order(self) -> Order | None:
        return self.fitted.inputs.order()

    @functools.cached_property
    def _sampled_responses(self) -> Array | None:
        """Draws of the rows that are not exact, if the sampler made any."""
        dependence = self.fitted.inputs.dependence
        draw = self.baseline.draw
        if draw is None:
            return dependence.sampled_responses(family_parameters(self.fitted))
        # They must come from the same draw as the hidden noise does.
        sampled = dependence.sampled_responses(family_parameters(self.fitted, self._some_draws))
        return None if sampled is None else sampled[[draw]]

    def _standardised(self, y: Array) -> Array:
        """For Gaussian noise. Through the cdf, every outlier past 8.2 sds would look alike."""
        dependence = self.fitted.inputs.dependence
        return dependence.innovations(
            self.before_innovations(y), self._order, self.baseline.parameters
        )

    def before_innovations(self, y: Array | None = None) -> Array:
        """Return Gaussian noise in units of its sd, with any serial correlation still in it."""
        assert isinstance(self.family, Gaussian)
        y = self.completed() if y is None else y
        sds = self.family.row_sd(self.obs, self.baseline.parameters)
        return ((y - self.family.mean(self.baseline.eta)) / sds)[0]

    @functools.cached_property
    def scores(self) -> Array:
        """The `quantile` residuals averaged over what is random in them, which keeps their mean zero."""
        if self._order or (self._is_normal and self.obs.all_exact):
            return self.quantile
        # Between its quantiles a and b, a standard normal has the mean
        # (pdf(a) - pdf(b)) / (cdf(b) - cdf(a)).
        low, high = self.cdf_range
        kernel_at_low = np.exp(-(special.ndtri(low) ** 2) / 2)
        kernel_at_high = np.exp(-(special.ndtri(high) ** 2) / 2)
        fall_in_pdf = (kernel_at_low - kernel_at_high) / np.sqrt(2 * np.pi)
        is_wide = high - low > _NARROW_RANGE
        means = fall_in_pdf / np.where(is_wide, high - low, 1)
        return np.where(is_wide, means, special.ndtri(self._cdf_within(share=0.5)))

    def table(self) -> xr.Dataset:
        columns = {
            "link": self.eta[0],
            "fitted": self.mean,
            "response": self.obs.rate - self.mean,
            "quantile": self.quantile,
        }
        variables = {name: ("obs", values) for name, values in columns.items()}
        return xr.Dataset(variables, coords=row_coords(self.fitted))


def row_coords(fitted: Fitted) -> dict:
    """Return the coordinate ``obs``, and any others that say how each row was reported."""
    inputs = fitted.inputs
    return obs_coords(inputs.table.index) | inputs.reporting.row_coords(inputs.observations)


def are_whole(values: Array) -> bool:
    """Tell whether values can be counts, as weights are if they count repeats."""
    return bool(np.all(values % 1 == 0))


def with_repeats(fitted: Fitted) -> tuple[Fitted, Array]:
    """Write out the rows that weights stand for; also return the weight that each copy keeps."""
    weights = fitted.inputs.observations.weights
    n_rows = len(fitted.inputs.table)
    if weights is None or not fitted.inputs.family.weights_repeat_rows:
        return fitted, np.ones(n_rows)
    if not are_whole(weights):
        return fitted, weights
    share_written = min(1, _MOST_COPIES / weights.sum())
    copies = np.ceil(weights * share_written).astype(int)
    rows = np.repeat(np.arange(n_rows), copies)
    return replace(fitted, inputs=fitted.inputs.take(rows)), (weights / copies)[rows]


def residuals(fitted: Fitted, repeat: bool) -> xr.Dataset:
    """Return fitted values and residuals."""
    if repeat:
        fitted, _ = with_repeats(fitted)
    return Residuals(fitted).table()
