"""Saving, loading and pickling fits."""

import dataclasses
import json
import os
import pickle
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fit_cases import CASES, DATA, case, short_fit
from numpy.testing import assert_array_equal

import pcgam
from pcgam.storage import schema

NEW = DATA.iloc[:5]
REPORT = """
def report(fit):
    new = {"x": [2.0, 9.0], "z": [0.0, 1.0], "hour": [3.0, 30.0], "g": ["c", "a"]}
    figure = fit.plot(residuals=True, parametric=True)
    lines = [line.get_xydata().tolist() for ax in figure.axes for line in ax.lines]
    draws = fit.predict_draws(new, kind="observation").values.tolist()
    return [repr(fit), draws, lines, [ax.get_title() for ax in figure.axes]]
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    case("by factor").save(path)
    return path.read_bytes()


def assert_same(fit, other, new=NEW):
    assert repr(other) == repr(fit)
    xr.testing.assert_identical(other.posterior, fit.posterior)
    xr.testing.assert_identical(other.sample_stats, fit.sample_stats)
    xr.testing.assert_allclose(other.residuals(), fit.residuals())
    xr.testing.assert_allclose(*(each.predict(new, kind="observation") for each in (other, fit)))
    pd.testing.assert_frame_equal(other.data, fit.data)


@pytest.mark.filterwarnings("ignore:.*at a time that was fitted")
@pytest.mark.parametrize("name", CASES)
def test_every_family_and_term_survives_saving_and_pickling(name, path):
    fit = case(name)
    fit.save(path)
    loaded = pickle.loads(pickle.dumps(pcgam.load(path)))
    assert_same(fit, loaded)
    for term in fit.terms:
        xr.testing.assert_allclose(loaded.partial_effect(term), fit.partial_effect(term))


def test_a_new_process_gives_the_same_summary_predictions_and_plots(path):
    fit = short_fit("y ~ poly(z, 2) + scale(hour) + s(scale(x), by=g, k=8)")
    fit.save(path)
    code = f"import json, sys, pcgam\n{REPORT}\nprint(json.dumps(report(pcgam.load(sys.argv[1]))))"
    environment = os.environ | {"MPLBACKEND": "Agg"}
    output = subprocess.check_output([sys.executable, "-c", code, path], env=environment)
    exec(REPORT, here := {})
    (text, draws, lines, titles), expected = json.loads(output), here["report"](fit)
    assert (text, titles) == (expected[0], expected[3])
    np.testing.assert_allclose(draws, expected[1], atol=1e-12)
    np.testing.assert_allclose(np.vstack(lines), np.vstack(expected[2]), atol=1e-12)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=240, tz="Asia/Tokyo", name="time"),
        pd.period_range("2020", periods=240, freq="M"),
        pd.MultiIndex.from_product([list("abc"), range(80)], names=["draw", None]),
        pd.Index(["é", 1, 2.5] * 80),
    ],
)
def test_the_index_is_kept(index, path):
    short_fit("y ~ x", DATA.set_axis(index)).save(path)
    found = pcgam.load(path).data.index
    assert list(found) == list(index) and found.names == index.names


@pytest.mark.parametrize(
    ("y", "g", "levels"),
    [
        ("a/b", "c/d", ["<é>", "$", "/"]),
        ("obs", "chain", [1, 2, 3]),
        ("sigma", "coef", [True, False, True]),
        ("draw", "smooth", [0.5, "one", 2]),
    ],
)
def test_any_name_or_level_can_be_saved(y, g, levels, path):
    labels = DATA["g"].map(dict(zip("abc", levels, strict=True))).astype("category")
    data = DATA.assign(**{y: DATA["y"], g: labels})
    fit = short_fit(f"`{y}` ~ s(x, by=`{g}`, k=6)", data, sigma=f"~ `{g}`")
    fit.save(path)
    assert_same(fit, pcgam.load(path), data.iloc[:5])


def test_a_function_of_the_users_is_asked_for_again(path):
    fit = short_fit("y ~ s(bend(x), k=size)", context={"bend": np.sqrt, "size": 8})
    fit.save(path)
    with pytest.raises(pcgam.FormulaError, match="context="):
        pcgam.load(path).predict(NEW)
    assert_same(fit, pcgam.load(path, context={"bend": np.sqrt}))


def test_xarray_opens_the_file(whole, path):
    path.write_bytes(whole)
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        assert tree.attrs["format_version"] == 2
        assert set(tree.children) == {"posterior", "sample_stats", "observed_data", "pcgam"}
        xr.testing.assert_equal(tree["posterior"].to_dataset(), case("by factor").posterior)
        assert_array_equal(tree["observed_data"]["y"], DATA["y"])


def test_a_failed_save_leaves_the_earlier_file_whole(whole, path, monkeypatch):
    def fill_the_disk(tree, target, **options):
        target.write_bytes(b"half")
        raise OSError("No space left on device")

    path.write_bytes(whole)
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        case("dates").save(path)
    assert path.read_bytes() == whole
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(share, whole, path):
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(pcgam.DataError, match="damaged or truncated"):
        pcgam.load(path)


def test_one_changed_draw_is_noticed(whole, path):
    draw = case("by factor").posterior["sigma"].to_numpy()[0, 7]
    path.write_bytes(whole.replace(draw.tobytes(), (2 * draw).tobytes()))
    with pytest.raises(pcgam.DataError, match="damaged"):
        pcgam.load(path)


def test_a_foreign_file_is_refused(path):
    for write in (
        DATA.to_csv,
        DATA.to_pickle,
        lambda path: xr.Dataset({"a": ("b", [1])}).to_netcdf(path, engine="h5netcdf"),
    ):
        write(path)
        with pytest.raises(pcgam.DataError, match="not a pcgam fit"):
            pcgam.load(path)


def test_a_newer_file_asks_for_an_upgrade(whole, path):
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(pcgam.DataError, match="version 3.*Upgrade"):
        pcgam.load(path)


def test_another_reader_opens_the_file_without_being_told_how(whole, path):
    path.write_bytes(whole)
    with h5py.File(path) as file, xr.open_dataset(path, group="posterior") as posterior:
        assert_array_equal(file["posterior/sigma"], posterior["sigma"])


def test_the_samplers_record_keeps_its_types(path):
    case("poisson").save(path)
    assert pcgam.load(path).sample_stats["diverging"].dtype == bool


def test_every_field_has_a_key_that_does_not_follow_its_name():
    for kind, keys in schema.RECORDS.values():
        never_saved = ("spare", "option_constants", "translation")
        names = [field.name for field in dataclasses.fields(kind) if field.name not in never_saved]
        assert list(keys) == names
    for kind in schema._registered().values():
        declared = {name for parent in kind.__mro__ for name in vars(parent).get("saved_as", {})}
        assert declared == {field.name for field in dataclasses.fields(kind)}


def test_the_file_names_no_class(whole):
    names = [kind.__name__ for kind, _ in schema.RECORDS.values()] + ["PSpline", "Gaussian"]
    assert [name for name in names if f'"{name}"'.encode() in whole] == []


def test_a_fit_with_no_smooths_and_more_draws_than_data_loads(tmp_path):
    rows = {"x": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0], "y": [1.2, 1.9, 3.4, 3.8, 5.1, 6.3]}
    fit = pcgam.gam("y ~ x", rows, seed=1)
    fit.save(tmp_path / "line.nc")
    assert pcgam.load(tmp_path / "line.nc").posterior.equals(fit.posterior)
