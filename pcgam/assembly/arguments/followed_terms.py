"""Give the mean's terms to the parameters that follow it, as a hurdle's chance of a zero does."""

from dataclasses import replace

from pcgam.assembly.arguments.formulas import Formulas
from pcgam.design.design import Design, Predictor, build_predictor
from pcgam.errors import FormulaError
from pcgam.families.base import Family
from pcgam.formula.variable import Learner
from pcgam.terms.monotone import Monotone


def with_followed_terms(
    design: Design, formulas: Formulas, family: Family, learner: Learner
) -> Design:
    """Return the design with a predictor for each such parameter that has no formula of its own.

    The family has read the response, and so knows which of its parameters the data have.
    """
    declared = [parameter.name for parameter in family.own_parameters()]
    for name, text in formulas.parameter_texts.items():
        if name not in declared:
            raise FormulaError(
                f"{text}: the response is never exactly {name}, so family={family.name!r} leaves "
                "that chance out. Remove this formula."
            )
    following = family.following_mean()
    if not following:
        return design

    terms_of_mean = replace(formulas.mean_without_dependence, offsets=[])
    has_terms = terms_of_mean.parametric or terms_of_mean.specials
    mean, *others = design.predictors
    for name, direction in following.items():
        if has_terms and name not in formulas.parameter_texts:
            predictor = build_predictor(name, terms_of_mean, learner)
            others.append(predictor if direction > 0 else _with_shapes_reversed(predictor))
    # The predictors of each submodel must lie side by side.
    others.sort(key=lambda predictor: declared.index(predictor.parameter))
    return replace(design, predictors=[mean, *others])


def _with_shapes_reversed(predictor: Predictor) -> Predictor:
    """Where the amounts must rise, the chance of a zero must fall, so that the whole mean rises."""
    terms = [term.reversed() if isinstance(term, Monotone) else term for term in predictor.terms]
    return replace(predictor, terms=terms)
