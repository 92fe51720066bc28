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
    """
    by_level: dict[tuple[int, int], list[int]] = {}
    for index, candidate in enumerate(candidates):
        by_level.setdefault((candidate.term, candidate.power), []).append(index)
    columns, pairs, terms = set(), set(), set()
    for (position, _), levels in by_level.items():
        own = relations[:, np.isin(dropped, levels)]
        shared_by_all = own.shape[1] == 1 and np.allclose(own[levels] / own[levels].min(), 1)
        if own.shape[1] in (0, len(levels)) or shared_by_all:
            continue
        partners = np.flatnonzero(own.any(axis=1)).tolist()
        columns.update(partners)
        for other in (candidates[i] for i in partners if candidates[i].term not in (0, position)):
            pairs.add((other.term, position))
            # Two smooths split a slope that they share by a rule, but no rule makes it of heights.
            from_heights = candidates[levels[0]].constant and not other.constant
            if from_heights or not design.terms[other.term].penalised:
                terms.add(other.term)
    return Confounding(columns, [list(pair) for pair in sorted(pairs)], sorted(terms))


def is_accidental(
    design: Design, candidates: list[Candidate], column: int, relation: Array
) -> bool:
    """Tell whether a relation ties different columns of the data, so that new rows may break it."""

    def sources(candidate: Candidate) -> set[str]:
        term = design.terms[candidate.term]
        by_only = term.penalised and not candidate.power
        return set(source_names(list(filter(None, [term.by])) if by_only else term.variables))

    own = sources(candidates[column])
    return any(not sources(candidates[i]) <= own for i in np.flatnonzero(relation))


def confounding_note(design: Design, pairs: list[list[int]]) -> str:
    """Explain the pairs of `Confounding`, and give a model that does identify the terms."""
    sentences = []
    for position in dict.fromkeys(smooth for _, smooth in pairs):
        smooth = design.terms[position]
        labels = listing([design.terms[other].label for other, own in pairs if own == position])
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
    """Write a smooth by level as one for all levels, plus each level's random departure from it."""
    assert smooth.by
    # The label of another parameter's term starts with that parameter's name.
    function = smooth.label.partition("(")[0].split()[-1]
    periods = [f"{splines.high:.12g}" if splines.cyclic else "None" for splines in smooth.knots()]
    options = {}
    if any(splines.cyclic for splines in smooth.knots()):
        options["period"] = periods[0] if len(periods) == 1 else f"[{', '.join(periods)}]"
    common = call_text(function, [x.text for x in smooth.arguments], options)
    is_curve = len(smooth.knots()) == 1
    return f"{common} + ({common if is_curve else 1} | {smooth.by.text})"


def changes_with_aliases(aliases: Matrix, basis: Matrix) -> Array:
    """Tell which rows of a basis, or contrasts of rows, the data cannot identify."""
    if aliases is None:
        return np.zeros(basis.shape[0], dtype=bool)
    size = dense(abs(basis) @ abs(aliases)) + dense(abs(aliases)).max(axis=0)
    return (np.abs(dense(basis @ aliases)) > 1e-6 * size).any(axis=1)
