"""A fit saved by any release opens, whole, in this one."""

import json
from pathlib import Path

import numpy as np
import pytest
from fixtures.write_fixtures import results

import pcgam
from pcgam.storage.netcdf import FORMAT_VERSION

FILES = sorted((Path(__file__).parents[1] / "fixtures").glob("*.nc"))


def test_every_format_version_has_a_fixture():
    assert {int(path.name.split("-")[1]) for path in FILES} == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.filterwarnings("ignore:Pareto k")
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_saved_fit_gives_the_results_that_it_gave_then(path):
    fit = pcgam.load(path)
    now = results(fit)
    recorded = json.loads(path.with_suffix(".json").read_text())
    if path.stem == "format-1-nested":
        # That release showed estimates of the three coefficients that are not identified.
        hidden = np.repeat(fit.summary().fixed["estimate"].isna(), 2)
        assert list(hidden.index[hidden].unique()) == [
            "Intercept",
            "I(site == 0)[T.True]",
            "factor(site)[T.2]",
        ]
        recorded["fixed"] = np.where(hidden, -1, recorded["fixed"])
    if path.stem.endswith("-labels"):
        # Those releases left out all the repeats of a row at once, so only single rows agree.
        is_single = fit.data["site_size"].to_numpy()[:6] == 1
        recorded["loo"] = np.array(recorded["loo"])[is_single]
        now["loo"] = np.array(now["loo"])[is_single]
    for name, then in recorded.items():
        if name == "index":
            assert now[name] == then
            continue
        np.testing.assert_allclose(now[name], then, rtol=1e-8, atol=1e-10, err_msg=name)
    assert fit.plot(residuals=True).axes
