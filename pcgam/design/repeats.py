"""Candidates for the fixed effects that repeat others: find them, and refuse or share them out."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pcgam.design.candidates import Candidate
from pcgam.design.design import Design, source_names
from pcgam.design.smooths import level_grams
from pcgam.errors import DataError, listing
from pcgam.formula.variable import Variable
from pcgam.linalg import Array, Matrix

# A column counts as a repeat if the others explain all but this share of its sum of squares.
_REPEAT_TOLERANCE = 1e-10
# Columns of unit length are taken for orthogonal if their product is no larger than this.
_OVERLAP_TOLERANCE = 1e-15
# A weight in a relation, or a singular value of such weights, below this is only rounding.
_RELATION_TOLERANCE = 1e-9
# A term's share of a column below this is only rounding.
_SHARE_TOLERANCE = 1e-12
# A variable whose range is less than this share of its size may seem a repeat for want of centring.
_SMALL_RELATIVE_RANGE = 0.1


class Repeats(NamedTuple):
    """The positions of the candidates that are `kept`, and of those `dropped` as repeats.

    `relations` has the shape (candidates, dropped). Each column is a combination of the candidates,
    at unit length, that is zero on every row: -1 for a dropped one, and its weights on the kept ones.
    """

    kept: list[int]
    dropped: list[int]
    relations: Array


def find_repeats(candidates: list[Candidate], products: Array) -> Repeats:
    """Choose independent candidates, given their cross-products at unit length."""
    # Later levels go first, so that it is the first level which gives way, as in treatment coding.
    priorities = [(candidate.term, -candidate.level) for candidate in candidates]
    order = sorted(range(len(candidates)), key=lambda index: priorities[index])
    kept = sorted(_independent_columns(products, order))
    dropped = sorted(set(range(len(candidates))) - set(kept))

    relations = np.zeros((len(candidates), len(dropped)))
    relations[dropped, range(len(dropped))] = -1
    # Regress each dropped column on the kept ones.
    relations[kept] = np.linalg.solve(products[np.ix_(kept, kept)], products[np.ix_(kept, dropped)])
    relations[np.abs(relations) < _RELATION_TOLERANCE] = 0
    return Repeats(kept=kept, dropped=dropped, relations=relations)


def _independent_columns(products: Array, order: list[int]) -> list[int]:
    """Take columns in the order given, and skip each that the earlier ones span.

    This is a Cholesky factorisation, with a row for each column that is kept.
    """
    factor = np.zeros(products.shape)
    kept: list[int] = []
    for column in order:
        earlier = factor[: len(kept)]
        overlapping = np.flatnonzero(np.abs(earlier[:, column]) > _OVERLAP_TOLERANCE)
        # The products, with all columns, of what the kept ones leave of this one.
        residual = products[column] - earlier[overlapping, column] @ earlier[overlapping]
        if residual[column] > _REPEAT_TOLERANCE:
            factor[len(kept)] = residual / np.sqrt(residual[column])
            kept.append(column)
    return kept


def check_repeats(
    design: Design, candidates: list[Candidate], repeats: Repeats, gram: Matrix, n_rows: int
) -> None:
    """Allow a repeat only in a smooth's base model, and only of the same covariate."""
    for column, relation in zip(repeats.dropped, repeats.relations.T, strict=True):
        repeat = candidates[column]
        partners = [candidates[index] for index in np.flatnonzero(relation) if index != column]
        partner_terms = list(dict.fromkeys(partner.term for partner in partners))
        if _is_allowed(design, repeat, partner_terms):
            continue
        term = design.terms[repeat.term]
        # With as many independent columns as rows, any further one is bound to be a repeat.
        if len(repeats.kept) >= n_rows:
            problem = "the model has more fixed effects than rows. Remove terms, or add rows."
        elif gap := _gap_in_base(design, repeat, gram):
            problem = gap
        else:
            problem = _describe_repeat(design, repeat, partner_terms)
            if any(_is_far_from_zero(variable) for variable in term.variables):
                problem += " Or, if it varies little for its size, centre it, as in center(x)."
        raise DataError(f"{term.label}: {problem}")


def _gap_in_base(design: Design, repeat: Candidate, gram: Matrix) -> str:
    term = design.terms[repeat.term]
    if not term.penalised:
        return ""
    level_gram = level_grams(design, repeat.term, gram)[repeat.level]
    return term.gap_in_base(repeat.level, is_seen=level_gram.diagonal() > 0)


def _is_allowed(design: Design, repeat: Candidate, partner_terms: list[int]) -> bool:
    """Tell whether a repeat is a smooth's intercept, or has a column of the data in common."""
    term = design.terms[repeat.term]
    if not term.penalised:
        return False
    if repeat.constant:
        return True
    # Power 0 is the term's constant, which here is the slope on a numeric by=. Only that column may
    # be excused by having by= in common with another term.
    variables = term.arguments if repeat.power > 0 else term.variables
    sources = set(source_names(variables))
    for position in partner_terms:
        if sources.intersection(source_names(design.terms[position].variables)):
            return True
    return False


def _describe_repeat(design: Design, repeat: Candidate, partner_terms: list[int]) -> str:
    """Say what a column repeats, and what to do about it.

    `partner_terms` are the positions of the terms whose columns add up to it. Position 0 is the
    intercept.
    """
    term = design.terms[repeat.term]
    if term.penalised and repeat.name:
        name = f"its straight part in {repeat.name}"
    elif repeat.name:
        name = repr(repeat.name)
    elif term.by:
        name = repr(term.by.name)
    else:
        name = repr(term.label)

    repeats_only_intercept = all(position == 0 for position in partner_terms)
    if repeats_only_intercept:
        return f"{name} is constant in the rows used, so it explains nothing. Remove the term."
    intercept_label = design.terms[0].label
    labels = [design.terms[position].label for position in partner_terms]
    other_labels = [label for label in labels if label not in (intercept_label, term.label)]
    if other_labels:
        return (
            f"{name} repeats what is in {listing(other_labels)}, so their effects cannot be told "
            "apart. Remove one of them."
        )
    return (
        f"{name} follows from the term's other columns, because its variables take too few "
        "different values. Use a simpler term, or merge levels."
    )


def _is_far_from_zero(variable: Variable) -> bool:
    return 0 < variable.high - variable.low < _SMALL_RELATIVE_RANGE * abs(variable.high)


def share_out(design: Design, candidates: list[Candidate], repeats: Repeats) -> Array:
    """Decide which term a shared column belongs to, without changing the sum of all terms.

    Where a term cannot give up all of it, as with a slope per level, what it keeps is as small as
    possible. The result has the shape (candidates, kept): each candidate's share of a kept one.
    """
    shares = np.eye(len(candidates))[:, repeats.kept]
    relations = repeats.relations
    for tier in _order_of_giving_up(design, candidates):
        tier_relations = relations[tier]
        if not np.any(np.abs(tier_relations) > _RELATION_TOLERANCE):
            continue
        # Adding relations changes no row, so add those that cancel most of this tier's shares.
        left, singular_values, right = linalg.svd(tier_relations)
        rank = int(np.sum(singular_values > _RELATION_TOLERANCE))
        pseudo_inverse = right[:rank].T / singular_values[:rank] @ left[:, :rank].T
        shares = shares - relations @ pseudo_inverse @ shares[tier]
        # Later tiers may use only the combinations of relations that leave this one as it is.
        relations = relations @ right[rank:].T
    shares[np.abs(shares) < _SHARE_TOLERANCE] = 0
    return shares


def _order_of_giving_up(design: Design, candidates: list[Candidate]) -> list[list[int]]:
    """Group the candidates, other than intercepts, in the order that they give up shared columns.

    All parametric terms go first, together. Then come the smooths with the most base columns, and
    of two with as many, the later one.
    """
    parametric = []
    by_smooth: dict[int, list[int]] = {}
    for index, candidate in enumerate(candidates):
        if candidate.constant:
            continue
        if design.terms[candidate.term].penalised:
            by_smooth.setdefault(candidate.term, []).append(index)
        else:
            parametric.append(index)
    tiers = []
    if parametric:
        tiers.append(parametric)
    for position in sorted(by_smooth, key=lambda term: (len(by_smooth[term]), term), reverse=True):
        tiers.append(by_smooth[position])
    return tiers
