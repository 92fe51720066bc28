"""Predictions, against least squares, closed forms and the posterior's own draws."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from fit_cases import CASES, DATA, case, short_fit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import pcgam

NEW = DATA.iloc[:6]


def rows(draws):
    return draws.to_numpy().reshape(-1, draws.sizes["obs"])


@pytest.mark.filterwarnings("ignore:.*at a time that was fitted")
@pytest.mark.parametrize("name", CASES)
def test_predict_summarises_the_draws(name):
    fit = case(name)
    for kind in ("link", "mean", "observation"):
        draws, table = (
            rows(fit.predict_draws(NEW, kind=kind)),
            fit.predict(NEW, kind=kind, prob=0.8),
        )
        counts = kind == "observation" and fit._fitted.inputs.family.support.whole
        limits = np.quantile(draws, [0.1, 0.9], axis=0, method="nearest" if counts else "linear")
        assert_allclose([table["lower"], table["upper"]], limits, atol=1e-10)
        for each in (table, fit.predict(NEW, kind=kind, prob=None)):
            assert_allclose(each["estimate"], draws.mean(axis=0), atol=1e-10)
            assert_allclose(each["sd"], draws.std(axis=0, ddof=1), atol=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_a_few_new_rows_are_predicted_as_they_were_fitted(name):
    fit = case(name)
    for prob in (None, 0.9):
        assert_allclose(fit.predict(NEW, prob=prob)["sd"], fit.predict(prob=prob)["sd"][:6])
    assert_allclose(fit.predict_draws(DATA.iloc[[3]]), fit.predict_draws()[..., [3]], atol=1e-10)


def test_a_weighted_line_has_the_intervals_of_least_squares():
    data = DATA.iloc[:15]
    fit = pcgam.gam("y ~ x", data, weights="exposure", draws=5000, seed=1)
    X, w = np.column_stack([np.ones(15), data["x"]]), data["exposure"].to_numpy()
    inverse = np.linalg.inv(X.T * w @ X)
    beta = inverse @ (X.T * w @ data["y"].to_numpy())
    variance = w @ (data["y"].to_numpy() - X @ beta) ** 2 / 13
    for kind, noise in (("mean", 0), ("observation", 1 / 4)):
        scale = np.sqrt(variance * (np.array([1, 9]) @ inverse @ [1, 9] + noise))
        table = fit.predict({"x": [9.0], "exposure": [4.0]}, kind=kind)
        limits = [table["lower"].item(), table["upper"].item()]
        found = stats.t.cdf(limits, 13, beta @ [1, 9], scale)
        assert_allclose(found, [0.025, 0.975], atol=4 * np.sqrt(0.025 * 0.975 / 20_000))


@pytest.mark.parametrize(
    ("name", "inverse"),
    [("poisson", np.exp), ("negative_binomial", np.exp), ("binomial", special.expit)],
)
def test_the_mean_undoes_the_link_draw_by_draw(name, inverse):
    fit = case(name)
    assert_allclose(fit.predict_draws(NEW), inverse(fit.predict_draws(NEW, kind="link")))


def test_exposure_scales_the_expected_count():
    fit, longer = case("poisson"), NEW.assign(exposure=3 * NEW["exposure"])
    assert_allclose(fit.predict_draws(longer), 3 * fit.predict_draws(NEW))


@pytest.mark.parametrize(
    "name", ["noise by level", "student_t", "poisson", "negative_binomial", "bernoulli", "binomial"]
)
def test_new_observations_follow_the_family(name):
    fit = case(name)
    mean, y = rows(fit.predict_draws()), rows(fit.predict_draws(kind="observation"))
    drawn = {key: fit.posterior[key].to_numpy().reshape(len(y), -1) for key in fit.posterior}
    law = {
        "noise by level": lambda: stats.norm(mean, drawn["sigma"][:, DATA["g"].map("abc".index)]),
        "student_t": lambda: stats.t(drawn["nu"], mean, drawn["sigma"]),
        "poisson": lambda: stats.poisson(mean),
        "negative_binomial": lambda: stats.nbinom(drawn["shape"], 1 / (1 + mean / drawn["shape"])),
        "bernoulli": lambda: stats.bernoulli(mean),
        "binomial": lambda: stats.binom((DATA["wins"] + DATA["losses"]).to_numpy(), mean),
    }[name]()
    step = law.pmf(y) if hasattr(law.dist, "pmf") else 0
    uniform = law.cdf(y) - step * np.random.default_rng(0).random(y.shape)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 1e-4


def test_new_binomial_observations_need_their_trials():
    fit, new = case("binomial"), pd.DataFrame({"x": [2.0, 2.0], "n": [1, 10**8]})
    with pytest.raises(pcgam.DataError, match="trials="):
        fit.predict(new, kind="observation")
    for trials in ("n", [1, 10**8]):
        draws = rows(fit.predict_draws(new, kind="observation", trials=trials))
        assert set(draws[:, 0]) == {0, 1}
        assert_allclose(draws[:, 1] / 1e8, rows(fit.predict_draws(new))[:, 1], atol=5 * 0.5e-4)


@pytest.mark.parametrize(
    ("response", "inverse"),
    [
        ("log(positive)", np.exp),
        ("log1p(positive)", lambda v: np.exp(v) - 1),
        ("log10(positive)", lambda v: 10**v),
        ("sqrt(positive)", np.square),
        ("log(positive + 2)", lambda v: np.exp(v) - 2),
        ("log(2 + positive)", lambda v: np.exp(v) - 2),
        ("log(positive - 0.01)", lambda v: np.exp(v) + 0.01),
    ],
)
def test_the_original_scale_is_reached_draw_by_draw(response, inverse):
    fit = short_fit(f"{response} ~ x")
    expected = inverse(fit.predict_draws(NEW))
    assert_allclose(fit.predict_draws(NEW, original_scale=True), expected)
    table = fit.predict(NEW, original_scale=True, prob=None)
    assert_allclose(table["estimate"], rows(expected).mean(axis=0))
    assert table.attrs["response"] == "positive"


def test_an_original_scale_that_would_mislead_is_refused_or_flagged():
    with pytest.raises(pcgam.FormulaError, match="no transform that pcgam can undo"):
        short_fit("log(abs(y)) ~ x").predict(original_scale=True)
    heavy = short_fit("log(positive) ~ x", family="student_t")
    with pytest.warns(pcgam.DataWarning, match="infinite mean"):
        heavy.predict(NEW, kind="observation", original_scale=True)


@pytest.mark.parametrize(("edge", "outwards"), [(DATA["x"].max(), 1), (DATA["x"].min(), -1)])
def test_beyond_the_data_a_curve_follows_its_tangent(edge, outwards):
    steps = outwards * np.array([-1e-6, 0, 1, 50])
    draws = rows(case("by factor").predict_draws({"x": edge + steps, "g": ["b"] * 4}))
    slopes = np.diff(draws) / np.diff(steps)
    assert_allclose(slopes[:, 1:], slopes[:, [0, 0]], atol=1e-4)


def test_a_cycle_repeats():
    fit = case("cyclic")
    assert_allclose(fit.predict_draws(NEW.assign(hour=NEW["hour"] - 72)), fit.predict_draws(NEW))


def test_an_instant_is_the_same_in_every_zone():
    fit = case("dates")
    tokyo = NEW.assign(when=NEW["when"].dt.tz_convert("Asia/Tokyo"))
    assert_allclose(fit.predict_draws(tokyo), fit.predict_draws(NEW))
    for wrong in (NEW["when"].dt.tz_localize(None), 3.0):
        with pytest.raises(pcgam.DataError, match="fitted with dates with a time zone"):
            fit.predict(NEW.assign(when=wrong))


@pytest.mark.parametrize("prob", [None, 0.95])
def test_a_row_with_a_gap_is_nan_in_its_place(prob):
    fit, new = case("by factor"), NEW.set_axis(list("aabbcc"))
    new = new.assign(
        x=new["x"] * [1, np.nan, 1, 1, 1, 1], g=[*new["g"][:4], None, new["g"].iloc[5]]
    )
    expected = fit.predict(NEW)["estimate"].to_numpy() * [1, np.nan, 1, 1, np.nan, 1]
    table = fit.predict(new, prob=prob)
    assert_allclose(table["estimate"], expected)
    assert_allclose(rows(fit.predict_draws(new)).mean(axis=0), expected)
    assert list(table["obs"].values) == list("aabbcc")
    assert fit.predict(new.assign(x=np.nan), prob=prob)["sd"].isnull().all()
    assert fit.predict(new.iloc[:0], prob=prob).sizes["obs"] == 0


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=6, tz="Asia/Tokyo"),
        pd.period_range("2020", periods=6, freq="M"),
        pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]]),
        pd.CategoricalIndex(list("abcabc")),
        pd.interval_range(0, 6),
    ],
)
def test_predictions_keep_the_index(index):
    assert list(case("by factor").predict(NEW.set_axis(index)).indexes["obs"]) == list(index)


def test_group_effects_can_be_left_out():
    fit = short_fit("y ~ x + (1 | site)")
    line = fit.posterior["coef"].to_numpy() @ [[1, 1], [2, 5]]
    assert_allclose(fit.predict_draws({"x": [2, 5]}, group_effects=False), line)


def test_a_new_group_is_drawn_once_from_the_population():
    fit = short_fit("y ~ x + (1 | site) + (0 + z | site)", draws=2000)
    new = pd.DataFrame({"x": 2.0, "z": [0, 1, 3, 0, 1], "site": ["new"] * 3 + ["other", "s1"]})
    with pytest.raises(pcgam.DataError, match="new_groups='draw'"):
        fit.predict(new)
    draws = rows(fit.predict_draws(new, new_groups="draw"))
    assert_allclose(draws[:, 4], rows(fit.predict_draws(new[4:]))[:, 0])
    effects = draws - rows(fit.predict_draws(new, group_effects=False))
    slope = effects[:, 1] - effects[:, 0]
    assert_allclose(effects[:, 2], effects[:, 0] + 3 * slope)
    sds = fit.posterior["group_sd"].to_numpy().reshape(-1, 2)
    standard = np.array([effects[:, 0] / sds[:, 0], effects[:, 3] / sds[:, 0], slope / sds[:, 1]])
    assert_allclose(np.cov(standard), np.eye(3), atol=4 * np.sqrt(2 / 4000))


def test_a_region_without_rows_lies_between_its_neighbours():
    fit = short_fit(CASES["map"][0], draws=2000, **CASES["map"][1])
    left, empty, right = rows(fit.predict_draws({"x": [2] * 3, "region": ["r1", "r2", "r3"]})).T
    standard = (empty - (left + right) / 2) * np.sqrt(2 * fit.posterior["tau"].to_numpy().ravel())
    assert stats.kstest(standard, "norm").pvalue > 1e-4


def test_a_seed_decides_new_observations():
    def draw(seed):
        return case("poisson").predict_draws(NEW, kind="observation", seed=seed).to_numpy()

    assert_array_equal(draw(None), draw(None))
    assert (draw(1) != draw(2)).any()


@pytest.mark.parametrize(
    ("new", "options", "message"),
    [
        (NEW[["x"]], {}, "lacks a column.*'g'"),
        (NEW.assign(g="d"), {}, "'d' in 6 rows"),
        (NEW, {"kind": "response"}, "kind='mean'"),
        (NEW, {"prob": 95}, "between 0 and 1"),
        (NEW, {"kind": "link", "original_scale": True}, "no original scale"),
    ],
)
def test_mistakes_are_explained(new, options, message):
    with pytest.raises((pcgam.DataError, pcgam.FormulaError), match=message):
        case("by factor").predict(new, **options)


@pytest.mark.parametrize(
    "left",
    [
        "log(u + min(u) / 2)", "log(u + tiny)",
        "log(2 * u + 1, 3)", "log10(1000 * u) - 3", "scale(u)", "scale(log(u), 1, 2)",
        "I(1 / u)", "-1 / sqrt(u)", "u^0.25", "(u^0.3 - 1) / 0.3", "cbrt(u - 0.5)",
        "logit((u + 1) / 3)", "asin(sqrt(u))", "log(-log(1 - u))", "np.log1p(u / u.max())", "2^u",
        "(u - 1)^2", "(u - 0.5)^3", "5 - center(u)", "asinh(exp(u))",
    ],
)  # fmt: skip
def test_any_chain_of_invertible_steps_is_undone(left):
    # With a coefficient for each row and next to no noise, the fit is the data.
    data = {"u": [0.05, 0.3, 0.6, 0.9], "g": list("abcd")}
    fit = short_fit(f"{left} ~ g", data, sigma=1e-9, context={"tiny": 0.01})
    table = fit.predict(original_scale=True)
    assert_allclose(table["estimate"], data["u"], atol=1e-6)
    assert table.attrs["response"] == "u"


@pytest.mark.parametrize("left", ["log(positive + x)", "sqrt(round(positive))", "y^2", "y / x"])
def test_a_transform_that_cannot_be_undone_whole_is_refused(left):
    with pytest.raises(pcgam.FormulaError, match="undo as a whole"):
        short_fit(f"{left} ~ z").predict(original_scale=True)


def test_a_logged_ratio_goes_back_to_the_ratio_and_says_so():
    fit = short_fit("log(positive / x) ~ z")
    with pytest.warns(pcgam.DataWarning, match="ratio positive / x"):
        assert_allclose(fit.predict_draws(original_scale=True), np.exp(fit.predict_draws()))


@pytest.mark.parametrize("prob", [0.95, None])
@pytest.mark.filterwarnings("ignore:x lies far outside")
def test_a_mean_outside_its_interval_warns_and_the_median_serves(prob):
    fit, new = case("poisson"), {"x": [4, 60], "exposure": [1, 1]}
    with pytest.warns(
        pcgam.DataWarning, match=r"outside its own interval in 1 row \(index 1\).*median"
    ):
        fit.predict(new, prob=prob)
    table = fit.predict(new, prob=prob, point="median")
    assert_allclose(table["estimate"], np.median(rows(fit.predict_draws(new)), axis=0))
    with pytest.raises(pcgam.FormulaError, match="Did you mean 'median'"):
        fit.predict(point="medain")


@pytest.mark.filterwarnings("ignore:x lies far outside")
def test_a_stray_mean_is_named_by_its_own_row_whatever_chunk_it_fell_in():
    new = {"x": [5, 60, 4, 3, 2, 1], "exposure": np.ones(6)}
    with (
        patch("pcgam.results.prediction.draws.chunk_rows", lambda _: 2),
        pytest.warns(pcgam.DataWarning, match=r"outside its own interval in 1 row \(index 1\)"),
    ):
        case("poisson").predict(new)


def test_the_mean_of_rare_counts_is_no_fault():
    new = {"x": [4], "exposure": [0.005]}
    table = case("poisson").predict(new, kind="observation", seed=3, prob=0.9)
    assert table["upper"] == 0 < table["estimate"]


@pytest.mark.parametrize(
    ("chosen", "terms"),
    [
        (["re(site)"], ["re(site)"]),
        ("(1 | site)", ["re(site)"]),
        (["(1 | site/g)"], ["re(site)", "re(site:g)"]),
        (("site:g",), ["re(site:g)"]),
        ([], []),
    ],
)
def test_a_list_chooses_the_group_effects(chosen, terms):
    fit, new = case("groups"), {"x": [3.0], "site": ["s2"], "g": ["b"]}
    expected = fit.predict(new, group_effects=False)["estimate"].item()
    for term, level in zip(("re(site)", "re(site:g)"), ("s2", "s2:b"), strict=True):
        expected += (term in terms) * fit.partial_effect(term, [level])["estimate"].item()
    assert fit.predict(new, group_effects=chosen)["estimate"].item() == pytest.approx(expected)


@pytest.mark.parametrize("chosen", [["s(x)"], "none", 0.5, {"site": False}])
def test_other_choices_of_group_effects_are_refused(chosen):
    with pytest.raises(pcgam.FormulaError, match="random effect"):
        case("groups").predict(group_effects=chosen)


@pytest.mark.parametrize("name", CASES)
def test_rows_that_are_summarised_beside_their_neighbours_come_back_in_their_own_order(name):
    fit = case(name)
    new = DATA.iloc[:40]
    draws = rows(fit.predict_draws(new))
    with patch("pcgam.results.prediction.draws.chunk_rows", lambda _: 3):
        table = fit.predict(new, prob=0.8)
    assert_allclose(table["estimate"], draws.mean(axis=0), atol=1e-10)
    assert_allclose(table["sd"], draws.std(axis=0, ddof=1), atol=1e-10)
    assert_allclose(table["upper"], np.quantile(draws, 0.9, axis=0), atol=1e-10)
