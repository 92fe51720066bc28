"""Centiles of a new observation: where its cdf, averaged over the draws, reaches each share."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from pcgam.design.design import MEAN
from pcgam.errors import FormulaError, check_number
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.families.links import LINKS
from pcgam.likelihoods.chunk import Arguments
from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import flat, obs_coords
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.mixture import Mixture
from pcgam.results.prediction.new_groups import new_group_sds
from pcgam.results.prediction.new_rows import Request

# With this many draws, a centile's Monte Carlo error is 5% of its posterior sd.
_DRAWS = 400
# A new group's effect is summed over this many points in each draw, so many sds apart. Each draw's
# points are shifted by another share of that step, so the error is less than the draws' own.
_NODES = 16
_NODE_STEP = 0.72
# Multiples of these, less their whole parts, spread evenly whatever their number.
_IRRATIONALS = np.array([(5**0.5 - 1) / 2, 2**0.5, 3**0.5, 7**0.5])


def checked_shares(q: Any) -> Array:
    """Return the probabilities that centiles are asked for at."""
    shares = [check_number("q", share, 0, 1) for share in np.ravel(np.array(q, dtype=object))]
    if not shares:
        raise FormulaError("q is empty. Give shares between 0 and 1, as in q=[0.1, 0.5, 0.9].")
    return np.array(shares)


def centiles(prediction: Prediction, shares: Array) -> Array:
    """Return the centiles of a prediction's rows, with shape (rows, shares)."""
    fitted = prediction.fitted
    y = fitted.inputs.observations.y
    at_lowest, at_highest = prediction.original(np.array([y.min(), y.max()]))
    if at_lowest > at_highest:
        shares = 1 - shares
    draws = slice(None, None, max(1, len(flat(fitted, "coef")) // _DRAWS))
    given_fitted = prediction.rows.conditioner(draws)
    is_new = prediction.rows.new_groups()

    found = [np.zeros((0, len(shares)))]
    for rows, arguments in prediction.arguments(draws, draw_new_groups=False):
        obs, eta, parameters = arguments
        weights = np.full(len(eta), 1 / len(eta))
        mixture = Mixture(fitted.inputs.family, obs, eta, parameters, weights)
        sds = new_group_sds(prediction.rows, rows, is_new, draws)
        mixture = _over_new_groups(mixture, sds, functools.partial(given_fitted, rows))
        found.append(
            np.where(prediction.unidentified[rows, None], np.nan, mixture.centiles(shares))
        )
    return prediction.original(np.vstack(found))


def _over_new_groups(
    mixture: Mixture, sds: dict[str, Array], given_fitted: Callable[[Arguments], Arguments]
) -> Mixture:
    """Integrate out normal effects on the predictors, which have these `sds`."""
    family = mixture.family
    # Normal noise and a normal effect on its mean make a normal sum.
    added = sds.pop(MEAN) if MEAN in sds and is_plain_gaussian(family) else None
    if sds:
        mixture = _at_nodes(mixture, sds)
    _, eta, parameters = given_fitted((mixture.obs, mixture.eta, mixture.parameters))
    mixture = replace(mixture, eta=eta, parameters=parameters)
    if added is None:
        return mixture
    added = np.tile(added, (len(mixture.eta) // len(added), 1))
    sigma = np.sqrt(mixture.parameters["sigma"] ** 2 + mixture.obs.weigh(added**2))
    return replace(mixture, parameters=mixture.parameters | {"sigma": sigma})


def _at_nodes(mixture: Mixture, sds: dict[str, Array]) -> Mixture:
    """Repeat the draws at even steps of the first effect, and at scattered values of any others."""
    n_draws = len(mixture.eta)
    shifts = np.arange(n_draws) * _IRRATIONALS[0] % 1
    nodes = (_NODE_STEP * (np.arange(_NODES)[:, None] + shifts - _NODES / 2)).ravel()
    weights = special.softmax(-(nodes**2) / 2)
    scattered = special.ndtri(np.outer(_IRRATIONALS[1:], np.arange(1, len(nodes) + 1)) % 1)

    eta = np.tile(mixture.eta, (_NODES, 1))
    parameters = {name: np.tile(v, (_NODES, 1)) for name, v in mixture.parameters.items()}
    for (name, sd), standard in zip(sds.items(), [nodes, *scattered], strict=False):
        effect = standard[:, None] * np.tile(sd, (_NODES, 1))
        if name == MEAN:
            eta = eta + effect
        else:
            link = LINKS[mixture.family.link_of(name)]
            with np.errstate(over="ignore", divide="ignore"):
                parameters[name] = link.invert(link.apply(parameters[name]) + effect)
    return replace(mixture, eta=eta, parameters=parameters, weights=weights)


def predict_quantiles(fitted: Fitted, newdata: Any, request: Request, q: Any) -> xr.DataArray:
    """Return centiles along ``obs`` and ``quantile``, with NaN for a row that misses a value."""
    shares, prediction = checked_shares(q), Prediction(fitted, newdata, request)
    values = np.full((len(prediction.rows.index), len(shares)), np.nan)
    values[prediction.rows.positions] = centiles(prediction, shares)
    prediction.warn_of_unidentified()
    coords = obs_coords(prediction.rows.index) | {"quantile": shares}
    return xr.DataArray(values, coords, ("obs", "quantile"), "centile")
