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

_TERM = {"prior": "stated_prior"}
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
    "Parametric": ("term parametric", _TERM),
    "PSpline": ("term s", _TERM),
    "Tensor": ("term te", _TERM),
    "RandomEffect": ("term re", _TERM),
    "MarkovField": ("term mrf", _TERM),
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
            upgraded = {
                keys.get(field, str(field)): upgrade(item) for field, item in fields.items()
            }
            return {"record": tag, "fields": _reshaped(name, upgraded)}
    return node


def _reshaped(name: str, fields: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one predictor, and only ``sigma`` could differ by level."""

    def of_sigma(value: Any) -> dict[str, Any]:
        return {"dict": {} if value is None else {"sigma": value}}

    if name == "Design":
        mean = {"parameter": "mean", "terms": fields.pop("terms"), "offsets": fields.pop("offsets")}
        fields["predictors"] = [{"record": "predictor", "fields": mean}]
    elif name == "Inputs":
        factor, family = fields.pop("noise_by"), fields["family"]["fields"]
        n_levels = family.pop("n_levels", None)
        fields["factors"], family["levels"] = of_sigma(factor), of_sigma(factor and n_levels)
    elif name == "Observations":
        fields["levels"] = of_sigma(fields.pop("noise_level"))
    elif name == "FixedEffects":
        del fields["to_intercepts"]  # Differences now come from `to_basis`.
    return fields


def with_confounding(fitted: Fitted) -> Fitted:
    """Find the coefficients that the data cannot identify, which version 1 did not record."""
    design, table = fitted.inputs.design, fitted.inputs.table
    if not any(term.levels and not term.exchangeable for term in design.terms):
        return fitted
    try:
        values = design.values(table)
    except FormulaError:  # The formula calls a function of the user's, which was not passed again.
        return fitted
    gram = cross_products(design, values, np.zeros((len(table), 0))).gram
    found = build_fixed_effects(design, gram, len(table)).effects
    if (found.aliases is None and not found.confounded) or found.names != fitted.fixed.names:
        return fitted
    fixed = replace(found, to_basis=fitted.fixed.to_basis, to_effects=fitted.fixed.to_effects)
    note = confounding_note(design, found.confounded)
    return replace(fitted, fixed=fixed, notes={"confounding": note} if note else {})
