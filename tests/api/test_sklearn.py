"""The estimators follow scikit-learn's conventions, and give pcgam's numbers. Data are simulated."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from fit_cases import in_haste
from numpy.testing import assert_allclose
from scipy import special
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import pcgam
from pcgam.sklearn import GAMClassifier, GAMRegressor

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "y": RNG.uniform(0, 6, 300),
        "two words": RNG.integers(3, size=300),
        "site": RNG.choice(list("abcdef"), 300),
        "constant": 1.0,
    },
    index=RNG.permutation(300) // 2,
)
TRUTH = (np.sin(X["y"]) + 0.5 * X["two words"] + (X["site"] < "d")).to_numpy()
Y = TRUTH + RNG.normal(0, 0.3, 300)
CANNOT_APPLY = {
    "check_sample_weight_equivalence_on_dense_data": (
        "It asks for agreement to seven digits, but estimates have Monte Carlo error. And a "
        "regressor's weight divides a row's variance, which is not the same as repeating the row."
    )
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pcgam.ConvergenceWarning", "ignore::pcgam.DataWarning")
@parametrize_with_checks(
    [GAMRegressor(draws=50, random_state=0), GAMClassifier(draws=50, random_state=0)],
    expected_failed_checks=lambda _: CANNOT_APPLY,
)
def test_the_checks_of_scikit_learn(estimator, check):
    with in_haste():
        check(estimator)


@pytest.fixture(scope="module")
def default():
    return GAMRegressor(random_state=1).fit(X, Y)


def test_the_default_terms_find_the_truth_and_its_noise(default):
    assert default.fit_.formula == "y_ ~ s(y, k=20, knots='quantile') + `two words` + (1 | site)"
    mean, sd = default.predict(X, return_std=True)
    assert np.sqrt(np.mean((mean - TRUTH) ** 2)) < 0.1
    assert_allclose(sd, 0.3, rtol=0.2)
    assert_allclose(pickle.loads(pickle.dumps(default)).predict(X), mean)
    assert_allclose(default.predict(pl.from_pandas(X)), mean)


def test_an_unseen_level_is_a_new_group(default):
    rows = X.head(5).assign(site="new")
    mean, sd = default.predict(rows, return_std=True)
    without = default.fit_.predict(rows, group_effects=False)["estimate"]
    assert_allclose(mean, without, atol=0.06)
    assert (sd > 0.5).all()


def test_far_numbers_are_held_unless_they_are_to_extrapolate(default):
    far = X.head(2).assign(y=[-50.0, 90.0])
    at_ends = far.assign(y=[X["y"].min(), X["y"].max()])
    assert_allclose(default.predict(far), default.fit_.predict(at_ends)["estimate"])
    assert far["y"].tolist() == [-50, 90]
    free = GAMRegressor(extrapolate=True, random_state=1).fit(X, Y)
    with pytest.warns(pcgam.DataWarning, match="y lies far outside the fitted data in 2 rows"):
        assert np.abs(free.predict(far)).min() > 10


def test_cycles_offsets_and_numbered_groups_are_never_held():
    table = pd.DataFrame({"hour": X["y"], "days": 1 + X["y"] % 1, "plot": X["two words"]})
    counts = np.random.default_rng(1).poisson(table["days"] * np.exp(1 + np.sin(table["hour"])))
    formula = "s(hour, period=6.28, k=8) + offset(log(days)) + (1 | plot)"
    regressor = GAMRegressor(formula, "poisson", random_state=1).fit(table, counts)
    assert regressor.ranges_ == {}
    rows = table.head(3)
    later = rows.assign(hour=rows["hour"] + 62.8, days=10 * rows["days"])
    assert_allclose(regressor.predict(later), 10 * regressor.predict(rows))


@pytest.mark.parametrize("formula", ["sin(y) + cos(y)", "s(y %% 6.2831853, k=8)"])
def test_a_cycle_that_is_made_by_hand_is_not_held(formula):
    regressor = GAMRegressor(formula, draws=100, random_state=1)
    with in_haste(), warnings.catch_warnings(action="ignore", category=pcgam.ConvergenceWarning):
        regressor.fit(X, Y)
    rows = X.head(3)
    later = rows.assign(y=rows["y"] + 2 * np.pi)
    assert_allclose(regressor.predict(later), regressor.predict(rows), atol=1e-5)


@pytest.mark.parametrize(
    "convert",
    [
        lambda days: (pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")).dt.date,
        lambda days: (pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")).dt.to_period("D"),
        lambda days: pd.to_timedelta(days, "D"),
        lambda days: days.astype(object),
    ],
)
def test_a_quantity_gets_a_curve_however_it_is_stored(convert):
    days = (100 * X["y"]).round()
    plain = GAMRegressor(random_state=1).fit(days.to_frame("t"), Y)
    stored = GAMRegressor(random_state=1).fit(convert(days).to_frame("t"), Y)
    new = pd.Series([-900.0, 150, 9000])
    expected = plain.predict(new.to_frame("t"))
    assert_allclose(stored.predict(convert(new).to_frame("t")), expected, atol=0.02)


def test_a_column_of_ids_gets_no_term():
    with pytest.warns(pcgam.DataWarning, match="'id' has another label in every row"):
        regressor = GAMRegressor().fit(X[["y"]].assign(id=[f"n{i}" for i in range(300)]), Y)
    assert "id" not in regressor.fit_.formula


def test_the_units_of_the_weights_do_not_change_a_new_row():
    weights = 1 + np.arange(300) % 3
    sds = []
    for unit in (1, 1000):
        regressor = GAMRegressor(".", random_state=1)
        regressor.fit(X[["y", "site"]], Y, sample_weight=unit * weights)
        assert "weight" not in regressor.fit_.posterior["coefficient"]
        sds.append(regressor.predict(X[["y", "site"]].head(5), return_std=True)[1])
    assert_allclose(sds[0], sds[1], rtol=0.05)


def test_a_formula_and_weights_give_the_fit_of_gam():
    weights = np.arange(300) % 3
    regressor = GAMRegressor("s(y, k=8) + site", random_state=4).fit(X, Y, sample_weight=weights)
    kept = X.assign(response=Y, w=weights)[weights > 0]
    fit = pcgam.gam("response ~ s(y, k=8) + site", kept, weights="w", seed=4)
    assert_allclose(regressor.fit_.posterior["sigma"], fit.posterior["sigma"])


def test_a_column_that_is_the_sum_of_others_still_predicts():
    table = pd.DataFrame(np.random.default_rng(2).uniform(size=(200, 2)), columns=["a", "b"])
    table["total"] = table["a"] + table["b"]
    noise = np.random.default_rng(3).normal(0, 0.1, 200)
    regressor = GAMRegressor(random_state=1).fit(table, table["a"] + noise)
    row = pd.DataFrame({"a": [1.2], "b": [0.1], "total": [1.3]})
    assert regressor.predict(row) == pytest.approx(1, abs=0.15)


def test_the_chances_of_two_classes_follow_their_labels():
    chance = special.expit(2 * np.sin(X["y"].to_numpy()))
    labels = np.where(np.random.default_rng(1).random(300) < chance, "alive", "dead")
    classifier = GAMClassifier("s(y)", random_state=1).fit(X, labels)
    assert classifier.classes_.tolist() == ["alive", "dead"]
    assert np.abs(classifier.predict_proba(X)[:, 0] - chance).mean() < 0.07
    assert np.mean((classifier.predict(X) == "alive") == (chance > 0.5)) > 0.9


def test_ordered_classes_keep_their_order_though_their_labels_are_sorted():
    latent = X["y"] + np.random.default_rng(1).logistic(size=300)
    grades = pd.cut(latent, [-99, 2, 4, 99], labels=["low", "mid", "high"])
    classifier = GAMClassifier("y", "ordinal", random_state=1).fit(X, grades)
    assert classifier.classes_.tolist() == ["high", "low", "mid"]
    low, not_high = special.expit([2 - 1, 4 - 1])
    found = classifier.predict_proba(X.head(1).assign(y=1.0))[0]
    assert_allclose(found, [1 - not_high, low, not_high - low], atol=0.08)


@pytest.mark.slow
def test_they_work_in_pipelines_and_parallel_searches():
    numbers = X[["y", "two words"]].to_numpy()
    pipeline = make_pipeline(StandardScaler(), GAMClassifier(random_state=0))
    assert cross_val_score(pipeline, numbers, Y > 1, cv=3, n_jobs=2).min() > 0.7
    formulas = {"formula": ["x0 + x1", "s(x0) + x1"]}
    search = GridSearchCV(GAMRegressor(random_state=0), formulas, cv=KFold(3), n_jobs=2)
    assert search.fit(numbers, Y).best_params_ == {"formula": "s(x0) + x1"}


@pytest.mark.parametrize(
    ("estimator", "table", "y", "message"),
    [
        (GAMRegressor("y_ ~ s(y)"), X, Y, "has a left side"),
        (GAMRegressor(), X.assign(y=X["y"].where(X["y"] > 1)), Y, "in 'y'.*SimpleImputer"),
        (GAMRegressor(family="ordinal"), X, Y, "Use GAMClassifier"),
        (GAMClassifier(), X, X["site"], "OneVsRestClassifier"),
        (GAMClassifier(family="ordinal"), X, X["site"], "no order"),
    ],
)
def test_bad_input_is_refused_with_a_way_out(estimator, table, y, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(table, y)
