"""Cross-validation, against closed forms, a Kalman filter and fits made by hand. Simulated data."""

import fit_cases
import numpy as np
import pandas as pd
import pytest
from fit_cases import in_haste, short_fit
from numpy.testing import assert_allclose
from results_twin_cases import CASES, fit_and_twin
from scipy import signal, special, stats

import pcgam
from pcgam.results.validation import refitting

pytestmark = pytest.mark.filterwarnings("ignore::pcgam.ConvergenceWarning")

RNG = np.random.default_rng(5)
DATA = pd.DataFrame({"x": RNG.uniform(0, 3, 36), "w": RNG.uniform(0.5, 2, 36)})
DATA["site"] = np.repeat(list("pqrstu"), 6)
DATA["y"] = 2 + DATA.x + RNG.normal(size=36) / np.sqrt(DATA.w)
DATA["grouped"] = DATA.y + np.repeat(RNG.normal(0, 2, 6), 6)
DATA["copies"] = RNG.integers(1, 6, 36)
DATA["count"] = RNG.poisson(np.exp(DATA.x))
DATA["t"] = RNG.permutation(36)


@pytest.fixture
def refits(monkeypatch):
    """Collect the fits that cross-validation makes."""
    made = []
    fit_plan = refitting.fit_plan

    def recording(*args, **options):
        made.append(pcgam.Fit(fit_plan(*args, **options)))
        return made[-1]._fitted

    monkeypatch.setattr(refitting, "fit_plan", recording)
    return made


def flat(draws):
    return draws.values.reshape(-1, *draws.shape[2:])


def log_mean(log_values):
    return special.logsumexp(log_values, axis=0) - np.log(len(log_values))


def test_a_line_with_known_noise_has_a_closed_form():
    result = pcgam.gam("y ~ x", DATA, sigma=1.0, weights="w", seed=1).cross_validate(4)
    design = np.column_stack([np.ones(36), DATA.x])
    folds = result.predictions["fold"].values
    assert np.bincount(folds).tolist() == [9] * 4
    centre = np.empty(36)
    sd = np.empty(36)
    for fold in range(4):
        kept = folds != fold
        covariance = np.linalg.inv(design[kept].T * DATA.w[kept].values @ design[kept])
        new = design[~kept]
        centre[~kept] = new @ covariance @ design[kept].T @ (DATA.w * DATA.y)[kept]
        sd[~kept] = np.sqrt(np.diag(new @ covariance @ new.T) + 1 / DATA.w[~kept])
    expected = stats.norm.logpdf(DATA.y, centre, sd)
    # With 4000 draws a row's score has a Monte Carlo error of about 0.01.
    assert_allclose(result.pointwise, expected, atol=0.05)
    assert_allclose(result.elpd, result.pointwise.sum())
    assert_allclose(result.se, 6 * expected.std(), rtol=0.02)
    assert_allclose(result.rmse, np.sqrt(np.mean((DATA.y - centre) ** 2)), rtol=0.01)
    assert_allclose(result.predictions["upper"], centre + 1.96 * sd, atol=0.08)
    is_within = DATA.y.between(*result.predictions[["lower", "upper"]].to_dataarray().values)
    assert_allclose(result.coverage, is_within.mean())


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x", {"weights": "w"}),
        ("censored(pmax(y, 2.5), left=y < 2.5) ~ x", {}),
        ("y ~ x + ar1(t)", {}),
    ],
)
@pytest.mark.slow
def test_leaving_out_each_row_agrees_with_loo(formula, options):
    fit = pcgam.gam(formula, DATA, seed=1, **options)
    exact = fit.cross_validate(folds=36, draws=500)
    loo = fit.loo()
    assert abs(exact.elpd - loo.elpd_loo) < 0.5
    assert_allclose(exact.pointwise, loo.pointwise, atol=0.25)


def test_going_forward_agrees_with_a_kalman_filter(refits):
    times = np.delete(np.arange(26), [12, 20])
    noise = signal.lfilter([0.6], [1, -0.8], RNG.normal(size=26))[times]
    data = pd.DataFrame({"t": times, "y": 3 + noise}).sample(frac=1, random_state=1)
    result = short_fit("y ~ 1 + ar1(t)", data).cross_validate(folds=99, forward="t")
    scores = pd.Series(result.pointwise.values, data["t"]).sort_index()
    assert scores.isna().tolist() == [True] * 8 + [False] * 16
    for place, refit in enumerate(refits, start=8):
        assert sorted(refit.data["t"]) == list(times[:place])
        level, sigma, rho = (
            flat(refit.posterior[name]).ravel() for name in ("coef", "sigma", "rho")
        )
        state = np.zeros(len(rho))
        variance = sigma**2
        for step in range(place):
            # The noise is the state itself, so the gain is one and no variance is left.
            carried = rho ** (times[step + 1] - times[step])
            state = carried * (3 + noise[step] - level)
            variance = sigma**2 * (1 - carried**2)
        one_step = stats.norm.logpdf(3 + noise[place], level + state, np.sqrt(variance))
        assert_allclose(scores.iloc[place], log_mean(one_step), atol=1e-8)


def test_a_held_out_group_is_a_new_group(refits):
    result = short_fit("grouped ~ x + (1 | site)", DATA).cross_validate(by="site")
    assert len(refits) == 6
    assert "new group" in result.notes[0]
    for fold, refit in enumerate(refits):
        rows = DATA[result.predictions["fold"].values == fold]
        assert rows["site"].nunique() == 1
        assert rows["site"].iloc[0] not in set(refit.data["site"])
        centre = flat(refit.predict_draws(rows, group_effects=False))
        sd = np.hypot(flat(refit.posterior["sigma"])[:, None], flat(refit.posterior["group_sd"]))
        expected = log_mean(stats.norm.logpdf(rows["grouped"].values, centre, sd))
        assert_allclose(result.pointwise.sel(obs=rows.index), expected)
    sums = result.pointwise.to_series().groupby(DATA["site"]).sum()
    assert_allclose(result.se, np.sqrt(6) * sums.std())


def test_a_held_out_row_shapes_nothing(refits):
    changed = DATA.copy()
    changed.loc[7, ["x", "y"]] = [30.0, 500.0]
    formula = ["y ~ s(scale(x), k=6) + (1 | site)"]
    folds = short_fit(formula, DATA).cross_validate(3).predictions["fold"].values
    fold = folds[7]
    without_it = refits[fold]
    refits.clear()
    # Each fold's draws go on from the last one's, so the fits are compared by what they learned.
    short_fit(formula, changed).cross_validate(3)
    by_hand = short_fit(formula, DATA[folds != fold])
    for other in (refits[fold], by_hand):
        assert_allclose(other._fitted.inputs.observations.y, without_it.data["y"])
        grids = [fit.partial_effect("x")["scale(x)"] for fit in (other, without_it)]
        assert_allclose(*grids)
        rates = [[p.hyperprior.rate for p in fit._fitted.priors] for fit in (other, without_it)]
        assert_allclose(*rates)


def test_whole_weights_are_held_out_a_copy_at_a_time(refits):
    fit = short_fit("count ~ x", DATA, family="poisson", weights="copies")
    result = fit.cross_validate(3)
    expected = np.zeros(36)
    times_held_out = np.zeros(36)
    for refit in refits:
        inputs = refit._fitted.inputs
        fitted = pd.Series(inputs.repeats, inputs.table.index).reindex(DATA.index, fill_value=0)
        held_out = (DATA["copies"] - fitted).values
        scores = stats.poisson.logpmf(DATA["count"].values, flat(refit.predict_draws(DATA)))
        expected += held_out * log_mean(scores)
        times_held_out += held_out
        assert held_out.max() <= 2
    assert_allclose(times_held_out, DATA["copies"])
    assert_allclose(result.pointwise, expected)


INDEPENDENT = [name for name in CASES if "serial" not in name and "repeated" not in name]
# The quick run has every fifth case.
SCORED = [
    pytest.param(name, marks=pytest.mark.slow if position % 5 else [])
    for position, name in enumerate(INDEPENDENT)
]


@pytest.mark.parametrize("name", SCORED)
def test_every_family_scores_its_own_density(name, refits):
    fit, twin = fit_and_twin(name)
    with in_haste():
        result = fit.cross_validate(2, draws=20)
    held_out = result.predictions["fold"].values == 1
    training = twin.data[~held_out]
    rebuilt = type(twin)(twin.case, refits[1], twin.data)
    rebuilt.link = lambda rows, groups=True: flat(refits[1].predict_draws(rows, kind="link"))
    if twin.case.own_terms:
        own = {
            parameter: flat(refits[1].predict_draws(twin.data, parameter=parameter))
            for parameter in twin.case.own_terms
        }
        rebuilt.case = type(twin.case)(**{**vars(twin.case), "own_terms": {}})
        constants = rebuilt.parameters(twin.data)
        rebuilt.parameters = lambda rows, groups=True: constants | own
    assert refits[1].data.index.equals(training.index)
    expected = rebuilt.repeats() * log_mean(rebuilt.log_likelihood_of_one_copy())
    assert_allclose(result.pointwise[held_out], expected[held_out], atol=1e-6)
    means = rebuilt.observation(twin.data).mean().mean(axis=0)
    if twin.family != "student_t":
        assert_allclose(result.predictions["estimate"][held_out], means[held_out], rtol=1e-6)


def test_censored_rows_count_by_their_chance_of_being_covered(refits):
    fit = short_fit("censored(pmax(y, 3), left=y < 3) ~ x", DATA)
    result = fit.cross_validate(2, prob=0.5)
    table = result.predictions.to_dataframe()
    covered = DATA.y.between(table["lower"], table["upper"]).astype(float)
    for fold, refit in enumerate(refits):
        rows = DATA[(table["fold"] == fold) & (DATA.y < 3)]
        sigma = flat(refit.posterior["sigma"])[:, None]
        below = stats.norm.cdf(3, flat(refit.predict_draws(rows)), sigma).mean(axis=0)
        covered[rows.index] = (np.clip(below, 0.25, 0.75) - 0.25) / below
    assert_allclose(result.coverage, covered.mean())
    assert_allclose(result.rmse**2, ((table["estimate"] - DATA.y)[DATA.y >= 3] ** 2).mean())


def test_a_level_that_a_fold_lacks_is_named_and_left_out():
    data = DATA.assign(kind=["rare"] + ["a", "b"] * 17 + ["a"])
    with pytest.warns(pcgam.DataWarning, match=r"1 row \(index 0\).*'kind' has no rows of 'rare'"):
        result = short_fit("y ~ x + kind", data).cross_validate(3)
    assert result.pointwise.isnull().values.tolist() == [True] + [False] * 35
    assert "35 of 36 rows" in repr(result)
    plain = short_fit("y ~ x", data).cross_validate(3)
    with pytest.warns(pcgam.DataWarning, match="leaves out 1 row"):
        table = pcgam.compare({"kind": result, "plain": plain})
    assert_allclose(table.loc["plain", "elpd"], plain.pointwise[1:].sum())
    with pytest.raises(pcgam.DataError, match=r"No row could be scored.*\(1 \| site\)"):
        short_fit("y ~ site", data).cross_validate(by="site")


def test_comparing_transforms_adds_the_jacobian():
    data = DATA.assign(y=np.exp(DATA.y / 2))
    results = {left: short_fit(f"{left} ~ x", data).cross_validate(3) for left in ("y", "log(y)")}
    table = pcgam.compare(results)
    on_original = results["log(y)"].pointwise.values - np.log(data.y.values)
    gaps = results["y"].pointwise.values - on_original
    assert table.index.tolist() == ["log(y)", "y"]
    assert_allclose(table["elpd"], [on_original.sum(), results["y"].elpd])
    assert_allclose(table.loc["y", ["elpd_diff", "se_diff"]], [gaps.sum(), 6 * gaps.std()], 1e-6)
    other_folds = short_fit("y ~ x", data).cross_validate(3, seed=5)
    with pytest.raises(pcgam.DataError, match="different folds"):
        pcgam.compare({"a": results["y"], "b": other_folds})


def test_a_pile_of_zeros_cannot_win_by_its_jacobian():
    data = DATA.assign(y=np.maximum(DATA.y - 3, 0))
    lefts = ("y", "log(y + 1e-12)")
    results = {left: short_fit(f"{left} ~ x", data).cross_validate(3) for left in lefts}
    with pytest.warns(pcgam.DataWarning, match="exactly 0"):
        assert pcgam.compare(results).index[0] == "y"


def test_the_response_keeps_one_scale_in_all_folds():
    plain = pcgam.gam("y ~ x", DATA, seed=1).cross_validate(3)
    scaled = pcgam.gam("scale(y) ~ x", DATA, seed=1).cross_validate(3)
    assert_allclose(scaled.pointwise - np.log(DATA.y.std()), plain.pointwise, atol=1e-6)


def test_a_saved_fit_asks_for_its_context(tmp_path):
    fit = fit_cases.case("map")
    fit.save(tmp_path / "fit.nc")
    loaded = pcgam.load(tmp_path / "fit.nc")
    with pytest.raises(pcgam.FormulaError, match="pass that context again"):
        loaded.cross_validate(2)
    again = loaded.cross_validate(2, context={"graph": fit_cases.GRAPH})
    assert again.elpd == fit.cross_validate(2).elpd


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "folds"),
        ({"by": "site", "forward": "t"}, "not both"),
        ({"forward": "site"}, "needs times"),
        ({"by": "nowhere"}, "'nowhere'"),
        ({"by": DATA["site"].where(DATA.t > 0)}, "missing in 1 row"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        short_fit("y ~ x", DATA).cross_validate(**options)
