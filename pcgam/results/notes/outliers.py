"""A note on rows that heavy tails write off, if they are too many to be accidents."""

import numpy as np

from pcgam.results.checks.residuals import Residuals

# A row is written off if it lies this many noise scales from the fit. Student-t noise with nu = 2
# puts only 1% of its rows there.
_FAR = 10.0
_MANY = 0.05
_FEWEST_ROWS = 5


def written_off(residuals: Residuals) -> str:
    """Name the far rows. To model their spread would give them back their pull on the fit."""
    if not residuals.family.heavy_tails:
        return ""
    obs = residuals.obs
    scales = residuals.parameters["sigma"][0] / np.sqrt(obs.weigh(np.ones(len(obs.y))))
    is_far = np.abs(residuals.completed(0.5) - residuals.mean) > _FAR * scales
    if is_far.sum() < max(_FEWEST_ROWS, _MANY * len(is_far)):
        return ""
    return (
        f"The fit takes {residuals.fitted.inputs.table.name_rows(is_far)} for outliers, which is "
        f"{is_far.mean():.0%} of all: they lie over {_FAR:g} noise scales from it, and hardly move it. "
        "If they are faults, such as a stuck sensor or a code for missing, drop them. If they are "
        "real, give them a term of their own."
    )
