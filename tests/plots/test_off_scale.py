"""Far residuals do not flatten a curve, and the plot counts them."""

import re

import numpy as np
import pytest
from fit_cases import case, short_fit
from matplotlib.collections import PathCollection
from scipy import special

rng = np.random.default_rng(4)
x = rng.random(1500)
CURVE = 1.5 * np.sin(6 * x)
RESPONSES = {
    "poisson": rng.poisson(np.exp(CURVE - 3)),
    "bernoulli": rng.binomial(1, special.expit(CURVE - 3)),
    "student_t": CURVE + rng.standard_t(1.2, len(x)) / 4,
}


@pytest.mark.parametrize("family", RESPONSES)
@pytest.mark.parametrize(("by", "overlay"), [("", False), (", by=g", False), (", by=g", True)])
def test_the_curve_fills_the_panel_and_every_point_is_drawn_or_counted(family, by, overlay):
    data = {"x": x, "y": RESPONSES[family], "g": np.array(["a", "b"])[np.arange(len(x)) % 2]}
    fit = short_fit(f"y ~ s(x, k=8{by})", data, family=family)
    assert np.ptp(fit.partial_residuals("x").values) > 10 * np.ptp(CURVE)
    seen, bands = 0, fit.partial_effect("x")
    span = float(bands["upper"].max() - bands["lower"].min())
    for ax in fit.plot(residuals=True, overlay=overlay).axes:
        low, high = ax.get_ylim()
        assert high - low < 4 * span
        drawn = np.vstack(
            [c.get_offsets() for c in ax.collections if isinstance(c, PathCollection)]
        )[:, 1]
        assert low < drawn.min() and drawn.max() < high
        (note,) = ax.texts
        seen += len(drawn) + sum(map(int, re.findall(r"(\d+) point", note.get_text())))
    assert seen == len(x)


def test_normal_noise_is_drawn_whole():
    assert not any(ax.texts for ax in case("by factor").plot(residuals=True).axes)


def test_a_negative_r_squared_is_explained():
    y = np.r_[np.linspace(-1, 1, 59), 40]
    summary = short_fit("y ~ 1", {"y": y}, family="student_t").summary()
    assert summary.r_squared < 0 and "below zero because" in str(summary)
    assert "below zero" not in str(case("by factor"))
