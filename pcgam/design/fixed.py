"""The fixed effects: parametric columns, and every smooth's base model, each entered once."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pcgam.design.candidates import Candidate, list_candidates
from pcgam.design.confounding import find_confounding, is_accidental
from pcgam.design.design import Design
from pcgam.design.repeats import Repeats, check_repeats, find_repeats, share_out
from pcgam.errors import FormulaError
from pcgam.linalg import Array, Matrix, compact, congruent, dense
from pcgam.terms.base import Term
from pcgam.terms.basis import product_name


@dataclass(frozen=True)
class FixedEffects:
    """Names, and two maps from coefficients in the user's units to basis coefficients.

    Attributes
    ----------
    to_basis : matrix
        Gives the linear predictor.
    to_effects : matrix
        Gives each term's centred effect, with its share of any column that terms have in common.
    aliases : matrix or None
        Basis coefficients, one set to a column, that give zero on every fitted row but not on every
        new one. Whatever changes with them is not identified.
    unidentified : list of str
        The names whose coefficients change with them.
    confounded, unidentified_terms : list
        As `pairs` and `terms` in `Confounding`.
    """

    names: list[str]
    to_basis: Matrix
    to_effects: Matrix
    aliases: Matrix = None
    unidentified: list[str] = field(default_factory=list)
    confounded: list[list[int]] = field(default_factory=list)
    unidentified_terms: list[int] = field(default_factory=list)


class FixedColumns(NamedTuple):
    """The same effects as centred columns, fit for computing with.

    ``basis @ transform`` are the columns, and ``to_user @ their coefficients`` are the user's.
    """

    transform: Matrix
    to_user: Array
    effects: FixedEffects


def build_fixed_effects(design: Design, gram: Matrix, n_rows: int) -> FixedColumns:
    """Choose the fixed effects of one predictor, given its basis's unweighted cross-products."""
    candidates, coefficients = list_candidates(design, gram)
    # From here on the candidates are scaled to unit length over the rows.
    products = dense(congruent(gram, coefficients))
    norms = np.sqrt(np.maximum(np.diag(products), 0))
    # A column of zeros stays as it is, and is then found to be a repeat.
    norms[norms == 0] = 1
    products = products / norms / norms[:, None]

    repeats = find_repeats(candidates, products)
    if not repeats.kept and not any(term.penalised for term in design.terms):
        raise FormulaError("The formula has nothing to estimate. Add a term, or the intercept.")
    check_repeats(design, candidates, repeats, gram, n_rows)

    unit_columns = compact(coefficients @ compact(np.diag(1 / norms)))  # (basis, candidates)
    from_user, to_user = _unit_conversions(candidates, repeats.kept, norms)
    # Both are (candidates, kept), from the user's coefficients to those of all candidates.
    in_predictor = np.zeros((len(candidates), len(repeats.kept)))
    in_predictor[repeats.kept] = from_user
    shared_out = share_out(design, candidates, repeats) @ from_user
    in_effects = _centred_effects(design, candidates, in_predictor, shared_out)

    names = _kept_names(design, candidates, repeats.kept)
    unscaled_relations = repeats.relations / norms[:, None]
    confounding = find_confounding(design, candidates, repeats.dropped, unscaled_relations)
    unidentified = [
        name
        for name, index in zip(names, repeats.kept, strict=True)
        if index in confounding.columns
    ]
    effects = FixedEffects(
        names=names,
        to_basis=compact(unit_columns @ compact(in_predictor)),
        to_effects=compact(unit_columns @ compact(in_effects)),
        aliases=_aliases(design, candidates, repeats, unit_columns),
        unidentified=unidentified,
        confounded=confounding.pairs,
        unidentified_terms=confounding.terms,
    )
    return FixedColumns(transform=unit_columns[:, repeats.kept], to_user=to_user, effects=effects)


def _unit_conversions(
    candidates: list[Candidate], kept: list[int], norms: Array
) -> tuple[Array, Array]:
    """Return the maps from the user's coefficients to those of the kept columns, and back.

    The kept columns are centred, and have been divided by their `norms`, their lengths over the
    rows.
    """
    from_user = np.diag([candidates[index].unit * norms[index] for index in kept])
    to_user = np.diag(1 / np.diag(from_user))
    means = np.array([candidates[index].mean for index in kept])
    if means.any():
        # a + b x = (a + b mean) + b (x - mean), so centring moves the intercept, which is first.
        from_user[0] += means * norms[0]
        to_user[0] -= means * np.diag(to_user)
    return from_user, to_user


def _centred_effects(
    design: Design, candidates: list[Candidate], in_predictor: Array, shared_out: Array
) -> Array:
    """Give smooths their shares, parametric terms their whole columns, and intercepts nothing.

    `in_predictor` puts each coefficient on its kept candidate alone, and `shared_out` divides it
    among the candidates that repeat one another. Both are (candidates, kept), as is the result.
    """
    is_penalised = np.array(
        [design.terms[candidate.term].penalised for candidate in candidates], dtype=bool
    )
    is_intercept = np.array([candidate.constant for candidate in candidates], dtype=bool)
    in_effects = np.where(is_penalised[:, None], shared_out, in_predictor)
    in_effects[is_intercept] = 0
    return in_effects


def _aliases(
    design: Design, candidates: list[Candidate], repeats: Repeats, unit_columns: Matrix
) -> Matrix:
    """Return the basis coefficients of the relations that new rows may break, or None if none may.

    A relation is a combination of candidates that is zero on the fitted rows. `unit_columns` holds
    the candidates' basis coefficients, at unit length.
    """
    accidental = [
        is_accidental(design, candidates, column, relation)
        for column, relation in zip(repeats.dropped, repeats.relations.T, strict=True)
    ]
    if not any(accidental):
        return None
    return compact(unit_columns @ compact(repeats.relations[:, accidental]))


def _kept_names(design: Design, candidates: list[Candidate], kept: list[int]) -> list[str]:
    """Name the kept candidates, with underscores added to any name that is taken."""
    kept_candidates = [candidates[index] for index in kept]
    with_first_level = {
        (candidate.term, candidate.power) for candidate in kept_candidates if candidate.level == 0
    }
    names = []
    taken = set()
    for candidate in kept_candidates:
        term = design.terms[candidate.term]
        if term.penalised:
            # If the first level's column was dropped as a repeat, the others are differences from
            # it.
            is_contrast = (candidate.term, candidate.power) not in with_first_level
            name = _base_column_name(term, candidate, is_contrast=is_contrast)
        else:
            name = candidate.name
        while name in taken:
            name += "_"
        names.append(name)
        taken.add(name)
    return names


def _base_column_name(term: Term, candidate: Candidate, is_contrast: bool) -> str:
    """Name a smooth's base column as a parametric one: ``x:g[b]``, or ``x:g[T.b]`` for a contrast."""
    by_name = term.multiplier
    if term.levels:
        level = term.levels[candidate.level]
        by_name += f"[T.{level}]" if is_contrast else f"[{level}]"
    return product_name([candidate.name, by_name]) or "Intercept"
