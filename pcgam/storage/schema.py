"""Format version 2: the tag of each kind of record, and the key of each of its fields.

The tags and keys are the file format, and never change. The classes and field names beside them are
free to. A new field needs a default; anything else needs a new version and an upgrade.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pcgam.censoring.reporting import EXACT_VALUES
from pcgam.censoring.response import Censoring
from pcgam.data.columns import Column
from pcgam.data.table import Table
from pcgam.dependence.base import INDEPENDENT
from pcgam.dependence.latent.noise import LatentNoise
from pcgam.dependence.serial.series import Series
from pcgam.design.design import Design, Predictor
from pcgam.design.fixed import FixedEffects
from pcgam.design.smooths import Smooth
from pcgam.design.spectrum import Spectrum
from pcgam.families import FAMILIES
from pcgam.families.base import Family
from pcgam.families.observations import Observations
from pcgam.formula.history import History
from pcgam.formula.variable import Variable
from pcgam.formula.wide_variables import ColumnRun, LaggedVariable
from pcgam.priors import PRIORS
from pcgam.priors.base import Hyperprior
from pcgam.priors.choose import SmoothPrior
from pcgam.priors.coefficients import Normal
from pcgam.priors.pc import PCDegreesOfFreedom
from pcgam.record.fitted import Fitted
from pcgam.record.inputs import Inputs
from pcgam.terms import PENALISED_TERMS
from pcgam.terms.bspline import Splines
from pcgam.terms.parametric import Parametric
from pcgam.terms.uneven_splines import UnevenSplines


class NotForThisVersion(Exception):
    """A file that is not damaged, but that this pcgam cannot open. The text follows its name."""


class Record(NamedTuple):
    """A class, and for each of its fields the key in the file."""

    kind: type
    keys: Mapping[str, str]


_VARIABLE_KEYS = {
    "text": "expression",
    "kind": "kind",
    "levels": "levels",
    "unit": "unit",
    "contrast": "contrast",
    "low": "low",
    "high": "high",
    "width": "width",
    "memory": "memory",
    "given_levels": "given_levels",
    "label": "label",
}

# By tag. In `keys`, the name of a field is on the left, and its key in the file on the right.
RECORDS = {
    "fit": Record(
        kind=Fitted,
        keys={
            "inputs": "model",
            "fixed": "fixed_effects",
            "priors": "smooths",
            "draws": "posterior",
            "statistics": "sample_stats",
            "bayes_factors": "bayes_factors",
            "is_bound": "is_bound",
            "sampler": "sampler",
            "settings": "settings",
            "seed": "seed",
            "notes": "notes",
            "kept_notes": "kept_notes",
        },
    ),
    "model": Record(
        kind=Inputs,
        keys={
            "formula": "formula",
            "design": "design",
            "table": "table",
            "response": "response",
            "family": "family",
            "observations": "observations",
            "factors": "factors",
            "weights_column": "weights_column",
            "coef_prior": "coef_prior",
            "gaps": "missing_values",
            "n_dropped": "dropped_rows",
            "dependence": "series",
            "reporting": "censoring",
            "parameter_formulas": "own_formulas",
            "has_other_response": "other_response",
        },
    ),
    "series": Record(
        kind=Series,
        keys={
            "label": "label",
            "time": "time",
            "by": "by",
            "step": "step",
            "U": "U",
            "alpha": "alpha",
        },
    ),
    "latent_noise": Record(
        kind=LatentNoise,
        keys={
            "processes": "processes",
            "n_nodes": "nodes",
            "serial": "serial",
        },
    ),
    "censoring": Record(
        kind=Censoring,
        keys={
            "text": "text",
            "values": "values",
            "conditions": "conditions",
            "text_columns": "text_columns",
        },
    ),
    "design": Record(
        kind=Design,
        keys={
            "predictors": "predictors",
            "context": "context",
        },
    ),
    "predictor": Record(
        kind=Predictor,
        keys={
            "parameter": "parameter",
            "terms": "terms",
            "offsets": "offsets",
        },
    ),
    "table": Record(
        kind=Table,
        keys={
            "columns": "columns",
            "index": "index",
            "lags": "lags",
        },
    ),
    "column": Record(
        kind=Column,
        keys={
            "values": "values",
            "kind": "kind",
            "levels": "levels",
            "unit": "unit",
            "contrast": "contrast",
            "order": "order",
        },
    ),
    "variable": Record(kind=Variable, keys=_VARIABLE_KEYS),
    "lagged_variable": Record(
        kind=LaggedVariable, keys=_VARIABLE_KEYS | {"history": "history", "call": "call"}
    ),
    "column_run": Record(kind=ColumnRun, keys=_VARIABLE_KEYS | {"names": "names"}),
    "history": Record(
        kind=History,
        keys={
            "time": "time",
            "by": "by",
            "step": "step",
            "longest": "longest",
            "times": "times",
            "series": "series",
            "values": "values",
        },
    ),
    "observations": Record(
        kind=Observations,
        keys={
            "y": "y",
            "weights": "weights",
            "trials": "trials",
            "offset": "offset",
            "levels": "levels",
            "lower": "lower",
            "upper": "upper",
        },
    ),
    "splines": Record(
        kind=Splines,
        keys={
            "low": "low",
            "high": "high",
            "k": "k",
            "degree": "degree",
            "order": "order",
            "cyclic": "cyclic",
        },
    ),
    "uneven_splines": Record(
        kind=UnevenSplines,
        keys={
            "breaks": "breaks",
            "degree": "degree",
            "order": "order",
            "at_quantiles": "at_quantiles",
        },
    ),
    "fixed_effects": Record(
        kind=FixedEffects,
        keys={
            "names": "names",
            "to_basis": "to_basis",
            "to_effects": "to_effects",
            "aliases": "aliases",
            "unidentified": "unidentified",
            "confounded": "confounded",
            "unidentified_terms": "unidentified_terms",
        },
    ),
    "smooth_prior": Record(
        kind=SmoothPrior,
        keys={
            "smooth": "smooth",
            "prior": "prior",
            "hyperprior": "hyperprior",
        },
    ),
    "smooth": Record(
        kind=Smooth,
        keys={
            "label": "label",
            "term": "term",
            "level": "level",
            "part": "part",
            "n_coefficients": "coefficients",
            "spectrum": "spectrum",
        },
    ),
    "spectrum": Record(
        kind=Spectrum,
        keys={
            "lowest": "lowest",
            "eigenvalues": "eigenvalues",
            "count": "count",
        },
    ),
    "hyperprior": Record(
        kind=Hyperprior,
        keys={
            "shape": "shape",
            "rate": "rate",
            "power": "power",
            "relative": "relative",
        },
    ),
    "normal": Record(
        kind=Normal,
        keys={
            "mean": "mean",
            "sd": "sd",
        },
    ),
}

# For a record's tag and a field: the plain default that the file holds as null.
WRITTEN_AS_NULL: dict[tuple[str, str], Any] = {
    ("model", "dependence"): INDEPENDENT,
    ("model", "reporting"): EXACT_VALUES,
}


def _registered() -> dict[str, Any]:
    """Return the terms, priors and families, each tagged by the name that a user writes."""
    kinds_by_role: dict[str, Mapping[str, Any]] = {
        "term": {"parametric": Parametric, **PENALISED_TERMS},
        "prior": {"pc": PCDegreesOfFreedom, **PRIORS},
        "family": FAMILIES,
    }
    kinds_by_tag = {}
    for role, kinds in kinds_by_role.items():
        for name, kind in kinds.items():
            kinds_by_tag[f"{role} {name}"] = kind
    return kinds_by_tag


def tag_of(value: Any) -> str | None:
    """Return the tag that a value is saved under, if it is a record."""
    # A class of family may be listed under two names, so the tag is the name that it was given.
    if isinstance(value, Family):
        return f"family {value.name}"
    kinds = {tag: record.kind for tag, record in RECORDS.items()} | _registered()
    for tag, kind in kinds.items():
        if type(value) is kind:
            return tag
    return None


def record_of(tag: str) -> Record:
    """Return what a tag stands for. Nothing else can be built from a file."""
    if tag in RECORDS:
        return RECORDS[tag]
    registered = _registered()
    if tag in registered:
        kind = registered[tag]
        return Record(kind=kind, keys=kind.saved_keys())
    role, _, name = tag.partition(" ")
    if role in ("term", "prior", "family"):
        raise NotForThisVersion(
            f"uses the {role} {name!r:.60}, which this pcgam does not have. If it is your "
            "own, register it before loading, as you did before fitting. Otherwise upgrade pcgam."
        )
    raise ValueError(f"unknown record {tag!r}")
