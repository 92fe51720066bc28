"""Where the same words give R another model, which shows only once the columns have been read."""

from collections.abc import Iterator

from pcgam.formula.variable import Variable
from pcgam.record.inputs import Inputs
from pcgam.terms.base import Term


def learned_differences(inputs: Inputs) -> Iterator[str]:
    """Yield how the smooths of a call that was pasted from mgcv differ from mgcv's."""
    for predictor in inputs.design.predictors:
        terms = predictor.terms
        main_effects = [
            term.arguments[0].text
            for term in terms
            if not term.penalised and len(term.arguments) == 1
        ]
        for term in terms:
            if _has_fixed_heights_by_level(term):
                assert term.by
                yield from _of_levels(inputs, term, term.by, main_effects)


def _has_fixed_heights_by_level(term: Term) -> bool:
    return term.penalised and bool(term.levels) and not term.exchangeable and term.fixed_heights


def _of_levels(inputs: Inputs, term: Term, by: Variable, main_effects: list[str]) -> Iterator[str]:
    column = inputs.table.columns.get(by.text)
    if column is not None and column.order:
        yield f"{term.label} has a curve for the first level too, which mgcv omits for an ordered factor"
    if by.text not in main_effects:
        yield f"{term.label} gives each level its own intercept, as if + {by.text} were there"


def numbered_groups(inputs: Inputs, groupings: list[str]) -> Iterator[str]:
    """Yield a difference for each column of numbers that was given ``bs="re"``."""
    for text in groupings:
        column = inputs.table.columns.get(text)
        if column is not None and column.kind == "number":
            yield f"{text} is read as groups, where mgcv gives a column of numbers one shrunk slope"
