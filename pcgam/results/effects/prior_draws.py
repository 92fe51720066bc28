"""What a prior says: its degrees of freedom, and curves drawn from it."""

from typing import Any

import numpy as np
import xarray as xr

from pcgam import limits
from pcgam.assembly.planning.plan import Plan
from pcgam.assembly.running.fitting import generator
from pcgam.errors import check_integer
from pcgam.families.gaussian import Gaussian
from pcgam.priors.choose import SmoothPrior
from pcgam.priors.edf import EdfPrior
from pcgam.record.inputs import Inputs
from pcgam.results.effects.grids import TermGrid, labelled


def edf_prior(inputs: Inputs, chosen: SmoothPrior, sigma: float | None) -> EdfPrior:
    """Return a smooth's prior on degrees of freedom, at the noise sd if that is known."""
    family = inputs.family
    if sigma is None and family.predicted:
        sigma = 1.0
    if sigma is None and (not family.additive_noise or type(family) is Gaussian):
        sigma = family.sigma if isinstance(family, Gaussian) and family.additive_noise else 1.0
    return EdfPrior(chosen, sigma)


def prior_draws(
    plan: Plan, position: int, at: Any, draws: int, sigma: float | None, seed: Any
) -> xr.Dataset:
    """Draw one smooth's departure from its base model, and its degrees of freedom, from the prior."""
    chosen, rng = plan.smooth_priors[position], generator(seed)
    coordinates = [own for each in plan.combined.sets for _, own in each.by_smooth()][position][0]
    term = plan.inputs.design.terms[chosen.smooth.term]
    layout = TermGrid(plan.inputs, term, at)
    per_draw = 2 * (len(layout.points[0]) + term.size)
    draws = check_integer("draws", draws, 1, limits.DRAWN_NUMBERS // per_draw)
    prior = edf_prior(plan.inputs, chosen, sigma)
    log_sigma = np.log(prior.sigma or 1.0)
    log_scale = chosen.hyperprior.quantile(rng.random(draws)) - (
        0 if chosen.hyperprior.relative else log_sigma
    )
    standard = rng.standard_normal((len(coordinates.information), draws))
    # A vague Gamma prior gives scales past the range of floating point.
    coefficients = (
        coordinates.transform[-term.size :]
        @ standard
        * np.exp(np.minimum(log_scale + log_sigma, 300))
    )

    curves = term.basis(layout.points).matrix(term.size) @ coefficients
    grid = labelled({"curve": curves[:, 0]}, layout.axes, {})["curve"]
    values = curves.T.reshape(draws, *grid.shape)
    variables = {
        "curve": (("draw", *grid.dims), values),
        "edf": ("draw", chosen.smooth.spectrum.edf(log_scale)),
    }
    units = "the linear predictor" if prior.sigma else "noise sds"
    attrs = {"smooth": chosen.smooth.label, "prior": chosen.statement, "units": units}
    return xr.Dataset(variables, {**grid.coords, "draw": np.arange(draws)}, attrs)
