"""An average says which groups it is about, and warns if all groups would be far less certain."""

import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit

import pcgam

RNG = np.random.default_rng(12)
PLOT = np.repeat(np.arange(16), 15)
DATA = pd.DataFrame({"treated": PLOT >= 8, "plot": PLOT % 8, "id": PLOT})
DATA["x"] = np.tile(np.linspace(-1, 1, 15), 16)
DATA["nested"] = RNG.normal(0, 3, 16)[PLOT] + DATA.x + RNG.normal(0, 0.3, 240)
DATA["sloped"] = DATA.nested + RNG.normal(0, 2, 16)[PLOT] * DATA.x
SIDES = {"treated": True}, {"treated": False}


def test_a_treatment_over_nested_plots():
    fit = pcgam.gam("nested ~ x + treated + (1 | treated:plot)", DATA, seed=1)
    with pytest.warns(pcgam.DataWarning, match="population.*group_effects=False"):
        narrow = fit.contrast(*SIDES, average=True)
    assert "own groups of 'treated:plot'" in narrow.attrs["groups"]

    wide = fit.contrast(*SIDES, average=True, group_effects=False)
    means = DATA.groupby(["treated", "plot"])["nested"].mean()
    assert wide["sd"] == pytest.approx(np.sqrt(means.groupby("treated").var().sum() / 8), rel=0.2)
    assert "typical group" in wide.attrs["groups"]
    assert fit.slope("x", average=True)["sd"] < 0.05


@pytest.mark.parametrize("groups", ["(x | id)", "(s(x, k=4) | id)"])
def test_an_average_of_random_slopes(groups):
    fit = short_fit(f"sloped ~ x + {groups}", DATA, draws=300)
    with pytest.warns(pcgam.DataWarning, match="population"):
        fit.slope("x", average=True)
    one = DATA[DATA.id == 3]
    found = fit.slope("x", one, average=True)["estimate"]
    assert found == pytest.approx(np.polyfit(one.x, one.sloped, 1)[0], abs=0.2)


def test_a_model_without_groups_says_nothing_of_them():
    assert "groups" not in short_fit("nested ~ x", DATA).slope("x", average=True).attrs


def test_a_shifted_column_is_matched_to_the_rows_that_were_fitted():
    data = DATA.assign(nested=DATA.nested.mask(DATA.index == 5))
    with pytest.warns(pcgam.DataWarning, match="Dropped 1"):
        fit = short_fit("nested ~ x", data)
    found = fit.contrast({"x": data.x + 1}, {})["estimate"]
    assert found.values == pytest.approx(fit.summary().fixed.loc["x", "estimate"])
    with pytest.raises(pcgam.DataError, match=r"fit\.data\['x'\]"):
        fit.contrast({"x": data.x.values + 1}, {})
