"""The fixed effects: parametric columns, and every smooth's base model, each entered once."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pcgam.design.candidates import Candidate, list_candidates
from pcgam.design.confounding import find_confounding, is_accidental
from pcgam.design.design import Design, source_names
from pcgam.errors import DataError, FormulaError, listing
from pcgam.formula.variable import Variable
from pcgam.linalg import Array, Matrix, compact, congruent, dense
from pcgam.terms.base import Term

# A column counts as a repeat if the others explain all but this share of its sum of squares.
_REPEATED = 1e-10


@dataclass(frozen=True)
class FixedEffects:
    """Names, and two maps from coefficients in the user's units to basis coefficients.

    Attributes
    ----------
    to_basis : matrix
        Gives the linear predictor.
    to_effects : matrix
        Gives each term's own centred effect, with its share of any column that terms have in common.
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
    candidates, matrix = list_candidates(design, gram)
    products = dense(congruent(gram, matrix))
    norms = np.sqrt(np.maximum(np.diag(products), 0))
    norms[norms == 0] = 1
    products = products / norms / norms[:, None]
    # Later levels go first, so that it is the first level which gives way, as in treatment coding.
    order = sorted(range(len(candidates)), key=lambda i: (candidates[i].term, -candidates[i].level))
    kept = sorted(_independent(products, order))
    if not kept and not any(term.penalised for term in design.terms):
        raise FormulaError("The formula has nothing to estimate. Add a term, or the intercept.")
    dropped = sorted(set(range(len(candidates))) - set(kept))

    # Each column of `relations` is a combination of the candidates that is zero on every row.
    relations = np.zeros((len(candidates), len(dropped)))
    relations[dropped, range(len(dropped))] = -1
    relations[kept] = np.linalg.solve(products[np.ix_(kept, kept)], products[np.ix_(kept, dropped)])
    relations[np.abs(relations) < 1e-9] = 0
    for column, relation in zip(dropped, relations.T, strict=True):
        partners = [candidates[i] for i in np.flatnonzero(relation) if i != column]
        _check_repeat(design, candidates[column], partners, len(kept) >= n_rows)

    from_user = np.diag([candidates[i].unit * norms[i] for i in kept])
    to_user = np.diag(1 / np.diag(from_user))
    means = np.array([candidates[i].mean for i in kept])
    if means.any():
        from_user[0] += means * norms[0]
        to_user[0] -= means * np.diag(to_user)
    unit_matrix = compact(matrix @ compact(np.diag(1 / norms)))
    plain = np.zeros((len(candidates), len(kept)))
    plain[kept] = from_user
    shared = _share_out(design, candidates, relations, kept) @ from_user
    penalised = np.array([design.terms[c.term].penalised for c in candidates], dtype=bool)[:, None]
    constant = np.array([c.constant for c in candidates], dtype=bool)[:, None]
    maps = [plain, np.where(penalised, shared, plain) * ~constant]
    names = _names(design, candidates, kept)
    confounding = find_confounding(design, candidates, dropped, relations / norms[:, None])
    accidental = [
        is_accidental(design, candidates, column, relation)
        for column, relation in zip(dropped, relations.T, strict=True)
    ]
    to_basis, to_effects = (compact(unit_matrix @ compact(each)) for each in maps)
    effects = FixedEffects(
        names,
        to_basis,
        to_effects,
        aliases=compact(unit_matrix @ compact(relations[:, accidental]))
        if any(accidental)
        else None,
        unidentified=[
            name for name, i in zip(names, kept, strict=True) if i in confounding.columns
        ],
        confounded=confounding.pairs,
        unidentified_terms=confounding.terms,
    )
    return FixedColumns(unit_matrix[:, kept], to_user, effects)


def _independent(products: Array, order: list[int]) -> list[int]:
    """Take columns in the order given, and skip each that the earlier ones span."""
    factor = np.zeros(products.shape)
    kept: list[int] = []
    for column in order:
        done = factor[: len(kept)]
        overlapping = np.flatnonzero(np.abs(done[:, column]) > 1e-15)
        rest = products[column] - done[overlapping, column] @ done[overlapping]
        if rest[column] > _REPEATED:
            factor[len(kept)] = rest / np.sqrt(rest[column])
            kept.append(column)
    return kept


def _check_repeat(design: Design, column: Candidate, partners: list[Candidate], full: bool) -> None:
    """Allow a repeat only in a smooth's base model, and only of the same covariate."""
    term = design.terms[column.term]
    others = [design.terms[position] for position in dict.fromkeys(c.term for c in partners)]
    sources = set(source_names(term.arguments if column.power else term.variables))
    related = any(sources & set(source_names(other.variables)) for other in others)
    if term.penalised and (column.constant or related):
        return
    own = (design.terms[0].label, term.label)
    name = repr(column.name or (term.by.name if term.by else term.label))
    if term.penalised and column.name:
        name = f"its straight part in {column.name}"
    if full:
        problem = "the model has more fixed effects than rows. Remove terms, or add rows."
    elif all(other is design.terms[0] for other in others):
        problem = f"{name} is constant in the rows used, so it explains nothing. Remove the term."
    elif labels := [other.label for other in others if other.label not in own]:
        problem = (
            f"{name} repeats what is in {listing(labels)}, so their effects cannot be told apart. "
            "Remove one of them."
        )
    else:
        problem = (
            f"{name} follows from the term's other columns, because its variables take too few "
            "different values. Use a simpler term, or merge levels."
        )
    if not full and any(_far_from_zero(x) for x in term.variables):
        problem += " Or, if it varies little for its size, centre it, as in center(x)."
    raise DataError(f"{term.label}: {problem}")


def _far_from_zero(x: Variable) -> bool:
    return 0 < x.high - x.low < 0.1 * abs(x.high)


def _share_out(
    design: Design, candidates: list[Candidate], relations: Array, kept: list[int]
) -> Array:
    """Decide which term a shared column belongs to, without changing the sum of all terms.

    Parametric terms give it up first, then the smooths with the most base columns. Where a term
    cannot give up all of it, as with a slope per level, what it keeps is as small as possible.
    """
    shares = np.eye(len(candidates))[:, kept]
    tiers: dict[int, list[int]] = {}
    for index, candidate in enumerate(candidates):
        if not candidate.constant:
            owner = candidate.term if design.terms[candidate.term].penalised else -1
            tiers.setdefault(owner, []).append(index)
    for owner in sorted(tiers, key=lambda t: (t >= 0, -len(tiers[t]), -t)):
        rows = relations[tiers[owner]]
        if not np.any(np.abs(rows) > 1e-9):
            continue
        left, singular, right = linalg.svd(rows)
        rank = int(np.sum(singular > 1e-9))
        inverse = right[:rank].T / singular[:rank] @ left[:, :rank].T
        shares = shares - relations @ inverse @ shares[tiers[owner]]
        relations = relations @ right[rank:].T
    shares[np.abs(shares) < 1e-12] = 0
    return shares


def _names(design: Design, candidates: list[Candidate], kept: list[int]) -> list[str]:
    present = {(candidates[i].term, candidates[i].level, candidates[i].power) for i in kept}
    names: dict[str, None] = {}
    for candidate in (candidates[i] for i in kept):
        term = design.terms[candidate.term]
        if term.penalised:
            contrast = (candidate.term, 0, candidate.power) not in present
            candidate = replace(candidate, name=_base_name(term, candidate, contrast))
        name = candidate.name
        while name in names:
            name += "_"
        names[name] = None
    return list(names)


def _base_name(term: Term, candidate: Candidate, contrast: bool) -> str:
    by = term.by.name if term.by else ""
    if term.levels:
        by += f"[{'T.' * contrast}{term.levels[candidate.level]}]"
    return ":".join(filter(None, [candidate.name, by])) or "Intercept"
