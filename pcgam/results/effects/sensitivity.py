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
from pcgam.priors.choose import SmoothPrior
from pcgam.record.fitted import Fitted
from pcgam.results.checks.convergence import convergence_of, warn_if_poor
from pcgam.results.effects.partial import partial_effect
from pcgam.results.labels import Choice
from pcgam.results.posterior import flat
from pcgam.terms.random_effect import RandomEffect


def sensitivity(
    fitted: Fitted, choice: Choice, bounds: Sequence[float] | None, at: Any, prob: float, seed: Any
) -> xr.Dataset:
    """Refit with each bound on one term's degrees of freedom."""
    inputs, design = fitted.inputs, fitted.inputs.design
    term, rng = design.terms[choice.term], generator(fitted.seed if seed is None else seed)
    own = [i for i, chosen in enumerate(fitted.priors) if chosen.smooth.term == choice.term]
    own = own[-1:] if term.exchangeable and term.knots() else own
    shown = [i for i in own if term.shared or choice.level in (None, fitted.priors[i].smooth.level)]
    if bounds is None:
        bounds = _default_bounds([fitted.priors[i] for i in own])
    bounds = [check_number("U", bound, -np.inf) for bound in np.ravel(bounds).tolist()]
    if not bounds:
        raise FormulaError("U is empty. Give the bounds to try, as in U=[4, 8, 16].")
    if isinstance(term, RandomEffect) and term.joint and min(bounds) <= 0:
        raise FormulaError(
            f"U=0 would take {term.label} out, but it is correlated with the rest of {term.joint}. "
            "Try bounds above 0, or fit the model without it."
        )
    alpha = np.nan_to_num(fitted.priors[own[0]].alpha, nan=0.01).item()
    values, (chains, draws) = design.values(inputs.table), fitted.draws["coef"].shape[:2]

    tables = []
    for bound in bounds:
        changed = design.with_term(choice.term, replace(term, prior={"U": bound, "alpha": alpha}))
        plan = make_plan(replace(inputs, design=changed), values)
        refit = fit_plan(plan, draws, chains, rng, "auto", None)
        warn_if_poor(refit, convergence_of(refit))
        edf = flat(refit, "edf")[:, shown]
        lower, upper = np.quantile(edf, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
        columns = {
            "edf": edf.mean(axis=0),
            "edf_lower": lower,
            "edf_upper": upper,
            "p_above_U": (edf > bound).mean(axis=0),
        }
        table = partial_effect(refit, choice, at, prob, False)
        tables.append(table.assign({name: ("smooth", column) for name, column in columns.items()}))
    stacked = xr.concat(
        tables,
        pd.Index(bounds, name="U"),
        data_vars="all",
        coords="minimal",
        compat="override",
        join="exact",
    )
    return stacked.assign_coords(smooth=[fitted.priors[i].smooth.label for i in shown])


def _default_bounds(priors: list[SmoothPrior]) -> list[float]:
    """Spread a few bounds over the range that suits every smooth of the term, its own included."""
    lowest = max(chosen.smooth.spectrum.lowest for chosen in priors)
    highest = min(chosen.smooth.spectrum.highest for chosen in priors)
    spread = lowest + (highest - lowest) * np.array([1 / 14, 1 / 7, 2 / 7, 1 / 2, 3 / 4])
    current = {chosen.U for chosen in priors if lowest <= chosen.U < highest}
    return sorted(
        {
            *np.round(spread, 0 if highest - lowest > 12 else 1).tolist(),
            *(current if len(current) == 1 else ()),
        }
    )
