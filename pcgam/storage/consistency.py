"""Check that the parts of a loaded fit agree with each other, and that none is past the limits.

Every array is already bounded by the size of the file. What remains are the numbers that later
decide how much is allocated, such as a count of splines, and the positions that index an array.
"""

from typing import Any

import numpy as np

from pcgam import limits
from pcgam.design.design import MEAN, Design
from pcgam.errors import FormulaError
from pcgam.formula.expression import expression
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs


def check_consistent(fitted: Fitted) -> None:
    """Raise ValueError, with what is wrong, unless the fit is one that pcgam could have made."""
    _check_variables(fitted.inputs)
    _check_design(fitted.inputs.design)
    _check_rows(fitted.inputs)
    _check_columns(fitted)
    _check_draws(fitted)


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(what)


def _check_variables(inputs: Inputs) -> None:
    for x in inputs.variables():
        try:
            expression(x.text)
        except FormulaError:
            raise ValueError(f"it holds an expression that is not allowed: {x.text!r}") from None
        _require(1 <= x.width <= limits.POLY_DEGREE, f"{x.text} has {x.width} columns")


def _check_design(design: Design) -> None:
    _require(design.parameters[:1] == [MEAN], "it has no predictor for the mean")
    for term in design.terms:
        _require(len(term.knots()) in (0, len(term.arguments)), f"{term.label} lacks a covariate")
        for splines in term.knots():
            splines.check_loaded()
        term.check_loaded()
    _require(
        design.width <= len(design.predictors) * limits.COEFFICIENTS, "it has too many coefficients"
    )


def _check_rows(inputs: Inputs) -> None:
    obs, columns = inputs.observations, inputs.table.columns.values()
    arrays = [*(column.values for column in columns), *obs.levels.values()]
    arrays += [values for values in vars(obs).values() if isinstance(values, np.ndarray)]
    _require(
        {array.shape for array in arrays} == {(len(inputs.table),)}, "its columns differ in length"
    )
    n_levels = {name: len(factor.levels) for name, factor in inputs.factors.items()}
    _require(inputs.family.n_levels == n_levels, "its family does not match its factors")
    _require(obs.levels.keys() == n_levels.keys(), "its rows do not match its factors")
    coded = [(column.values, len(column.levels)) for column in columns if column.coded]
    for codes, count in [*coded, *((obs.levels[name], n_levels[name]) for name in n_levels)]:
        _require(
            codes.dtype.kind == "i" and 0 <= codes.min() <= codes.max() < count,
            "a level is unknown",
        )
    _require(inputs.family.link in inputs.family.links, "its family has no such link")
    predicted = inputs.design.parameters[1:]
    sound = predicted == inputs.family.predicted and set(predicted) <= set(
        inputs.family.with_formula
    )
    _require(sound, "its predictors do not match its family")
    inputs.dependence.check_loaded()
    inputs.reporting.check_loaded(inputs.table)


def _check_columns(fitted: Fitted) -> None:
    design, fixed, terms = fitted.inputs.design, fitted.fixed, fitted.inputs.design.terms
    shape = design.width, len(fixed.names)
    _require(
        fixed.to_basis.shape == fixed.to_effects.shape == shape, "its fixed effects do not match"
    )
    if fixed.aliases is not None:
        rows, columns = fixed.aliases.shape
        _require(
            rows == design.width and columns <= limits.FIXED_EFFECTS, "its aliases do not match"
        )
    positions = [*fixed.unidentified_terms, *(i for pair in fixed.confounded for i in pair)]
    _require(set(positions) <= set(range(len(terms))), "a confounded term is unknown")
    _require(set(fixed.unidentified) <= set(fixed.names), "a confounded coefficient is unknown")
    for smooth in (chosen.smooth for chosen in fitted.priors):
        _require(0 <= smooth.term < len(terms), f"{smooth.label} has no term")
        term, eigenvalues = terms[smooth.term], smooth.spectrum.eigenvalues
        sound = 0 <= smooth.level < term.n_levels and eigenvalues.ndim == 1
        sound &= 0 < len(eigenvalues) <= smooth.n_coefficients <= term.width
        sound &= 1 <= smooth.spectrum.count <= term.n_levels
        _require(
            sound and 0 <= smooth.spectrum.lowest <= term.size, f"{smooth.label} does not match"
        )


def _check_draws(fitted: Fitted) -> None:
    size = fitted.draws["coef"].shape[:2]
    n_smooths = len(fitted.priors)
    needed = {name for name, unknown in fitted.unknowns.items() if not unknown.derived}
    _require(needed <= fitted.draws.keys() and min(size) > 0, "some of its draws are missing")
    for name, values in fitted.draws.items():
        expected = (*size, *fitted.unknowns[name].shape)
        _require(values.shape == expected, "its draws do not match its model")
    _require(
        all(v.shape[:2] == size for v in fitted.statistics.values()),
        "its sample_stats do not match",
    )
    _require(
        fitted.bayes_factors.shape == fitted.is_bound.shape == (n_smooths,),
        "it lacks a Bayes factor",
    )
    _require(
        1 <= fitted.settings.get("runs_per_chain", 1) <= limits.RUNS_PER_CHAIN,
        "it has too many runs",
    )
    _require(fitted.seed >= 0, "its seed is negative")
