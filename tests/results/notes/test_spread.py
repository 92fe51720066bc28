"""Advice on the noise keeps the rest of the model, and works when it is pasted."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit

from pcgam.results.checks.residuals import Residuals
from pcgam.results.notes.spread import changing_spread

rng = np.random.default_rng(8)
x, noise = 24 * rng.random(500), rng.normal(size=500)
amount = np.exp(np.sin(x / 4) + noise / 2)
DATA = pd.DataFrame(
    {
        "x": x,
        "daily": noise * np.exp(np.cos(2 * np.pi * x / 24)),
        "low": amount * (amount > 0.4),
        "high": np.maximum(amount, 0.4),
        "mg/L": np.maximum(amount, 0.4),
    }
)


def notes(formula, data=DATA, **options):
    return " ".join(short_fit(formula, data, **options).summary().notes)


def test_a_cycle_stays_a_cycle_in_the_formula_for_sigma():
    formulas = ast.literal_eval(re.search(r"\[.*\]", notes("daily ~ s(x, period=24, k=8)"))[0])
    assert formulas[1] == "sigma ~ s(x, period=24, k=10)"
    assert "spread" not in notes(formulas)


@pytest.mark.parametrize(
    ("response", "logged"),
    [
        ("interval(low, high)", "interval(log(low), log(high))"),
        ("censored(high, left=low == 0)", "censored(log(high), left=low == 0)"),
    ],
)
def test_the_logarithm_is_advised_inside_the_censoring(response, logged):
    assert f"try {logged}," in notes(f"{response} ~ s(x, k=8)")
    assert "spread" not in notes(f"{logged} ~ s(x, k=8)")


def test_a_pile_at_the_lowest_value_leads_to_censoring():
    found, advice = notes("log(`mg/L`) ~ s(x, k=8)"), "censored(log(`mg/L`), left=`mg/L` <= 0.4)"
    assert f"exactly 0.4 in {np.sum(amount <= 0.4)} rows" in found and advice in found
    assert "exactly" not in notes(f"{advice} ~ s(x, k=8)")
    assert "exactly" not in notes("y ~ s(x, k=8)", DATA.assign(y=np.ceil(3 * amount)))


def test_the_note_on_the_spread_of_counts_draws_no_random_numbers(monkeypatch):
    shape = np.exp(x / 5 - 2)
    counts = np.random.default_rng(1).negative_binomial(shape, shape / (shape + 8))
    fit = short_fit("y ~ x", {"x": x, "y": counts}, family="negative_binomial")
    monkeypatch.delattr(Residuals, "_random_shares")
    assert '"shape ~ s(x, k=10)"' in changing_spread(Residuals(fit._fitted))


def test_spread_that_follows_curves_by_level_gets_curves_by_level():
    sign = np.resize([1, -1], len(x))
    mean = 2 * sign * np.sin(2 * np.pi * x / 24)
    data = {"x": x, "g": sign > 0, "y": mean + noise * np.exp(-mean / 5)}
    found = notes("y ~ s(x, by=factor(g), k=8)", data)
    formulas = ast.literal_eval(re.search(r"\[\".*\]", found)[0])
    assert formulas[1] == "sigma ~ s(x, by=factor(g), k=10)"
    assert "spread" not in notes(formulas, data)
