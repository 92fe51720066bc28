"""A formula that is wrong, unsafe or too large is refused, with the cause and a way out."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from input_cases import N, assert_refused, table

import pcgam
from pcgam import DataError, FormulaError, limits

DATA = table()
visible_to_the_caller = np.arange(N)

MISTAKES = {
    "y ~ s(cuont)": ["no column 'cuont'", "Did you mean 'count'?"],
    "y ~ X": ["Did you mean 'x'?"],
    "y ~ s(x, degre=2)": ["degre=", "Did you mean 'degree'?"],
    "y ~ lgo(x)": ["lgo()", "Did you mean 'log'?"],
    "y ~ visible_to_the_caller": ["no column 'visible_to_the_caller'"],
    "y": ["one ~"],
    "~ x": ["needs a response"],
    "y ~ x ~ z": ["one ~"],
    "y ~ 0": ["nothing to estimate"],
    "y ~ 2 * x": ["I(2 * x)"],
    "y ~ x > 3": ["I(x > 3)"],
    "y ~ x - z": ["z is not in the formula", "I(a - b)"],
    "y ~ x - offset(z)": ["offset(z) is not in the formula"],
    "y ~ . - cuont": ["cuont", "Did you mean 'count'?"],
    "y ~ I(2 * x %% 3)": ["R would apply %%", "brackets"],
    "y ~ I(count + 1 %in% c(1, 2))": ["R would apply %in%"],
    "y ~ I(x %in% z)": ["fixed values"],
    "y ~ I(g == c('a', 'b'))": ["%in%"],
    "y ~ x %in% (g + h)": ["one factor"],
    "y ~ scale(poly(x, 2))": ["several columns"],
    "y ~ s(poly(x, 2))": ["several columns"],
    "y ~ s(x):g": ["s(x, by=g)"],
    "y ~ log(s(x))": ["term of its own", "s(log(x))"],
    "s(y) ~ x": ["right of the ~"],
    "y ~ s(x) + s(x, k=5)": ["s(x) is in the formula 2 times"],
    "y ~ s(x, k=5, k=6)": ["k= is given twice"],
    "y ~ s(x, by='g')": ["without quotes"],
    "y ~ factor('g')": ["without quotes"],
    "y ~ relevel(g, ref='d')": ["'d' is not a level", "'a', 'b', 'c'"],
    "y ~ s(x, k=10, U=10)": ["U=10", "at least 2", "below 10"],
    "y ~ s(count, U=8)": ["U=8", "below 6"],
    "y ~ s(x, U=1)": ["U=1", "at least 2"],
    "y ~ s(x, alpha=1)": ["alpha", "between 0 and 1"],
    "y ~ s(x, k=7.5)": ["whole number", "7.5"],
    "y ~ s(x, period=0)": ["period", "above 0"],
    "y ~ mrf(g)": ["graph=name", "context="],
}
HABITS = {
    "y ~ x^2": ["I(x^2)"],
    "y ~ log(x)**2": ["I(log(x)^2)"],
    "y ~ s(x, bs='cc')": ["If that is one cycle, write s(x, period="],
    "y ~ s(x, bs='fs')": ["(s(x) | g)"],
    "y ~ s(g, bs='mrf')": ["mrf(g, graph=name)"],
    "y ~ s(x, sp=0.1)": ["U="],
    "y ~ s(x, fx=TRUE)": ["ns("],
    "y ~ Q('x')": ["backquotes"],
    "y ~ data$x": ["in place of data$x"],
    "y ~ x + 1 | g": ["(1 | group)"],
    "y ~ (0 + h | g)": ["is a factor", "(1 | g:h)"],
}


@pytest.mark.parametrize(("formula", "phrases"), [*MISTAKES.items(), *HABITS.items()])
def test_error_gives_the_cause_and_our_spelling(formula, phrases):
    assert_refused(FormulaError, phrases, formula, DATA)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("y ~ s", "(x + z"),
        ("y ~ x", ") + z"),
        ("y ~ x ", "z"),
        ("y ~ x ", "+"),
        ("y ~ x + ", "* z"),
        ("y ~ x ", "? z"),
        ("y ~ ", "`x"),
        ("y ~ x ", "− z"),
        ("y ~ s(x, bs=", "“ps”)"),
        ("y ~ log(x + ", ")"),
    ],
)
def test_a_caret_points_at_a_syntax_error(before, after):
    with pytest.raises(FormulaError) as error:
        pcgam.Model(before + after, DATA)
    *_, shown, carets = str(error.value).split("\n")
    assert shown[carets.index("^") :] == after


@pytest.mark.parametrize(
    "term",
    [
        "open({path!r}, 'w')",
        "s(x, k=open({path!r}, 'w'))",
        "np.save({path!r}, x)",
        "I(x.tofile({path!r}))",
        "I((x).tofile({path!r}))",
        "I([open({path!r}, 'w') for i in x])",
    ],
)
def test_a_formula_runs_no_python(term, tmp_path):
    with pytest.raises(FormulaError):
        pcgam.Model("y ~ " + term.format(path=(tmp_path / "made").as_posix()), DATA)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("own", "phrase"),
    [
        (lambda x: x - x.mean(), "depends on other rows"),
        (np.cumsum, "depends on other rows"),
        (lambda x: x[:3], "one for each row"),
        (lambda x: np.where(x > 3, "high", "low"), "must return numbers"),
    ],
)
def test_own_function_must_work_row_by_row(own, phrase):
    assert_refused(FormulaError, ["own()", phrase], "y ~ own(x)", DATA, context={"own": own})


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"family": "Poisson"}, "Did you mean 'poisson'?"),
        ({"sigma": "g"}, "'~ season'"),
        ({"sigma": "x"}, "'~ season'"),
        ({"sigma": -1}, "above 0"),
        ({"sigma": 1e-300}, "between 1e-40 and 1e+40"),
        ({"sigma": 1, "family": "poisson"}, "no noise sd"),
        ({"context": ["k"]}, "must be a dict"),
    ],
)
def test_a_bad_option_is_named(options, phrase):
    assert_refused(FormulaError, [phrase], "count ~ x", DATA, **options)


def test_swapped_formula_and_data():
    assert_refused(FormulaError, ["It comes first"], DATA, "y ~ x")


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[2] / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| ([\d,e]+) \| `([A-Z_]+)` \|", page)
    stated = {name: float(value.replace(",", "")) for value, name in rows}
    assert stated == {name: value for name, value in vars(limits).items() if name.isupper()}


LETTERS = [f"x{i}" for i in range(40)]
ROWS = np.arange(6000)
LARGE = pd.DataFrame({"y": np.sin(ROWS), "x": np.cos(ROWS), "id": [f"p{i // 2}" for i in ROWS]})
TOO_LARGE = {
    "long": (" + ".join(["x"] * 3000), ["10,000"]),
    "nested": ("(" * 500 + "x" + ")" * 500, ["nested", "20"]),
    "long expression": ("I(" + "-" * 3000 + "x)", ["200"]),
    "power": ("I(x^9^9^9)", ["power", "100"]),
    "product": ("*".join(LETTERS), ["1,000 terms"]),
    "crossed": (f"({' + '.join(LETTERS)})^9", ["1,000 terms"]),
    "crossed often": ("(x + id)^1000000", ["1 to 9"]),
    "poly": ("poly(x, 10^6)", ["poly", "15"]),
    "k": ("s(x, k=10**6)", ["s(x, k=10**6)", "1,000"]),
    "surface": ("te(x, y, k=500)", ["te(x, y", "2,500"]),
    "ID": ("id", ["id", "3,000", "2,500", "(1 | id)"]),
    "ID in by": ("s(x, by=id)", ["s(x, by=id)", "50,000"]),
    "number as factor": ("factor(x):id", ["factor(x):id", "2,500"]),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_too_large_a_model_is_refused_before_anything_large_is_made(case):
    right, phrases = TOO_LARGE[case]
    tracemalloc.start()
    try:
        assert_refused(FormulaError, phrases, f"y ~ {right}", LARGE)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize(
    ("graph", "phrase"),
    [
        ({"a": ["b"], "b": ["a"]}, "'g' has 'c'"),
        ({"a": ["b"], "b": [], "c": []}, "both directions"),
        ({"a": ["a"], "b": [], "c": []}, "its own neighbour"),
        ({"a": "b", "b": "a", "c": []}, "as a list"),
    ],
)
def test_a_faulty_graph_is_explained(graph, phrase):
    assert_refused(DataError, [phrase], "y ~ mrf(g, graph=near)", DATA, context={"near": graph})


def test_trials_with_other_additions_of_brms_are_refused():
    with pytest.raises(pcgam.FormulaError, match="and no more"):
        pcgam.Model("y | trials(n) + weights(n) ~ 1", {"y": [1, 2], "n": [3, 3]}, family="binomial")
