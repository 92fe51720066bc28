"""`predict` warns of rows far outside the data, and of no others."""

import pytest
from fit_cases import DATA, short_fit

import pcgam

WIDTH = DATA.x.max() - DATA.x.min()


@pytest.mark.parametrize("terms", ["s(x, k=6)", "x", "te(z, x, k=4)", "s(z, by=x, k=5)"])
def test_far_rows_are_named_on_either_side(terms):
    fit = short_fit(f"y ~ {terms}", DATA)
    rows = DATA.head(3).set_axis(["p", "q", "r"])
    fit.predict(rows.assign(x=DATA.x.max() + 0.45 * WIDTH))
    far = [DATA.x.min() - 0.55 * WIDTH, DATA.x.mean(), DATA.x.max() + 0.55 * WIDTH]
    with pytest.warns(pcgam.DataWarning, match=r"^x lies far outside .* 2 rows .*'p', 'r'"):
        fit.predict(rows.assign(x=far))


def test_a_cycle_has_no_outside():
    fit = short_fit("y ~ s(hour, period=24, k=6)", DATA)
    near, far = fit.predict({"hour": [3, 243]})["estimate"].values
    assert far == pytest.approx(near)
