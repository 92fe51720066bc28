"""Terms that cannot be told from the intercepts or slopes that a smooth gives its levels.

In ``treatment + s(x, by=plant)`` each plant has its own height, so if every plant had one treatment
the data say nothing more about treatments. The fit is sound, but some coefficients mean nothing.
"""

from typing import NamedTuple

import numpy as np

from pcgam.design.candidates import Candidate
from pcgam.design.design import Design, source_names
from pcgam.errors import listing
from pcgam.formula.rewrite import call_text
from pcgam.linalg import Array, Matrix, dense
from pcgam.terms.base import Term
from pcgam.terms.periods import period_option

# A row changes with an alias if it does so by more than this share of the numbers being summed.
_ALIAS_TOLERANCE = 1e-6


class Confounding(NamedTuple):
    """What the data cannot identify.

    Attributes
    ----------
    columns : set of int
        The candidates whose coefficients are arbitrary.
    pairs : list of list of int
        The positions of a term, and of the smooth that it is confounded with.
    terms : list of int
        The terms of which not even the centred effect is known.
    """

    columns: set[int]
    pairs: list[list[int]]
    terms: list[int]


def find_confounding(
    design: Design, candidates: list[Candidate], dropped: list[int], relations: Array
) -> Confounding:
    """Find the terms that take up some, but not all, of the columns that a smooth has by level.

    Each of the `relations` writes zero as a sum of one `dropped` candidate and some kept ones. If
    all levels are dropped, another term stands for them. If one is dropped for a column that all
    share, that is treatment coding. Anything between depends on which level happens to come first.

    `relations` has the shape (candidates, dropped), and `dropped` holds positions among the
    candidates.
    """
    arbitrary_columns = set()
    pairs = set()
    unidentified_terms = set()
    for levels in _across_levels(candidates):
        level_relations = relations[:, np.isin(dropped, levels)]  # (candidates, dropped levels)
        if not _depends_on_first_level(level_relations, levels):
            continue
        first_level = candidates[levels[0]]
        partners = np.flatnonzero(level_relations.any(axis=1)).tolist()
        arbitrary_columns.update(partners)
        for index in partners:
            partner = candidates[index]
            is_intercept = partner.term == 0
            if is_intercept or partner.term == first_level.term:
                continue
            pairs.add((partner.term, first_level.term))
            # If two smooths share a slope, `share_out` gives each a definite part of it. No such rule
            # helps a parametric term, or a slope that is confounded with the levels' intercepts.
            from_heights = first_level.constant and not partner.constant
            if from_heights or not design.terms[partner.term].penalised:
                unidentified_terms.add(partner.term)
    return Confounding(
        columns=arbitrary_columns,
        pairs=[list(pair) for pair in sorted(pairs)],
        terms=sorted(unidentified_terms),
    )


def _across_levels(candidates: list[Candidate]) -> list[list[int]]:
    """Group the positions of candidates that are the same column of a term, at different levels."""
    groups: dict[tuple[int, int], list[int]] = {}
    for index, candidate in enumerate(candidates):
        groups.setdefault((candidate.term, candidate.power), []).append(index)
    return list(groups.values())


def _depends_on_first_level(relations: Array, levels: list[int]) -> bool:
    """Tell whether some, but not all, levels of a column are dropped, other than by treatment coding.

    `levels` are the positions of that column's candidates, one for each level. `relations` has one
    column for each of them that is dropped.
    """
    n_dropped = relations.shape[1]
    if n_dropped in (0, len(levels)):
        return False
    if n_dropped > 1:
        return True
    # Under treatment coding, all levels enter the one relation with the same weight.
    weights = relations[levels]
    return not np.allclose(weights / weights.min(), 1)


def is_accidental(
    design: Design, candidates: list[Candidate], column: int, relation: Array
) -> bool:
    """Tell whether a relation ties different columns of the data, so that new rows may break it.

    `column` is the position of a dropped candidate, and `relation` has a weight for each candidate,
    such that their sum is zero on the fitted rows.
    """
    dropped = candidates[column]
    members = [candidates[index] for index in np.flatnonzero(relation)]
    is_within_level = all((one.term, one.level) == (dropped.term, dropped.level) for one in members)
    # One level's base columns repeat each other only for want of rows, as on an island of a map.
    if is_within_level and design.terms[dropped.term].penalised and dropped.power > 0:
        return True
    column_sources = _sources(design, dropped)
    return not all(_sources(design, one).issubset(column_sources) for one in members)


def _sources(design: Design, candidate: Candidate) -> set[str]:
    """Return the columns of the data that a candidate depends on."""
    term = design.terms[candidate.term]
    # In a penalised term, power 0 is the constant.
    if not term.penalised or candidate.power > 0:
        return set(source_names(term.variables))
    # A smooth's constant does not depend on its covariates.
    if term.by:
        return set(source_names([term.by]))
    return set()


def confounding_note(design: Design, pairs: list[list[int]]) -> str:
    """Explain the pairs of `Confounding`, and give a model that does identify the terms."""
    sentences = []
    for position in dict.fromkeys(smooth for _, smooth in pairs):
        smooth = design.terms[position]
        confounded = [term for term, partner in pairs if partner == position]
        labels = listing([design.terms[term].label for term in confounded])
        sentences.append(
            f"{labels} is confounded with {smooth.label}, which gives each of its levels its own "
            "intercept and slope. Predictions hold, but the data cannot identify the coefficients "
            f"that the two share, which are shown as NaN. {remedy(design, position)}"
        )
    return " ".join(sentences)


def remedy(design: Design, position: int) -> str:
    """Say how to compare what a smooth's levels are nested in."""
    smooth = design.terms[position]
    if smooth.by is None:
        return "Remove one of the two."
    return (
        f"To estimate them, make {smooth.by.name} a random effect: write {as_random_effect(smooth)} "
        f"in place of {smooth.label}."
    )


def as_random_effect(smooth: Term) -> str:
    """Write a smooth by level as one for all levels, plus each level's random departure from it.

    So ``s(x, by=g)`` gives the text ``s(x) + (s(x) | g)``, for advice.
    """
    assert smooth.by
    # The label of another parameter's term starts with that parameter's name.
    function = smooth.label.partition("(")[0].split()[-1]
    margins = smooth.knots()
    options = {}
    if any(splines.cyclic for splines in margins):
        periods = [f"{splines.high:.12g}" if splines.cyclic else "None" for splines in margins]
        options["period"] = period_option(periods)
    common = call_text(function, [argument.text for argument in smooth.arguments], options)
    # Only a curve can be random. For anything else, the levels get random intercepts.
    departure = common if len(margins) == 1 else "1"
    return f"{common} + ({departure} | {smooth.by.text})"


def changes_with_aliases(aliases: Matrix, basis: Matrix) -> Array:
    """Tell which rows of a basis, or contrasts of rows, the data cannot identify.

    `aliases` has the shape (basis, aliases), or is None if there are none. Adding one to the
    coefficients changes no fitted row, so the data say nothing of a row that it does change.
    """
    if aliases is None:
        return np.zeros(basis.shape[0], dtype=bool)
    # Both are (rows, aliases).
    magnitudes = dense(abs(basis) @ abs(aliases)) + dense(abs(aliases)).max(axis=0)
    changes = np.abs(dense(basis @ aliases))
    return (changes > _ALIAS_TOLERANCE * magnitudes).any(axis=1)
