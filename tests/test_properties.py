"""Whatever the formula or the table, there is a fit or one of our errors; and units do not matter."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from input_cases import quick, table

import pcgam

DATA = table().assign(day=pd.date_range("2020-01-01", periods=60))
FAMILIES = ["gaussian"] * 6 + ["student_t", "poisson", "negative_binomial", "binomial"]
seeds = st.integers(0, 2**32 - 1)
pick = st.sampled_from


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )


def assert_finite_or_refused(formula, data, valid=False, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcgam.DataWarning)
        try:
            fit = quick(formula, data, draws=10, progress=False, **options)
        except (pcgam.FormulaError, pcgam.DataError) as error:
            assert not valid, error
            assert len(str(error)) > 30
            return
        for name, draws in fit.posterior.items():
            if name == "coef":  # Those that are not identified are NaN throughout.
                draws = draws.dropna("coefficient", how="all")
            # A curve held at its base model has an infinite precision.
            assert (draws > 0 if name == "tau" else np.isfinite(draws)).all()
        again = fit.predict(data, kind="link", prob=None)["estimate"]
        assert np.isfinite(again).sum() >= fit.n_obs


def filled(templates, *parts):
    return st.builds(str.format, pick(templates), *parts)


columns = pick(["x", "z", "g", "h", "count", "day"])
constants = pick(["0", "1", "2", "-1", "0.5", "5", "1e300", "TRUE", "NULL", "'a'", "c(4, 5)"])
CALLS = [
    "log({})", "sqrt({})", "exp({})", "scale({})", "factor({})", "as.numeric({})", "poly({}, 2)",
    "I({} + {})", "I({} * {})", "I({} / {})", "I({}^{})", "I({} > {})", "I({} == {})", "I(!{})",
    "I({} %in% {})", "I({} %% {})", "I({} & {})", "I({0} - mean({0}))", "cbind({}, {})",
    "ifelse({}, {}, 1)", "interaction({}, {})", "relevel({}, {})", "C({}, {})", "round({}, {})",
]  # fmt: skip
expressions = st.recursive(
    columns, lambda inner: filled(CALLS, inner, inner | constants), max_leaves=3
)
arguments = filled(
    ["{}={}"],
    pick(["k", "degree", "order", "U", "alpha", "period", "by", "bs", "prior"]),
    constants,
)
SPECIALS = [
    "s({})", "s({}, by={}, k=6)", "s({0}, {2})", "te({}, {}, k=4)", "te({}, {}, {})", "(1 | {})",
    "(0 + {} | {})", "(1 | {}/{})", "re({0}, {2})", "offset({})", "s({}, prior=pc_sd(1))",
]  # fmt: skip
rights = st.recursive(
    expressions | filled(SPECIALS, expressions, expressions, arguments) | pick(["0", "1", "."]),
    lambda inner: filled(
        ["{} + {}"] * 6 + ["{}:{}", "{} * {}", "{}/{}", "{} - {}", "({} + {})^2"], inner, inner
    ),
    max_leaves=4,
)


@examples(250)
@given(st.just("y") | expressions, rights)
def test_any_formula(left, right):
    assert_finite_or_refused(f"{left} ~ {right}", DATA)


# No two of these have a column in common, so that any sum of one from each is a sound model.
SOUND_TERMS = [
    ["x", "log(x)", "poly(x, 2)", "s(x)", "s(sqrt(x), k=6, U=4)",
     "s(x, by=h, k=5)", "x * h", "(0 + x | h)"],
    ["z", "I(z > 0)", "s(z, order=1)", "te(z, day, k=4)", "ti(z, day, k=4)",
     "s(day, period=7, k=5)", "1"],
    ["g", "C(g, Sum)", "(1 | g)", "I(g == 'a')", "relevel(g, 'b')", "0 + g", "1"],
]  # fmt: skip
RESPONSES = {"poisson": "count", "negative_binomial": "count", "binomial": "count > 2"}


@examples(60)
@given(st.tuples(*map(pick, SOUND_TERMS)).flatmap(st.permutations), pick(FAMILIES))
def test_a_sound_formula_is_never_refused(terms, family):
    formula = f"{RESPONSES.get(family, 'y')} ~ {' + '.join(terms)}"
    assert_finite_or_refused(formula, DATA, valid=True, family=family)


PIECES = [*"xgs()()+-*/:^|,=.012~`'[] ", "I(", "s(", "log(", "%in%", "k=", "by=", "offset(", "é"]


@examples(300)
@given(
    st.lists(pick(PIECES), max_size=9).map("".join) | st.text(max_size=9),
    pick(["{}", "I({})", "s({})", "({}|g)"]),
)
def test_any_text(text, template):
    valid = text.strip() == "x" and "|" not in template
    assert_finite_or_refused("y ~ " + template.format(text), DATA, valid)


NUMBERS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "counts": lambda rng, n: rng.poisson(3, n),
    "binary": lambda rng, n: rng.random(n) < 0.5,
    "skewed": lambda rng, n: np.exp(rng.normal(0, 4, n)),
    "far": lambda rng, n: 1e9 + rng.random(n),
    "huge": lambda rng, n: 1e39 * rng.random(n),
    "tiny": lambda rng, n: 1e-38 * rng.random(n),
    "line": lambda rng, n: np.arange(n),
    "constant": lambda rng, n: np.full(n, 0.1),
    "wild": lambda rng, n: np.where(np.arange(n) == 1, 1e7, rng.poisson(3, n)),
    "dates": lambda rng, n: pd.to_datetime(rng.integers(0, 10**9, n), unit="s"),
}
LABELS = {
    "two": lambda rng, n: rng.choice(["a", "b"], n),
    "uneven": lambda rng, n: rng.choice(["a", "b", "c"], n, p=[0.7, 0.25, 0.05]),
    "declared": lambda rng, n: pd.Categorical(rng.choice(["a", "b"], n), ["c", "b", "a"]),
}
cells = st.sampled_from([None, np.nan, pd.NA, np.inf, "n.d.", "", 0, True, pd.Timestamp(0)])
MODELS = [
    "x + z", "g * x", "s(x)", "g + s(x, by=g, k=6)", "s(x, k=8) + s(z, k=8)", "s(x, by=z, k=6)",
    "te(x, z, k=4)", "x + (1 | g)", "(0 + x | g)", "s(x, period=3, k=6)", "poly(x, 2) + offset(z)",
    "s(x, k=6, prior=gamma(1, 0.01))",
]  # fmt: skip


@st.composite
def frames(draw):
    rng, n = np.random.default_rng(draw(seeds)), draw(pick([40, 40, 40, 12, 5, 3, 1, 0]))
    makers = NUMBERS | LABELS
    kinds = {name: draw(pick(list(NUMBERS))) for name in "yxzw"} | {
        "g": draw(pick(list(makers)[::-1]))
    }
    frame = pd.DataFrame({name: makers[kind](rng, n) for name, kind in kinds.items()})
    for name, cell in draw(st.lists(st.tuples(pick("yxg"), cells), max_size=1 if n else 0)):
        frame[name] = pd.Series([cell, *frame[name][1:]], dtype=object)
    return frame


@examples(200)
@given(frames(), pick(MODELS), pick(FAMILIES), pick([None, None, None, "w"]))
def test_any_frame(frame, right, family, weights):
    assert_finite_or_refused(f"y ~ {right}", frame, family=family, weights=weights)


SOUND_RESPONSES = {
    "gaussian": ["normal", "counts", "binary", "skewed", "far"],
    "student_t": ["normal", "far"],
    "poisson": ["counts", "binary", "line"],
    "negative_binomial": ["counts", "binary"],
    "binomial": ["binary"],
}
SOUND_COVARIATES = ["normal", "line", "dates", "huge", "tiny"]


@examples(100)
@given(
    st.data(),
    seeds,
    pick([m for m in MODELS if "offset" not in m and "period" not in m]),
    pick(FAMILIES),
)
def test_a_sound_frame_is_never_refused(choices, seed, right, family):
    rng, kinds = np.random.default_rng(seed), {"y": SOUND_RESPONSES[family], "x": SOUND_COVARIATES}
    frame = pd.DataFrame({name: NUMBERS[choices.draw(pick(kinds[name]))](rng, 80) for name in "yx"})
    frame = frame.assign(
        z=rng.normal(size=80), g=LABELS[choices.draw(pick(["two", "declared"]))](rng, 80)
    )
    frame = frame.sort_values(choices.draw(pick("yxg")))
    assume(frame["y"].dtype == float or not frame["y"].equals(frame["x"]))
    assert_finite_or_refused(f"y ~ {right}", frame, valid=True, family=family)


INVARIANT = [
    "{g} + {x} + poly({z}, 2)",
    "{z} + s({x})",
    "s({x}, by={g}, k=8)",
    "s({x}, k=10) + s({z}, k=10)",
    "s({x}, k=10) + (1 | {g})",
    "te({x}, {z}, k=5)",
]
PLAIN_NAMES = {name: name for name in "yxzg"}


def results(right, data, names=PLAIN_NAMES, scale=1.0, shift=0.0):
    """Return draws of the fitted values, sigma and degrees of freedom, in the table's first units."""
    formula = ("{y} ~ " + right).format(**{key: f"`{name}`" for key, name in names.items()})
    fit = quick(formula, data.rename(columns=names), chains=20, draws=100)
    fitted = fit.predict_draws().sel(obs=[0, 1, 2, 3])
    pieces = [(fitted - shift) / scale, fit.posterior["sigma"] / scale, fit.posterior.get("edf")]
    return np.dstack([piece for piece in pieces if piece is not None])


def assert_same_posterior(first, second):
    for power in (1, 2):
        # Chains are independent, so the spread of their means gives the Monte Carlo error.
        centre, sd = first.mean(axis=(0, 1)), first.std(axis=(0, 1))
        means = np.array([(((d - centre) / sd) ** power).mean(axis=1) for d in (first, second)])
        error = np.sqrt(means.var(axis=1, ddof=1).sum(axis=0) / means.shape[1])
        assert (error < 0.1 * power**2).all()
        assert (np.abs(means[0].mean(axis=0) - means[1].mean(axis=0)) < 5 * error).all()


@pytest.mark.parametrize("right", INVARIANT)
def test_units_and_origin_change_nothing(right):
    reference = results(right, DATA)
    for scale, shift in [(1e6, 0), (1, 1e9), (1e6, 1e9), (1e-6, 0)]:
        moved = DATA.assign(**{name: DATA[name] * scale + shift for name in "yxz"})
        assert_same_posterior(reference, results(right, moved, scale=scale, shift=shift))


@examples(12)
@given(
    pick(["g * x", "x + I(x^2)", "g + s(x, k=6)", "s(x, by=g, k=5)", "x + zeros"]),
    pick(["poisson", "negative_binomial", "binomial"]),
    pick([(1, 2000), (1e-3, 1), (1e4, -1e6)]),
    st.permutations("abc"),
)
def test_counts_and_events_ignore_origin_units_and_coding(right, family, move, labels):
    # The rows of `zeros` have no count and no event, so its coefficient is separated.
    data = DATA.assign(zeros=(DATA["count"] == 0) & (DATA["h"] == "u"))
    renamed = data["g"].map(dict(zip("abc", labels, strict=True)))
    moved = data.assign(x=data["x"] * move[0] + move[1], g=renamed, zeros=~data["zeros"])

    def links(data):
        fit = quick(f"{RESPONSES[family]} ~ {right}", data, family=family, chains=20, draws=100)
        return fit.predict_draws(data.sort_values("count", kind="stable")[::12], kind="link").values

    assert_same_posterior(links(data), links(moved))


names = st.text(st.characters(categories=["L", "N", "P", "Zs"]), min_size=1, max_size=6)


@examples(12)
@given(pick(INVARIANT), seeds, st.lists(names, min_size=4, max_size=4, unique=True))
def test_row_order_and_names_change_nothing(right, seed, new_names):
    data = DATA[list("yxzg")]
    renamed = dict(zip("yxzg", new_names, strict=True))
    shuffled = data.sample(frac=1, random_state=seed)
    assert_same_posterior(results(right, data), results(right, shuffled, renamed))
