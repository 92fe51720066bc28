"""When the model is the true one, at most 5% of fits get a note on their noise."""

import re

import numpy as np
import pandas as pd
import pytest
from fit_cases import hasty_fit, short_fit
from scipy import special, stats

import pcgam

N_ROWS = 400
RESPONSES = {
    "gaussian": lambda eta, rng: rng.normal(eta),
    "gamma": lambda eta, rng: rng.gamma(2, np.exp(eta) / 2),
    "poisson": lambda eta, rng: rng.poisson(np.exp(eta)),
    "tweedie": lambda eta, rng: rng.gamma(rng.poisson(np.exp(eta / 2)), np.exp(eta / 2)),
    "hurdle_gamma": lambda eta, rng: (
        rng.gamma(2, np.exp(eta)) * (rng.random(N_ROWS) < special.expit(eta))
    ),
    "ordinal": lambda eta, rng: np.searchsorted([-1, 0, 1.5], rng.logistic(eta)),
}
ABOUT_NOISE = "residuals|zeros|overdispersion|repeat along"


def assert_few_notes(notes_by_fit):
    noted = [notes for notes in notes_by_fit if re.search(ABOUT_NOISE, " ".join(notes))]
    assert len(noted) <= 0.05 * len(notes_by_fit), noted


def simulated(family, seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.random(N_ROWS), "g": rng.choice(["a", "b", "c"], N_ROWS)})
    return table.assign(y=RESPONSES[family](np.sin(4 * table.x) + 0.5 * (table.g == "a"), rng))


@pytest.mark.slow
def test_normal_noise():
    table = simulated("gaussian", seed=0)
    responses = np.random.default_rng(1).normal(np.sin(4 * table.x), size=(200, N_ROWS))
    fits = pcgam.Model("y ~ g + s(x)", table).fit_many(responses, draws=25, seed=1)
    assert_few_notes([fit.summary().notes for fit in fits])


@pytest.mark.slow
@pytest.mark.parametrize("family", sorted(set(RESPONSES) - {"gaussian"}))
def test_other_families(family):
    fits = (
        short_fit("y ~ g + s(x, k=8)", simulated(family, seed), family=family)
        for seed in range(100)
    )
    assert_few_notes([fit.summary().notes for fit in fits])


def counts_in_small_groups(seed):
    rng = np.random.default_rng(seed)
    groups = np.arange(1200) // 3
    eta = rng.normal(0, 0.9, 400)[groups]
    return pd.DataFrame({"g": groups.astype(str), "y": rng.poisson(np.exp(eta))})


@pytest.mark.slow
def test_the_effects_of_small_groups_do_not_misplace_zeros():
    for seed in range(5):
        fit = hasty_fit("y ~ (1 | g)", counts_in_small_groups(seed), family="poisson")
        assert "zeros" not in " ".join(fit.summary().notes)


def test_the_note_on_skew_gives_the_shares_beyond_the_outer_centiles():
    table = simulated("gamma", seed=0).assign(y=lambda table: -table.y)
    (note,) = pcgam.gam("y ~ 1", table, seed=1).summary().notes
    scores = stats.zscore(table.y)
    low = np.mean(scores < stats.norm.ppf(0.01))
    assert f"skewed towards low values: {low:.1%} lie below the 1st centile and 0.0% above" in note


@pytest.mark.slow
def test_heavy_tails_are_seldom_taken_for_skew():
    responses = np.random.default_rng(0).standard_t(4, size=(60, N_ROWS))
    fits = pcgam.Model("y ~ x", simulated("gaussian", seed=0)).fit_many(responses, draws=25, seed=1)
    notes = [" ".join(fit.summary().notes) for fit in fits]
    assert sum("skewed" in note for note in notes) <= 2
    assert sum("heavy tails" in note for note in notes) >= 50
