"""Each term's part of a prediction."""

import fit_cases
import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from results_twin_cases import fit_and_twin
from results_twin_checks import assert_same, assert_summarises
from results_twin_data import DATA, NEW
from results_twin_terms import flat

import pcgam

FORMULAS = [
    "y ~ 0 + x + z",
    "y ~ g:x + s(x, k=6)",
    "y ~ x + s(x, by=g, k=6) + (1 | g)",
    "y ~ g * x * z + s(x, by=g, k=6)",
    "y ~ s(x, by=g, k=6) + s(z, by=g, k=6) + s(hour, by=batch, k=5)",
    "y ~ g:x + g:z + x:z",
    "y ~ x * z + te(x, z, k=4)",
]


@pytest.mark.parametrize("name", fit_cases.CASES)
def test_the_parts_sum_to_the_link(name):
    fit = fit_cases.case(name)
    rows = fit_cases.simulated(20, seed=3)
    total = fit.predict_draws(rows, kind="terms").sum("term", skipna=False)
    assert_same(total, fit.predict_draws(rows, kind="link"))


@pytest.mark.parametrize("formula", FORMULAS)
def test_terms_that_overlap_are_centred_and_still_sum(formula):
    fit = short_fit(formula, DATA)
    total = fit.predict_draws(NEW, kind="terms").sum("term", skipna=False)
    assert_same(total, fit.predict_draws(NEW, kind="link"))
    means = fit.predict(kind="terms", average=True)["estimate"].to_series()
    assert np.abs(means.drop(["Intercept", "re(g)"], errors="ignore")).max() < 1e-8


def test_each_part_against_the_twin():
    fit, twin = fit_and_twin("counts in groups")
    _, factor, curve, offset, group = (
        lambda rows, term=term: twin.add_up([term], rows, True) for term in twin.case.terms
    )
    result = fit.predict(NEW, kind="terms")
    assert result["estimate"].dims == ("obs", "term")
    assert result["term"].values.tolist() == ["Intercept", "g", "s(x)", "re(site)", "offset"]
    mean_of_factor = factor(DATA).mean(axis=1, keepdims=True)
    mean_of_curve = curve(DATA).mean(axis=1, keepdims=True)
    assert_summarises(result.sel(term="g"), factor(NEW) - mean_of_factor)
    assert_summarises(result.sel(term="s(x)"), curve(NEW) - mean_of_curve)
    assert_summarises(result.sel(term="re(site)"), group(NEW))
    assert_summarises(result.sel(term="offset"), offset(NEW))
    shown = fit.predict_draws(NEW, kind="terms").sel(term="Intercept")
    assert_same(np.ptp(shown.values, axis=-1), np.zeros(shown.shape[:2]))


def test_an_interaction_is_what_least_squares_on_its_main_effects_leaves():
    fit = short_fit("y ~ g * x", DATA)
    link = flat(fit.predict_draws(kind="link")).T
    main = np.column_stack([pd.get_dummies(DATA["g"], dtype=float), DATA["x"]])
    weights = np.linalg.lstsq(main, link, rcond=None)[0]
    parts = fit.predict_draws(kind="terms")
    assert_same(flat(parts.sel(term="g:x")).T, link - main @ weights)
    centred = (DATA["x"] - DATA["x"].mean()).to_numpy()
    assert_same(flat(parts.sel(term="x")).T, np.outer(centred, weights[-1]))


def test_whole_weights_count_as_rows_in_the_centring():
    fit, _ = fit_and_twin("repeated counts")
    part = fit.predict(kind="terms")["estimate"].sel(term="g")
    assert abs(np.average(part, weights=DATA["copies"])) < 1e-10


def test_another_parameter_and_new_groups():
    fit, _ = fit_and_twin("sigma formula")
    rows = NEW.assign(batch=["b1", "new"] * 12, term="spring")
    options = {"parameter": "sigma", "new_groups": "draw"}
    parts = fit.predict_draws(rows, kind="terms", **options)
    assert_same(parts.sum("term"), fit.predict_draws(rows, kind="link", **options))
    assert (parts["term_"] == "spring").all()
    typical = fit.predict(rows, kind="terms", parameter="sigma", group_effects=False)
    assert typical["term"].values.tolist() == ["sigma: Intercept", "sigma: s(z)", "offset"]


def test_parts_have_no_original_scale():
    with pytest.raises(pcgam.FormulaError, match="link scale"):
        fit_and_twin("log")[0].predict(kind="terms", original_scale=True)
