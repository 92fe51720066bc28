"""Name what the axis of a plot on the link scale measures."""

from pcgam.design.design import MEAN
from pcgam.record.fitted import Fitted
from pcgam.results.effects.conditional import event_name


def link_label(fitted: Fitted, parameter: str = MEAN) -> str:
    """Name the linear predictor of a parameter."""
    family = fitted.inputs.family
    response = fitted.inputs.response.name
    link = family.link_of(parameter)
    own_name = family.predictor_name(response, parameter)
    if own_name:
        return own_name
    if parameter != MEAN:
        return parameter if link == "identity" else f"{link} {parameter}"
    if family.support.has_trials:
        scale = "log-odds" if link == "logit" else link
        return f"{scale} of {event_name(fitted)}"
    if link == "identity":
        return response if family.centre_name == "mean" else f"{family.centre_name} of {response}"
    return f"{link} {family.centre_name} {response}"


def predictor_label(fitted: Fitted, position: int) -> str:
    """Name the linear predictor that a term is in."""
    return link_label(fitted, fitted.inputs.design.parameter_of(position))


def effect_label(fitted: Fitted, position: int) -> str:
    """Name what a term's partial effect measures."""
    label = f"effect on {predictor_label(fitted, position)}"
    by = fitted.inputs.design.terms[position].by
    if by is not None and not by.is_factor:
        label += f" per unit of {by.name}"
    return label
