"""Upgrade the recipe of format version 1, as plain JSON, to that of version 2.

Version 1 wrote the names of that release's classes and fields. They appear here only as text.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pcgam.design.confounding import confounding_note
from pcgam.design.fixed import build_fixed_effects
from pcgam.design.products import cross_products
from pcgam.errors import FormulaError
from pcgam.record.fitted import Fitted

# The one field of every term whose key is not its name.
_TERM_KEYS = {"prior": "stated_prior"}
# For each class, its tag and the fields whose keys are not their names.
_CLASSES: dict[str, tuple[str, dict[str, str]]] = {
    "Fitted": (
        "fit",
        {
            "inputs": "model",
            "fixed": "fixed_effects",
            "priors": "smooths",
            "draws": "posterior",
            "statistics": "sample_stats",
        },
    ),
    "Inputs": ("model", {"gaps": "missing_values", "n_dropped": "dropped_rows"}),
    "Design": ("design", {}),
    "Table": ("table", {}),
    "Column": ("column", {}),
    "Variable": ("variable", {"text": "expression"}),
    "Observations": ("observations", {}),
    "Splines": ("splines", {}),
    "FixedEffects": ("fixed_effects", {}),
    "SmoothPrior": ("smooth_prior", {"law": "hyperprior"}),
    "Smooth": ("smooth", {"n_coefficients": "coefficients"}),
    "Spectrum": ("spectrum", {}),
    "ScaleLaw": ("hyperprior", {}),
    "Normal": ("normal", {}),
    "Parametric": ("term parametric", _TERM_KEYS),
    "PSpline": ("term s", _TERM_KEYS),
    "Tensor": ("term te", _TERM_KEYS),
    "RandomEffect": ("term re", _TERM_KEYS),
    "MarkovField": ("term mrf", _TERM_KEYS),
    "PCDegreesOfFreedom": ("prior pc", {}),
    "Gamma": ("prior gamma", {"a": "shape", "b": "rate"}),
    "PCStandardDeviation": ("prior pc_sd", {}),
    "ScaleDependent": ("prior scale_dependent", {"c": "size"}),
    "Gaussian": ("family gaussian", {"sigma": "known_sigma"}),
    "StudentT": ("family student_t", {"sigma": "known_sigma"}),
    "Poisson": ("family poisson", {}),
    "NegativeBinomial": ("family negative_binomial", {}),
    "Binomial": ("family binomial", {}),
}


def upgrade(node: Any) -> Any:
    """Return a version 1 recipe, or any part of one, as version 2 has it."""
    match node:
        case list():
            return [upgrade(item) for item in node]
        case {"dict": dict(items)}:
            return {"dict": {key: upgrade(item) for key, item in items.items()}}
        case {"class": name, "fields": dict(fields)}:
            tag, keys = _CLASSES[name]
            upgraded = {}
            for field, item in fields.items():
                key = keys.get(field, str(field))
                upgraded[key] = upgrade(item)
            return {"record": tag, "fields": _reshaped(name, upgraded)}
    return node


def _reshaped(name: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Rearrange the `fields` of the version 1 class `name`, where new keys are not enough.

    Version 1 had one predictor, and only ``sigma`` could differ by level.
    """
    if name == "Design":
        mean = {"parameter": "mean", "terms": fields.pop("terms"), "offsets": fields.pop("offsets")}
        fields["predictors"] = [{"record": "predictor", "fields": mean}]
    elif name == "Inputs":
        factor = fields.pop("noise_by")
        fields["factors"] = _by_parameter(sigma=factor)
        family = fields["family"]["fields"]
        n_levels = family.pop("n_levels", None)
        family["levels"] = _by_parameter(sigma=None if factor is None else n_levels)
    elif name == "Observations":
        fields["levels"] = _by_parameter(sigma=fields.pop("noise_level"))
    elif name == "FixedEffects":
        del fields["to_intercepts"]  # Version 2 takes differences from `to_basis`.
    return fields


def _by_parameter(sigma: Any) -> dict[str, Any]:
    """Return the JSON of a dict by distributional parameter, which is empty if `sigma` is None."""
    if sigma is None:
        return {"dict": {}}
    return {"dict": {"sigma": sigma}}


def with_confounding(fitted: Fitted) -> Fitted:
    """Find the coefficients that the data cannot identify, which version 1 did not record."""
    design = fitted.inputs.design
    table = fitted.inputs.table
    # The search is made only if some term other than a random effect has a factor for its by=.
    if not any(term.levels and not term.exchangeable for term in design.terms):
        return fitted
    try:
        values = design.values(table)
    except FormulaError:  # The formula calls a function of the user's, which was not passed again.
        return fitted
    no_responses = np.zeros((len(table), 0))
    gram = cross_products(design, values, no_responses).gram
    rebuilt = build_fixed_effects(design, gram, n_rows=len(table)).effects
    all_identified = rebuilt.aliases is None and not rebuilt.confounded
    if all_identified or rebuilt.names != fitted.fixed.names:
        return fitted
    # The saved draws go with the saved matrices, so those are kept.
    fixed = replace(rebuilt, to_basis=fitted.fixed.to_basis, to_effects=fitted.fixed.to_effects)
    note = confounding_note(design, rebuilt.confounded)
    notes = {"confounding": note} if note else {}
    return replace(fitted, fixed=fixed, notes=notes)
