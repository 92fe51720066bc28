"""Any dtype, index or container gives the fit that plain floats give, and is left as it was."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from input_cases import (
    N,
    assert_close,
    assert_least_squares,
    assert_refused,
    assert_same_fit,
    coefficients,
    estimate,
    exact,
    least_squares,
    quick,
    table,
)

import pcgam
from pcgam import DataError, DataWarning

DATA = table()
y, x, z = (DATA[name].to_numpy() for name in "yxz")
b, c = (1.0 * (DATA["g"] == level).to_numpy() for level in "bc")
FORMULA = "y ~ g + s(x, k=8)"
WHOLE = np.round(x * 14)


@pytest.fixture(scope="module")
def reference():
    return quick(FORMULA, DATA)


NUMBERS = {
    name: pd.Series(WHOLE).astype(name)
    for name in (
        "int8", "uint8", "int64", "float16", "float32", "object", "Int8", "UInt16", "Float32",
        "int8[pyarrow]", "double[pyarrow]", "Sparse[float]",
    )
} | {
    "decimal": pd.Series([decimal.Decimal(int(v)) for v in WHOLE]),
    "arrow decimal": pd.Series(
        [decimal.Decimal(int(v)) for v in WHOLE], dtype=pd.ArrowDtype(pa.decimal128(6, 2))
    ),
}  # fmt: skip


@pytest.mark.parametrize("dtype", NUMBERS)
def test_numbers_of_any_dtype_neither_overflow_nor_become_a_factor(dtype):
    data = DATA.assign(x=NUMBERS[dtype])
    fit = exact("y ~ x + I(-x * x)", data)
    assert_least_squares(fit, y, 1, WHOLE, -(WHOLE**2))
    assert_close(estimate(fit, data), estimate(fit))


LABELS = [
    object, "string", "string[pyarrow]", "category", pd.ArrowDtype(pa.string()),
]  # fmt: skip


@pytest.mark.parametrize("dtype", LABELS, ids=str)
def test_labels_of_any_dtype_with_a_gap(dtype):
    data = DATA.assign(g=pd.Series([None, *DATA["g"][1:]], dtype=dtype))
    with pytest.warns(DataWarning, match=r"Dropped 1 of 60 rows .*g: 1"):
        fit = exact("y ~ g", data)
    expected = dict(
        zip(["Intercept", "g[T.b]", "g[T.c]"], least_squares(y[1:], 1, b[1:], c[1:]), strict=True)
    )
    assert coefficients(fit) == pytest.approx(expected)
    assert_close(estimate(fit, data), [np.nan, *estimate(fit)])


def test_an_arrow_dictionary_keeps_its_order():
    labels = pa.DictionaryArray.from_arrays(pa.array([2, 1, 0] * 20, pa.int8()), list("cba"))
    fit = exact("y ~ g", DATA.assign(g=pd.arrays.ArrowExtensionArray(labels)))
    assert_least_squares(fit, y, 1, b, 1 - b - c)


@pytest.mark.parametrize("dtype", [bool, object, "boolean", "bool[pyarrow]"])
def test_booleans(dtype):
    fit = exact("y ~ wet", DATA.assign(wet=pd.Series(z > 0).astype(dtype)))
    assert list(coefficients(fit)) == ["Intercept", "wet[T.True]"]
    assert_close(estimate(fit, {"wet": [True, False]}), [y[z > 0].mean(), y[z <= 0].mean()])


@pytest.mark.parametrize("ordered", [False, True])
def test_declared_order_is_kept_and_unused_categories_get_no_column(ordered):
    fit = exact("y ~ g", DATA.assign(g=pd.Categorical(DATA["g"], list("dcba"), ordered)))
    assert list(coefficients(fit)) == ["Intercept", "g[T.b]", "g[T.a]"]
    new = {"g": pd.Categorical(["a", "c"], list("abc"))}
    assert_close(estimate(fit, new), [y[0::3].mean(), y[2::3].mean()])


def test_whole_numbers_are_the_same_levels_as_floats():
    fit = exact("y ~ factor(count)", DATA)
    expected = y[DATA["count"] == 2].mean()
    assert_close(estimate(fit, {"count": [2.0, np.nan]}), [expected, np.nan])


@pytest.mark.parametrize(
    ("column", "phrase"),
    [
        (x + 1j, "'complex"),
        ([[1, 2]] * N, "'list'"),
        ([b"a", b"b"] * 30, "'bytes'"),
        (pd.Series([10**400, *range(N - 1)], dtype=object), "inf in 1 row (index 0)"),
        (np.r_[x[:-1], np.inf], "inf in 1 row (index 59)"),
        (x * 1e200, "rescale"),
        (x * 1e-200, "Rescale"),
    ],
)
def test_values_that_cannot_be_used_are_named(column, phrase):
    assert_refused(DataError, ["x", phrase], "y ~ x", DATA.assign(x=column))


def test_long_ids_are_not_merged():
    data = DATA.assign(id=2**60 + DATA["count"].astype("int64"))
    assert_refused(DataError, ["too many digits", "astype(str)"], "y ~ (1 | id)", data)


INDEXES = {
    "reversed": pd.RangeIndex(N, 0, -1),
    "repeated": pd.Index([7] * N),
    "text": pd.Index([f"row {i}" for i in range(N)]),
    "dates": pd.date_range("2020-01-01", periods=N),
    "two levels": pd.MultiIndex.from_product([range(30), ["p", "q"]], names=["site", "visit"]),
    "named as a column": pd.Index(-x, name="x"),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_any_index_with_a_gap_in_the_data(kind):
    data = DATA.assign(x=np.where(np.arange(N) == 3, np.nan, x)).set_axis(INDEXES[kind])
    with pytest.warns(DataWarning, match="Dropped 1 of 60"):
        fit = exact("y ~ x", data)
    intercept, slope = least_squares(np.delete(y, 3), 1, np.delete(x, 3))
    prediction = fit.predict(data)
    assert_close(prediction["estimate"], intercept + slope * data["x"].to_numpy())
    assert list(prediction.indexes["obs"]) == list(data.index)


ARRAYS = {name: np.array(DATA[name].tolist()) for name in DATA}
DATASET = xr.Dataset({name: ("row", values) for name, values in ARRAYS.items()})
CONTAINERS = {
    "index levels": DATA.set_index(["g", "x"]),
    "arrays": ARRAYS,
    "lists": DATA.to_dict("list"),
    "series": DATA.to_dict("series"),
    "records": DATA.to_records(index=False),
    "polars": pl.DataFrame(ARRAYS),
    "polars enum": pl.DataFrame(ARRAYS).cast({"g": pl.Enum(["a", "b", "c"])}),
    "polars categorical": pl.DataFrame(ARRAYS).cast({"g": pl.Categorical}),
    "arrow": pa.table(ARRAYS),
    "xarray": DATASET,
    "xarray with an unused dimension": DATASET.assign(other=("depth", [1, 2, 3])),
    "xarray grid": xr.Dataset(
        {name: (("row", "g"), ARRAYS[name].reshape(-1, 3)) for name in "yx"}, {"g": list("abc")}
    ),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_any_container(kind, reference):
    assert_same_fit(quick(FORMULA, CONTAINERS[kind]), reference)
    if "unused" not in kind:
        assert_close(estimate(reference, CONTAINERS[kind]), estimate(reference))


@pytest.mark.parametrize(
    ("data", "phrase"),
    [
        ("river.csv", "pandas.read_csv(path)"),
        (DATA.to_numpy(), "must be a table"),
        (pl.DataFrame(ARRAYS).lazy(), "collect()"),
        ({"y": y, "x": x[1:]}, "'y' has 60, 'x' has 59"),
        ({"y": y, "x": set(x)}, "'x' is a set"),
        ({"y": DATA["y"], "x": DATA["x"][::-1]}, "different indexes"),
        (pd.concat([DATA, DATA["x"]], axis=1), "2 columns named 'x'"),
        (xr.Dataset({"y": ("row", y), "x": ("depth", [1, 2])}), "no dimension 'depth'"),
        (DATA[:0], "the table is empty"),
        (DATA.assign(x=np.nan), "every row misses a value in 'x'"),
    ],
)
def test_an_unusable_table_is_explained(data, phrase):
    assert_refused(DataError, [phrase], "y ~ x", data)


def test_data_is_never_changed_and_later_changes_do_not_reach_the_fit():
    data = DATA.assign(w=x, g=pd.Categorical(DATA["g"], list("abcd")))
    before = data.copy(deep=True)
    context = {"doubled": lambda values: np.multiply(values, 2, out=values)}
    fit = quick("y ~ g + doubled(z) + s(x)", data, weights="w", context=context)
    fitted = estimate(fit, data)
    pd.testing.assert_frame_equal(data, before)
    data.loc[:, ["x", "z"]] = 0.0
    assert_close(estimate(fit), fitted)


def test_gaps_count_only_in_used_columns_and_before_any_transform():
    data = DATA.assign(h=None, x=[np.nan, *x[1:]], z=[0, np.nan, *z[2:]], w=[1, 1, None] + [1] * 57)
    with pytest.warns(DataWarning, match=r"Dropped 3 of 60 .*\(x: 1, z: 1, w: 1\)"):
        fit = exact("y ~ scale(x) + I(z > 0)", data, weights="w")
    kept = x[3:]
    assert_least_squares(fit, y[3:], 1, (kept - kept.mean()) / kept.std(ddof=1), z[3:] > 0)
    assert np.isnan(estimate(fit, data)).nonzero()[0].tolist() == [0, 1]


@pytest.mark.parametrize("term", ["g", "I(g == 'a')", "poly(x, 2)", "s(x, by=g)", "(1 | g)"])
def test_new_rows_that_are_all_missing_give_nan(term):
    new = {"g": [None, None], "x": [None, None]}
    assert_close(estimate(quick(f"y ~ {term}", DATA), new), [np.nan, np.nan])


@pytest.mark.parametrize(
    ("term", "new", "message"),
    [
        ("g", {"g": ["a", "d"]}, r"'d' in 1 row \(index 1\).*'a', 'b', 'c'"),
        ("s(x, by=g)", {"g": "d", "x": 1}, "'d' in 1 row"),
        ("(1 | g)", {"g": "d"}, "new_groups='draw'"),
        ("I(g == 'a')", {"g": "A "}, "only by case or spaces"),
        ("g + x", {"g": "a"}, "no column 'x'"),
        ("s(x)", {"x": ["1,5"]}, "decimal commas"),
        ("s(x)", {"x": [np.inf]}, "inf in 1 row"),
        ("log(x)", {"x": [1, -1]}, r"not a number in 1 row \(index 1\)"),
        ("s(x)", {"x": pd.to_datetime(["2020-01-01"])}, "fitted with numbers"),
    ],
)
def test_new_data_is_checked_as_the_fitted_data_was(term, new, message):
    fit = quick(f"y ~ {term}", DATA)
    with pytest.raises(DataError, match=message):
        fit.predict(new)


DAYS = np.arange(N) * 3
DATES = pd.Series(pd.Timestamp("2021-02-01") + pd.to_timedelta(DAYS, unit="D"))
EPOCH = (datetime.date(2021, 2, 1) - datetime.date(1970, 1, 1)).days
ROME = DATES.dt.tz_localize("UTC").dt.tz_convert("Europe/Rome")
TIMES = {
    **{unit: DATES.astype(f"datetime64[{unit}]") for unit in ("s", "ms", "us", "ns")},
    "date objects": DATES.dt.date,
    "periods": DATES.dt.to_period("D"),
    "arrow dates": pd.Series(list(DATES.dt.date), dtype="date32[pyarrow]"),
    "zone": ROME,
    "zone objects": ROME.astype(object),
    "arrow zone": ROME.astype(pd.ArrowDtype(pa.timestamp("us", "Europe/Rome"))),
}


@pytest.mark.parametrize("kind", TIMES)
def test_dates_count_in_days(kind):
    data = DATA.assign(t=TIMES[kind])
    fit = exact("y ~ t", data)
    assert_least_squares(fit, y, 1, EPOCH + DAYS)
    assert_close(estimate(fit, data[5:7]), estimate(fit)[5:7])


@pytest.mark.parametrize("dtype", [pl.Date, pl.Datetime("ms"), pl.Datetime("ns", "UTC")])
def test_polars_dates(dtype):
    data = pl.DataFrame({"y": y, "t": DATES.to_numpy().astype("datetime64[ms]")})
    assert_least_squares(exact("y ~ t", data.cast({"t": dtype})), y, 1, EPOCH + DAYS)


def test_durations_count_in_days_and_clock_times_in_hours():
    data = DATA.assign(start=DATES[0], end=DATES, span=DATES - DATES[0])
    data["objects"] = pd.Series([np.timedelta64(int(d) * 24, "h") for d in DAYS], dtype=object)
    for term in ("span", "objects", "I(end - start)"):
        assert_least_squares(exact(f"y ~ {term}", data), y, 1, DAYS)
    clock = DATA.assign(t=[datetime.time(6, minute) for minute in range(N)])
    assert_least_squares(exact("y ~ t", clock), y, 1, 6 + np.arange(N) / 60)


def test_an_instant_is_predicted_alike_in_any_zone():
    fit = quick("y ~ s(t, k=8) + I(t >= '2021-04-02')", DATA.assign(t=ROME))
    elsewhere = {"t": ROME.dt.tz_convert("America/Lima")}
    assert_close(estimate(fit, elsewhere), estimate(fit))
    with pytest.raises(DataError, match="without a time zone, but was fitted with dates with"):
        fit.predict({"t": DATES})


def test_a_date_in_a_formula_is_written_year_first():
    data = DATA.assign(t=DATES)
    assert_least_squares(exact("y ~ I(t >= '2021-03-03')", data), y, 1, DAYS >= 30)
    assert_refused(pcgam.FormulaError, ["year-month-day"], "y ~ I(t >= '01/03/2021')", data)


@pytest.mark.parametrize("zone", ["Europe/Rome", "dateutil/Europe/Rome"])
def test_a_curve_is_labelled_by_the_local_clock_in_winter_and_summer(zone):
    try:
        local = DATES.dt.tz_localize(zone)
    except AttributeError:
        pytest.skip("this pandas cannot use the installed dateutil's zones")
    fit = quick("y ~ s(t, k=8)", DATA.assign(t=local))
    ends = fit.partial_effect("t")["t"].to_numpy()[[0, -1]]
    assert list(pd.DatetimeIndex(ends).round("s")) == [DATES.iloc[0], DATES.iloc[-1]]


def test_a_weekly_cycle_in_dates():
    fit = quick("y ~ s(t, period='7D')", DATA.assign(t=DATES))
    assert_same_fit(fit, quick("y ~ s(t, period=7)", DATA.assign(t=EPOCH + DAYS)))
    assert_close(estimate(fit, {"t": DATES + pd.Timedelta(days=700)}), estimate(fit))


def test_a_long_polars_table_has_only_its_used_columns_converted(monkeypatch):
    monkeypatch.setattr("pcgam.data.spare_columns._MOST_ROWS", len(y) - 1)
    converted, to_numpy = [], pl.Series.to_numpy
    monkeypatch.setattr(pl.Series, "to_numpy", lambda s: converted.append(s.name) or to_numpy(s))
    odd = {"nested": [[{"a": 1}]] * len(y)}
    if hasattr(pl, "Int128"):  # which the oldest polars lacks
        odd["huge"] = pl.Series([10**30] * len(y), dtype=pl.Int128)
    data = pl.DataFrame({**ARRAYS, **odd})
    fit = quick("y ~ x", data)
    assert set(converted) == {"x", "y"}
    assert np.isfinite(estimate(fit, data)).all()
    with pytest.raises(pcgam.FormulaError, match="Did you mean 'nested'"):
        pcgam.Model("y ~ nestd", data)


def test_a_dict_of_polars_series_keeps_orders_and_zones():
    t = pl.Series(DATES.to_numpy().astype("datetime64[ms]")).dt.replace_time_zone("Asia/Tokyo")
    g = pl.Series(ARRAYS["g"]).cast(pl.Enum(["c", "b", "a"]))
    fit = quick("y ~ g + t", {"y": pd.Series(y, index=np.arange(len(y)) + 5), "g": g, "t": t})
    assert list(fit.summary().fixed.index) == ["Intercept", "g[T.b]", "g[T.a]", "t"]
    assert str(fit.data["t"].dt.tz) == "Asia/Tokyo"
