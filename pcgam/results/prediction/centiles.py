"""Centiles of a new observation: where its cdf, averaged over the draws, reaches each share."""

import functools
from collections.abc import Callable, Iterator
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
from pcgam.linalg import Array, one_thread
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import flat
from pcgam.results.prediction.draws import Prediction
from pcgam.results.prediction.mixture import Mixture
from pcgam.results.prediction.new_groups import new_group_sds
from pcgam.results.prediction.predictions import grouping_of
from pcgam.results.prediction.report import Report
from pcgam.results.prediction.request import Request
from pcgam.threads import in_order

# The draws are thinned to about this many. A centile's Monte Carlo error is then 5% of its
# posterior sd.
_DRAWS = 400
# In each draw, a new group's effect is summed over this many evenly spaced nodes.
_NODES = 16
# The nodes are this many of the effect's sds apart.
_NODE_STEP = 0.72
# Each draw's nodes are shifted by another share of that step, so the error of the sum is less than
# the draws' own. The shares are the multiples of this irrational number, less their whole parts,
# which spread evenly whatever their number.
_GOLDEN_SECTION = (5**0.5 - 1) / 2
# These scatter the effects on any further predictors in the same way, one number for each.
_IRRATIONALS = np.array([2**0.5, 3**0.5, 7**0.5])


def checked_shares(q: Any) -> Array:
    """Return the probabilities that centiles are asked for at."""
    given = np.ravel(np.array(q, dtype=object))
    shares = [check_number("q", share, low=0, high=1) for share in given]
    if not shares:
        raise FormulaError("q is empty. Give shares between 0 and 1, as in q=[0.1, 0.5, 0.9].")
    return np.array(shares)


def centiles(prediction: Prediction, shares: Array) -> Array:
    """Return the centiles of a prediction's rows, with shape (rows, shares)."""
    fitted = prediction.fitted
    y = fitted.inputs.observations.y
    at_lowest, at_highest = prediction.original(np.array([y.min(), y.max()]))
    if at_lowest > at_highest:
        # Undoing a falling transform, such as 1 / y, swaps the two tails.
        shares = 1 - shares
    thinning = max(1, len(flat(fitted, "coef")) // _DRAWS)
    chunks = (mixture for _, mixture in mixtures(prediction, draws=slice(None, None, thinning)))
    work = len(prediction.rows.table) * _DRAWS * len(shares)
    with one_thread():
        by_chunk = list(in_order(lambda mixture: mixture.centiles(shares), chunks, work))
    values = np.vstack([np.zeros((0, len(shares))), *by_chunk])
    values[prediction.unidentified] = np.nan
    return prediction.original(values)


def mixtures(prediction: Prediction, draws: slice) -> Iterator[tuple[slice, Mixture]]:
    """Yield chunks of rows, and the distribution of their new observations over some `draws`.

    New groups and hidden noise are integrated out, and serial noise is given the fitted rows.
    """
    given_fitted = prediction.rows.conditioner(draws)
    hidden_noise = prediction.rows.link_effect(draws)
    is_new = prediction.rows.new_groups()
    for rows, (obs, eta, parameters) in prediction.arguments(draws, draw_new_groups=False):
        sds = new_group_sds(prediction.rows, rows, is_new, draws)
        if hidden_noise:
            mean, sd = hidden_noise(rows)
            eta = eta + mean
            sds[MEAN] = np.hypot(sds.get(MEAN, np.zeros(eta.shape)), sd)
        mixture = Mixture(
            family=prediction.fitted.inputs.family,
            obs=obs,
            eta=eta,
            parameters=parameters,
            weights=np.full(len(eta), 1 / len(eta)),
        )
        yield rows, _over_new_groups(mixture, sds, functools.partial(given_fitted, rows))


def _over_new_groups(
    mixture: Mixture, sds: dict[str, Array], given_fitted: Callable[[Arguments], Arguments]
) -> Mixture:
    """Integrate out normal effects on the predictors, which have these `sds`.

    `sds` has shape (draws, rows) for each parameter. `given_fitted` conditions the rows on the
    fitted ones, which matters only if their noise is dependent.
    """
    # Normal noise and a normal effect on its mean make a normal sum, which needs no nodes.
    sd_of_mean = None
    if MEAN in sds and is_plain_gaussian(mixture.family):
        sd_of_mean = sds.pop(MEAN)
    if sds:
        mixture = _at_nodes(mixture, sds)
    _, eta, parameters = given_fitted((mixture.obs, mixture.eta, mixture.parameters))
    if sd_of_mean is not None:
        n_nodes = len(eta) // len(sd_of_mean)
        sd_of_mean = np.tile(sd_of_mean, (n_nodes, 1))
        # A row of weight w has the variance sigma^2 / w + sd^2 = (sigma^2 + w sd^2) / w.
        sigma = np.sqrt(parameters["sigma"] ** 2 + mixture.obs.weigh(sd_of_mean**2))
        parameters = parameters | {"sigma": sigma}
    return replace(mixture, eta=eta, parameters=parameters)


def _at_nodes(mixture: Mixture, sds: dict[str, Array]) -> Mixture:
    """Repeat the draws at even steps of the first effect, and at scattered values of any others.

    The result is a mixture with a component for each node and draw, which is a quadrature over the
    normal effects of a new group.
    """
    n_draws = len(mixture.eta)
    shifts = (np.arange(n_draws) * _GOLDEN_SECTION) % 1
    steps_from_zero = np.arange(_NODES)[:, None] + shifts - _NODES / 2  # (nodes, draws)
    nodes = (_NODE_STEP * steps_from_zero).ravel()
    weights = special.softmax(-(nodes**2) / 2)  # in proportion to the standard normal density
    uniforms = np.outer(_IRRATIONALS, np.arange(1, len(nodes) + 1)) % 1
    standard_effects = [nodes, *special.ndtri(uniforms)]

    def for_each_node(values: Array) -> Array:
        return np.tile(values, (_NODES, 1))

    eta = for_each_node(mixture.eta)
    parameters = {name: for_each_node(values) for name, values in mixture.parameters.items()}
    for name, standard_effect in zip(sds, standard_effects, strict=False):
        effect = standard_effect[:, None] * for_each_node(sds[name])
        if name == MEAN:
            eta = eta + effect
        else:
            link = LINKS[mixture.family.link_of(name)]
            with np.errstate(over="ignore", divide="ignore"):
                parameters[name] = link.invert(link.apply(parameters[name]) + effect)
    return replace(mixture, eta=eta, parameters=parameters, weights=weights)


def predict_quantiles(fitted: Fitted, newdata: Any, request: Request, q: Any) -> xr.DataArray:
    """Return centiles along ``obs`` and ``quantile``, with NaN for a row that misses a value."""
    shares = checked_shares(q)
    prediction = Prediction(fitted, newdata, request)
    layout = grouping_of(prediction, Report()).layout
    values = layout.filled(centiles(prediction, shares))
    prediction.warn_of_unidentified()
    coords = layout.coords | {"quantile": shares}
    return xr.DataArray(values, coords=coords, dims=("obs", "quantile"), name="centile")
