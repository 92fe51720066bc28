"""A call in R's spelling is the same model as its translation, and says how it differs from R's."""

import numpy as np
import pytest
from fit_cases import DATA, GRAPH, hasty_fit
from numpy.testing import assert_allclose

import pcgam

TABLE = DATA.assign(n=DATA.wins + DATA.losses, t=np.arange(len(DATA)), grade=DATA["count"] % 3)
CONTEXT = {"nb": GRAPH}


def note_of(fit):
    return "".join(note for note in fit.summary().notes if "R's model" in note)


def assert_same_fit(pasted, own):
    assert_allclose(pasted.posterior["coef"], own.posterior["coef"])
    assert_allclose(pasted.predict_draws(TABLE.head(3)), own.predict_draws(TABLE.head(3)))


@pytest.mark.parametrize(
    ("in_r", "ours", "said"),
    [
        ("s(x, bs='cr', k=10L)", "s(x, k=10)", "P-splines stand for the basis 'cr'"),
        ("s(x, bs='ts') + s(z, bs='tp', k=5)", "s(x) + s(z, k=5)", "and not to zero"),
        ("s(x, k=-1, by=NA, fx=FALSE, m=NA)", "s(x)", ""),
        ("s(x, k=3)", "s(x, k=3, degree=2)", ""),
        ("s(x, bs='ps', m=c(2, 2), k=8)", "s(x, k=8)", ""),
        ("s(x, bs='ps', m=c(1, 3), k=8)", "s(x, k=8, degree=2, order=3)", ""),
        ("s(x, bs='ps', m=1, k=8)", "s(x, k=8, degree=2, order=1)", ""),
        ("s(x, bs='bs', m=c(2, 1), k=8)", "s(x, k=8, degree=2, order=1)", "basis 'bs'"),
        ("s(x, bs='cr', m=1, k=8)", "s(x, k=8)", "basis 'cr'"),
        ("s(x, by=g, m=1, k=6)", "s(x, by=g, k=6, order=1)", ""),
        ("s(x, by=g, id=1, k=6)", "s(x, by=g, k=6, shared=TRUE)", ""),
        ("s(x, site, bs='fs', m=1, k=5, xt='cr')", "(s(x, k=5) | site)", ""),
        ("s(x, site, bs='fs', m=1, k=5)", "(s(x, k=5, order=1) | site)", ""),
        ("s(z, bs='mpd', k=5)", "s(z, k=5, shape='decreasing')", "basis 'mpd'"),
        ("s(x, bs='mpi', k=5)", "s(x, k=5, shape='increasing')", "basis 'mpi'"),
        ("s(hour, bs='cc', k=6, knots=c(1, 25))", "s(hour, k=6, period=24)", "basis 'cc'"),
        ("t2(x, z, k=c(3, 4))", "te(x, z, k=[3, 4], degree=[2, 3])", "te() stands for t2()"),
        ("te(x, z, bs='tp', m=c(2, 1), k=4)", "te(x, z, k=4, order=[2, 1])", "basis 'tp'"),
        ("s(x, z, bs='ts', k=10, m=2)", "s(x, z, k=10)", "not to zero"),
        ("s(x, site, bs='re')", "(0 + x | site)", ""),
        ("s(g, site, bs='re')", "(1 | g:site)", ""),
        ("s(region, bs='mrf', xt=list(nb=nb))", "mrf(region, graph=nb)", ""),
        ("x + ar(time=t, gr=g, p=1)", "x + ar1(t, by=g)", "counts rows"),
        ("x + ar(t)", "x + ar1(t)", "counts rows"),
        ("1|site", "(1 | site)", ""),
        ("ordered(g)", "g", "treatment contrasts"),
        ("splines::ns(x, 3) + mgcv::s(z, k=5)", "ns(x, 3) + s(z, k=5)", ""),
        ("s(grade, bs='re')", "(1 | grade)", "grade is read as groups"),
        ("s(site, bs='re')", "(1 | site)", ""),
        ("s(x, by=g, bs='cr', k=5)", "s(x, by=g, k=5)", "as if + g were there"),
    ],
)
def test_terms(in_r, ours, said):
    pasted, own = (hasty_fit(f"y ~ {terms}", TABLE, 25, context=CONTEXT) for terms in (in_r, ours))
    assert_same_fit(pasted, own)
    assert said in note_of(pasted)
    assert bool(said) == bool(note_of(pasted))


@pytest.mark.parametrize(
    "knots",
    [{"hour": [0.5, 12, 24.5]}, "list(hour=c(0.5, 24.5))", "list(hour=seq(1, 25, length=4))"],
)
def test_knots_give_a_cycle_its_period(knots, tmp_path):
    formula = "y ~ te(hour, x, bs=c('cc', 'cr'), k=4)"
    pasted = hasty_fit(formula, TABLE, 25, knots=knots, method="REML", discrete=True)
    assert_same_fit(pasted, hasty_fit("y ~ te(hour, x, k=4, period=[24, None])", TABLE, 25))
    assert "not chosen by REML" in note_of(pasted)
    pasted.save(tmp_path / "fit.nc")
    loaded = pcgam.load(tmp_path / "fit.nc")
    assert loaded.formula == "y ~ te(hour, x, k=4, period=[24, None])"
    assert note_of(loaded) == note_of(pasted)


@pytest.mark.parametrize(
    ("formula", "family", "own_formula", "options", "said"),
    [
        ("count ~ x", "poisson()", None, {"family": "poisson"}, ""),
        ("count ~ x", "nb(theta=3)", None, {"family": "negative_binomial"}, "theta=3 is not used"),
        ("count ~ x", "quasipoisson", None, {"family": "negative_binomial"}, "stands for quasi"),
        ("positive ~ x", "Gamma(link=log)", None, {"family": "gamma"}, ""),
        ("positive ~ x", "Gamma", None, {"family": "gamma"}, "the inverse"),
        ("positive ~ x", "gaussian('log')", None, {"link": "log"}, ""),
        ("positive ~ x", "lognormal('identity')", None, {"family": "lognormal"}, ""),
        ("grade ~ x", "ocat(R=3)", None, {"family": "ordinal"}, ""),
        ("grade ~ x", "cumulative(probit)", None, {"family": "ordinal", "link": "probit"}, ""),
        (
            "wins | trials(n) ~ x",
            'binomial(link="cloglog")',
            "cbind(wins, losses) ~ x",
            {"family": "binomial", "link": "cloglog"},
            "is a probability",
        ),
        ("list(y ~ x, ~ z)", "gaulss()", ["y ~ x", "sigma ~ z"], {}, ""),
        (["y ~ x", "~ z"], "gaussian", ["y ~ x", "sigma ~ z"], {}, ""),
        (
            ["y ~ x", "~ 1", "~ z", "~ 1"],
            "shash",
            ["y ~ x", "skew ~ z"],
            {"family": "sinh_arcsinh"},
            "",
        ),
        (
            "bf(count ~ x, hu ~ z)",
            "hurdle_poisson()",
            ["count ~ x", "zero ~ z"],
            {"family": "hurdle_poisson"},
            "",
        ),
        (
            "count ~ x",
            "hurdle_poisson()",
            ["count ~ x", "zero ~ 1"],
            {"family": "hurdle_poisson"},
            "",
        ),
    ],
)
def test_families(formula, family, own_formula, options, said):
    pasted = hasty_fit(formula, TABLE, 25, family=family)
    assert_same_fit(pasted, hasty_fit(own_formula or formula, TABLE, 25, **options))
    assert said in note_of(pasted)
    assert bool(said) == bool(note_of(pasted))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ s(hour, bs='cc')", {}, "give the length of the cycle"),
        ("y ~ te(hour, x, bs=c('cc', 'cr'))", {}, r"write te\(hour, x, period=\[24, None\]\)"),
        (
            "y ~ s(hour, bs='cc')",
            {"knots": {"hours": [0, 24]}},
            "'hours', which is the covariate of",
        ),
        ("y ~ s(x)", {"knots": [1, 2]}, "must name its covariates"),
        ("y ~ s(x, fx=TRUE)", {}, "no penalty"),
        ("y ~ s(x, m=c(2, 0))", {}, "keeps its straight part"),
        ("y ~ s(x, m=1, order=2)", {}, "Keep one"),
        ("y ~ s(x, by=g, id=1) + s(z, by=g, id=1)", {}, "cannot share"),
        ("y ~ s(x, z, bs='re')", {}, "takes factors"),
        ("y ~ te(x, g, bs=c('cr', 're'))", {}, r"bs='re'.*\(s\(x\) \| g\)"),
        ("y ~ s(x, g, bs='sz')", {}, r"s\(x\) \+ \(s\(x\) \| g\)"),
        ("y ~ s(x)", {"select": True}, "already shrinks"),
        ("y ~ x + ar(t, p=2)", {}, "first order"),
        ("y ~ x + ar()", {}, "column of times"),
        ("positive ~ x", {"family": "Gamma(inverse)"}, "no link 'inverse'"),
        ("flag ~ x", {"family": "binomial(probit)", "link": "logit"}, "disagree"),
        (["count ~ x", "~ z", "~ 1"], {"family": "twlss()"}, "power, which is constant"),
        (["positive ~ x", "~ z"], {"family": "hurdle_gamma"}, "names no parameter"),
        ("y ~ x", {"method": "laplace"}, "not known"),
    ],
)
def test_a_change_of_meaning_is_refused(formula, options, message):
    with pytest.raises(pcgam.FormulaError, match=message):
        pcgam.Model(formula, TABLE, **options)


@pytest.mark.parametrize(
    ("formula", "family", "offered"),
    [
        ("count ~ x", "zero_inflated_binomial", None),
        ("count ~ x", "hurdle_cumulative", None),
        ("count ~ x", "poison", "poisson"),
        ("y ~ ma(x)", "gaussian", None),
        ("y ~ lgo(x)", "gaussian", "log"),
    ],
)
def test_only_a_slip_of_the_fingers_gets_a_suggestion(formula, family, offered):
    with pytest.raises(pcgam.FormulaError) as caught:
        pcgam.Model(formula, TABLE, family=family)
    assert (f"Did you mean {offered!r}" in str(caught.value)) == bool(offered)
    assert ("Did you mean" in str(caught.value)) == bool(offered)


def test_what_was_always_accepted_keeps_its_text():
    formula = 'y~s(x,bs="ps",k=8)+s(hour, bs="cc", period=24, k=5) + s(site,bs="re")'
    assert hasty_fit(formula, TABLE, 25).formula == formula


def test_an_ordered_factor_is_told_of_its_first_curve():
    table = TABLE.assign(g=TABLE.g.astype("category").cat.as_ordered())
    note = note_of(hasty_fit("y ~ g + s(x, by=g, k=5)", table, 25, method="REML", select=False))
    assert "a curve for the first level too" in note
    assert "own intercept" not in note
