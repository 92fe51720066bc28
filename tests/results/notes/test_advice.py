"""Each kind of advice is followed as it is printed, and the fault must then be gone.

All tables are simulated.
"""

import re

import numpy as np
import pandas as pd
import pytest
from advice_cases import CASES, PANEL, noise, table, waves
from advice_following import Call, one_line, pasted
from fit_cases import short_fit
from scipy import signal

import pcgam


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice_mends_the_fault(name):
    call, fault, follow = CASES[name]
    advice = [text for text in call.said() if re.search(fault, one_line(text))]
    assert advice

    afterwards = [one_line(text) for text in follow(call, "\n".join(advice)).said()]

    assert not [text for text in afterwards if re.search(f"^Error|{fault}", text)]


@pytest.mark.parametrize("stated", ["", ", U=5.5"])
def test_advice_for_more_wiggle_lowers_no_level_s_bound(stated):
    data = table(waves(3), **PANEL)
    short = data[data.g == "a"].iloc[[0, 9, 19, 29] if not stated else slice(None, None, 8)]
    data = pd.concat([data, short.assign(g="short")], ignore_index=True)
    call = Call(f"y ~ s(x, by=g, k=6{stated})", data)
    advice = next(text for text in call.said() if "wigglier" in text)

    before, after = (
        short_fit(each.formula, data).summary().smooths["U"]
        for each in (call, pasted("k=30")(call, advice))
    )

    assert (after >= before - 1e-6).all()


@pytest.mark.parametrize(("rho", "most"), [(0, 1), (0.8, 4)])
@pytest.mark.slow
def test_noise_is_seldom_taken_for_a_cycle(rho, most):
    shocks = np.random.default_rng(0).normal(size=(100, 300))
    responses = signal.lfilter([1], [1, -rho], shocks)
    fits = pcgam.Model("y ~ s(t)", table(noise)).fit_many(responses, draws=25, seed=1)
    assert sum("repeat along" in " ".join(fit.summary().notes) for fit in fits) <= most


@pytest.mark.parametrize(
    ("values", "period"),
    [
        (np.arange(24), "24"),
        (np.arange(1, 8), "7"),
        (np.arange(0, 53, 4), "52"),
        (np.linspace(0, 1, 30), "1"),
        (np.arange(0, 24, 0.5), "24"),
        (np.r_[3, 8, np.arange(20, 364, 7)], "365.25"),
    ],
)
def test_the_advised_period_is_that_of_the_column(values, period):
    data = table(noise, z=np.resize(values, 300))
    with pytest.raises(pcgam.FormulaError, match=rf"write s\(z, period={period}\)"):
        pcgam.Model("y ~ s(z, bs='cc')", data)


@pytest.mark.parametrize(
    ("option", "advice"),
    [("gamma", "lower U"), ("select", "compare"), ("drop", "Choose from"), ("famly", "'family'")],
)
def test_an_unknown_option_is_not_taken_for_an_unrelated_one(option, advice):
    with pytest.raises(pcgam.FormulaError, match=advice):
        pcgam.gam("y ~ x", table(noise), **{option: 1})
