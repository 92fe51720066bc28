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
    "chain",
    "draw",
    "obs",
    "coefficient",
    "smooth",
    "basis",
    "group",
    "sigma",
    "nu",
    "shape",
    "coef",
    "edf",
    "tau",
    "spline_coef",
    "group_sd",
    "group_cor",
}


def declared_unknowns(
    inputs: Inputs, fixed: FixedEffects, priors: list[SmoothPrior]
) -> dict[str, Unknown]:
    """Return every variable of the posterior, by name."""
    terms = inputs.design.terms
    unknowns = _coefficient_unknowns(terms, fixed, priors)
    unknowns += _group_unknowns(terms, priors)
    unknowns += inputs.dependence.unknowns(inputs.observations)
    unknowns += _family_unknowns(inputs, others=unknowns)
    return {unknown.name: unknown for unknown in unknowns}


def free_name(name: str, taken: Collection[str]) -> str:
    """Add underscores to a user's name until it is not one of ours.

    `taken` holds the names that results already use for their own variables and dimensions.
    """
    while name in taken:
        name += "_"
    return name


def _coefficient_unknowns(
    terms: list[Term], fixed: FixedEffects, priors: list[SmoothPrior]
) -> list[Unknown]:
    """Declare the coefficients, and each smooth's degrees of freedom and precision."""
    smooths = _as_text([chosen.smooth.label for chosen in priors])
    basis = _as_text(_basis_labels(terms))
    return [
        Unknown(
            name="coef", role=Role.TERMS, dimension="coefficient", labels=_as_text(fixed.names)
        ),
        # Degrees of freedom can be pinned, or rest at an end of their range.
        Unknown(
            name="edf", role=Role.TERMS, dimension="smooth", labels=smooths, may_be_constant=True
        ),
        Unknown(name="tau", role=Role.TERMS, dimension="smooth", labels=smooths, monitored=False),
        Unknown(
            name="spline_coef", role=Role.TERMS, dimension="basis", labels=basis, monitored=False
        ),
    ]


def _basis_labels(terms: list[Term]) -> list[str]:
    """Label each penalised column by its factor's level, or else by its number."""
    labels = []
    for term in terms:
        if not term.penalised:
            continue
        # A term of a factor, such as a random effect, has one column for each level of that factor.
        names = term.arguments[0].levels or range(term.size)
        for level in range(term.n_levels):
            prefix = smooth_label(term, level)
            labels += [f"{prefix}[{name}]" for name in names]
    return labels


def _group_unknowns(terms: list[Term], priors: list[SmoothPrior]) -> list[Unknown]:
    """Declare the sds of the random effects, and any correlations between them.

    The terms of random effects are those that are `exchangeable`.
    """
    groups = [chosen.smooth.label for chosen in priors if terms[chosen.smooth.term].exchangeable]
    if not groups:
        return []
    pairs = _correlated_pair_labels(terms)
    sds = Unknown(
        name="group_sd",
        role=Role.TERMS,
        dimension="group",
        labels=_as_text(groups),
        monitored=False,
        # Without correlations, an sd is just that of its precision tau.
        derived=not pairs,
    )
    if not pairs:
        return [sds]
    correlations = Unknown(
        name="group_cor", role=Role.TERMS, dimension="group_pair", labels=_as_text(pairs)
    )
    return [correlations, sds]


def _correlated_pair_labels(terms: list[Term]) -> list[str]:
    """Label the entries below the diagonal of each correlation matrix, row by row."""
    labels = []
    for positions in correlated_sets(terms):
        for row, later in enumerate(positions):
            for earlier in positions[:row]:
                labels.append(f"{terms[earlier].label}, {terms[later].label}")
    return labels


def _family_unknowns(inputs: Inputs, others: list[Unknown]) -> list[Unknown]:
    """Declare the distributional parameters that have no predictor.

    One with a value for each level gets a dimension, whose name none of the `others` may have.
    """
    family = inputs.family
    parameters = [
        parameter for parameter in family.own_parameters() if parameter.name not in family.predicted
    ]
    taken = _RESERVED | {parameter.name for parameter in parameters}
    taken |= {other.name for other in others}
    taken |= {other.dimension for other in others if other.dimension}
    unknowns = []
    for parameter in parameters:
        is_known = parameter.known is not None
        unknown = Unknown(name=parameter.name, role=Role.PARAMETER, may_be_constant=is_known)
        if parameter.labels:
            labels = _as_text(list(parameter.labels))
            unknown = replace(unknown, dimension="boundary", labels=labels)
        factor = inputs.factors.get(parameter.name)
        if factor:
            # A slash would be read as a path between the groups of a saved file.
            dimension = free_name(factor.name.replace("/", "_"), taken)
            taken.add(dimension)
            levels = factor.decode(np.arange(len(factor.levels)))
            unknown = replace(unknown, dimension=dimension, labels=levels)
        unknowns.append(unknown)
    return unknowns


def _as_text(labels: list[str]) -> Array:
    return np.array(labels, dtype=str)
