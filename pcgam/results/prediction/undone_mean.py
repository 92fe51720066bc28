"""The mean of a response in its own units, when the model is of a transform such as ``log(y)``."""

import numpy as np

from pcgam.errors import FormulaError
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.formula.inverse import Inverse
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs

# Gauss-Hermite quadrature over a standard normal, for a transform that has no closed form.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(32)


def check_mean_exists(inputs: Inputs, inverse: Inverse) -> None:
    """Refuse a mean that the tails of the noise would decide."""
    if not is_plain_gaussian(inputs.family):
        raise FormulaError(
            f"original_scale='mean' needs Gaussian noise. Under family={inputs.family.name!r}, "
            f"undoing {inputs.response.name} can give an infinite mean. Pass original_scale=True for "
            "the median, or fit the response itself with family='gamma'."
        )
    curved = [step for step in inverse.steps if step.growth != "linear"]
    grows_too_fast = any(step.growth == "exponential" for step in curved[1:])
    if grows_too_fast or any(step.has_pole for step in curved):
        raise FormulaError(
            f"Undoing {inputs.response.name} takes some values of Gaussian noise to infinity, so the "
            "model gives the response no mean. Pass original_scale=True for the median."
        )


def undone_mean(inverse: Inverse, centre: Array, variance: Array) -> Array:
    """Return the mean of ``inverse(x)``, for a normal ``x`` with this centre and variance."""
    rate = _exponential_rate(inverse)
    if rate is not None:
        # The mean of exp(rate x) is its value at centre + rate variance / 2.
        return inverse(centre + rate * variance / 2)
    sd = np.sqrt(variance)
    total = np.zeros(centre.shape)
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        total += weight * inverse(centre + node * sd)
    return total


def _exponential_rate(inverse: Inverse) -> float | None:
    """Return ``c`` if the inverse is ``a + b exp(c x)``."""
    curved = [number for number, step in enumerate(inverse.steps) if step.growth != "linear"]
    rate = inverse.steps[curved[0]].rate if len(curved) == 1 else None
    if rate is None:
        return None
    straight_line = inverse._replace(steps=inverse.steps[: curved[0]])
    at_zero, at_one = straight_line(np.array([0.0, 1.0]))
    return rate * (at_one - at_zero)
