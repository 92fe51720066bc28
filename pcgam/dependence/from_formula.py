"""The calls in a formula that tie the rows together."""

import itertools

import numpy as np

from pcgam.dependence.base import INDEPENDENT, Dependence
from pcgam.dependence.latent.nodes import Nodes
from pcgam.dependence.latent.noise import LatentNoise
from pcgam.dependence.serial.series import Series
from pcgam.errors import DataError, FormulaError
from pcgam.families.base import Family
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.formula.calls import Call
from pcgam.formula.rewrite import call_text
from pcgam.formula.variable import Learner
from pcgam.linalg import Array
from pcgam.terms.base import Term

# The functions in a formula that describe the noise, and are not terms.
DEPENDENCE_CALLS = ("ar1",)


def read_dependence(
    calls: list[Call], family: Family, learner: Learner, terms: list[Term]
) -> Dependence:
    """Return what a formula's `DEPENDENCE_CALLS` ask for, beside these `terms` of the mean."""
    latent_calls = [call for call in calls if _is_latent(call, family, learner)]
    plain_calls = [call for call in calls if call not in latent_calls]
    if len(plain_calls) > 1:
        first, second = plain_calls[:2]
        as_latent = call_text(second.name, second.args, second.options | {"latent": "TRUE"})
        raise FormulaError(
            f"{first.text} and {second.text}: the rows' own noise has one ar1(). Keep one, or make "
            f"the other a latent process, as in {as_latent}."
        )
    serial = Series.from_call(plain_calls[0], learner, latent=False) if plain_calls else None
    if not latent_calls:
        return serial or INDEPENDENT

    processes = [Series.from_call(call, learner, latent=True) for call in latent_calls]
    nodes = [_nodes_of(series, learner) for series in processes]
    parts = list(zip(latent_calls, nodes, strict=True))
    for call, of_process in parts:
        _refuse_fixed_times(call, of_process, terms, learner)
    if serial:
        parts.append((plain_calls[0], _nodes_of(serial, learner)))
    _refuse_twins(parts)
    return LatentNoise(
        processes=processes, n_nodes=[of_process.size for of_process in nodes], serial=serial
    )


def _is_latent(call: Call, family: Family, learner: Learner) -> bool:
    """Only Gaussian noise with the identity link can be serial itself."""
    if "latent" not in call.options:
        return not is_plain_gaussian(family)
    latent = learner.constant(call.options["latent"])
    if not isinstance(latent, bool):
        raise FormulaError(f"{call.text}: latent= must be TRUE or FALSE, but is {latent!r}.")
    if not latent and not is_plain_gaussian(family):
        raise FormulaError(
            f"{call.text}: only Gaussian noise with the identity link can be serial itself, and not "
            f"family={family.name!r} with link={family.link!r}. Remove latent=, for a latent process "
            "on the link scale."
        )
    return latent


def _nodes_of(series: Series, learner: Learner) -> Nodes:
    return Nodes.among(series.series_times(learner.table, dict(learner.context)), series.step)


def _refuse_twins(parts: list[tuple[Call, Nodes]]) -> None:
    """Refuse two parts of the noise that tie the same rows together in the same way."""
    for (first, of_first), (second, of_second) in itertools.combinations(parts, 2):
        if _neighbouring_pairs(of_first) == _neighbouring_pairs(of_second):
            raise DataError(
                f"{first.text} and {second.text} run along the same times of the same series, so the "
                "data cannot tell them apart. Keep one. A latent process already leaves each row "
                "some independent noise of its own."
            )


def _neighbouring_pairs(nodes: Nodes) -> set[frozenset[int]]:
    """Name each node by its first row, and return the pairs of nodes that follow each other."""
    _, first_rows = np.unique(nodes.of_row, return_index=True)
    later = np.flatnonzero(np.isfinite(nodes.gaps))
    return {frozenset(pair) for pair in zip(first_rows[later - 1], first_rows[later], strict=True)}


def _refuse_fixed_times(call: Call, nodes: Nodes, terms: list[Term], learner: Learner) -> None:
    """Refuse a factor with a fixed effect for each node, which leaves the process nothing to do."""
    for term in terms:
        is_factor_term = not term.penalised and all(x.is_factor for x in term.arguments)
        factors = term.arguments if is_factor_term else []
        if term.by and term.levels and term.fixed_heights and not term.exchangeable:
            factors = [term.by]
        if factors and _fixes_each_node([learner.values[x.key] for x in factors], nodes):
            raise DataError(
                f"{term.label} gives each time of {call.text} a fixed effect, which leaves the latent "
                "process nothing to explain. Remove one of the two."
            )


def _fixes_each_node(codes: list[Array], nodes: Nodes) -> bool:
    """Tell whether every cell of some factors lies within one node."""
    n_cells = len(np.unique(np.column_stack(codes), axis=0))
    return len(np.unique(np.column_stack([*codes, nodes.of_row]), axis=0)) == n_cells
