"""Cycles, varying coefficients, groups, surfaces and maps against quadrature."""

import numpy as np
import pandas as pd
import pytest
import twin
from scipy import stats

import pcgam

N = 36
ONES = np.ones((N, 1))
RUN = {"draws": 5000, "seed": 1, "progress": False}
# A path a-b-c-d whose c has no data, a pair, an island with data, and one without.
GRAPH = {
    "a": ["b"],
    "b": ["a", "c"],
    "c": ["b", "d"],
    "d": ["c"],
    "e": ["f"],
    "f": ["e"],
    "i": [],
    "j": [],
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(4)
    x, z, g = rng.random(N), rng.random(N), np.arange(N) % 6
    y = np.sin(2 * np.pi * x) * z + rng.normal(size=6)[g] / 2 + rng.normal(0, 0.3, N)
    return pd.DataFrame({"x": x, "z": z, "g": g, "region": np.array(list("abdefi"))[g], "y": y})


def posterior(data, X, smooths, laws, centres):
    def log_prior(log_scales, log_sigma):
        return sum(law(log_scales[:, j], log_sigma) for j, law in enumerate(laws))

    return twin.gaussian_posterior(
        data.y.values, X, smooths, twin.grid(*centres, count=70)[0], log_prior
    )[0]


def pc(smooth, U):
    return lambda log_scale, log_sigma: twin.exponential(smooth.rate(U))(log_scale)


def test_a_cycle_and_a_varying_coefficient(data):
    basis = twin.cyclic_bsplines(data.x.values + 3, 7, 1)
    cycle = twin.Smooth(basis @ twin.root_of_pinv(twin.cyclic_structure(7)), ONES, 1)
    varying = twin.pspline(data.x.values, 8, data.z.values)
    X = np.hstack([ONES, varying.base])
    exact = posterior(data, X, [cycle, varying], [pc(cycle, 4), pc(varying, 5)], [1, 1])
    fit = pcgam.gam("y ~ s(x + 3, period=1, k=7, U=4) + s(x, by=z, k=8, U=5)", data, **RUN)
    twin.assert_fit_agrees(fit, exact)


def test_random_intercepts_and_slopes_under_the_default_prior(data):
    indicators, nothing = np.eye(6)[data.g], np.zeros((N, 0))
    smooths = [
        twin.Smooth(Z, nothing, 0) for Z in (indicators, indicators * data.x.values[:, None])
    ]
    bound = 3 * data.y.values.std()
    laws = [
        lambda log_scale, log_sigma, U=U: twin.exponential(-np.log(0.01) / U)(log_scale + log_sigma)
        for U in (bound, bound / np.sqrt(np.mean(data.x**2)))
    ]
    exact = posterior(data, np.column_stack([ONES, data.x]), smooths, laws, [1, 1])
    twin.assert_fit_agrees(pcgam.gam("y ~ x + (x || g)", data, **RUN), exact)


def test_a_map_with_components_an_island_and_empty_regions(data):
    names = list(GRAPH)
    adjacency = np.array([[b in GRAPH[a] for b in names] for a in names], dtype=float)
    basis = np.array([[region == name for name in names] for region in data.region], dtype=float)
    levels = np.column_stack([data.region.isin(list(each)) for each in ("abcd", "ef", "i")]) * 1.0
    field = twin.Smooth(basis @ twin.root_of_pinv(np.diag(adjacency.sum(1)) - adjacency), levels, 3)
    exact = posterior(data, levels, [field], [pc(field, 5)], [1])
    fit = pcgam.gam("y ~ mrf(region, graph=map, U=5)", data, context={"map": GRAPH}, **RUN)
    twin.assert_fit_agrees(fit, exact)

    # Given its two neighbours, the empty region is their mean plus noise of variance 1 / (2 tau).
    b, c, d = np.moveaxis(fit.predict_draws({"region": ["b", "c", "d"]}).values, 2, 0)
    twin.assert_agrees((c - (b + d) / 2) * np.sqrt(2 * fit.posterior["tau"].values[:, :, 0]), 0, 1)


def margin(x, k):
    """A margin's curve and line, each orthogonal to the simpler pieces over the range."""
    even = np.linspace(x.min(), x.max(), 10 * k)
    root = twin.root_of_pinv(twin.structure(k))
    trend = np.linalg.lstsq(np.vander(even, 2), twin.bsplines(x, k, at=even) @ root, rcond=None)[0]
    return twin.bsplines(x, k) @ root - np.vander(x, 2) @ trend, (x - even.mean())[:, None]


def test_a_surface_with_all_five_parts(data):
    (curve_x, line_x), (curve_z, line_z) = margin(data.x.values, 5), margin(data.z.values, 5)
    X = np.hstack([ONES, line_x, line_z, line_x * line_z])
    both = (curve_x[:, :, None] * curve_z[:, None]).reshape(N, -1)
    parts = {
        "s(x)": (curve_x, 2),
        "s(z)": (curve_z, 2),
        "s(x):z": (curve_x * line_z, 0),
        "x:s(z)": (line_x * curve_z, 0),
        "s(x):s(z)": (both, 0),
    }
    smooths = [twin.Smooth(Z, X, lowest) for Z, lowest in parts.values()]
    rates = [smooth.rate(U) for smooth, U in zip(smooths, [4.7, 4.7, 2.7, 2.7, 8.1], strict=True)]
    # Five dimensions are too many for a grid, so integrate by Sobol points from the prior.
    uniform = stats.qmc.Sobol(5, seed=1).random(2**13)
    points = np.log(stats.expon.ppf(uniform) / rates)
    exact, _ = twin.gaussian_posterior(data.y.values, X, smooths, points, lambda *_: 0)
    fit = pcgam.gam("y ~ te(x, z, k=5)", data, **RUN)
    assert list(fit.posterior["smooth"].values) == [f"te(x, z)[{name}]" for name in parts]
    twin.assert_fit_agrees(fit, exact, twin_ess=20_000)


def test_a_surface_leaves_out_a_main_effect_that_a_smooth_has(data):
    labels = pcgam.Model("y ~ te(x, z, k=5) + s(x, k=8)", data).smooths
    assert "s(x)" in labels
    assert "te(x, z)[s(z)]" in labels
    assert "te(x, z)[s(x)]" not in labels


@pytest.mark.parametrize(("count", "rows_each"), [(200, 5), (30, 5000)])
def test_group_sd_is_recovered_with_few_rows_and_with_many(count, rows_each):
    rng = np.random.default_rng(2)
    effects, g = rng.normal(0, 2, count), np.repeat(np.arange(count), rows_each)
    fit = pcgam.gam("y ~ (1 | g)", {"g": g, "y": effects[g] + rng.normal(size=len(g))}, seed=1)
    sd = fit.posterior["group_sd"]
    assert abs(sd.mean() - effects.std(ddof=1)) < sd.std() < 0.35


def test_many_nested_and_crossed_groups_match_the_exact_conditional():
    """Wide enough for the sparse path. Tight priors hold the sds, so the posterior is Gaussian."""
    rng = np.random.default_rng(6)
    b = np.repeat(np.arange(450), 3)
    data = pd.DataFrame({"a": b // 5, "b": b, "c": rng.integers(12, size=len(b))})
    data["y"] = rng.normal(size=90)[data.a] + rng.normal(size=450)[b] + rng.normal(0, 0.2, len(b))
    formula = "y ~ " + " + ".join(f"re({g}, prior=gamma(1e8, 1e8))" for g in "abc")
    fit = pcgam.gam(formula, data, sigma=0.2, seed=1, progress=False)
    Z = np.hstack([np.ones((len(b), 1)), *(np.eye(data[g].max() + 1)[data[g]] for g in "abc")])
    covariance = np.linalg.inv(Z.T @ Z / 0.04 + np.diag([0] + [1] * (Z.shape[1] - 1)))
    mean, sd = covariance @ Z.T @ data.y / 0.04, np.sqrt(np.diag(covariance))
    twin.assert_agrees(fit.posterior["coef"], mean[:1], sd[:1], precision=0.03)
    twin.assert_agrees(
        fit.posterior["spline_coef"][:, :, ::10], mean[1::10], sd[1::10], precision=0.03
    )


def test_many_levels_with_known_noise_are_separate_fits():
    """Wide enough for the sparse path."""
    rng = np.random.default_rng(7)
    x, g = np.tile(np.linspace(0, 1, 20), 60), np.repeat(np.arange(60), 20)
    y = np.sin(rng.uniform(1, 8, 60)[g] * x) + rng.normal(0, 0.3, len(x))
    fit = pcgam.gam(
        "y ~ s(x, by=factor(g), k=10, U=6)",
        {"x": x, "g": g, "y": y},
        sigma=0.3,
        seed=1,
        progress=False,
    )
    smooth, links = twin.pspline(x[:20], 10), fit.predict_draws()
    prior = twin.exponential(smooth.rate(6))
    for level in (0, 31, 59):
        exact, _ = twin.gaussian_posterior(
            y[g == level],
            smooth.base,
            [smooth],
            twin.grid(1, count=200)[0],
            lambda s, _: prior(s[:, 0]),
            sigmas=[0.3],
        )
        twin.assert_agrees(fit.posterior["edf"][:, :, [level]], *exact["edf"])
        twin.assert_agrees(links[:, :, g == level], *exact["link"])


def test_counts_with_groups_a_surface_and_a_map(data):
    y = np.random.default_rng(1).poisson(np.exp(1.5 + data.y.values / 2))
    data = data.assign(y=y, h=np.arange(N) // 9, region=np.array(list("abd"))[data.g % 3])
    (curve_x, line_x), (curve_z, line_z) = margin(data.x.values, 4), margin(data.z.values, 4)
    X = np.hstack([ONES, line_x, line_z, line_x * line_z])
    base = np.zeros(4)
    for _ in range(50):
        weights = np.exp(X @ base + np.log(y.mean()))
        base += np.linalg.solve(X.T * weights @ X, X.T @ (y - weights))
    both = (curve_x[:, :, None] * curve_z[:, None]).reshape(N, -1)
    parts = [(curve_x, 2), (curve_z, 2), (curve_x * line_z, 0), (line_x * curve_z, 0), (both, 0)]
    smooths = [twin.Smooth(Z, X, lowest, weights) for Z, lowest in parts]
    path = np.diff(np.eye(4), axis=0)
    regions = np.eye(4)[data.region.map("abcd".index)] @ twin.root_of_pinv(path.T @ path)
    smooths += [
        twin.Smooth(regions, ONES, 1, weights),
        twin.Smooth(np.eye(4)[data.h], X[:, :0], 0, weights),
    ]
    bounds = [3.5, 3.5, 1.5, 1.5, 2, 2.9]
    rates = [*(s.rate(U) for s, U in zip(smooths, bounds, strict=False)), -np.log(0.01) / 0.3]
    prior_scales = stats.expon.ppf(stats.qmc.Sobol(7, seed=1).random(2**14)) / rates
    scales, link, mass = twin.poisson_posterior(y, X, smooths, prior_scales)
    edf = np.column_stack([smooth.edf(scales[:, j]) for j, smooth in enumerate(smooths)])

    graph = {name: GRAPH[name] for name in "abcd"}
    formula = f"y ~ te(x, z, k=4, U={bounds[:5]}) + mrf(region, graph=graph, U=2.9)"
    formula += " + re(h, prior=pc_sd(0.3))"
    fit = pcgam.gam(
        formula, data, family="poisson", coef_prior="flat", context={"graph": graph}, **RUN
    )
    exact = {"link": twin.moments(link, mass.ravel()), "edf": twin.moments(edf, mass.ravel())}
    twin.assert_fit_agrees(fit, exact, twin_ess=1 / np.sum(mass.sum(axis=1) ** 2), precision=0.03)
