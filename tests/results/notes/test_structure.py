"""The summary finds structure that is left in the residuals, and its advice works."""

import re

import numpy as np
import pandas as pd
import pytest
from fit_cases import short_fit
from numpy.testing import assert_allclose
from scipy import signal

import pcgam

T = np.arange(240.0)


def lines(rho, count, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(count, 340))
    return T / 100 + signal.lfilter([1], [1, -rho], shocks)[:, 100:]


def notes_of(fit):
    return [note for note in fit.summary().notes if " are correlated " in note]


@pytest.mark.parametrize(("rho", "fewest", "most"), [(0.7, 95, 100), (0, 0, 3)])
@pytest.mark.slow
def test_how_often_the_note_appears(rho, fewest, most):
    responses = lines(rho, 100)
    fits = pcgam.Model("y ~ s(t)", {"t": T, "y": responses[0]}).fit_many(
        responses, draws=50, seed=1
    )
    assert fewest <= sum(bool(notes_of(fit)) for fit in fits) <= most


def test_serial_noise_gets_both_readings_and_never_a_higher_u_alone():
    data = pd.DataFrame({"t": T, "y": lines(0.8, 1)[0]}).sample(frac=1, random_state=0)
    fit = short_fit("y ~ s(t, U=6)", data)
    tight = [
        note
        for note in short_fit("y ~ s(t, U=6)", data.assign(y=data.y + 2 * np.sin(data.t / 15)))
        .summary()
        .notes
        if "against U" in note
    ]
    wigglier, serial = re.findall(r'"(.*?)"', *notes_of(fit))
    assert (wigglier, serial) == ("y ~ s(t, U=51, k=60)", "y ~ s(t, U=6) + ar1(t)")
    assert tight and all("correlated noise" in note for note in tight)
    assert not notes_of(short_fit(serial, data))


def test_a_signal_that_the_prior_took_for_noise():
    x = np.linspace(0, 1, 100)
    data = {"x": x, "y": np.sin(24 * np.pi * x) + np.random.default_rng(0).normal(0, 0.1, 100)}
    _, wigglier, _ = re.findall(r'"(.*?)"', *notes_of(short_fit("y ~ s(x)", data)))
    assert short_fit(wigglier, data).posterior["sigma"].mean() < 0.15


def test_the_order_of_rows_counts_unless_it_is_that_of_the_response():
    data = pd.DataFrame(
        {"x": np.random.default_rng(1).random(240), "y": lines(0.7, 1)[0], "g": T % 3}
    )
    (note,) = notes_of(short_fit("y ~ s(x)", data))
    assert "from row to row" in note and '"y ~ s(x) + ar1(row)"' in note
    for order in ("y", ["g", "y"]):
        assert not notes_of(short_fit("y ~ s(x)", data.sort_values(order, ascending=False)))
    assert not notes_of(short_fit("y > 1 ~ s(x)", data.sort_values("y"), family="bernoulli"))


def test_counts_are_sent_to_a_latent_process():
    y = np.random.default_rng(0).poisson(np.exp(lines(0.8, 1)[0] / 2))
    (note,) = notes_of(short_fit("y ~ s(t, k=8)", {"t": T, "y": y}, family="poisson"))
    assert "+ ar1(t)" in note and "(1 | t)" not in note


def test_the_autocorrelation_is_tabled_and_drawn_where_there_is_an_order():
    y = lines(0.5, 1)[0]
    fit = short_fit("y ~ s(t, U=2)", {"t": T, "y": y})
    r, table = fit.residuals()["response"].values, fit.autocorrelation()
    assert_allclose(
        table["estimate"][:3], [np.mean(r[k:] * r[:-k]) / r.var() for k in (1, 2, 3)], 0.01
    )
    assert len(fit.plot_diagnostics().axes) == 4
    unordered = short_fit(
        "y ~ s(x)", {"x": np.random.default_rng(0).random(240), "y": lines(0, 1)[0] - T / 100}
    )
    assert len(unordered.plot_diagnostics().axes) == 3
    with pytest.raises(pcgam.DataError, match="along="):
        unordered.autocorrelation()
    assert unordered.autocorrelation("rows").attrs["along"] == "rows"


def test_advice_keeps_the_formula_for_sigma():
    (note,) = notes_of(short_fit(["y ~ s(t, U=4)", "sigma ~ t"], {"t": T, "y": lines(0.8, 1)[0]}))
    assert 'try ["y ~ s(t, U=4) + ar1(t)", "sigma ~ t"].' in note


def test_what_ar1_leaves_along_time_is_not_blamed_on_the_season():
    shocks, t = np.random.default_rng(2).normal(size=3000), np.arange(3000)
    data = {"t": t, "day": t % 300, "y": signal.lfilter([1, 0.7], [1, -0.6], shocks)}
    (note,) = notes_of(short_fit("y ~ s(day, period=300, k=8) + ar1(t)", data))
    assert "along t:" in note


def test_a_note_on_an_unused_column_survives_saving_without_that_column(tmp_path):
    plots = np.arange(240) % 20
    y = np.sin(plots**2) + np.random.default_rng(0).normal(size=240)
    fit = short_fit("y ~ 1", {"y": y, "plot": [f"secret{i}" for i in plots]})
    fit.save(tmp_path / "fit.nc")
    assert notes_of(pcgam.load(tmp_path / "fit.nc")) == notes_of(fit) != []
    assert b"secret" not in (tmp_path / "fit.nc").read_bytes()


def test_split_lifetimes_in_order_of_time_are_not_serial():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"x": rng.random(300), "time": np.sort(rng.exponential(size=300))})
    pieces = [
        people[people.time > start].assign(
            risk=np.minimum(people.time - start, 0.5), y=1 * (people.time <= start + 0.5)
        )
        for start in (0, 0.5, 1, 1.5)
    ]
    assert not notes_of(short_fit("y ~ x + offset(log(risk))", pd.concat(pieces), family="poisson"))


@pytest.mark.slow
def test_a_true_model_of_a_panel_seldom_gets_any_of_these_notes():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": np.tile(T[:40], 6), "g": np.repeat(list("abcdef"), 40)})
    data = data.assign(x=rng.random(240), z=rng.random(240), batch=rng.integers(0, 30, 240))
    responses = np.sin(data.t.values / 6) + rng.normal(size=(100, 240))
    model = pcgam.Model("y ~ g + s(t, k=10) + s(x, z, k=10)", data.assign(y=responses[0]))
    assert sum(bool(notes_of(fit)) for fit in model.fit_many(responses, draws=25, seed=1)) <= 5


def four_sites(shared_sd):
    rng = np.random.default_rng(3)
    series = signal.lfilter([1], [1, -0.6], rng.normal(size=(5, 50)))
    data = pd.DataFrame({"t": np.tile(T[:50], 4), "site": np.repeat(list("abcd"), 50)})
    return data.assign(y=shared_sd * np.tile(series[0], 4) + 0.7 * series[1:].ravel())


def test_shared_noise_is_advised_though_a_wiggly_trend_hides_it():
    (note,) = notes_of(short_fit("y ~ site + s(t, k=40, U=35)", four_sites(shared_sd=1)))
    assert "put back" in note and "+ ar1(t, latent=TRUE)" in note


def yearly_counts(typical_count, rho, seed):
    rng = np.random.default_rng(seed)
    year = np.arange(1950, 2020)
    noise = signal.lfilter([1], [1, -rho], rng.normal(0, 0.05, 170))[100:]
    log_mean = noise if rho else noise + 0.3 * np.sin(year / 7)
    table = pd.DataFrame({"year": year, "n": rng.poisson(typical_count * np.exp(log_mean))})
    return table.sample(frac=1, random_state=0)


@pytest.mark.parametrize("typical_count", [100, 10_000])
def test_independent_year_effects_are_not_taken_for_serial_noise(typical_count):
    for seed in range(3):
        table = yearly_counts(typical_count, rho=0, seed=seed)
        assert not notes_of(short_fit("n ~ s(year) + (1 | year)", table, family="poisson"))


def test_serial_year_effects_are_still_noted():
    tables = [yearly_counts(10_000, rho=0.8, seed=seed) for seed in range(4)]
    fits = [short_fit("n ~ s(year) + (1 | year)", table, family="poisson") for table in tables]
    noted = [note for fit in fits for note in notes_of(fit) if "ar1(year)" in note]
    assert len(noted) == 4


def test_one_curve_is_not_advised_for_patterns_that_differ_by_series():
    (note,) = notes_of(short_fit("y ~ site + s(t)", four_sites(shared_sd=0)))
    assert "ar1(t, by=site)" in note and "wigglier" not in note


def test_copied_rows_are_called_copies():
    data = pd.DataFrame({"t": T[:60], "y": np.random.default_rng(0).normal(size=60)})
    (note,) = notes_of(short_fit("y ~ s(t)", data.loc[data.index.repeat(3)]))
    assert "drop_duplicates" in note


def test_a_group_is_advised_before_a_column_that_only_goes_with_it():
    rng = np.random.default_rng(0)
    site, year = np.divmod(np.arange(1200), 20)
    age = rng.integers(10, 200, 60)[site] + year
    y = age / 50 + rng.normal(size=60)[site] + rng.normal(size=1200)
    table = pd.DataFrame({"site": site, "age": age, "y": y})
    (note,) = notes_of(short_fit("y ~ s(age, k=10)", table))
    assert '"y ~ s(age, k=10) + (1 | site)"' in note
