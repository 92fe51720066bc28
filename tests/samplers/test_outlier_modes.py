"""Under heavy tails, each set of outliers is a mode. The fit finds the heavy one, or says so."""

import warnings
from functools import partial

import numpy as np
import pytest
import twin
from scipy import optimize, special, stats

import pcgam
from pcgam.samplers.trimmed_squares import least_trimmed_squares


def student_fit(formula, data, **options):
    return pcgam.gam(formula, data, family="student_t", seed=1, **options)


def far_cluster(n=120, n_far=6, noise=0.25):
    """Simulated: a line of slope 3, and a few rows far along x that a flat line would suit."""
    rng = np.random.default_rng(1)
    x = rng.random(n)
    y = 3 * x + rng.normal(0, noise, n)
    x[:n_far] = rng.normal(6, 0.1, n_far)
    y[:n_far] = rng.normal(1, 0.2, n_far)
    return {"x": x, "y": y, "z": rng.random(n), "g": np.arange(n) % 8}


def failed_sensor():
    """Simulated: a rising trend, until the last fifth of the readings drop."""
    rng = np.random.default_rng(2)
    x = np.linspace(0, 1, 150)
    y = np.where(x < 0.8, 20 + x, 19.6) + rng.normal(0, 0.05, 150)
    return {"x": x, "y": y}


def modes_of_a_line(data, good_rows):
    """Return the log mass, and the slope's mean, sd and ESS, near two least-squares fits."""
    x = data["x"]
    y = data["y"]
    lines = [np.polyfit(x[good_rows], y[good_rows], 1), np.polyfit(x, y, 1)]
    divide = (lines[0][0] + lines[1][0]) / 2

    def log_density(side, points):
        intercept, slope, log_sigma, log_excess = points.T[:, :, None]
        nu = 1 + np.exp(log_excess)
        rows = stats.t.logpdf(y, nu, intercept + slope * x, np.exp(log_sigma))
        prior = stats.gamma.logpdf(nu, 2, scale=10) + log_excess
        other_mode = side * (slope - divide) < 0
        return rows.sum(axis=1) + (prior - 1000 * other_mode)[:, 0]

    found = []
    for line, rows, side in zip(lines, (good_rows, slice(None)), (1, -1), strict=True):
        spread = np.std((y - np.polyval(line, x))[rows])
        start = [line[1], line[0], np.log(spread), -side]
        points, mass, log_mass = twin.importance_sample(
            partial(log_density, side), start, 0, 20_000
        )
        found.append((log_mass, *twin.moments(points[:, 1], mass), 1 / (mass @ mass)))
    return found


@pytest.mark.parametrize(
    ("data", "good_rows"), [(far_cluster(), slice(6, None)), (failed_sensor(), slice(120))]
)
def test_the_mode_with_the_mass_is_sampled(data, good_rows):
    robust, captured = modes_of_a_line(data, good_rows)
    assert robust[0] > captured[0] + 7 and robust[1] > 0.5 > captured[1]
    slope = student_fit("y ~ x", data).posterior["coef"].sel(coefficient="x")
    twin.assert_agrees(slope, *robust[1:], precision=0.04)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ s(x)", {}),
        ("I(y + 6 * sin(7 * z)) ~ x + s(z)", {}),
        ("I(y + 4 * g) ~ x + (1 | g)", {}),
        (["y ~ x", "sigma ~ z"], {}),
        ("y ~ x", {"sigma": "~ I(z > 0.5)", "weights": np.linspace(1e4, 2e4, 120)}),
        ("censored(pmax(y, 0.4), left=y < 0.4) ~ x", {}),
    ],
)
def test_it_is_found_beside_other_terms_and_options(formula, options):
    fit = student_fit(formula, far_cluster(), **options)
    rise = fit.contrast({"x": 0.9}, {"x": 0.1}, {"z": [0.5]}, group_effects=False)
    assert rise["estimate"].item() == pytest.approx(0.8 * 3, abs=0.3)


def test_it_is_found_in_a_long_table_that_was_simulated_with_the_fits_own_seed():
    fit = student_fit("y ~ x", far_cluster(6000, 300))
    assert fit.summary().fixed.loc["x", "estimate"] == pytest.approx(3, abs=0.1)


@pytest.mark.slow
def test_modes_of_similar_weight_give_a_warning():
    def advantage(noise):
        robust, captured = modes_of_a_line(far_cluster(noise=noise), slice(6, None))
        return robust[0] - captured[0]

    noise = optimize.brentq(advantage, 0.6, 0.8, xtol=0.005)
    with pytest.warns(pcgam.ConvergenceWarning, match="take different rows for outliers"):
        student_fit("y ~ x", far_cluster(noise=noise))


def test_trimmed_squares_ignore_a_large_minority():
    rng = np.random.default_rng(0)
    columns = np.column_stack([np.ones(300), 1e6 + rng.random(300), np.zeros(300)])
    y = 2 * (columns[:, 1] - 1e6) + rng.normal(0, 0.01, 300)
    y[:130] = rng.normal(-5, 0.01, 130)
    assert least_trimmed_squares(columns, y, rng)[1:] == pytest.approx([2, 0], abs=0.02)


def duplicates(first_pair):
    """Simulated: three readings of each of 30 samples, but two of the first."""
    rng = np.random.default_rng(3)
    g = np.repeat(np.arange(30), 3)[1:]
    y = rng.normal(0, 2, 30)[g] + 0.1 * rng.standard_t(4, len(g))
    y[:2] = first_pair
    return {"g": g, "y": y}


def test_a_group_whose_rows_disagree_is_named_with_its_true_share():
    data = duplicates([-0.5, 4.5])
    with pytest.warns(pcgam.ConvergenceWarning, match=r"level '0' in re\(g\)") as caught:
        fit = student_fit("y ~ (1 | g)", data)
    draws = {name: fit.posterior[name].values.ravel() for name in fit.posterior}
    height = np.linspace(-4, 8, 3000)[:, None]
    log_density = stats.norm.logpdf(height, draws["coef"], draws["group_sd"])
    for y in data["y"][:2]:
        log_density += stats.t.logpdf(y, draws["nu"], height, draws["sigma"])
    exact = special.softmax(log_density, axis=0)[height[:, 0] > 2].sum(axis=0).mean()
    stated = float(str(caught[0].message).partition("should have ")[2].partition("%")[0])
    assert stated == pytest.approx(100 * exact, abs=3)
    assert "two modes" in fit.summary().notes[0]


def test_a_fixed_level_whose_rows_disagree_is_shared_fairly_or_named():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = student_fit("y ~ factor(g)", duplicates([-2, 3]))
    upper = float((fit.predict_draws({"g": [0]}) > 0.5).mean())
    assert abs(upper - 0.5) < 0.1 or "two modes" in str(caught[0].message)


def test_groups_whose_rows_agree_give_no_warning():
    assert not student_fit("y ~ (1 | g)", duplicates([1, 1.1]))._convergence.split_levels


@pytest.mark.parametrize("formula", ["y ~ (1 | g)", "y ~ s(x) + (1 | g)"])
@pytest.mark.parametrize(("n_high", "height"), [(10, 0), (24, 10), (38, 10)])
def test_a_group_that_differs_follows_its_own_majority(formula, n_high, height):
    """To write off one more row costs about 8 in log density, and the wider group sd about 20."""
    rng = np.random.default_rng(0)
    y = rng.normal(0, 0.2, 200)
    y[:n_high] += 10
    fit = student_fit(formula, {"y": y, "x": rng.random(200), "g": np.repeat(list("abcde"), 40)})
    assert abs(fit.predict({"g": ["a"], "x": [0.5]})["estimate"].item() - height) < 0.2
