"""Default priors follow the response itself, and not its limits or the units of its weights."""

import numpy as np
import pandas as pd
import pytest
import twin
from fit_cases import short_fit
from scipy import special, stats

import pcgam

RNG = np.random.default_rng(6)
GROUP = np.repeat(np.arange(20), 15)
TRUE = 50 + 8 * RNG.normal(size=20)[GROUP] + 4 * RNG.normal(size=300)


def bound_on_the_groups_sd(formula, data, **options):
    (chosen,) = pcgam.Model(formula, data, **options)._plan.smooth_priors
    return chosen.prior.U


@pytest.mark.parametrize("family", ["gaussian", "student_t"])
@pytest.mark.parametrize(("side", "share"), [("left", 0.85), ("right", 0.2)])
def test_the_prior_on_a_groups_sd_sees_past_the_limit(side, share, family):
    limit = np.quantile(TRUE, share)
    hidden = limit > TRUE if side == "left" else limit < TRUE
    offset = RNG.normal(size=300) * 30
    data = {"g": GROUP, "y": np.where(hidden, limit, TRUE) + offset, "hidden": hidden, "o": offset}
    known = stats.CensoredData(TRUE[~hidden], **{side: np.full(hidden.sum(), limit)})
    formula = f"censored(y, {side}=hidden) ~ (1 | g) + offset(o)"
    found = bound_on_the_groups_sd(formula, data, family=family)
    assert found == pytest.approx(3 * stats.norm.fit(known)[1], rel=1e-3)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_the_gammas_shape_has_its_prior_at_the_median_weight(unit):
    rng = np.random.default_rng(7)
    weights = rng.uniform(1, 5, 12)
    y = rng.gamma(weights, 1 / weights)
    log_mean = np.linspace(-3, 3, 301)[:, None, None]
    log_shape = np.linspace(-5, 4, 301)[:, None]
    shapes = np.exp(log_shape) * weights / np.median(weights)
    rows = stats.gamma.logpdf(y, shapes, scale=np.exp(log_mean) / shapes)
    mass = special.softmax(rows.sum(axis=2) + twin.exponential(1)(-log_shape[:, 0] / 2)).sum(axis=0)

    options = {"family": "gamma", "weights": weights * unit, "coef_prior": "flat", "seed": 1}
    shape = pcgam.gam("y ~ 1", {"y": y}, **options).posterior["shape"]
    typical = np.log(shape * np.median(weights * unit))
    twin.assert_agrees(typical, *twin.moments(log_shape[:, 0], mass), precision=0.04)


def test_a_saved_gamma_fit_keeps_its_prior_for_refits(tmp_path):
    data = {"x": TRUE, "y": RNG.gamma(2, 1, 300), "w": RNG.uniform(1e4, 2e4, 300)}
    fit = short_fit("y ~ s(x, k=5)", data, family="gamma", weights="w")
    fit.save(tmp_path / "fit.nc")
    loaded = pcgam.load(tmp_path / "fit.nc")._fitted.inputs.family
    assert loaded.typical_weight == np.median(data["w"])


@pytest.mark.parametrize("terms", ["s(x)", "(0 + x | g)"])
def test_whole_weights_give_the_priors_of_the_rows_written_out(terms):
    x = np.r_[np.linspace(0, 1, 14), np.linspace(5, 6, 14)]
    table = pd.DataFrame({"x": x, "g": np.arange(28) % 4, "y": RNG.poisson(5, 28)})
    table["n"] = np.where(x < 1, 30, 2)
    weighted = pcgam.Model(f"y ~ {terms}", table, family="poisson", weights="n")
    written_out = pcgam.Model(
        f"y ~ {terms}", table.loc[table.index.repeat(table.n)], family="poisson"
    )
    assert repr(weighted).splitlines()[2] == repr(written_out).splitlines()[2]
