"""Every public function and method has an example, and each example runs as it is printed."""

import doctest
import inspect

import numpy as np
import pytest

import pcgam
from pcgam.sklearn import GAMClassifier, GAMRegressor

CLASSES = [pcgam.Model, pcgam.Fit, pcgam.EdfPrior, GAMRegressor, GAMClassifier]
# Users receive these, and never call them.
RECORDS = {"Summary", "Loo", "CrossValidation"}


def public_callables():
    found = {"pcgam": pcgam, "GAMRegressor": GAMRegressor, "GAMClassifier": GAMClassifier}
    for module in (pcgam, pcgam.datasets):
        for name in sorted(set(module.__all__) - RECORDS):
            member = getattr(module, name)
            is_error = inspect.isclass(member) and issubclass(member, Exception)
            if callable(member) and not is_error:
                found[f"{module.__name__}.{name}"] = member
    for owner in CLASSES:
        for name, member in inspect.getmembers(owner, inspect.isfunction):
            if name[0] != "_" and member.__module__.startswith("pcgam"):
                found[f"{owner.__name__}.{name}"] = member
    return found


PUBLIC = public_callables()


def run(name, names):
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    assert examples.examples, f"{name} has no example"
    report = []
    result = doctest.DocTestRunner().run(examples, out=report.append, clear_globs=False)
    assert not result.failed, "".join(report)
    return examples.globs


@pytest.fixture(scope="module")
def given():
    """The names that the examples of the classes set up, for those of their methods."""
    names = {"pcgam": pcgam, "np": np}
    for name in ("pcgam.Model", "pcgam.Fit", "pcgam.EdfPrior", "GAMRegressor", "GAMClassifier"):
        names = run(name, names)
    return names


@pytest.mark.filterwarnings("ignore:Dropped 6 of .*the history of")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(name, given)
