"""Give a posterior its monotone curves, and turn draws of the latent curves into draws of those."""

from dataclasses import replace

import numpy as np

from pcgam.assembly.planning.data_sizes import response_spread
from pcgam.assembly.planning.plan import Plan
from pcgam.design.design import MEAN
from pcgam.design.shapes import ShapedCurve
from pcgam.likelihoods.cut_steps import Steps, WithCutSteps
from pcgam.linalg import Array, place
from pcgam.samplers.posterior import Posterior
from pcgam.unknowns import consecutive_slices

# The prior sd of a latent line's size is this many typical sizes.
_TYPICAL_SIZES = 3


def steps_of(plan: Plan) -> Steps:
    """Return the steps of all the monotone curves."""
    design = plan.inputs.design
    differences = []
    effects = []
    n_steps = 0
    for curve in plan.shaped_curves:
        direction = design.terms[curve.term].direction
        size = len(curve.gram)
        raises_later = np.tri(size, size - 1, k=-1)
        centred = raises_later - curve.mean_weights @ raises_later
        differences.append(
            (n_steps, curve.columns.start, direction * np.diff(np.eye(size), axis=0))
        )
        effects.append((curve.columns.start, n_steps, direction * centred))
        n_steps += size - 1
    return Steps(
        differences=place(differences, (n_steps, design.width)),
        effects=place(effects, (design.width, n_steps)),
        curves=consecutive_slices([len(curve.gram) - 1 for curve in plan.shaped_curves]),
    )


def with_shapes(plan: Plan, posterior: Posterior) -> Posterior:
    """Cut the steps, and give each latent line a normal prior in place of any other.

    A line that points the wrong way is cut to nothing however steep it is, so a flat prior on it
    would leave the posterior improper.
    """
    precision = posterior.fixed_precision.copy()
    shift = posterior.fixed_shift.copy()
    for curve in plan.shaped_curves:
        if curve.slope is None:
            continue
        size_per_unit = _size_per_unit(plan, curve)
        in_base_model = abs(posterior.start[curve.slope]) * size_per_unit
        sd = _TYPICAL_SIZES * max(_typical_size(plan, curve), in_base_model) / size_per_unit
        precision[curve.slope] = 0
        precision[:, curve.slope] = 0
        precision[curve.slope, curve.slope] = sd**-2
        shift[curve.slope] = 0
    return replace(
        posterior,
        likelihood=WithCutSteps(posterior.likelihood, steps_of(plan)),
        fixed_precision=precision,
        fixed_shift=shift,
    )


def _size_per_unit(plan: Plan, curve: ShapedCurve) -> float:
    """Return a line's sd over its rows, for one unit of the coefficient that the sampler has."""
    term = plan.inputs.design.terms[curve.term]
    n_rows = curve.gram.sum() if term.centred else len(plan.inputs.table)
    line = curve.line(plan.fixed.effects) * plan.fixed.to_user[curve.slope, curve.slope]
    return float(np.sqrt(line @ curve.gram @ line / n_rows))


def _typical_size(plan: Plan, curve: ShapedCurve) -> float:
    """Return the response's sd, or 1 on a log or logit scale."""
    inputs = plan.inputs
    is_in_units = inputs.family.additive_noise and inputs.design.parameter_of(curve.term) == MEAN
    return response_spread(inputs.observations) if is_in_units else 1.0


def cut_draws(plan: Plan, coef: Array, spline_coef: Array) -> None:
    """Cut the latent curves in place. Each slope becomes that of the line through the cut curve."""
    design = plan.inputs.design
    fixed = plan.fixed.effects
    for curve in plan.shaped_curves:
        first = np.searchsorted(design.penalised_columns, curve.columns.start)
        splines = spline_coef[..., first : first + len(curve.gram)]
        direction = design.terms[curve.term].direction
        latent = splines
        if curve.slope is not None:
            latent = splines + coef[..., curve.slope, None] * curve.line(fixed)
        allowed = direction * np.maximum(direction * np.diff(latent), 0)
        cut = np.insert(np.cumsum(allowed, axis=-1), 0, 0, axis=-1)
        splines[:] = cut - (cut @ curve.mean_weights)[..., None]
        if curve.slope is not None:
            line = curve.line(fixed)
            coef[..., curve.slope] = splines @ curve.gram @ line / (line @ curve.gram @ line)
            splines -= coef[..., curve.slope, None] * line
