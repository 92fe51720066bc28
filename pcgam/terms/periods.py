"""Guess the length of a cycle from a covariate's values, for advice alone."""

import numpy as np

from pcgam.linalg import Array

# Of years, months, weeks, days, hours, minutes and angles, in the units that people count them in.
USUAL_PERIODS = (1, 7, 12, 24, 365.25, 360, 168, 1440, 365.25 / 7, 2 * np.pi)


def likely_period(values: Array) -> float:
    """Return the period of which the values cover just one, such as 12 for the months 1 to 12."""
    distinct = np.unique(values)
    span = distinct[-1] - distinct[0]
    gaps = np.diff(distinct)
    if len(gaps) and np.allclose(gaps, gaps[0], rtol=1e-3):
        has_both_ends = np.isclose(span, [*USUAL_PERIODS, 52, 60, 365]).any() and distinct[0] == 0
        return float(span if has_both_ends else span + gaps[0])
    for usual in USUAL_PERIODS:
        if 0.9 * usual <= span <= usual:
            return usual
    return float(span)
