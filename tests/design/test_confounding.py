"""Terms that a smooth's levels stand in for: the fit holds, and nothing unidentified is shown."""

import re

import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from numpy.testing import assert_allclose, assert_array_equal

import pcgam

rng = np.random.default_rng(5)
plant = np.repeat(np.arange(6), 10)
PLANTS = pd.DataFrame(
    {
        "plant": np.array(list("pqrstu"))[plant],
        "treatment": np.where(plant % 2, "warm", "cold"),
        "size": rng.normal(size=6)[plant],
        "x": rng.random(60),
        "z": rng.normal(size=60),
        "y": rng.normal(size=6)[plant] + rng.normal(0, 0.1, 60),
    }
)
CURVES = "s(x, by=plant, k=5)"


def confounded(right, data=PLANTS):
    with pytest.warns(pcgam.DataWarning, match="is confounded with s\\(x, by=plant\\)"):
        return short_fit(f"y ~ z + {right} + {CURVES}", data)


@pytest.mark.parametrize(
    ("right", "hidden"),
    [
        ("treatment", "treatment[T.warm]"),
        ("0 + treatment", "treatment[cold]"),
        ("size", "size"),
        ("treatment * x", "treatment[T.warm]:x"),
        ("s(x, by=treatment, k=5)", "treatment[T.warm]"),
        ("s(size, k=4)", "size"),
    ],
)
@pytest.mark.parametrize("first", "pu")
def test_no_unidentified_coefficient_is_shown(right, hidden, first):
    fit = confounded(right, PLANTS.replace(first, "a"))
    summary = fit.summary()
    assert summary.fixed.loc[hidden].isna().all()
    assert fit.posterior["coef"].sel(coefficient=hidden).isnull().all()
    assert re.search(rf"^{re.escape(hidden)} +NaN +NaN", repr(summary), re.MULTILINE)
    assert summary.fixed.loc["z"].notna().all()
    assert any("confounded" in note for note in summary.notes)
    assert np.std(fit.predict()["estimate"].values - PLANTS.y) < 0.12


@pytest.mark.parametrize(
    "right",
    ["plant", "plant * x", "0 + plant", "x", "s(x, k=5)", "s(z, by=plant, k=4)", "C(plant, Sum)"],
)
def test_a_factor_beside_its_own_curves_is_not_confounded(right):
    assert short_fit(f"y ~ {right} + {CURVES}", PLANTS).summary().fixed["estimate"].notna().all()


def test_the_advice_gives_the_difference_between_treatments():
    (note,) = (n for n in confounded("treatment").summary().notes if "confounded" in n)
    terms = re.search(r"write (.*) in place of", note)[1]
    row = pcgam.gam(f"y ~ treatment + {terms}", PLANTS, seed=1).summary().fixed.iloc[1]
    means = PLANTS.groupby("treatment")["y"].mean()
    assert abs(row["estimate"] - (means["warm"] - means["cold"])) < 0.1 < 0.2 < row["sd"]


@pytest.mark.parametrize("method", ["partial_effect", "conditional_effect", "partial_residuals"])
def test_an_unidentified_effect_is_refused_and_left_out_of_plots(method):
    fit = confounded("treatment")
    with pytest.raises(pcgam.DataError, match=r"treatment is confounded.*\(s\(x\) \| plant\)"):
        getattr(fit, method)("treatment")
    assert len(fit.plot(parametric=True).axes) == 6 + 1


@pytest.mark.parametrize("prob", [0.9, None])
def test_a_plant_under_another_treatment_has_no_prediction(prob):
    new = {"plant": ["p", "p"], "treatment": ["cold", "warm"], "x": 0.5, "z": 0}
    with pytest.warns(pcgam.DataWarning, match=r"NaN in 1 row \(index 1\)"):
        table = confounded("treatment").predict(new, prob=prob)
    assert list(table["estimate"].isnull()) == [False, True]


@pytest.mark.parametrize("right", ["treatment", "size"])
def test_each_plant_is_drawn_under_its_own_treatment(right):
    fit, own = confounded(right), PLANTS.drop_duplicates("plant").assign(x=0.5, z=0)
    table = fit.conditional_effect(CURVES, [0.5], given={"z": 0})
    assert_allclose(table["estimate"].values.ravel(), fit.predict(own)["estimate"])
    assert fit.conditional_effect("z")["estimate"].notnull().all()


def test_a_difference_between_plants_is_that_of_their_predictions():
    fit = confounded("treatment")
    p, q, r = fit.predict(PLANTS.drop_duplicates("plant").assign(x=0.5, z=0))["estimate"].values[:3]
    assert_allclose(fit.difference(CURVES, "p", "r", [0.5])["estimate"], p - r)
    with pytest.warns(pcgam.DataWarning, match="also differ in 'treatment'"):
        assert_allclose(fit.difference(CURVES, "p", "q", [0.5])["estimate"], p - q)


@pytest.mark.filterwarnings("ignore:.*is confounded")
@pytest.mark.parametrize("right", ["plant + {}", "{} + " + CURVES, CURVES + " + {}"])
def test_a_difference_between_treatments_with_fixed_plants_is_refused(right):
    fit = short_fit("y ~ " + right.format("s(x, by=treatment, k=5)"), PLANTS)
    with pytest.raises(pcgam.DataError, match="cannot identify 'warm' minus 'cold'"):
        fit.difference("s(x, by=treatment)", "warm", "cold")


def test_a_confounded_fit_is_saved_whole(tmp_path):
    fit = confounded("treatment")
    fit.save(tmp_path / "fit.nc")
    again = pcgam.load(tmp_path / "fit.nc")
    assert_array_equal(again.predict_draws(), fit.predict_draws())
    assert repr(again) == repr(fit)
