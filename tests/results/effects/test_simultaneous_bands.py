"""A simultaneous band holds whole curves."""

import numpy as np
import pytest
from effect_checks import link
from fit_cases import DATA, short_fit
from scipy import interpolate

import pcgam


def test_a_simultaneous_band_holds_its_share_of_whole_curves():
    fit, at = short_fit("y ~ s(x, by=g)", draws=500), np.linspace(1.1, 6.9, 60)
    a, own = link(fit, x=at, g="a"), link(fit, x=DATA["x"][DATA["g"] == "a"], g="a")
    slopes = (link(fit, x=at + 1e-6, g="a") - link(fit, x=at - 1e-6, g="a")) / 2e-6
    for band, curves in (
        (fit.partial_effect("x[a]", at, simultaneous=True), a - own.mean(axis=1, keepdims=True)),
        (fit.derivative("x[a]", at, simultaneous=True), slopes),
        (fit.difference("x", "a", "b", at, simultaneous=True), a - link(fit, x=at, g="b")),
    ):
        inside = (band["lower"].values <= curves) & (curves <= band["upper"].values)
        assert inside.all(axis=1).mean() == pytest.approx(0.95, abs=1 / len(curves))


@pytest.mark.filterwarnings("ignore::pcgam.ConvergenceWarning")
def test_a_simultaneous_band_holds_curves_drawn_from_the_prior():
    # tau ** -0.5 is exponential, and second differences of the coefficients are N(0, 1 / tau).
    rng, k, levels, rate = np.random.default_rng(3), 10, 300, -np.log(0.01) / 2
    x = np.linspace(0, 1, 30)
    basis = interpolate.BSpline(np.arange(-3, k + 1) / (k - 3), np.eye(k), 3)(x)
    steps = rng.exponential(1 / rate, levels) * rng.standard_normal((k, levels))
    truth = (basis @ steps.cumsum(axis=0).cumsum(axis=0)).T
    data = {
        "x": np.tile(x, levels),
        "g": np.repeat(np.arange(levels), len(x)),
        "y": (truth + rng.normal(0, 0.3, truth.shape)).ravel(),
    }
    formula = f"y ~ s(x, by=factor(g), k={k}, prior=pc_sd(2))"
    fit = pcgam.gam(formula, data, sigma=0.3, draws=500, chains=2, seed=1)
    truth -= truth.mean(axis=1, keepdims=True)

    def held(simultaneous):
        band = fit.partial_effect("x", x, simultaneous=simultaneous)
        return ((band["lower"].values <= truth) & (truth <= band["upper"].values)).all(1).mean()

    error = np.sqrt(0.95 * 0.05 / levels)
    assert held(True) == pytest.approx(0.95, abs=3.5 * error)
    assert held(False) < 0.95 - 10 * error
