"""Gather what a model's terms, family and dependence leave unknown, in one table."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from pcgam.design.fixed import FixedEffects
from pcgam.design.smooths import smooth_label
from pcgam.linalg import Array
from pcgam.priors.choose import SmoothPrior
from pcgam.record.inputs import Inputs
from pcgam.terms.base import Term
from pcgam.terms.random_effect import correlated_sets
from pcgam.unknowns import Role, Unknown

# Results use these names whatever the model, so a factor's dimension never takes one.
_RESERVED = {
    "chain", "draw", "obs", "coefficient", "smooth", "basis", "group", "sigma", "nu", "shape", "coef",
    "edf", "tau", "spline_coef", "group_sd", "group_cor",
}  # fmt: skip


def declared_unknowns(
    inputs: Inputs, fixed: FixedEffects, priors: list[SmoothPrior]
) -> dict[str, Unknown]:
    """Return every variable of the posterior, by name."""
    terms = inputs.design.terms
    others = [
        *_of_coefficients(terms, fixed, priors),
        *_of_groups(terms, priors),
        *inputs.dependence.unknowns(inputs.observations),
    ]
    return {unknown.name: unknown for unknown in [*others, *_of_family(inputs, others)]}


def free_name(name: str, taken: Collection[str]) -> str:
    """Add underscores to a user's name until it is not one of ours."""
    while name in taken:
        name += "_"
    return name


def _of_coefficients(
    terms: list[Term], fixed: FixedEffects, priors: list[SmoothPrior]
) -> list[Unknown]:
    smooths = _as_text([chosen.smooth.label for chosen in priors])
    return [
        Unknown("coef", Role.TERMS, dimension="coefficient", labels=_as_text(fixed.names)),
        # Degrees of freedom can be pinned, or rest at an end of their range.
        Unknown("edf", Role.TERMS, dimension="smooth", labels=smooths, may_be_constant=True),
        Unknown("tau", Role.TERMS, dimension="smooth", labels=smooths, monitored=False),
        Unknown(
            "spline_coef",
            Role.TERMS,
            dimension="basis",
            labels=_as_text(_basis_labels(terms)),
            monitored=False,
        ),
    ]


def _basis_labels(terms: list[Term]) -> list[str]:
    labels = []
    for term in terms:
        if term.penalised:
            names = term.arguments[0].levels or range(term.size)
            for level in range(term.n_levels):
                prefix = smooth_label(term, level)
                labels += [f"{prefix}[{name}]" for name in names]
    return labels


def _of_groups(terms: list[Term], priors: list[SmoothPrior]) -> list[Unknown]:
    groups = [chosen.smooth.label for chosen in priors if terms[chosen.smooth.term].exchangeable]
    if not groups:
        return []
    pairs = [
        f"{terms[earlier].label}, {terms[later].label}"
        for bar in correlated_sets(terms)
        for place, later in enumerate(bar)
        for earlier in bar[:place]
    ]
    # Without correlations, an sd is just that of its precision tau.
    sds = Unknown(
        "group_sd",
        Role.TERMS,
        dimension="group",
        labels=_as_text(groups),
        monitored=False,
        derived=not pairs,
    )
    if not pairs:
        return [sds]
    return [Unknown("group_cor", Role.TERMS, dimension="group_pair", labels=_as_text(pairs)), sds]


def _of_family(inputs: Inputs, others: list[Unknown]) -> list[Unknown]:
    family = inputs.family
    parameters = [p for p in family.own_parameters() if p.name not in family.predicted]
    taken = _RESERVED | {parameter.name for parameter in parameters}
    taken |= {name for other in others for name in (other.name, other.dimension) if name}
    unknowns = []
    for parameter in parameters:
        unknown = Unknown(
            parameter.name, Role.PARAMETER, may_be_constant=parameter.known is not None
        )
        if factor := inputs.factors.get(parameter.name):
            dimension = free_name(factor.name.replace("/", "_"), taken)
            taken.add(dimension)
            levels = factor.decode(np.arange(len(factor.levels)))
            unknown = replace(unknown, dimension=dimension, labels=levels)
        unknowns.append(unknown)
    return unknowns


def _as_text(labels: list[str]) -> Array:
    return np.array(labels, dtype=str)
