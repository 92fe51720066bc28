"""Calls at the edges of the interface give the right value or a clear error, on simulated data."""

import copy
import io
import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from fit_cases import CASES, DATA, case, in_haste, short_fit
from numpy.testing import assert_allclose

import pcgam


@pytest.mark.filterwarnings("ignore::pcgam.ConvergenceWarning")
@pytest.mark.parametrize("name", ["groups", "serial, censored", "smooth sigma", "gamma", "poisson"])
@pytest.mark.parametrize("duplicate", [lambda m: pickle.loads(pickle.dumps(m)), copy.deepcopy])
def test_a_pickled_model_gives_the_same_draws(name, duplicate):
    formula, options = CASES[name]
    with in_haste():
        again = duplicate(pcgam.Model(formula, DATA, **options)).fit(draws=100, chains=2, seed=1)
    assert again.posterior.equals(case(name).posterior)


@pytest.mark.parametrize("options", [{}, {"sigma": "~ flag"}])
def test_sigma_is_predicted_in_a_wide_model(options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(1500) % 500, "flag": rng.random(1500) < 0.5})
    data["y"] = rng.normal(size=500)[data.g] + rng.normal(size=1500)
    fit = short_fit("y ~ (1 | g)", data, draws=25, **options)
    found = fit.predict({"flag": [False, True]}, parameter="sigma")["estimate"]
    assert_allclose(found, fit.posterior["sigma"].mean(["chain", "draw"]))


def test_draws_have_a_limit():
    model = pcgam.Model("y ~ s(x)", DATA)
    for too_many in (
        lambda: model.fit(draws=10**8),
        lambda: model.fit_many([DATA.y], draws=10**8),
        lambda: model.prior_draws("x", draws=10**8),
    ):
        with pytest.raises(pcgam.FormulaError, match="draws"):
            too_many()


@pytest.mark.parametrize("name", ["dates", "groups", "bernoulli"])
def test_one_row_can_be_a_series(name):
    assert case(name).predict(DATA.iloc[5]).equals(case(name).predict(DATA.iloc[[5]]))


def test_one_column_can_be_a_series():
    assert case("binomial").predict(DATA.x).equals(case("binomial").predict(DATA[["x"]]))


@pytest.mark.parametrize("terms", [0, [0]])
def test_a_term_given_by_number_gets_the_labels(terms):
    with pytest.raises(pcgam.FormulaError, match=r"not by 0. Choose from 's\(x\)'"):
        case("binomial").plot(terms)


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this polars has no Int128")
def test_polars_widest_integers_are_numbers():
    table = pl.DataFrame({"y": DATA.y.values, "n": DATA["count"].values})
    wide = table.with_columns(pl.col("n").cast(pl.Int128))
    assert short_fit("y ~ n", wide).posterior.equals(short_fit("y ~ n", table).posterior)


@pytest.mark.parametrize("progress", [True, None])
@pytest.mark.parametrize("is_closed", [True, False])
def test_progress_needs_no_stderr(progress, is_closed, monkeypatch):
    stream = io.StringIO()
    stream.close()
    monkeypatch.setattr(sys, "stderr", stream if is_closed else None)
    assert short_fit("y ~ x", progress=progress).predict(progress=progress).sizes["obs"] == len(
        DATA
    )


def test_a_correlated_effect_cannot_be_pinned():
    with pytest.raises(pcgam.FormulaError, match="correlated with the rest"):
        short_fit("y ~ x + (x | site)", draws=25).sensitivity("re(site)", U=[0])


@pytest.mark.parametrize(
    ("response", "undo"),
    [
        ("positive", lambda y: y),
        ("log(positive)", np.exp),
        ("scale(positive)", lambda y: DATA.positive.mean() + DATA.positive.std() * y),
    ],
)
def test_the_data_of_a_fit_hold_the_response_that_was_fitted(response, undo, tmp_path):
    model = pcgam.Model(f"{response} ~ x", DATA)
    other = DATA.z.values
    model.with_response(other).fit(seed=1).save(tmp_path / "fit.nc")
    for fit in (pcgam.load(tmp_path / "fit.nc"), next(model.fit_many([other], seed=1))):
        assert_allclose(fit.data["positive"], undo(other))
    assert_allclose(model.fit(seed=1).data["positive"], DATA.positive)


def test_a_replaced_response_that_cannot_be_undone_is_left_out():
    fit = pcgam.Model("I(y - x) ~ x", DATA).with_response(DATA.z).fit(seed=1)
    assert list(fit.data) == ["x"]
