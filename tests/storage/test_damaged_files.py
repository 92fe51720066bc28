"""A file that is damaged, or made to do harm, ends in DataError: never in other numbers or a hang."""

import json
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from fit_cases import DATA, GRAPH, short_fit

import pcgam
from pcgam.storage.digest import append_digest

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "format-1-events.nc"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path, formula = (
        tmp_path_factory.mktemp("saved") / "fit.nc",
        "y ~ g + s(x, k=5) + mrf(region, graph=m)",
    )
    short_fit(formula, DATA[:40].reset_index(drop=True), 8, sigma="~ g", context={"m": GRAPH}).save(
        path
    )
    return path.read_bytes()


@pytest.fixture
def path(whole, tmp_path):
    (tmp_path / "fit.nc").write_bytes(whole)
    return tmp_path / "fit.nc"


def test_any_flipped_bit_is_refused_before_hdf5_reads_it(whole, path, monkeypatch):
    opened, File = [], h5py.File
    monkeypatch.setattr(h5py, "File", lambda *args: opened.append(position) or File(*args))
    for position in [*range(0, len(whole), 97), *range(len(whole) - 90, len(whole))]:
        damaged = bytearray(whole)
        damaged[position] ^= 1 << position % 8
        path.write_bytes(damaged)
        with pytest.raises(pcgam.DataError, match="damaged"):
            pcgam.load(path)
    # Only damage to the mark before the digest gets further, and then HDF5's own bytes are whole.
    assert min(opened) >= len(whole) - 78


FLIPS = """
import sys, pathlib, numpy as np, pcgam
source, target, *positions = sys.argv[1:]
whole, right, refused = pathlib.Path(source).read_bytes(), pcgam.load(source).predict_draws(), 0
for position in map(int, positions):
    damaged = bytearray(whole)
    damaged[position] ^= 1 << position % 8
    pathlib.Path(target).write_bytes(damaged)
    try:
        assert pcgam.load(target).predict_draws().equals(right), position
    except pcgam.DataError:
        refused += 1
print(refused)
"""


def test_version_1_survives_flipped_bits_in_its_chunk_indexes_and_heap(tmp_path):
    whole = VERSION_1.read_bytes()
    starts = [found.start() for found in re.finditer(b"TREE|GCOL", whole)]
    positions = [str(start + offset) for start in starts for offset in range(4, 80, 5)]
    command = [sys.executable, "-c", FLIPS, VERSION_1, tmp_path / "fit.nc", *positions]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 20


def rewrite(path, change):
    """Change a file through HDF5, and sign it again as its maker could."""
    with h5py.File(path, "r+") as file:
        change(file)
    with path.open("rb+") as file:
        append_digest(file)


def replace_in_recipe(pattern, new):
    def change(file):
        recipe, count = re.subn(pattern, new, file["pcgam/recipe"][()].tobytes().decode(), count=1)
        assert count
        del file["pcgam/recipe"]
        file["pcgam/recipe"] = np.frombuffer(recipe.encode(), np.uint8)

    return change


def test_a_rewritten_file_with_nothing_wrong_loads(path):
    rewrite(path, replace_in_recipe('"k": 5', '"k":  5'))
    assert pcgam.load(path).n_obs == 40


HUGE = 10**12
CODE = json.dumps("__import__('pathlib').Path('ran').touch()")


@pytest.mark.parametrize(
    ("pattern", "new"),
    [
        ('"k": 5', f'"k": {HUGE}'),
        ('"k": 5', '"k": "5"'),
        ('"degree": 3', f'"degree": {HUGE}'),
        ('"width": 1', f'"width": {HUGE}'),
        (r'"range": \[0, 40', f'"range": [0, {HUGE}'),
        (r'"range": \[0, 40', '"range": [0, 39'),
        (r'"range": \[0, 40', f'"range": [0, {HUGE**3}'),
        (r'"shape": \[40\]', f'"shape": [{HUGE}, 0]'),
        (r'"shape": \[40\]', '"shape": [-1]'),
        (r'"shape": \[2, \d+\]', '"shape": [1, 2]'),
        ('"sigma": 3', f'"sigma": {HUGE}'),
        (r'"term": \d', '"term": 99'),
        (r'"runs_per_chain": \d+', '"runs_per_chain": 0'),
        (r'"levels": \["a", "b", "c"\]', '"levels": ["a"]'),
        ('"link": "identity"', '"link": "log above one"'),
        ('"notes": ', '"notes": ' + "[" * 100_000),
        ('"record": "table"', '"record": "pathlib.Path"'),
        ('"expression": "x"', f'"expression": {CODE}'),
    ],
    ids=lambda text: text[:30],
)
def test_a_false_recipe_is_refused_and_none_of_it_is_run(pattern, new, path, monkeypatch):
    monkeypatch.chdir(path.parent)
    rewrite(path, replace_in_recipe(pattern, new))
    with pytest.raises(pcgam.DataError, match="damaged"):
        pcgam.load(path)
    assert not (path.parent / "ran").exists()


@pytest.mark.parametrize(
    "name", ["posterior/coef", "pcgam/float64", "sample_stats/acceptance_rate"]
)
@pytest.mark.parametrize(
    "make",
    [
        lambda file, name: file.create_dataset(name, (10**6, 10**6), float, chunks=(10, 10)),
        lambda file, name: file.create_dataset(name, data=np.zeros((3, 3))),
        lambda file, name: file.create_dataset(name, data=["text"]),
        lambda file, name: file.__setitem__(name, h5py.ExternalLink("other.nc", name)),
    ],
    ids=["huge", "misshapen", "text", "link"],
)
def test_a_false_array_is_refused(name, make, path):
    rewrite(path, lambda file: (file.__delitem__(name), make(file, name)))
    with pytest.raises(pcgam.DataError, match="damaged"):
        pcgam.load(path)


def test_a_term_that_is_not_registered_is_named(path):
    rewrite(path, replace_in_recipe('"term s"', '"term walk"'))
    with pytest.raises(pcgam.DataError, match="uses the term 'walk'.*register it"):
        pcgam.load(path)
