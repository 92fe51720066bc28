"""Threads keep to a container's quota and change no result, and a bar's total stays put."""

import numpy as np
import pytest
from fit_cases import DATA, short_fit, simulated
from xarray.testing import assert_identical

from pcgam import progress, threads


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8),
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu.max": "20000 100000"}, 1),
        ({"pods/cpu.max": "300000 100000", "pods/own/cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_the_quota_of_a_container(files, expected, tmp_path, monkeypatch):
    for name, text in (files | {"membership": "0::/pods/own\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(threads, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(threads, "_OWN_GROUPS", tmp_path / "membership")
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert threads.thread_count() == expected


@pytest.mark.filterwarnings("ignore:.*Pareto k")
def test_results_are_the_same_on_any_number_of_threads(monkeypatch):
    table = simulated(n=9000)

    def results(count):
        monkeypatch.setattr(threads, "thread_count", lambda: count)
        monkeypatch.setattr(threads, "_LEAST_WORK", 0)
        fit = short_fit("y ~ s(x, k=6)", table, family="student_t")
        return [
            fit.posterior,
            fit.predict(),
            fit.predict(kind="observation"),
            fit.predict_quantiles(table.head(200), q=[0.1]),
            fit.loo().pointwise,
        ]

    for alone, shared in zip(results(1), results(3), strict=True):
        assert_identical(alone, shared)


@pytest.mark.parametrize("options", [{}, {"family": "student_t"}, {"sampler": "block"}])
def test_the_total_of_the_bar_never_changes(options, monkeypatch):
    seen = []
    update = progress._Bar.update

    def recording(bar, n=1):
        update(bar, n)
        if not bar.disable and bar.unit != "row":
            seen.append((bar.n, bar.total))

    monkeypatch.setattr(progress._Bar, "update", recording)
    short_fit("y ~ s(x, k=6)", DATA, progress=True, **options)
    counts, totals = np.array(seen).T
    assert np.ptp(totals) == 0
    assert np.all(np.diff(counts) >= 0) and counts[-1] == totals[0]
