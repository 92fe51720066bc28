"""Does the model fit? A posterior predictive check, R-squared and concurvity."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.design.design import source_names
from pcgam.design.products import cross_products
from pcgam.linalg import Array, Matrix, solve_positive
from pcgam.record.fitted import Fitted
from pcgam.results.checks.residuals import Residuals, are_whole, with_repeats
from pcgam.results.intervals import summarise
from pcgam.results.posterior import (
    basis_coefficients,
    flat,
    mean_coefficients,
    posterior_rows,
    row_reader,
)

# A censored row's squares are averaged over this many of its quantiles.
_QUANTILES = 32


class Goodness(NamedTuple):
    """Measures of fit at the posterior mean. The last two are for a variance that the mean fixes."""

    r_squared: float
    dispersion: float = np.nan
    residual_df: float = np.nan


def goodness(residuals: Residuals) -> Goodness:
    """Return the share of variance explained, and the Pearson statistic per degree of freedom."""
    fitted, family, obs = residuals.fitted, residuals.family, residuals.obs
    eta, parameters, r_squared = residuals.eta, residuals.parameters, _r_squared(residuals)
    if not family.overdispersion_remedy:
        return Goodness(r_squared)
    with np.errstate(all="ignore"):
        information = family.working_weights(obs, eta, parameters)[0]
        pearson = np.nansum(family.working_residuals(obs, eta, parameters) ** 2 * information)
    # The hat matrix's trace. The smooths' own degrees of freedom would count nested terms twice.
    some = slice(None, None, max(1, len(flat(fitted, "coef")) // 200))
    coefficients = basis_coefficients(fitted, some)
    chunks = row_reader(fitted, coefficients)
    used = sum(chunk.eta(coefficients.T).var(axis=0) @ information[chunk.rows] for chunk in chunks)
    # Whole weights count repeats of a row. Others only say how much each row matters.
    repeats = obs.weigh(np.ones(len(obs.y)))
    count = repeats.sum() if are_whole(repeats) else repeats.sum() ** 2 / (repeats @ repeats)
    residual_df = max(count - used * min(1, count / len(repeats)), 1.0)
    dispersion = pearson / repeats.sum() * count / residual_df
    return Goodness(r_squared, dispersion, residual_df)


def _r_squared(residuals: Residuals) -> float:
    obs = residuals.obs
    weights, y = obs.weigh(obs.times_trials(np.ones(len(obs.y)))), obs.rate[None]
    if not obs.all_exact:
        y = np.array([residuals.completed((i + 0.5) / _QUANTILES) for i in range(_QUANTILES)])
    total = np.sum((y - np.average(y.mean(axis=0), weights=weights)) ** 2 @ weights)
    return float(1 - np.sum((y - residuals.mean) ** 2 @ weights) / total) if total else np.nan


def predictive_check(fitted: Fitted, prob: float) -> xr.Dataset:
    """Count the responses in bins, in the data and in data sets simulated from the posterior."""
    fitted, weights = with_repeats(fitted)
    obs, total = fitted.inputs.observations, len(flat(fitted, "coef"))
    y = Residuals(fitted).completed() if not obs.all_exact else obs.y
    edges = _bin_edges(y, fitted.inputs.family.support.whole)
    # With very many rows each simulation is slow, and they hardly differ.
    replicates = int(np.clip(20_000_000 // len(y), 40, 200))
    picked = np.linspace(0, total - 1, min(total, replicates)).astype(int)
    likelihood, coefficients, parameters = posterior_rows(fitted, "Simulating", None, picked)
    counts, rng = np.zeros((len(edges) + 1) * len(picked)), np.random.default_rng(fitted.seed)
    for rows, simulated in likelihood.simulate(coefficients, parameters, rng):
        cells = np.searchsorted(edges, simulated) * len(picked) + np.arange(len(picked))[:, None]
        counts += np.bincount(cells.ravel(), np.tile(weights[rows], len(picked)), len(counts))
    columns = summarise([counts.reshape(-1, len(picked))[1:-1]], prob)
    observed = np.bincount(np.searchsorted(edges, y), weights, len(edges) + 1)[1:-1]
    columns["observed"] = observed.astype(int) if are_whole(observed) else observed
    if not obs.all_exact:
        cells = np.searchsorted(edges, y)
        columns["censored"] = np.bincount(cells, weights * obs.censored, len(edges) + 1)[1:-1]
    coords = {
        "bin": (edges[:-1] + edges[1:]) / 2,
        "start": ("bin", edges[:-1]),
        "stop": ("bin", edges[1:]),
    }
    return xr.Dataset(
        {name: ("bin", values) for name, values in columns.items()}, coords, {"prob": prob}
    )


def _bin_edges(y: Array, whole: bool) -> Array:
    low, high = y.min(), y.max()
    if not whole:
        margin = 0.02 * (high - low) or 1.0
        return np.linspace(low - margin, high + margin, int(np.clip(np.sqrt(len(y)), 8, 40)) + 1)
    if high - low <= 60:
        return np.arange(low if low > 3 else 0, high + 2) - 0.5
    return np.unique(np.round(np.geomspace(low + 1, high + 2, 26))) - 1.5


def concurvity(fitted: Fitted) -> pd.DataFrame:
    """Return the share of each penalised term's fitted effect that other terms could reproduce."""
    design, table = fitted.inputs.design, fitted.inputs.table
    gram = cross_products(design, design.values(table), np.zeros((len(table), 0))).gram
    effects = mean_coefficients(fitted, fitted.fixed.to_effects)
    labels = [term.label for term in design.terms]
    rows = {}
    for position, term in enumerate(design.terms):
        if not term.penalised:
            continue
        effect = np.zeros(design.width)
        effect[design.slices[position]] = effects[design.slices[position]]
        ones, *others = design.positions(design.parameter_of(position))
        first = design.slices[ones].start
        effect[first] = -(gram @ effect)[first] / len(table)
        # A parametric term in the same columns is this term's base model, not a rival.
        own = set(source_names(term.variables))
        rivals = [
            i
            for i, other in enumerate(design.terms)
            if i in others and i != position
            if other.penalised or not set(source_names(other.variables)) <= own
        ]
        shares = {"all others": rivals} | {labels[i]: [i] for i in rivals}
        rows[term.label] = {
            name: _explained(gram, effect, np.r_[tuple(design.slices[i] for i in [ones, *chosen])])
            for name, chosen in shares.items()
        }
    return (
        pd.DataFrame.from_dict(rows, orient="index")
        .reindex(columns=["all others", *(labels[i] for i in design.stated_terms())])
        .astype(float)
    )


def _explained(gram: Matrix, effect: Array, columns: Array) -> float:
    products = gram @ effect
    total = effect @ products
    explained = products[columns] @ solve_positive(
        gram[columns][:, columns], products[columns], 1e-10
    )
    return float(np.clip(explained / total, 0, 1)) if total > 0 else np.nan
