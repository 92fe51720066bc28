"""Each term with each family and noise option fits, predicts, plots and reloads, or is refused."""

from operator import itemgetter

import numpy as np
import pytest
from fit_cases import DATA, GRAPH, hasty_fit
from numpy.testing import assert_allclose
from results_twin_families import DEFAULT_LINKS, INVERSE_LINKS, PRECISION_WEIGHTED, distribution
from results_twin_terms import flat
from scipy import special
from xarray.testing import assert_identical

import pcgam
from pcgam.families import FAMILIES
from pcgam.terms import PENALISED_TERMS

# Several terms share a model, which crosses them all in a quarter of the time.
TERMS = {
    "curves": "s(x, by=g, k=5) + s(hour, period=24, k=5) + s(when2, by=z, k=5) + offset(z / 50)",
    "groups": "flag + s(hour, by=g, k=5, shared=TRUE) + (z | region) + (s(x, k=5) | site)",
    "surfaces": "te(x, z, k=4) + ti(hour, exposure, k=4) + (1 | site)",
    "maps": "s(x, z, k=10) + mrf(region, graph=graph) + poly(hour, 2) + ns(exposure, 2) + cut(visit, 2)",
    "lags": (
        "s(x, k=6, knots='quantile') + s(z, k=5, shape='increasing') + signal(band0:band5, k=4) "
        "+ lagged(hour, 3, time=visit, k=4) + lagged(s(exposure, k=4), 3, time=visit, k=4)"
    ),
}
CENSORED = "censored(pmax(positive, 1), left=positive < 1)"
# Each has a response, what follows its terms, and options. TERMS stands for the terms themselves.
OPTIONS = {
    "gaussian": ("y", "", {}),
    "student_t": ("y", "", {"family": "student_t"}),
    "gamma": ("positive", "", {"family": "gamma"}),
    "beta": ("expit(y)", "", {"family": "beta"}),
    "tweedie": ("count * exposure", "", {"family": "tweedie"}),
    "poisson": ("count", "", {"family": "poisson", "weights": "exposure"}),
    "negative_binomial": ("count", "", {"family": "negative_binomial"}),
    "zero_inflated_poisson": ("count", "", {"family": "zero_inflated_poisson"}),
    "zero_inflated_negative_binomial": ("count", "", {"family": "zero_inflated_negative_binomial"}),
    "bernoulli": ("answer", "", {"family": "bernoulli"}),
    "binomial": ("cbind(wins, losses)", "", {"family": "binomial"}),
    "ordinal": ("pmin(count, 4)", "", {"family": "ordinal"}),
    "lognormal": ("positive", "", {"family": "lognormal", "weights": "exposure"}),
    "sinh_arcsinh": ("y", "", {"family": "sinh_arcsinh"}),
    "hurdle_gamma": ("catch", "", {"family": "hurdle_gamma"}),
    "hurdle_lognormal": ("catch", "", {"family": "hurdle_lognormal", "own": "sigma ~ g"}),
    "hurdle_poisson": ("count", "", {"family": "hurdle_poisson", "weights": "exposure"}),
    "hurdle_negative_binomial": ("count", "", {"family": "hurdle_negative_binomial"}),
    "zero_one_beta": ("pmin(catch / 12, 1)", "", {"family": "zero_one_beta"}),
    "the terms in skew": (
        "y",
        "",
        {"family": "sinh_arcsinh", "sigma": "~ g", "own": "skew ~ TERMS"},
    ),
    "latent grades": ("pmin(count, 4)", " + ar1(when2)", {"family": "ordinal"}),
    "latent hurdle": ("catch", " + ar1(when2)", {"family": "hurdle_gamma"}),
    "latent skewed": ("y", " + ar1(when2)", {"family": "sinh_arcsinh"}),
    "censored lognormal": (CENSORED, "", {"family": "lognormal"}),
    "known sigma": ("y", "", {"sigma": 0.5, "weights": "exposure"}),
    "sigma by level": ("y", "", {"sigma": "~ g"}),
    "the terms in sigma": ("y", "", {"own": "sigma ~ TERMS"}),
    # `when` is x in other units, so a latent process in it could take the curve of x for its own.
    "latent counts": ("count", " + ar1(when2)", {"family": "poisson"}),
    "latent": ("y", " + ar1(when2, latent=TRUE)", {}),
    "serial": ("y", " + ar1(when, by=g)", {}),
    "serial, smooth sigma": ("y", " + ar1(when)", {"own": "sigma ~ s(z, k=5)"}),
    "censored": (CENSORED, "", {}),
    "censored student_t": (CENSORED, "", {"family": "student_t"}),
    "censored gamma": (CENSORED, "", {"family": "gamma"}),
    "censored, serial": (CENSORED, " + ar1(when, by=g)", {}),
}
RESPONSES = {
    **{name: itemgetter(name) for name in ("y", "positive", "count", "catch")},
    "expit(y)": lambda rows: special.expit(rows.y),
    "count * exposure": lambda rows: rows["count"] * rows.exposure,
    "answer": lambda rows: rows.answer == "yes",
    "cbind(wins, losses)": itemgetter("wins"),
    "pmin(catch / 12, 1)": lambda rows: np.minimum(rows.catch / 12, 1),
}
RNG = np.random.default_rng(2)
TABLE = DATA.assign(
    when2=DATA.when.sample(frac=1, random_state=1).array,
    visit=np.arange(len(DATA))[::-1],
    catch=DATA.positive * (RNG.random(len(DATA)) < 0.7),
    **{f"band{number}": RNG.normal(size=len(DATA)) for number in range(6)},
)
# The quick run gives every second option one set of terms, in turn, and the slow run has the rest.
PAIRS = [
    pytest.param(
        name,
        terms,
        id=f"{name}-{terms_name}",
        marks=[] if row % (2 * len(TERMS)) == 2 * column else pytest.mark.slow,
    )
    for row, name in enumerate(OPTIONS)
    for column, (terms_name, terms) in enumerate(TERMS.items())
]
pytestmark = pytest.mark.filterwarnings("ignore:Dropped 3 of .*the history of")


def test_no_family_or_term_is_left_out():
    assert set(FAMILIES) <= set(OPTIONS)
    models = [
        pcgam.Model(f"y ~ {terms}", TABLE, context={"graph": GRAPH}) for terms in TERMS.values()
    ]
    crossed = {type(term) for model in models for term in model._plan.inputs.design.terms}
    assert set(PENALISED_TERMS.values()) <= crossed


def assert_terms_add_up(fit):
    parts = fit.predict_draws(kind="terms")
    assert_allclose(parts.sum("term"), fit.predict_draws(kind="link"), atol=1e-7)


def assert_mean_and_density_follow_the_predictors(fit, response, options):
    """Compare with SciPy's distribution at the draws of each parameter."""
    family = options.get("family", "gaussian")
    rows = TABLE.loc[fit.data.index]
    names = [*FAMILIES[family].with_formula, *({"nu", "power"} & set(fit.posterior))]
    own = {name: flat(fit.predict_draws(parameter=name)) for name in names}
    centre = INVERSE_LINKS[DEFAULT_LINKS[family]](flat(fit.predict_draws(kind="link")))
    weights = rows[options["weights"]].to_numpy() if "weights" in options else 1.0
    trials = (rows.wins + rows.losses).to_numpy() if family == "binomial" else 1
    expected = distribution(family, centre, own, weights, trials)
    mean = centre if family in ("student_t", "binomial") else expected.mean()
    assert_allclose(flat(fit.predict_draws()), mean, rtol=1e-5, atol=1e-7)

    if response != CENSORED:
        scores = expected.log_density(RESPONSES[response](rows).to_numpy(dtype=float))
        repeats = 1.0 if family in PRECISION_WEIGHTED else weights
        (found,) = fit.to_datatree(log_likelihood=True)["log_likelihood"].data_vars.values()
        assert_allclose(flat(found), repeats * scores, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("name", "terms"), PAIRS)
def test_it_fits_predicts_plots_and_reloads(name, terms, tmp_path):
    response, rest, options = OPTIONS[name]
    options = {"context": {"graph": GRAPH}} | options
    own = [options.pop("own").replace("TERMS", terms)] if "own" in options else []
    fit = hasty_fit([f"{response} ~ {terms}{rest}", *own], TABLE, draws=25, **options)
    predicted = fit.predict(TABLE.head(40), point="median")
    assert (predicted["lower"] < predicted["upper"]).all()
    # A skew with the same terms can carry the signal in place of the location.
    kind = "mean" if name == "the terms in skew" else "link"
    estimates = fit.predict(kind=kind, prob=None)["estimate"]
    assert abs(np.corrcoef(estimates, np.sin(fit.data.x))[0, 1]) > 0.5
    assert np.isfinite(fit.predict_draws(kind="observation")).all()
    if not rest:
        assert_terms_add_up(fit)
    if not rest and name != "ordinal":
        assert_mean_and_density_follow_the_predictors(fit, response, options)
    assert sum(ax.has_data() for ax in fit.plot(residuals=True).axes) >= 3
    fit.save(tmp_path / "fit.nc")
    loaded = pcgam.load(tmp_path / "fit.nc")
    assert_identical(loaded.predict(TABLE.head(40), point="median"), predicted)
    assert str(loaded) == str(fit)


@pytest.mark.parametrize("terms", TERMS.values(), ids=TERMS)
@pytest.mark.parametrize("family", sorted(set(FAMILIES) - {"gaussian"}))
def test_the_other_pairs_are_refused_by_name(family, terms):
    response, options = OPTIONS[family][0], {"family": family, "context": {"graph": GRAPH}}
    refused = {"ar1": f"{response} ~ {terms} + ar1(when, latent=FALSE)"}
    if "sigma" not in FAMILIES[family].with_formula:
        refused["sigma"] = [f"{response} ~ {terms}", "sigma ~ g"]
    if family not in ("student_t", "gamma", "lognormal", "sinh_arcsinh"):
        refused["censor"] = f"censored(count, left=count < 1) ~ {terms}"
    for word, formula in refused.items():
        with pytest.raises(pcgam.FormulaError, match=f"(?is)(?=.*{word})(?=.*{family})"):
            pcgam.Model(formula, TABLE, **options)
