"""A loaded fit gives the twin's results, and each key of the file holds what its name says.

Two keys that are swapped still round-trip, so the file is read here without pcgam, by the manual.
"""

import json

import numpy as np
import pytest
import xarray as xr
from fit_cases import short_fit
from numpy.testing import assert_array_equal
from results_twin import leave_one_out
from results_twin_cases import fit_and_twin
from results_twin_checks import assert_same, assert_summarises
from results_twin_data import DATA, NEW
from results_twin_terms import flat, open_splines
from twin import pspline

import pcgam

pytestmark = pytest.mark.filterwarnings("ignore:.*Pareto k:pcgam.ConvergenceWarning")


@pytest.mark.parametrize(
    "name",
    [
        "by factor",
        "cycle",
        "two bars",
        "tensor",
        "known sigma",
        "sigma by level",
        "sigma formula",
        "gaussian, log link",
        "tweedie formula",
        "inflated formulas",
        "poisson, fractional weights",
        "cloglog",
        "proportion",
        "falling",
        "censored student_t",
        "interval",
        "serial by",
        "serial, censored",
    ],
)
def test_a_loaded_fit_gives_the_results_of_the_twin(name, tmp_path):
    fit, twin = fit_and_twin(name)
    fit.save(tmp_path / "fit.nc")
    loaded = pcgam.load(tmp_path / "fit.nc")
    assert_summarises(loaded.predict(), twin.mean(DATA))
    original = twin.case.transform.undo(twin.mean(NEW))
    assert_summarises(loaded.predict(NEW, original_scale=True), original)
    scores, _, _ = leave_one_out(twin.repeats() * twin.log_likelihood_of_one_copy())
    assert_same(loaded.loo().pointwise, scores)
    # These have random parts, or are checked against the twin for the fit that was saved.
    rows = NEW.assign(site="unseen", time=NEW["time"] + 0.1)
    options = {"kind": "observation", "new_groups": "draw"}
    assert_same(loaded.predict_draws(rows, **options), fit.predict_draws(rows, **options))
    assert_same(loaded.predict_quantiles(NEW.head(3)), fit.predict_quantiles(NEW.head(3)))
    assert_same(loaded.residuals()["quantile"], fit.residuals()["quantile"])
    assert_same(loaded.summary().r_squared, fit.summary().r_squared)


def decode(value, pools):
    if isinstance(value, list):
        return [decode(each, pools) for each in value]
    if not isinstance(value, dict):
        return value
    if "array" in value:
        stop = value["start"] + int(np.prod(value["shape"]))
        return pools[value["array"]].to_numpy()[value["start"] : stop].reshape(value["shape"])
    if "float" in value:
        return float(value["float"])
    if "index" in value:
        return decode(value["index"], pools)
    entries = value["fields"] if "record" in value else value["dict"]
    return {key: decode(each, pools) for key, each in entries.items()}


def recipe_of(fit, folder):
    fit.save(folder / "fit.nc")
    with xr.open_datatree(folder / "fit.nc", engine="h5netcdf") as file:
        pools = file["pcgam"].to_dataset().load()
    return decode(json.loads(pools["recipe"].to_numpy().tobytes()), pools)


def assert_holds(record, **expected):
    assert {key: record[key] for key in expected} == expected


# No two settings have the same value, so that none can stand in for another.
FORMULA = (
    "censored(log(positive), left=y < -0.5, right=y > 2) ~ C(g, contr.sum)"
    " + s(x, by=late, k=9, degree=4, order=3, U=5, alpha=0.05)"
    " + s(hour, period=24, k=6, prior=gamma(2.5, 0.5))"
    " + (z | site) + offset(z / 10) + ar1(time, by=g, U=0.8, alpha=0.1)"
)
TABLE = DATA.assign(late=DATA["hour"] > 10, z=DATA["z"].mask(np.arange(len(DATA)) < 2))
USED = TABLE.dropna()


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(pcgam.DataWarning, match="2 "):
        return short_fit(
            [FORMULA, "sigma ~ z"], TABLE, 20, weights="exposure", coef_prior=pcgam.normal(1, 20)
        )


@pytest.fixture(scope="module")
def recipe(fit, tmp_path_factory):
    return recipe_of(fit, tmp_path_factory.mktemp("recipe"))


def test_the_keys_of_the_fit(fit, recipe):
    assert recipe["sampler"] == "hamiltonian"
    assert isinstance(recipe["seed"], int)
    assert recipe["settings"]["thinning"] == fit.sample_stats.attrs["thinning"]
    assert set(recipe["posterior"]) == set(fit.posterior)
    assert set(recipe["sample_stats"]) == set(fit.sample_stats)
    smooths = fit.summary().smooths
    assert_array_equal(recipe["bayes_factors"][:2], smooths["bayes_factor"][:2])
    assert_array_equal(recipe["is_bound"][:2], smooths["bayes_factor_is_bound"][:2])


def test_the_keys_of_the_model(recipe):
    model = recipe["model"]
    assert_holds(
        model,
        formula=FORMULA,
        own_formulas={"sigma": "sigma ~ z"},
        weights_column="exposure",
        coef_prior={"mean": 1, "sd": 20},
        missing_values={"z": 2},
        dropped_rows=2,
        factors={},
    )
    assert_holds(model["family"], name="gaussian", link="identity", predicted=["sigma"])
    assert_holds(model["response"], expression="log(positive)", kind="number", width=1)


def test_the_keys_of_serial_noise_and_censoring(fit, recipe):
    series = recipe["model"]["series"]
    step = fit.posterior["rho"].attrs["step"]
    assert_holds(series, label="ar1(time, by=g)", step=step, U=0.8, alpha=0.1)
    assert series["time"]["expression"] == "time"
    assert series["by"]["expression"] == "g"
    censoring = recipe["model"]["censoring"]
    assert_holds(censoring, text=FORMULA.partition(" ~")[0], text_columns=[])
    assert [each["expression"] for each in censoring["values"]] == ["log(positive)"]
    assert [each["expression"] for each in censoring["conditions"]] == ["y < -0.5", "y > 2"]


def test_the_keys_of_the_rows(recipe):
    observations = recipe["model"]["observations"]
    y = USED["y"]
    assert_same(observations["y"], y)
    assert_same(observations["weights"], USED["exposure"])
    assert_same(observations["offset"], USED["z"] / 10)
    assert_same(observations["lower"], y.mask(y < -0.5, -np.inf))
    assert_same(observations["upper"], y.mask(y > 2, np.inf))
    assert_holds(observations, trials=None, levels={})
    table = recipe["model"]["table"]
    assert_same(table["index"]["numbers"], USED.index)
    assert_same(table["columns"]["x"]["values"], USED["x"])
    assert_holds(
        table["columns"]["g"], kind="text", levels=["a", "b", "c"], unit="", contrast="treatment"
    )


def test_the_keys_of_the_terms(recipe):
    mean, sigma = recipe["model"]["design"]["predictors"]
    assert_holds(sigma, parameter="sigma", offsets=[])
    assert [each["expression"] for each in mean["offsets"]] == ["z / 10"]
    terms = {term["label"]: term for term in mean["terms"]}
    curve = terms["s(x, by=late)"]
    ends = {"low": USED["x"].min(), "high": USED["x"].max()}
    assert_holds(curve, stated_prior={"U": 5, "alpha": 0.05}, shared=False, fixed_heights=True)
    assert_holds(curve["splines"], k=9, degree=4, order=3, cyclic=False, **ends)
    assert_holds(curve["arguments"][0], expression="x", kind="number", width=1, memory={}, **ends)
    assert_holds(curve["by"], expression="late", kind="factor", levels=[False, True])
    assert_holds(terms["s(hour)"]["splines"], low=0, high=24, k=6, cyclic=True)
    (coded,) = terms["C(g, contr.sum)"]["arguments"]
    assert_holds(coded, levels=["a", "b", "c"], contrast="sum", unit="", given_levels=False)
    assert_holds(
        terms["re(site, by=z)"], joint="(z | site)", centre=pytest.approx(USED["z"].mean())
    )


def test_the_keys_of_the_priors(fit, recipe):
    assert [each["smooth"]["label"] for each in recipe["smooths"]] == list(fit.posterior["smooth"])
    terms = [term["label"] for term in recipe["model"]["design"]["predictors"][0]["terms"]]
    _, late, cycle, *_ = recipe["smooths"]
    assert_holds(
        late["smooth"], term=terms.index("s(x, by=late)"), level=1, part="", coefficients=6
    )
    assert_holds(late["smooth"]["spectrum"], lowest=3, count=1)
    assert late["prior"] == {"U": 5, "alpha": 0.05}
    assert cycle["prior"] == {"shape": 2.5, "rate": 0.5}
    # The precision is the scale to the power -2.
    assert cycle["hyperprior"] == {"shape": 2.5, "rate": 0.5, "power": -2, "relative": False}


def test_the_keys_of_a_curves_spectrum_and_maps(tmp_path):
    fit = short_fit("y ~ x + s(x, k=7, U=4)", DATA, 20)
    recipe = recipe_of(fit, tmp_path)
    x = DATA["x"].to_numpy()
    smooth = pspline(x, 7)
    (saved,) = recipe["smooths"]
    assert_same(np.sort(saved["smooth"]["spectrum"]["eigenvalues"]), smooth.eigenvalues)
    assert_holds(saved["hyperprior"], shape=1, rate=pytest.approx(smooth.rate(4)), power=1)
    fixed = recipe["fixed_effects"]
    assert_holds(fixed, names=["Intercept", "x"], aliases=None, unidentified=[], confounded=[])
    _, line, _ = recipe["model"]["design"]["predictors"][0]["terms"]
    assert_same(line["means"], [x.mean()])
    # The basis has a row for the intercept, one for the term x, and then the splines. Both the term
    # and the smooth show the shared line among the effects, but it enters the predictor once.
    columns = np.column_stack([np.ones(len(x)), x - x.mean(), open_splines(x, x, 7)])
    splines = flat(fit.posterior["spline_coef"]) @ columns[:, 2:].T
    coefficients = flat(fit.posterior["coef"])
    link = coefficients @ (columns @ fixed["to_basis"]).T + splines
    assert_same(flat(fit.predict_draws(kind="link")), link)
    effect = coefficients @ (columns[:, 2:] @ fixed["to_effects"][2:]).T + splines
    assert_summarises(fit.partial_effect("s(x)", np.sort(x)), effect[:, np.argsort(x)])


def test_the_keys_of_trials_and_of_the_noise(tmp_path):
    fit, _ = fit_and_twin("repeated trials")
    observations = recipe_of(fit, tmp_path)["model"]["observations"]
    assert_same(observations["trials"], DATA["trials"])
    assert_same(observations["weights"], DATA["copies"])
    fit = short_fit("y ~ s(x, k=5)", DATA, 20, noise_prior=pcgam.gamma(3, 0.25))
    family = recipe_of(fit, tmp_path)["model"]["family"]
    assert_holds(family, noise_shape=3, noise_rate=0.25, known_sigma=None)
