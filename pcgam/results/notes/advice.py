"""Write the changes that notes advise, from the parsed model, so that they can be pasted."""

from collections.abc import Iterable, Mapping

from pcgam.formula.rewrite import formula_argument, with_options
from pcgam.record.inputs import Inputs
from pcgam.terms.base import Term, with_argument


def join_nonempty(separator: str, texts: Iterable[str]) -> str:
    """Join sentences or remedies, of which those that do not apply are empty."""
    return separator.join(text for text in texts if text)


def with_term_options(inputs: Inputs, term: Term, options: Mapping[str, str]) -> str:
    """Return the formulas with other options for a term of the mean, or nothing if none changes."""
    # A trend and a cycle in one column are told apart by their order in the formula.
    n_earlier_namesakes = 0
    for other in inputs.design.predictors[0].terms:
        if other is term:
            break
        if _reads_the_same(term, other):
            n_earlier_namesakes += 1

    def is_its_label(label: str) -> bool:
        """The design adds the tuning to a label that several terms would have had."""
        return term.label in (label, with_argument(label, term.tuning()))

    formula = with_options(inputs.formula, is_its_label, options, skip=n_earlier_namesakes)
    if formula == inputs.formula:
        return ""
    return _with_mean_formula(inputs, formula)


def _reads_the_same(term: Term, other: Term) -> bool:
    """Tell whether two terms are of one kind, in the same variables."""
    keys = [x.key for x in term.variables]
    return type(other) is type(term) and [x.key for x in other.variables] == keys


def with_added_term(inputs: Inputs, term: str) -> str:
    """Return the formulas, with one more term for the mean."""
    return _with_mean_formula(inputs, f"{inputs.formula} + {term}")


def _with_mean_formula(inputs: Inputs, formula: str) -> str:
    """Write all the formulas as `gam` takes them, with another one for the mean."""
    return formula_argument(formula, *inputs.parameter_formulas.values())


def other_family(inputs: Inputs, name: str) -> str:
    """Write the advice to change to the family `name`, or return nothing if that is not possible.

    The change is from a family for real numbers to one with a log link. Serial noise cannot follow,
    and an offset would come to mean something else unless the link is already the log. The advice
    also names what the model states about its noise, which must go.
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
