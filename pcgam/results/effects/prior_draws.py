"""What a prior says: its degrees of freedom, and curves drawn from it."""

from typing import Any

import numpy as np
import xarray as xr

from pcgam import limits
from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.running.fitting import generator
from pcgam.design.smooths import Coordinates
from pcgam.errors import check_integer
from pcgam.families.base import Family
from pcgam.families.gaussian import Gaussian
from pcgam.priors.choose import SmoothPrior
from pcgam.priors.edf import EdfPrior
from pcgam.record.inputs import Inputs
from pcgam.results.effects.grid_tables import labelled
from pcgam.results.effects.grids import TermGrid

# A vague Gamma prior gives sds past the range of floating point, so their logs are capped here.
_LARGEST_LOG_SD = 300


def edf_prior(inputs: Inputs, chosen: SmoothPrior, sigma: float | None) -> EdfPrior:
    """Return a smooth's prior on degrees of freedom, at the noise sd if that is known."""
    if sigma is None:
        sigma = 1.0 if inputs.dependence.weights_hold_noise else _implied_noise_sd(inputs.family)
    return EdfPrior(chosen, sigma)


def _implied_noise_sd(family: Family) -> float | None:
    """Return the noise sd that a family's scales are in units of, or None if it is not known."""
    # These models have no one noise sd, so a smooth's scale is its sd on the link scale.
    if family.predicted or not family.additive_noise:
        return 1.0
    if type(family) is Gaussian:
        return family.sigma
    return None


def prior_draws(
    plan: Plan, position: int, at: Any, draws: int, sigma: float | None, seed: Any
) -> xr.Dataset:
    """Draw one smooth's departure from its base model, and its degrees of freedom, from the prior.

    `position` is the smooth's among `plan.smooth_priors`. The curves are in units of the noise sd
    unless that is known, from `sigma` or from the family.
    """
    chosen = plan.smooth_priors[position]
    rng = generator(seed)
    coordinates = _first_coordinates(plan, position)
    term = plan.inputs.design.terms[chosen.smooth.term]
    grid = TermGrid(plan.inputs, term, at)
    numbers_per_draw = 2 * (len(grid.points[0]) + term.size)
    draws = check_integer("draws", draws, low=1, high=limits.DRAWN_NUMBERS // numbers_per_draw)
    prior = edf_prior(plan.inputs, chosen, sigma)

    # The smooth's sd is scale * sigma. A relative hyperprior is on the scale, and any other on the sd.
    log_sigma = 0.0 if prior.sigma is None else np.log(prior.sigma)
    log_scale = chosen.hyperprior.quantile(rng.random(draws))
    if not chosen.hyperprior.relative:
        log_scale = log_scale - log_sigma
    sd = np.exp(np.minimum(log_scale + log_sigma, _LARGEST_LOG_SD))
    standard = rng.standard_normal((len(coordinates.information), draws))
    # A correlated slope's transform begins with rows for the intercepts, which are another term's.
    transform = coordinates.transform[-term.size :]
    coefficients = transform @ standard * sd  # (term.size, draws)
    curves = term.basis(grid.points).matrix(term.size) @ coefficients  # (points, draws)

    first_curve = labelled({"curve": curves[:, 0]}, grid.axes, attrs={})["curve"]
    variables = {
        "curve": (("draw", *first_curve.dims), curves.T.reshape(draws, *first_curve.shape)),
        "edf": ("draw", chosen.smooth.spectrum.edf(log_scale)),
    }
    coords = {**first_curve.coords, "draw": np.arange(draws)}
    units = "noise sds" if prior.sigma is None else "the linear predictor"
    attrs = {"smooth": chosen.smooth.label, "prior": chosen.statement, "units": units}
    return xr.Dataset(variables, coords, attrs)


def _first_coordinates(plan: Plan, position: int) -> Coordinates:
    """Return a smooth's coordinates; if its levels share it, those of the first."""
    by_smooth = []
    for smooth_set in plan.combined.sets:
        by_smooth += smooth_set.by_smooth()
    _, by_level = by_smooth[position]
    return by_level[0]
