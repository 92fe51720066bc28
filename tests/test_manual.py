"""The manual and the examples run, link up, and cover every public name."""

import dataclasses
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pcgam

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


def run(folder, *arguments):
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONPATH": str(ROOT), "PYTHONUTF8": "1"}
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert "may not represent the posterior" not in done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda p: p.name)
def test_code_blocks_run(page, tmp_path):
    (tmp_path / "page.py").write_text(code_of(page), "utf-8")
    run(tmp_path, "page.py")


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_examples_print_a_summary_and_save_a_figure(example, tmp_path):
    assert "R-squared" in run(tmp_path, example)
    assert (tmp_path / f"{example.stem}.png").stat().st_size > 10_000


def test_the_speed_benchmark_runs(tmp_path):
    output = run(tmp_path, ROOT / "examples/benchmarks/speed.py", "four", "--peers")
    assert "| four | pcgam |" in output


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
        yield from (member for member in inspect.getmembers(owner) if member[0][0] != "_")
        if dataclasses.is_dataclass(owner):
            yield from ((field.name, owner) for field in dataclasses.fields(owner))


def test_every_public_name_is_documented():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    for name, member in public_names():
        assert inspect.getdoc(member), f"{name} has no docstring"
        assert re.search(rf"[`.]{name}[`(.]", reference), f"{name} is not in docs/api.md"
