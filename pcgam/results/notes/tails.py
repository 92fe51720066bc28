"""A note on residuals that are skewed or heavy-tailed, which spoils centiles before it does means."""

import numpy as np
import scipy
from scipy import special

from pcgam.families.censored import Censorable
from pcgam.families.sinh_arcsinh import SinhArcsinh
from pcgam.formula.expression import expression
from pcgam.formula.functions import LOGARITHMS
from pcgam.formula.rewrite import with_log_response
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs
from pcgam.results.checks.residuals import Residuals
from pcgam.results.notes.advice import other_family
from pcgam.results.notes.zeros import MOST_STEPS_OF_A_SCALE

# The chance that normal residuals seem skewed, and also that they seem heavy-tailed.
_FALSE_ALARMS = 0.002
# With fewer rows the tests cannot be trusted.
_FEWEST_ROWS = 40
# A smaller skewness is not worth another model. At this one, about twice too many rows lie beyond
# the 99.6th centile on the long side.
_LEAST_SKEWNESS = 0.25
# The same for the excess kurtosis, which is 1 for Student-t noise with nu = 10.
_LEAST_KURTOSIS = 1.0
# Residuals are clipped at this many sds, so that one wild row cannot pass for a skew.
_LARGEST_RESIDUAL = 4.0
# The rows are counted beyond this share of a normal distribution, on each side.
_OUTER_SHARE = 0.01


def uneven_tails(residuals: Residuals, has_changing_spread: bool) -> str:
    """Compare the residuals' third and fourth moments with a normal sample's.

    A spread that changes gives heavy tails by itself, so they are then left to its own note.
    """
    family = residuals.family
    is_open_to_advice = isinstance(family, Censorable) and not isinstance(family, SinhArcsinh)
    if not is_open_to_advice or residuals.obs.exact.sum() < _FEWEST_ROWS:
        return ""
    values = residuals.quantile
    if not np.isfinite(values).all() or values.std() == 0:
        return ""
    values = (values - values.mean()) / values.std()

    skewness = _skewness_if_clear(values)
    inputs = residuals.fitted.inputs
    n_steps = len(np.unique(residuals.obs.y))
    if skewness and n_steps <= MOST_STEPS_OF_A_SCALE:
        return _advice_for_a_scale(inputs, n_steps)
    if skewness:
        side = "high" if skewness > 0 else "low"
        finding = f"The residuals are skewed towards {side} values"
        return f"{finding}{_consequence(values)} Try {_advice_for_skew(inputs, skewness)}."
    if has_changing_spread or family.heavy_tails or not _has_heavy_tails(values):
        return ""
    return f"The residuals have heavy tails{_consequence(values)} Try {_advice_for_tails(inputs)}."


def _skewness_if_clear(values: Array) -> float:
    """Return the skewness if it is beyond chance and large enough to matter, and otherwise zero."""
    clipped = np.clip(values, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    clipped = (clipped - clipped.mean()) / clipped.std()
    # The variance of this mean is estimated from the rows, since heavy tails would enlarge it.
    terms = clipped**3 - 3 * clipped
    standard_error = max(terms.std(), np.sqrt(6)) / np.sqrt(len(terms))
    # Skew also raises that estimate, so a second measure is tried, which far rows hardly move. For
    # normal values, the mean less the median has the variance (pi / 2 - 1) / n.
    off_centre = -np.median(clipped) / np.sqrt((np.pi / 2 - 1) / len(terms))
    skewness = terms.mean()
    limit = -special.ndtri(_FALSE_ALARMS / 4)
    is_clear = abs(skewness) > limit * standard_error or np.sign(skewness) * off_centre > limit
    return float(skewness) if is_clear and abs(skewness) >= _LEAST_SKEWNESS else 0.0


def _has_heavy_tails(values: Array) -> bool:
    if np.mean(values**4) - 3 < _LEAST_KURTOSIS:
        return False
    return bool(scipy.stats.kurtosistest(values, alternative="greater").pvalue < _FALSE_ALARMS)


def _consequence(values: Array) -> str:
    """Say how many rows lie far out. The text ends a sentence."""
    limit = -special.ndtri(_OUTER_SHARE)
    return (
        f": {np.mean(values < -limit):.1%} lie below the 1st centile and "
        f"{np.mean(values > limit):.1%} above the 99th. So centiles, and intervals for new "
        "observations, are wrong at the ends."
    )


def _advice_for_skew(inputs: Inputs, skewness: float) -> str:
    flexible = _on_the_real_line(inputs, "sinh_arcsinh")
    y = inputs.observations.y
    family = inputs.family
    is_logged = expression(inputs.response.text).calls_any(*LOGARITHMS)
    is_tied_to_scale = bool(family.noise_arguments() or inputs.design.predictors[0].offsets)
    can_take_log = family.additive_noise and y.min() > 0 and not (is_logged or is_tied_to_scale)
    if can_take_log and skewness > 0:
        return f"{flexible}, or {with_log_response(inputs.left_side)} left of the ~"
    return flexible


def _advice_for_a_scale(inputs: Inputs, n_steps: int) -> str:
    """A skewed family would shrink its noise onto the commonest step."""
    advice = other_family(inputs, "binomial" if n_steps == 2 else "ordinal")
    if not advice or not inputs.observations.all_exact:
        return ""
    return (
        f"The residuals are skewed, and {inputs.response.text} has only {n_steps} distinct values, "
        f"so intervals for new observations are wrong. If those are steps of a scale, try {advice}."
    )


def _advice_for_tails(inputs: Inputs) -> str:
    return (
        f"{_on_the_real_line(inputs, 'student_t')}, which also keeps outliers from bending the fit"
    )


def _on_the_real_line(inputs: Inputs, name: str) -> str:
    """Advise a family with additive noise. After a log link, it is for the response's logarithm."""
    family = inputs.family
    advice = f"family={name!r}"
    if family.additive_noise:
        return advice
    removed = [f"the formula for {each}" for each in inputs.parameter_formulas if each != "sigma"]
    if family.support.is_unbounded:
        removed += ["link=", *family.noise_arguments()]
    if inputs.observations.y.min() > 0:
        advice += f" with {with_log_response(inputs.left_side)} left of the ~"
    return f"{advice}, without {' or '.join(removed)}" if removed else advice
