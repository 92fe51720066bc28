"""How much ``U`` matters: the same model, fitted again under other bounds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcgam.assembly.planning.stages import make_plan
from pcgam.assembly.running.fitting import fit_plan, generator
from pcgam.errors import FormulaError, check_number
from pcgam.linalg import Array
from pcgam.priors.choose import SmoothPrior
from pcgam.record.fitted import Fitted
from pcgam.results.checks.convergence import convergence_of, warn_if_poor
from pcgam.results.effects.partial import partial_effect
from pcgam.results.labels import Choice, is_random_curve
from pcgam.results.posterior import flat
from pcgam.terms.base import Term
from pcgam.terms.random_effect import RandomEffect

# The prior probability of exceeding each bound, for a term whose own prior states none.
_DEFAULT_ALPHA = 0.01
# The default bounds, as shares of the way from the least degrees of freedom to the most.
_BOUND_SHARES = (1 / 14, 1 / 7, 2 / 7, 1 / 2, 3 / 4)
# Over a wider range of degrees of freedom the default bounds are whole; otherwise they are tenths.
_RANGE_FOR_WHOLE_BOUNDS = 12


def sensitivity(
    fitted: Fitted, choice: Choice, bounds: Sequence[float] | None, at: Any, prob: float, seed: Any
) -> xr.Dataset:
    """Refit with each bound on one term's degrees of freedom."""
    inputs = fitted.inputs
    term = inputs.design.terms[choice.term]
    rng = generator(fitted.seed if seed is None else seed)
    bounded = [i for i, chosen in enumerate(fitted.priors) if chosen.smooth.term == choice.term]
    if is_random_curve(term):
        # U bounds the curve, which is the last part, and not the intercept or the slope.
        bounded = bounded[-1:]
    # Each bound applies to all the `bounded` smooths, but the table reports only the level that was
    # named, if that has smooths of its own.
    shown = bounded
    if choice.level is not None and not term.shared:
        shown = [i for i in bounded if fitted.priors[i].smooth.level == choice.level]
    if bounds is None:
        bounds = _default_bounds([fitted.priors[i] for i in bounded])
    bounds = _checked_bounds(bounds, term)
    alpha = np.nan_to_num(fitted.priors[bounded[0]].alpha, nan=_DEFAULT_ALPHA).item()
    values = inputs.design.values(inputs.table)
    chains, draws = fitted.draws["coef"].shape[:2]

    tables = []
    for bound in bounds:
        bounded_term = replace(term, prior={"U": bound, "alpha": alpha})
        design = inputs.design.with_term(choice.term, bounded_term)
        plan = make_plan(replace(inputs, design=design), values)
        refit = fit_plan(plan, draws, chains, rng, sampler="auto", progress=None)
        warn_if_poor(refit, convergence_of(refit))
        edf_variables = _edf_variables(flat(refit, "edf")[:, shown], bound, prob)
        effect = partial_effect(refit, choice, at, prob, simultaneous=False)
        tables.append(effect.assign(edf_variables))
    stacked = xr.concat(
        tables,
        pd.Index(bounds, name="U"),
        data_vars="all",
        coords="minimal",
        compat="override",
        join="exact",
    )
    return stacked.assign_coords(smooth=[fitted.priors[i].smooth.label for i in shown])


def _checked_bounds(given: Sequence[float], term: Term) -> list[float]:
    """Read the user's ``U=`` as a list, and refuse one that would remove a correlated effect."""
    bounds = [check_number("U", bound, low=-np.inf) for bound in np.ravel(given).tolist()]
    if not bounds:
        raise FormulaError("U is empty. Give the bounds to try, as in U=[4, 8, 16].")
    if isinstance(term, RandomEffect) and term.joint and min(bounds) <= 0:
        raise FormulaError(
            f"U=0 would take {term.label} out, but it is correlated with the rest of {term.joint}. "
            "Try bounds above 0, or fit the model without it."
        )
    return bounds


def _edf_variables(edf: Array, bound: float, prob: float) -> dict[str, tuple[str, Array]]:
    """Summarise degrees of freedom with shape (draws, smooths), as variables along ``smooth``."""
    lower, upper = np.quantile(edf, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    return {
        "edf": ("smooth", edf.mean(axis=0)),
        "edf_lower": ("smooth", lower),
        "edf_upper": ("smooth", upper),
        "p_above_U": ("smooth", (edf > bound).mean(axis=0)),
    }


def _default_bounds(priors: list[SmoothPrior]) -> list[float]:
    """Spread a few bounds over the range that suits every smooth of the term."""
    lowest = max(chosen.smooth.spectrum.lowest for chosen in priors)
    highest = min(chosen.smooth.spectrum.highest for chosen in priors)
    spread = lowest + (highest - lowest) * np.array(_BOUND_SHARES)
    decimals = 0 if highest - lowest > _RANGE_FOR_WHOLE_BOUNDS else 1
    bounds = set(np.round(spread, decimals).tolist())
    # The term's own bound is added only if those of its smooths that lie in the range all agree.
    current = {chosen.U for chosen in priors if lowest <= chosen.U < highest}
    if len(current) == 1:
        bounds |= current
    return sorted(bounds)
