"""Group effects that are noise from time to time, as ``(1 | year)`` is beside ``s(year)``.

They take up most of what a curve leaves, so the residuals alone are far smaller than that noise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array
from pcgam.record.fitted import Fitted
from pcgam.results.checks.residuals import Residuals
from pcgam.results.posterior import flat, mean_coefficients


class TimeEffects(NamedTuple):
    """The effects, in the units of the normal scores.

    Attributes
    ----------
    scales : ndarray
        The `score_scales` without the effects. With them, a trend's columns would carry the very
        noise that they are fitted to.
    on_rows : ndarray
        The effects on each row.
    variance : ndarray
        For each time, the variance that they add to the sum over its rows.
    """

    scales: Array
    on_rows: Array
    variance: Array


class _Intercepts(NamedTuple):
    """Each row's group, each group's time and its effect, and the effects' variance."""

    groups: Array
    times: Array
    effects: Array
    variance: float


def time_effects(residuals: Residuals, time_codes: Array) -> TimeEffects:
    """Add up the mean's random intercepts whose groups each lie within one time."""
    terms = list(_intercepts_within_times(residuals.fitted, time_codes))
    on_link = np.zeros(len(time_codes))
    for term in terms:
        on_link += term.effects[term.groups]
    scales = score_scales(residuals, less=on_link)

    n_times = time_codes.max() + 1
    variance = np.zeros(n_times)
    for term in terms:
        loadings = np.bincount(term.groups, scales, minlength=len(term.times))
        variance += term.variance * np.bincount(term.times, loadings**2, minlength=n_times)
    return TimeEffects(scales=scales, on_rows=scales * on_link, variance=variance)


def score_scales(residuals: Residuals, less: Array | float = 0.0) -> Array:
    """Return how far each row's normal score moves with the linear predictor, `less` some effects."""
    baseline = residuals.baseline
    eta = baseline.eta - less
    return np.sqrt(residuals.family.working_weights(residuals.obs, eta, baseline.parameters)[0])


def _intercepts_within_times(fitted: Fitted, time_codes: Array) -> Iterator[_Intercepts]:
    design = fitted.inputs.design
    for smooth, prior in enumerate(fitted.priors):
        position = prior.smooth.term
        term = design.terms[position]
        is_plain = term.has_random_intercepts and not term.knots() and term.by is None
        is_in_mean = position < len(design.predictors[0].terms)
        if not (is_plain and is_in_mean):
            continue
        groups = term.group.values(fitted.inputs.table, design.context)
        times = np.zeros(term.size, dtype=int)
        times[groups] = time_codes
        if np.array_equal(times[groups], time_codes):
            coefficients = mean_coefficients(fitted, fitted.fixed.to_effects)
            yield _Intercepts(
                groups=groups,
                times=times,
                effects=coefficients[design.slices[position]],
                variance=1 / np.median(flat(fitted, "tau")[:, smooth]),
            )
