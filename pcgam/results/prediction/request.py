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
from pcgam.results.original_scale import original_scale

# What can be predicted: the linear predictor, the expected response, or a new response with its noise.
KINDS = ("link", "mean", "observation")


@dataclass(frozen=True)
class Request:
    """What to predict; the fields are those of `Fit.predict`."""

    kind: str = "mean"
    original_scale: bool | str = False
    group_effects: Any = True
    new_groups: str = "error"
    trials: Any = None
    seed: Any = None
    progress: bool | None = None
    parameter: str | None = None
    # For centiles: the skipped group effects are those of a new group, and not zero.
    between_groups: bool = False
    # For an ordinal response: the position of the category whose chance is the mean.
    category: int | None = None

    def integrates_noise(self, inputs: Inputs) -> bool:
        """Tell whether this is the mean of an undone response, which differs from its median."""
        if not (self.kind == "mean" and self.original_scale == "mean"):
            return False
        return not original_scale(inputs, required=False).linear

    def depends_on_noise(self, inputs: Inputs) -> bool:
        """Tell whether the size of each row's noise matters."""
        if self.kind == "observation" or self.integrates_noise(inputs):
            return True
        is_expected_response = self.kind == "mean" and self.parameter in (None, MEAN)
        return is_expected_response and inputs.family.mean_follows_weights

    def needs(self, inputs: Inputs) -> set[str]:
        """Name what the prediction depends on, among the mean and the distributional parameters."""
        family = inputs.family
        if self.parameter not in (None, MEAN):
            return {self.parameter}
        if self.kind == "link":
            return {MEAN}
        if self.depends_on_noise(inputs):
            return {MEAN} | {parameter.name for parameter in family.own_parameters()}
        return {MEAN, *family.in_mean}

    def left_out(self, inputs: Inputs) -> list[int]:
        """Return the positions of the terms that the prediction does without.

        They are the group effects that were not asked for, and the terms of parameters that it does
        not need.
        """
        wanted_groups = find_groups(inputs.design, self.group_effects)
        unwanted_groups = set(group_term_positions(inputs)) - wanted_groups
        of_other_parameters = inputs.design.outside(self.needs(inputs))
        return [*unwanted_groups, *of_other_parameters]

    def variables(self, inputs: Inputs, skipped: Sequence[int] = ()) -> list[Variable]:
        """Return what the prediction depends on, without the terms at the `skipped` positions."""
        needed = self.needs(inputs)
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
    if request.kind == "terms":
        raise FormulaError("kind='terms' is for predict() and predict_draws(). Use 'link' here.")
    check_choice("kind", request.kind, (*KINDS, "terms"))
    check_choice("new_groups", request.new_groups, ("error", "draw"))
    if isinstance(request.original_scale, str) and request.original_scale not in ("mean", "median"):
        raise FormulaError(
            "original_scale must be True or False, 'median' or 'mean', but is "
            f"{request.original_scale!r:.60}."
        )
    if request.original_scale and request.kind == "link":
        raise FormulaError("The link has no original scale. Use kind='mean' or 'observation'.")
    if request.parameter in (None, MEAN):
        return MEAN
    if request.parameter == family.in_place_of_intercept:
        raise FormulaError(
            f"The {request.parameter}s are the same in every row. They are in "
            f"fit.posterior[{request.parameter!r}]."
        )
    distributional = [parameter.name for parameter in family.own_parameters()]
    check_choice("parameter", request.parameter, [MEAN, *distributional])
    if request.kind == "observation" or request.original_scale:
        raise FormulaError(
            f"{request.parameter} is predicted with kind='mean', or on its link scale with kind='link'. "
            "It has no observations and no original scale."
        )
    return str(request.parameter)
