"""What ``ar1()`` makes of times and series, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from fit_cases import DATA, short_fit
from numpy.testing import assert_allclose

import pcgam

HOURS = DATA.assign(t=np.delete(np.arange(250), range(100, 110)))
HOURS["when"] = pd.Timestamp("2021-03-25", tz="Europe/Rome") + pd.to_timedelta(HOURS.t, "h")


def test_the_origin_and_units_of_time_and_the_order_of_rows_change_nothing():
    fit = short_fit("y ~ z + ar1(t)", HOURS)
    assert fit.posterior["rho"].attrs["step"] == 1
    for time, step in (("when", "1 hour,"), ("1e6 + t / 7", "0.1429 in")):
        other = short_fit(f"y ~ z + ar1({time})", HOURS.sample(frac=1, random_state=0))
        assert_allclose(other.posterior["rho"], fit.posterior["rho"], atol=1e-4)
        assert f"one step of {step}" in " ".join(other.summary().notes)


def test_the_step_is_the_median_gap_of_all_series_together():
    data = pd.DataFrame(
        {"t": [0, 1, 2, 0, 5, 12, 20, 3], "g": list("aaabbbbc"), "y": DATA.y[:8].values}
    )
    assert short_fit("y ~ ar1(t, by=g)", data).posterior["rho"].attrs["step"] == 5


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("ar1(t // 2)", {}, r"tied in 240 rows.*by=site.*\(1 \| t // 2\)"),
        ("ar1(t // 9, by=g)", {}, "tied within a level of g"),
        ("ar1(t, by=t)", {}, "every series has one row"),
        ("ar1(t, latent=FALSE)", {"family": "student_t"}, "Remove latent="),
        ("ar1(t) + ar1(x)", {}, "Keep one"),
        ("ar1()", {}, "number them first"),
        ("ar1(t + 0 | g)", {}, "by=series"),
        ("ar1(t, gr=g)", {}, "by="),
        ("ar1(t, U=1)", {}, "between 0 and 1"),
        ("ar1(g)", {}, "numbers are needed"),
        ("ar(t, p=2)", {}, r"write ar1\(time\)"),
        ("x", {"rho": 0.5}, r"ar1\(time, by=series\)"),
        ("x", {"correlation": "corAR1"}, r"ar1\(time, by=series\)"),
        ("ar1(t)", {"sampler": "block"}, "cannot apply to ar1"),
    ],
)
def test_bad_input_is_named(right, options, message):
    with pytest.raises((pcgam.DataError, pcgam.FormulaError), match=message):
        pcgam.gam(f"y ~ {right}", HOURS, **options)
