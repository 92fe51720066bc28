"""How at= is read, and how the axes are named."""

import numpy as np
import pytest
from effect_checks import AT
from fit_cases import DATA, case, short_fit
from numpy.testing import assert_allclose

import pcgam


@pytest.mark.parametrize("name", ["estimate", "distance", "draw", "obs", "a/b $"])
def test_a_column_may_have_one_of_our_names(name):
    fit = short_fit(f"y ~ g + s(`{name}`, by=g, k=10)", DATA.rename(columns={"x": name}))
    table = fit.derivative(name, AT)
    assert_allclose(table["estimate"], case("by factor").derivative("x", AT)["estimate"])
    assert table[table["estimate"].dims[1]].attrs["long_name"] == name


def test_a_dict_gives_values_of_the_raw_column():
    fit, x = case("log"), AT[1:]
    for method, axis in ((fit.partial_effect, x), (fit.derivative, np.log(x))):
        raw = method("x", {"x": x})
        assert_allclose(raw["estimate"], method("x", np.log(x))["estimate"])
        assert_allclose(raw["x" if axis is x else "log(x)"], axis)
    with pytest.warns(pcgam.DataWarning, match=r"log\(x\) = 6, far outside.*at=\{'x'"):
        fit.partial_effect("x", [6])
    with pytest.warns(pcgam.DataWarning, match="x = 60, far outside"):
        fit.conditional_effect("x", [60], point="median")
    assert_allclose(*(case("cyclic").partial_effect("hour", [h])["estimate"] for h in (3, 243)))


def test_a_date_is_never_read_with_a_guess_at_its_day():
    fit = case("dates")
    expected = fit.partial_effect("when", ["2021-04-03", "2021-04-25"])["estimate"]
    for given in (
        ["03/04/2021", "25/04/2021"],
        ["4/3/2021", "4/25/2021"],
        ["3 April 2021", "20210425"],
    ):
        assert_allclose(fit.partial_effect("when", given)["estimate"], expected)
    for given in (
        ["03/04/2021"],
        ["03.04.21"],
        ["Sat 03/04/2021"],
        ["10:00 3/4/2021"],
        ["030421"],
        ["13/04/2021", "04/25/2021"],
    ):
        with pytest.raises(pcgam.DataError, match="which number is the day"):
            fit.partial_effect("when", given)
    with pytest.raises(pcgam.DataError, match="clocks change"):
        fit.partial_effect("when", ["2021-03-28 02:30"])
