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
from pcgam.dependence.serial.series import Series
from pcgam.design.design import Design, Predictor
from pcgam.design.fixed import FixedEffects
from pcgam.design.smooths import Smooth
from pcgam.design.spectrum import Spectrum
from pcgam.families import FAMILIES
from pcgam.families.base import Family
from pcgam.families.observations import Observations
from pcgam.formula.variable import Variable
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


class NotForThisVersion(Exception):
    """A file that is not damaged, but that this pcgam cannot open. The text follows its name."""


class Record(NamedTuple):
    """A class, and for each of its fields the key in the file."""

    kind: type
    keys: Mapping[str, str]


def _record(kind: type, /, **keys: str) -> Record:
    return Record(kind, keys)


# fmt: off
RECORDS = {
    "fit": _record(
        Fitted, inputs="model", fixed="fixed_effects", priors="smooths", draws="posterior",
        statistics="sample_stats", bayes_factors="bayes_factors", is_bound="is_bound",
        sampler="sampler", settings="settings", seed="seed", notes="notes",
    ),
    "model": _record(
        Inputs, formula="formula", design="design", table="table", response="response",
        family="family", observations="observations", factors="factors",
        weights_column="weights_column", coef_prior="coef_prior", gaps="missing_values",
        n_dropped="dropped_rows", dependence="series", reporting="censoring",
        parameter_formulas="own_formulas", has_other_response="other_response",
    ),
    "series": _record(Series, label="label", time="time", by="by", step="step", U="U", alpha="alpha"),
    "censoring": _record(
        Censoring, text="text", values="values", conditions="conditions", text_columns="text_columns"
    ),
    "design": _record(Design, predictors="predictors", context="context"),
    "predictor": _record(Predictor, parameter="parameter", terms="terms", offsets="offsets"),
    "table": _record(Table, columns="columns", index="index"),
    "column": _record(
        Column, values="values", kind="kind", levels="levels", unit="unit", contrast="contrast"
    ),
    "variable": _record(
        Variable, text="expression", kind="kind", levels="levels", unit="unit", contrast="contrast",
        low="low", high="high", width="width", memory="memory", given_levels="given_levels",
        label="label",
    ),
    "observations": _record(
        Observations, y="y", weights="weights", trials="trials", offset="offset", levels="levels",
        lower="lower", upper="upper",
    ),
    "splines": _record(
        Splines, low="low", high="high", k="k", degree="degree", order="order", cyclic="cyclic"
    ),
    "fixed_effects": _record(
        FixedEffects, names="names", to_basis="to_basis", to_effects="to_effects", aliases="aliases",
        unidentified="unidentified", confounded="confounded", unidentified_terms="unidentified_terms",
    ),
    "smooth_prior": _record(SmoothPrior, smooth="smooth", prior="prior", hyperprior="hyperprior"),
    "smooth": _record(
        Smooth, label="label", term="term", level="level", part="part",
        n_coefficients="coefficients", spectrum="spectrum",
    ),
    "spectrum": _record(Spectrum, lowest="lowest", eigenvalues="eigenvalues", count="count"),
    "hyperprior": _record(Hyperprior, shape="shape", rate="rate", power="power", relative="relative"),
    "normal": _record(Normal, mean="mean", sd="sd"),
}
# fmt: on

# For a record's tag and a field: the plain default that the file holds as null.
WRITTEN_AS_NULL: dict[tuple[str, str], Any] = {
    ("model", "dependence"): INDEPENDENT,
    ("model", "reporting"): EXACT_VALUES,
}


def _registered() -> dict[str, Any]:
    """Return the terms, priors and families, each tagged by the name that a user writes."""
    kinds = {
        "term": {"parametric": Parametric, **PENALISED_TERMS},
        "prior": {"pc": PCDegreesOfFreedom, **PRIORS},
        "family": FAMILIES,
    }
    return {f"{role} {name}": kind for role, own in kinds.items() for name, kind in own.items()}  # type: ignore[attr-defined]


def tag_of(value: Any) -> str | None:
    """Return the tag that a value is saved under, if it is a record."""
    if isinstance(value, Family):
        return f"family {value.name}"
    kinds = {tag: record.kind for tag, record in RECORDS.items()} | _registered()
    return next((tag for tag, kind in kinds.items() if type(value) is kind), None)


def record_of(tag: str) -> Record:
    """Return what a tag stands for. Nothing else can be built from a file."""
    if tag in RECORDS:
        return RECORDS[tag]
    if tag in _registered():
        return Record(_registered()[tag], _registered()[tag].saved_keys())
    role, _, name = tag.partition(" ")
    if role in ("term", "prior", "family"):
        raise NotForThisVersion(
            f"uses the {role} {name!r:.60}, which this pcgam does not have. If it is your "
            "own, register it before loading, as you did before fitting. Otherwise upgrade pcgam."
        )
    raise ValueError(f"unknown record {tag!r}")
