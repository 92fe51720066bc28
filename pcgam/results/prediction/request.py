"""What the user asks to have predicted, and which parts of the model that depends on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pcgam.design.design import MEAN
from pcgam.errors import FormulaError, check_choice
from pcgam.families.base import Family
from pcgam.formula.variable import Variable
from pcgam.record.inputs import Inputs
from pcgam.results.labels import find_groups

# What can be predicted: the linear predictor, the expected response, or a new response with its noise.
KINDS = ("link", "mean", "observation")


@dataclass(frozen=True)
class Request:
    """What to predict; the fields are those of `Fit.predict`."""

    kind: str = "mean"
    original_scale: bool = False
    group_effects: Any = True
    new_groups: str = "error"
    trials: Any = None
    seed: Any = None
    progress: bool | None = None
    parameter: str | None = None
    # For centiles: the skipped group effects are those of a new group, and not zero.
    between_groups: bool = False

    def needs(self, family: Family) -> set[str]:
        """Name what the prediction depends on, among the mean and the distributional parameters."""
        if self.parameter not in (None, MEAN):
            return {self.parameter}
        if self.kind == "link":
            return {MEAN}
        if self.kind == "observation":
            return {MEAN} | {parameter.name for parameter in family.own_parameters()}
        return {MEAN, *family.in_mean}

    def left_out(self, inputs: Inputs) -> list[int]:
        """Return the positions of the terms that the prediction does without.

        They are the group effects that were not asked for, and the terms of parameters that it does
        not need.
        """
        wanted_groups = find_groups(inputs.design, self.group_effects)
        unwanted_groups = set(group_term_positions(inputs)) - wanted_groups
        of_other_parameters = inputs.design.outside(self.needs(inputs.family))
        return [*unwanted_groups, *of_other_parameters]

    def variables(self, inputs: Inputs, skipped: Sequence[int] = ()) -> list[Variable]:
        """Return what the prediction depends on, without the terms at the `skipped` positions."""
        needed = self.needs(inputs.family)
        factors = [factor for name, factor in inputs.factors.items() if name in needed]
        of_terms = inputs.design.variables([*skipped, *self.left_out(inputs)])
        return [*of_terms, *factors]


def group_term_positions(inputs: Inputs) -> list[int]:
    """Return the positions of the terms that are group effects."""
    return [position for position, term in enumerate(inputs.design.terms) if term.exchangeable]


def checked_parameter(family: Family, request: Request) -> str:
    """Return the parameter to predict, and refuse options that do not go together."""
    if request.kind == "response":
        raise FormulaError(
            "Write kind='mean' for the expected response, or 'observation' for a new one."
        )
    check_choice("kind", request.kind, KINDS)
    check_choice("new_groups", request.new_groups, ("error", "draw"))
    if request.original_scale and request.kind == "link":
        raise FormulaError("The link has no original scale. Use kind='mean' or 'observation'.")
    if request.parameter in (None, MEAN):
        return MEAN
    distributional = [parameter.name for parameter in family.own_parameters()]
    check_choice("parameter", request.parameter, [MEAN, *distributional])
    if request.kind == "observation" or request.original_scale:
        raise FormulaError(
            f"{request.parameter} is predicted with kind='mean', or on its link scale with kind='link'. "
            "It has no observations and no original scale."
        )
    return str(request.parameter)
