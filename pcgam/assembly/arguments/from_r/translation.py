"""A whole call in pcgam's spelling, with a note on where its model is not exactly R's."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pcgam.assembly.arguments.from_r.families import read_family
from pcgam.assembly.arguments.from_r.formulas import translated_formulas
from pcgam.assembly.arguments.from_r.knots import read_knots
from pcgam.assembly.arguments.from_r.learned import learned_differences, numbered_groups
from pcgam.assembly.arguments.from_r.terms import TermTranslator
from pcgam.errors import check_choice
from pcgam.record.inputs import Inputs

# mgcv's ways to choose smoothness.
_METHODS = ("REML", "fREML", "ML", "P-REML", "P-ML", "GCV.Cp", "GACV.Cp", "NCV")


class Translation(NamedTuple):
    """The arguments as pcgam reads them, and how they differ from R's. `groupings` had ``bs="re"``."""

    formula: Any
    family: Any
    link: Any
    differences: list[str]
    groupings: list[str]

    def note(self, inputs: Inputs) -> str:
        """Say in one line how the model differs from R's, or nothing if it does not."""
        differences = [*self.differences, *numbered_groups(inputs, self.groupings)]
        # s(x, by=g) is pcgam's own spelling too, so only a call that differs already is told of it.
        if not differences:
            return ""
        differences += learned_differences(inputs)
        return f"This is not exactly R's model: {'; '.join(dict.fromkeys(differences))}."


def translate_call(
    formula: Any, family: Any, link: Any, method: Any, knots: Any, context: Any
) -> Translation:
    """Translate the user's arguments, which are as yet unchecked."""
    context = context if isinstance(context, Mapping) else {}
    chosen = read_family(family, link)
    terms = TermTranslator(context=context, knots=read_knots(knots, context))
    formula, of_formulas = translated_formulas(formula, chosen, terms)
    terms.refuse_unused_knots()

    differences = [*terms.differences(), *of_formulas, chosen.difference]
    if method is not None:
        check_choice("method", method, _METHODS)
        differences.append(f"smoothness is sampled under its prior, and not chosen by {method}")
    return Translation(
        formula=formula,
        family=chosen.name,
        link=chosen.link,
        differences=list(filter(None, differences)),
        groupings=terms.groupings,
    )
