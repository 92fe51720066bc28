import runpy
from pathlib import Path

import pandas as pd
import pytest

import pcgam

FOLDER = Path(__file__).resolve().parents[1] / "datasets"


def test_the_catalogue_lists_every_file():
    assert sorted(pcgam.datasets.names()) == sorted(path.stem for path in FOLDER.glob("*.csv"))


@pytest.mark.parametrize("name", pcgam.datasets.names())
def test_each_table_has_its_columns_source_and_licence_described(name):
    table, text = pcgam.datasets.load(name), pcgam.datasets.describe(name)
    assert all(f"  {column}: " in text for column in table.columns)
    assert f"Source: {table.attrs['source']}\nLicence: {table.attrs['licence']}" in text


def test_the_river_is_what_its_script_simulates():
    river = pcgam.datasets.load("river")
    simulated = runpy.run_path(str(FOLDER / "simulate_river.py"))["simulate"]()
    pd.testing.assert_frame_equal(river.astype({"season": str}), simulated, check_dtype=False)
    assert river[["station", "season", "year"]].nunique().tolist() == [48, 4, 3]
    assert river.attrs["description"].startswith("Simulated")


def test_the_creek_is_what_its_script_simulates():
    creek = pcgam.datasets.load("creek")
    simulated = runpy.run_path(str(FOLDER / "simulate_creek.py"))["simulate"]()
    pd.testing.assert_frame_equal(creek, simulated, check_dtype=False)
    assert creek.attrs["description"].startswith("Simulated")


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(pcgam.DataError, match="Did you mean 'penguins'"):
        pcgam.datasets.load("pinguins")
