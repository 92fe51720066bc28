"""A curve or map that its prior gives away to a group effect is noted, and the advice brings it back.

All tables are simulated.
"""

import re

import numpy as np
import pandas as pd
import pytest

import pcgam

N_YEARS = 120
PATH = {i: [j for j in (i - 1, i + 1) if 0 <= j < N_YEARS] for i in range(N_YEARS)}


def years(typical_count, repeats=1, unit=1.0):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"year": np.arange(N_YEARS)})
    table["truth"] = 0.5 * np.cos(table["year"] * 4 * np.pi / N_YEARS)
    table["level"] = table["truth"] + rng.normal(0, 0.1, N_YEARS)
    table = table.loc[rng.permutation(np.tile(table.index, repeats))].reset_index(drop=True)
    table["n"] = rng.poisson(typical_count * np.exp(table["level"]))
    table["y"] = unit * rng.normal(table["level"], typical_count**-0.5)
    table["x"] = rng.random(len(table))
    return table


def fit_of(formula, table):
    # The Gaussian table's noise sd is known to be one.
    options = {"family": "poisson"} if formula.startswith("n") else {"sigma": 1.0}
    return pcgam.gam(formula, table, context={"path": PATH}, seed=1, progress=False, **options)


def room_notes(fit):
    return [note for note in fit.summary().notes if "little room" in note]


def error_of_effect(fit, label, table, unit):
    terms = fit.predict(kind="terms")["estimate"]
    return np.std(terms.sel(term=label).to_numpy() / unit - table["truth"])


@pytest.mark.parametrize(
    ("response", "term", "label", "unit"),
    [
        ("n", "mrf(year, graph=path{})", "mrf(year)", 1.0),
        ("n", "s(year{})", "s(year)", 1.0),
        ("y", "s(year{})", "s(year)", 1e4),
    ],
)
def test_the_note_and_its_advice(response, term, label, unit, tmp_path):
    table = years(1e8, repeats=2, unit=unit)
    formula = f"{response} ~ {term} + (1 | year)"
    fit = fit_of(formula.format(""), table)
    assert error_of_effect(fit, label, table, unit) > 0.3
    (note,) = room_notes(fit)
    assert f"leaves {label} little room beside re(year)" in note
    assert "in place of" not in note
    fit.save(tmp_path / "fit.nc")
    assert room_notes(pcgam.load(tmp_path / "fit.nc")) == [note]

    advice = re.search(r"prior=scale_dependent\(.*?\)", note)[0]
    mended = fit_of(formula.format(f", {advice}"), table)
    assert error_of_effect(mended, label, table, unit) < 0.08
    assert not room_notes(mended)


def test_a_stated_bound_is_to_be_replaced():
    (note,) = room_notes(fit_of("n ~ s(year, U=8) + (1 | year)", years(1e8)))
    assert "in place of U=," in note


@pytest.mark.parametrize(
    ("formula", "typical_count"),
    [
        ("n ~ s(year) + (1 | year)", 30),
        ("n ~ mrf(year, graph=path) + (1 | year)", 10),
        # The group effect cannot stand in for a curve that varies within the groups.
        ("n ~ s(x) + (1 | year)", 1e8),
        ("n ~ s(year, U=2) + (1 | year)", 1e8),
    ],
)
def test_no_note_where_the_term_has_room_or_no_rival(formula, typical_count):
    assert not room_notes(fit_of(formula, years(typical_count, repeats=2)))
