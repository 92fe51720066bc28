"""A note on rows that heavy tails write off, if they are too many to be accidents."""

import numpy as np

from pcgam.results.checks.residuals import Residuals

# A row is written off if it lies this many noise scales from the fit. Student-t noise with nu = 2
# puts only 1% of its rows there.
_FAR = 10.0
# Such rows are too many to be accidents if they are this share of all.
_LEAST_SHARE = 0.05
# There must also be this many of them.
_FEWEST_ROWS = 5


def written_off(residuals: Residuals) -> str:
    """Return a note that names the far rows, if a family with heavy tails ignores too many.

    It is given in place of the note on a changing spread, since to model their spread would give
    them back their pull on the fit.
    """
    if not residuals.family.heavy_tails:
        return ""
    obs = residuals.obs
    weights = obs.weigh(np.ones(len(obs.y)))
    # A censored row stands at the median of what it may be.
    scales = residuals.baseline.parameters["sigma"][0] / np.sqrt(weights)
    y = residuals.completed(share=0.5)
    is_far = np.abs(y - residuals.baseline.drawn_eta[0]) > _FAR * scales
    if is_far.sum() < max(_FEWEST_ROWS, _LEAST_SHARE * len(is_far)):
        return ""
    rows = residuals.fitted.inputs.table.name_rows(is_far)
    return (
        f"The fit takes {rows} for outliers, which is "
        f"{is_far.mean():.0%} of all: they lie over {_FAR:g} noise scales from it, and hardly move it. "
        "If they are faults, such as a stuck sensor or a code for missing, drop them. If they are "
        "real, give them a term of their own."
    )
