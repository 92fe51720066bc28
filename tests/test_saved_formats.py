"""A fit saved by any release opens, whole, in this one."""

import json
from pathlib import Path

import numpy as np
import pytest
from fixtures.write_fixtures import results

import pcgam
from pcgam.storage.netcdf import FORMAT_VERSION

FILES = sorted((Path(__file__).parent / "fixtures").glob("*.nc"))


def test_every_format_version_has_a_fixture():
    assert {int(path.name.split("-")[1]) for path in FILES} == set(range(1, FORMAT_VERSION + 1))


@pytest.mark.filterwarnings("ignore:Pareto k")
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_saved_fit_gives_the_results_that_it_gave_then(path):
    fit = pcgam.load(path)
    now = results(fit)
    for name, then in json.loads(path.with_suffix(".json").read_text()).items():
        if name == "index":
            assert now[name] == then
            continue
        np.testing.assert_allclose(now[name], then, rtol=1e-8, atol=1e-10, err_msg=name)
    assert fit.plot(residuals=True).axes
