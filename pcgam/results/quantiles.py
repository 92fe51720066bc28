"""Centiles of a new observation: where its cdf, averaged over the draws, reaches each share."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pcgam.errors import FormulaError, check_number
from pcgam.families.base import Family, Support
from pcgam.likelihoods.chunk import Arguments
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.new_rows import Request
from pcgam.results.posterior import flat, obs_coords
from pcgam.results.predictions import Prediction

# With this many draws, a centile's Monte Carlo error is 5% of its posterior sd.
_DRAWS = 400
_HALVINGS, _SECANT_STEPS, _MOST_STEPS = 7, 5, 64


def checked_shares(q: Any) -> Array:
    """Return the probabilities that centiles are asked for at."""
    shares = [check_number("q", share, 0, 1) for share in np.ravel(np.array(q, dtype=object))]
    if not shares:
        raise FormulaError("q is empty. Give shares between 0 and 1, as in q=[0.1, 0.5, 0.9].")
    return np.array(shares)


def centiles(prediction: Prediction, shares: Array) -> Array:
    """Return the centiles of a prediction's rows, with shape (rows, shares)."""
    fitted, found = prediction.fitted, [np.zeros((0, len(shares)))]
    if prediction.rows.series and not prediction.rows.own_rows:
        # Given the fitted rows of a series, only the draws say where a new one lies.
        return np.vstack(
            found + [np.quantile(draws, shares, axis=1).T for draws in prediction.chunks()]
        )
    falling = (
        np.diff(prediction.original(np.sort(fitted.inputs.observations.y)[[0, -1]])).item() < 0
    )
    some = slice(None, None, max(1, len(flat(fitted, "coef")) // _DRAWS))
    for rows, arguments in prediction.arguments(some):
        with np.errstate(all="ignore"):
            draws = fitted.inputs.family.simulate(*arguments, prediction.rng)
            each = [
                _solve(fitted.inputs.family, arguments, draws, 1 - q if falling else q)
                for q in shares
            ]
        found.append(np.where(prediction.unidentified[rows, None], np.nan, np.column_stack(each)))
    return prediction.original(np.vstack(found))


def _solve(family: Family, arguments: Arguments, draws: Array, share: float) -> Array:
    obs, eta, parameters = arguments

    def excess(y: Array) -> Array:
        return (
            family.cdf(replace(obs, y=y, lower=None, upper=None), eta, parameters).mean(axis=0)
            - share
        )

    # Simulated rows give a bracket, which is widened in the rare case that it misses.
    reach = 4 * np.sqrt(share * (1 - share) / len(draws))
    low, high = np.quantile(
        draws, np.clip([share - reach, share + reach], 0, 1), axis=0, method="nearest"
    )
    low -= family.support.whole
    for _ in range(_MOST_STEPS):
        below, above, width = (
            excess(low),
            excess(high),
            np.where(high > low, high - low, 1 + abs(high)),
        )
        if not np.any((below >= 0) | (above < 0)):
            break
        low, high = low - width * (below >= 0), high + width * (above < 0)
    for step in range(_MOST_STEPS if family.support.whole else _HALVINGS + _SECANT_STEPS):
        secant = not family.support.whole and step >= _HALVINGS
        middle = low + (high - low) * (below / (below - above) if secant else 0.5)
        middle = np.ceil(middle) if family.support.whole else middle
        if family.support.whole and not np.any(high - low > 1):
            break
        reached = (now := excess(middle)) >= 0
        low, below = np.where(reached, [low, below], [middle, now])
        high, above = np.where(reached, [middle, now], [high, above])
    if family.support is Support.NON_NEGATIVE:
        return np.where(excess(0 * high) >= 0, 0, middle)
    return high if family.support.whole else middle


def predict_quantiles(fitted: Fitted, newdata: Any, request: Request, q: Any) -> xr.DataArray:
    """Return centiles along ``obs`` and ``quantile``, with NaN for a row that misses a value."""
    shares, prediction = checked_shares(q), Prediction(fitted, newdata, request)
    values = np.full((len(prediction.rows.index), len(shares)), np.nan)
    values[prediction.rows.positions] = centiles(prediction, shares)
    prediction.warn_of_unidentified()
    coords = obs_coords(prediction.rows.index) | {"quantile": shares}
    return xr.DataArray(values, coords, ("obs", "quantile"), "centile")
