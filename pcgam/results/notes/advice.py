"""Write the changes that notes advise, from the parsed model, so that they can be pasted."""

from collections.abc import Mapping

from pcgam.formula.rewrite import formula_argument, with_options
from pcgam.record.inputs import Inputs
from pcgam.terms.base import Term


def with_term_options(inputs: Inputs, term: Term, options: Mapping[str, str]) -> str:
    """Return the formulas with other options for a term of the mean, or nothing if none changes."""
    terms = inputs.design.predictors[0].terms
    label = _untuned_label(term)
    namesakes = [each for each in terms if _untuned_label(each) == label]
    earlier = next(place for place, each in enumerate(namesakes) if each is term)
    formula = with_options(inputs.formula, label, options, skip=earlier)
    if formula == inputs.formula:
        return ""
    return formula_argument(formula, *inputs.parameter_formulas.values())


def _untuned_label(term: Term) -> str:
    ending = f", {term.tuning()})"
    return term.label.removesuffix(ending) + ")" if term.label.endswith(ending) else term.label


def with_added_term(inputs: Inputs, term: str) -> str:
    """Return the formulas, with one more term for the mean."""
    return formula_argument(f"{inputs.formula} + {term}", *inputs.parameter_formulas.values())


def other_family(inputs: Inputs, name: str) -> str:
    """Return the change from a family for real numbers to one with a log link, if it is possible.

    Serial noise cannot follow, and an offset would come to mean something else.
    """
    family = inputs.family
    has_offset = bool(inputs.design.predictors[0].offsets)
    if inputs.dependence.ordered_by or (has_offset and family.link != "log"):
        return ""
    removed = []
    if inputs.parameter_formulas:
        removed.append(f"the formula for {' and '.join(inputs.parameter_formulas)}")
    elif inputs.factors:
        removed.append("sigma=")
    removed += family.noise_arguments()
    without = f" without {' or '.join(removed)}" if removed else ""
    return f"family={name!r}{without}"
