"""The manual and the examples run, link up, and cover every public name."""

import dataclasses
import inspect
import re
import runpy
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

import pcgam
from pcgam.families import FAMILIES
from pcgam.priors import PRIORS
from pcgam.terms import PENALISED_TERMS

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


PAGES_WITH_CODE = [
    pytest.param(page, id=page.name, marks=[] if page.name == "README.md" else pytest.mark.slow)
    for page in PAGES
    if code_of(page)
]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a script in an empty folder, and undo whatever it adds to the package's registries."""
    monkeypatch.chdir(tmp_path)
    with patch.dict(PENALISED_TERMS), patch.dict(PRIORS), patch.dict(FAMILIES):
        yield lambda script: runpy.run_path(str(script), run_name="__main__")


@pytest.mark.filterwarnings("ignore::pcgam.DataWarning", "ignore:.*Pareto k")
@pytest.mark.parametrize("page", PAGES_WITH_CODE)
def test_code_blocks_run(page, run, tmp_path):
    (tmp_path / "page.py").write_text(code_of(page), "utf-8")
    assert "pcgam" in run("page.py")


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
@pytest.mark.filterwarnings(r"ignore:gamma. Pareto k is above 0.70 in 1 row \(index 158\)")
@pytest.mark.filterwarnings("ignore:Dropped 14 of .*the history of")
def test_examples_print_a_summary_and_save_a_figure(example, run, tmp_path, capsys):
    run(example)
    printed = capsys.readouterr().out
    assert "R-squared" in printed and "press against" not in printed
    saved = (tmp_path / f"{example.stem}.png").resolve()
    assert saved.stat().st_size > 10_000 and f"Saved the figure to {saved}" in printed


@pytest.mark.slow
def test_the_speed_benchmark_runs():
    command = [sys.executable, ROOT / "examples/benchmarks/speed.py", "four", "--peers"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert "| four | pcgam |" in done.stdout, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page_and_ci_runs_its_test_command():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
    (command,) = (line for line in readme.splitlines() if line.endswith("pytest"))
    assert command in (ROOT / ".ci/run").read_text().splitlines()


def public_names():
    yield from ((name, getattr(pcgam, name)) for name in pcgam.__all__)
    yield from ((name, getattr(pcgam.datasets, name)) for name in pcgam.datasets.__all__)
    for owner in (pcgam.Model, pcgam.Fit, pcgam.EdfPrior, pcgam.Summary, pcgam.Loo):
        fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else []
        members = dict(inspect.getmembers(owner)) | {field.name: owner for field in fields}
        yield from ((name, member) for name, member in members.items() if name[0] != "_")


def test_every_public_name_is_documented():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    for name, member in public_names():
        assert inspect.getdoc(member), f"{name} has no docstring"
        assert re.search(rf"[`.]{name}[`(.]", reference), f"{name} is not in docs/api.md"


@pytest.mark.parametrize(
    ("source", "response", "family"),
    [
        ("docs/architecture.md", "disasters + 1", "inverse_gaussian"),
        ("tests/fixtures/first_release_extensions.txt", "disasters", "geometric"),
    ],
)
def test_a_users_own_term_prior_and_family_fit_save_and_load(
    source, response, family, run, tmp_path
):
    code = code_of(ROOT / source) or (ROOT / source).read_text("utf-8")
    (tmp_path / "page.py").write_text(code, "utf-8")
    coal = run("page.py")["coal"]
    formula = f"{response} ~ walk(year // 10, prior=half_normal(0.5))"
    fit = pcgam.gam(formula, coal, family=family, seed=1)
    fit.save("own.nc")
    again = pcgam.load("own.nc")
    assert repr(again) == repr(fit)
    assert again.predict_draws(kind="observation").equals(fit.predict_draws(kind="observation"))
