"""What `pandas.read_csv` makes of untidy files is refused, and the advice given then works."""

import io

import numpy as np
import pandas as pd
import pytest
from input_cases import (
    N,
    assert_close,
    assert_least_squares,
    assert_refused,
    assert_same_fit,
    coefficients,
    estimate,
    exact,
    quick,
    table,
)

from pcgam import DataError, DataWarning, FormulaError

DATA = table()[["y", "x", "g"]].round(3)
CSV = DATA.to_csv(index=False, lineterminator="\n")
BODY = CSV.partition("\n")[2]
FORMULA = "y ~ g + s(x, k=8)"


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def with_first(name, value):
    return DATA.assign(**{name: [value, *DATA[name][1:]]}).to_csv(index=False)


FILES = {
    "semicolons": (CSV.replace(",", ";"), ["one column", "sep=';'"], {"sep": ";"}),
    "tabs": (CSV.replace(",", "\t"), ["one column", r"sep='\t'"], {"sep": "\t"}),
    "spaces": (CSV.replace(",", " "), ["one column", "sep=' '"], {"sep": " "}),
    "semicolons and decimal commas": (
        DATA.to_csv(index=False, sep=";", decimal=","),
        ["sep=';'"],
        {"sep": ";", "decimal": ","},
    ),
    "decimal commas": (
        DATA.to_csv(index=False, decimal=","),
        ["Column 'x'", "decimal=','"],
        {"decimal": ","},
    ),
    "title": ("Survey of 2020,,\n" + CSV, ["'Survey of 2020'", "header=1"], {"header": 1}),
    "short title": ("Survey of 2020\n" + CSV, ["'Survey of 2020'", "header=1"], {"header": 1}),
    "two titles": ("Survey,,\n\nSite 4,,\n" + CSV, ["header=2"], {"header": 2}),
    "sep line": ("sep=,\n" + CSV, ["'sep=' line", "skiprows=1"], {"skiprows": 1}),
    "no header": (BODY, ["no header", "header=None"], {"header": None, "names": list(DATA)}),
    "spaces after commas": (
        CSV.replace(",", ", "),
        ["' g'", "skipinitialspace=True"],
        {"skipinitialspace": True},
    ),
    "a comma ends each row": (
        "y,x,g\n" + BODY.replace("\n", ",\n"),
        ["'g'", "index_col=False"],
        {"index_col": False},
    ),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_misread_file_is_recognised_and_the_advice_mends_it(kind):
    text, phrases, advice = FILES[kind]
    assert_refused(DataError, phrases, FORMULA, read(text))
    assert_same_fit(quick(FORMULA, read(text, **advice)), quick(FORMULA, DATA))


def test_columns_shifted_by_a_trailing_comma_are_not_fitted_in_silence():
    text = "a,y,x,z\n" + table()[["count", "y", "x", "z"]].to_csv(index=False, header=False)
    shifted = read(text.replace("\n", ",\n").replace("z,\n", "z\n"))
    with pytest.warns(DataWarning, match="'z'.*index_col=False"):
        quick("y ~ a", shifted)


def test_byte_order_mark_and_wrong_encoding():
    marked = pd.read_csv(io.BytesIO(CSV.encode("utf-8-sig").decode("latin-1").encode()))
    assert_refused(DataError, ["byte-order mark", "utf-8-sig"], FORMULA, marked)
    garbled = read(CSV.replace("x", "débit").encode().decode("cp1252"))
    assert_refused(DataError, ["'dÃ©bit'", "encoding='utf-8'"], "y ~ débit", garbled)


def test_part_of_a_name_with_spaces_is_answered_with_backquotes():
    data = DATA.rename(columns={"x": "flow (m3/s)"})
    assert_refused(FormulaError, ["`flow (m3/s)`"], "y ~ s(flow)", data)


def test_saved_row_labels_do_not_slip_in_through_the_dot():
    data = read(DATA[["y", "x"]].to_csv())
    assert_refused(FormulaError, ["Unnamed: 0", "index_col=0"], "y ~ .", data)
    assert_least_squares(exact("y ~ . - `Unnamed: 0`", data), DATA["y"], 1, DATA["x"])


@pytest.mark.parametrize(
    "formula", ["y ~ x", "y ~ s(x)", "y ~ log(x)", "x ~ y", "g == 'a' ~ s(y, by=x)"]
)
@pytest.mark.parametrize(
    ("value", "advice"),
    [
        ("<0.01", "detection limit"),
        ("n.d.", "na_values=['n.d.']"),
        (" ", "na_values=[' ']"),
        ("1,234.5", "thousands=','"),
        ("1 234", "thousands"),
        ("#DIV/0!", "na_values=['#DIV/0!']"),
        ("5%", "extra characters"),
        ("−3.5", "extra characters"),
    ],
)
def test_one_odd_value_among_numbers_is_quoted_wherever_the_column_is_used(formula, value, advice):
    data = read(with_first("x", value))
    assert_refused(DataError, ["Column 'x'", repr(value), advice], formula, data)


def test_mostly_censored_values_are_still_numbers():
    data = DATA.assign(x=["<0.01"] * 50 + ["n.d."] * 7 + ["0.5", "0.7", "0.9"])
    assert_refused(DataError, ["'<0.01'", "'n.d.'"], "y ~ x", data)


@pytest.mark.parametrize("dtype", [object, "string"])
def test_plain_numbers_as_text_are_dummies_in_silence_only_on_request(dtype):
    dose = np.tile([1, 2, 10], N // 3)
    data = DATA.assign(dose=pd.Series(dose.astype(str), dtype=dtype))
    with pytest.warns(DataWarning, match=r"'dose'.*to_numeric.*3 levels.*factor\(dose\)"):
        assert_least_squares(exact("y ~ dose", data), DATA["y"], 1, dose == 10, dose == 2)
    assert_refused(DataError, ["'dose'", "to_numeric"], "y ~ log(dose)", data)
    assert_refused(DataError, ["'x'", "to_numeric"], "y ~ x", data.astype({"x": str}))
    assert_least_squares(exact("y ~ as.numeric(dose)", data), DATA["y"], 1, dose)
    assert_least_squares(exact("y ~ factor(dose)", data), DATA["y"], 1, dose == 10, dose == 2)


def test_many_numbers_with_a_unit_are_refused_but_a_few_are_labels():
    many = DATA.assign(x=[f"{i % 20} mg" for i in range(N)])
    assert_refused(DataError, ["'x'", "'0 mg'", "remove the unit"], "y ~ x", many)
    few = exact("y ~ x", DATA.assign(x=["10 mg", "20 mg"] * 30))
    assert list(coefficients(few)) == ["Intercept", "x[T.20 mg]"]


@pytest.mark.parametrize("term", ["day", "s(day)", "s(x, by=day)"])
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%d %b %Y",
        "%B %d, %Y", "%Y-%m", "%Y-W%W", "%a %b %d %H:%M:%S %Y", "%d. Monat %m %Y", "%d-%b",
    ],
)  # fmt: skip
def test_dates_left_as_text_never_become_a_factor(form, term):
    days = pd.date_range("2020-01-01", periods=20, freq="32D").strftime(form)
    data = DATA.assign(day=np.tile(days, 3))
    assert_refused(DataError, ["'day'", "to_datetime", "factor(day)"], f"y ~ {term}", data)


@pytest.mark.parametrize("term", ["g", "factor(g)", "s(x, by=g)", "(1 | g)", "(1 | g:h)"])
@pytest.mark.parametrize("spelling", ["A", "a ", "\u00a0a"])
def test_levels_that_differ_only_by_case_or_spaces(term, spelling):
    data = read(with_first("g", spelling)).assign(h=table()["h"])
    assert_refused(DataError, ["'g'", repr(spelling), ".str.strip()"], f"y ~ {term}", data)


def test_levels_that_differ_only_by_how_an_accent_is_encoded():
    data = DATA.assign(g=["e\u0301", "\xe9", "o"] * 20)
    assert_refused(DataError, ["encoding", r".replace(['\xe9'], 'e\u0301')"], "y ~ g", data)


def test_declared_categories_may_differ_by_case():
    data = DATA.assign(g=pd.Categorical(["AB", "Ab", "ab"] * 20))
    with pytest.warns(DataWarning, match="kept apart"):
        assert list(coefficients(exact("y ~ g", data))) == ["Intercept", "g[T.Ab]", "g[T.ab]"]


def test_a_blank_level():
    assert_refused(DataError, ["'g'", "blank level"], "y ~ g", read(with_first("g", " ")))


def test_empty_rows_are_dropped_and_counted():
    with pytest.warns(DataWarning, match="Dropped 2 of 62"):
        fit = quick(FORMULA, read(CSV + ",,\n,,\n"))
    assert_same_fit(fit, quick(FORMULA, DATA))


def assert_fits_as_labels(levels):
    data = {"g": np.tile(levels, 4), "y": np.tile(np.arange(len(levels)), 4)}
    assert_close(estimate(exact("y ~ g", data), {"g": levels}), np.arange(len(levels)))


@pytest.mark.parametrize(
    "levels",
    [
        ["<25", "25-29", "30-35", ">35"],
        ["1", "2", "3", "4+"],
        ["<= 7.5", "> 7.5"],
        ["0", "1-2", "3 or more"],
        ["K", "1", "2", "3"],
        ["1999", "2000a", "2000b"],
        ["Bb", "BB", "bb"],
        ["001", "002", "010"],
        [f"{pen}{letter}" for pen in range(8) for letter in "AB"],
        [f"{number}{sex}" for number in range(101, 109) for sex in "MF"],
        [f"Marsh {i}" for i in range(1, 15)],
        [f"2004P{i}" for i in range(20)],
        [f"{age} to {age + 9}" for age in range(0, 140, 10)],
        [f"Trial {year}" for year in range(1990, 2010)],
    ],
    ids=lambda levels: levels[-1],
)
def test_ordinary_labels_are_a_factor_without_a_word(levels):
    assert_fits_as_labels(levels)


@pytest.mark.parametrize(
    "levels",
    [
        ["5%", "10%", "15%"],
        ["0,5", "1,0", "2,5"],
        ["<1", "1", "2"],
        ["missing", "1", "2"],
        ["2020-05-01", "2020-06-01"],
        ["S", "s", "t"],
        [str(subject) for subject in range(100, 130)],
        [f"{month}/{day}" for month in (8, 9) for day in range(1, 9)],
    ],
    ids=lambda levels: levels[0],
)
def test_doubtful_labels_are_a_factor_with_a_warning(levels):
    with pytest.warns(DataWarning, match="Column 'g'"):
        assert_fits_as_labels(levels)


@pytest.mark.parametrize(
    "levels",
    [
        ["1", "2", "3", "?"],
        ["1", "2", "2-3", "4", "5", "n.d."],
        ["Male", "male", "female"],
        [f"{i / 4}" for i in range(15)],
    ],
    ids=lambda levels: levels[-1],
)
def test_strong_evidence_is_refused_however_well_filled_the_levels(levels):
    assert_refused(DataError, ["Column 'g'"], "y ~ g", DATA.assign(g=np.resize(levels, N)))


def test_a_genotype_can_be_compared():
    data = DATA.assign(g=["AA", "Aa", "aa"] * 20)
    assert_least_squares(exact("y ~ I(g == 'aa')", data), DATA["y"], 1, data["g"] == "aa")
