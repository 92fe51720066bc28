"""Learn the terms of one formula from the rows being fitted, and fit them to one another."""

from collections import Counter

import numpy as np

from pcgam import limits
from pcgam.errors import DataError, FormulaError
from pcgam.formula.calls import Call
from pcgam.formula.parser import ParsedFormula
from pcgam.formula.variable import Learner, Values, Variable
from pcgam.terms import PENALISED_TERMS
from pcgam.terms.base import Term, with_argument
from pcgam.terms.mgcv_syntax import translate
from pcgam.terms.parametric import parametric_terms
from pcgam.terms.random_effect import RandomEffect


def learn_terms(formula: ParsedFormula, learner: Learner, label_prefix: str) -> list[Term]:
    """Return a column of ones, the parametric terms, then the penalised terms.

    `label_prefix` starts every label. It is empty for the mean, and otherwise such as ``"sigma:
    "``.
    """
    terms = parametric_terms(formula.parametric, formula.intercept, learner)
    for call in formula.specials:
        terms.append(_learn_penalised_term(call, learner))
    _make_labels_unique(terms)
    _prefix_labels(terms, label_prefix)
    _adapt_to_one_another(terms, learner.values)
    _check_size(terms)
    _leave_heights_to_groups(terms, learner.values)
    return terms


def _learn_penalised_term(call: Call, learner: Learner) -> Term:
    """Build a term, and start the message of any error with the call as the user wrote it."""
    try:
        translated = translate(call, learner)
        term_class = PENALISED_TERMS[translated.name]
        return term_class.from_call(translated, learner)
    except (FormulaError, DataError) as error:
        raise type(error)(f"{call.text}: {error}") from None


def _make_labels_unique(terms: list[Term]) -> None:
    """Add their tuning to labels that repeat, and refuse any that still do.

    A term's tuning is an argument such as ``period=12``, which tells a cycle from a trend.
    """
    stated_terms = terms[1:]  # without the column of ones
    counts = Counter(term.label for term in stated_terms)
    for term in stated_terms:
        if counts[term.label] > 1 and term.tuning():
            term.label = with_argument(term.label, term.tuning())
    counts = Counter(term.label for term in stated_terms)
    for label, count in counts.items():
        if count > 1:
            raise FormulaError(f"{label} is in the formula {count} times. Keep one.")


def _prefix_labels(terms: list[Term], prefix: str) -> None:
    """Keep the terms, and the sets of correlated effects, apart from another predictor's."""
    for term in terms:
        term.label = prefix + term.label
        if isinstance(term, RandomEffect) and term.joint:
            term.joint = prefix + term.joint


def _adapt_to_one_another(terms: list[Term], values: Values) -> None:
    """Let each penalised term make room for the rest. Those with fewer covariates have first claim."""
    penalised = [term for term in terms if term.penalised]
    penalised.sort(key=lambda term: len(term.arguments))
    for index, term in enumerate(penalised):
        simpler = penalised[:index]
        others = [other for other in terms if other is not term]
        term.adapt_to(simpler, others, values)


def _check_size(terms: list[Term]) -> None:
    """Refuse a predictor with too many coefficients, or too many fixed effects."""
    widths = [term.width for term in terms]
    fixed_counts = [_count_fixed_effects(term) for term in terms]
    _check_total(terms, widths, limit=limits.COEFFICIENTS, noun="coefficients")
    _check_total(terms, fixed_counts, limit=limits.FIXED_EFFECTS, noun="fixed effects")


def _count_fixed_effects(term: Term) -> int:
    """Return the most fixed effects that a term can bring."""
    if term.penalised:
        return len(term.base().names) * term.n_levels
    return term.size


def _check_total(terms: list[Term], counts: list[int], limit: int, noun: str) -> None:
    """Refuse terms whose `counts` add up to more than a limit, and name the largest."""
    if sum(counts) > limit:
        largest = int(np.argmax(counts))
        raise FormulaError(
            f"The model would have {sum(counts):,} {noun}, {counts[largest]:,} of them in "
            f"{terms[largest].label}; the limit is {limit:,}. Use fewer levels or a lower k, "
            "and check that no ID column is taken as a factor."
        )


def _leave_heights_to_groups(terms: list[Term], values: Values) -> None:
    """In ``s(x, by=g) + (1 | g)`` the levels' intercepts are the random ones."""
    groups = [term.group for term in terms if term.has_random_intercepts]
    for term in terms:
        # Only a term by a factor has fixed intercepts to give up, and a random effect has none.
        if not term.by or not term.levels or term.exchangeable:
            continue
        if any(_is_same_grouping(term.by, group, values) for group in groups):
            term.fixed_heights = False


def _is_same_grouping(first: Variable, second: Variable, values: Values) -> bool:
    """Tell whether two factors split the rows in the same way, whatever their levels are called."""
    n_levels = len(first.levels)
    if len(second.levels) != n_levels:
        return False
    pair_codes = values[first.key] * np.int64(n_levels) + values[second.key]
    # If they agree, each level of one occurs with just one level of the other.
    return len(np.unique(pair_codes)) <= n_levels
