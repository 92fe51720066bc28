"""The priors on degrees of freedom, against dense algebra that shares no code with the package."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from scipy.interpolate import BSpline

import pcgam

EVEN = np.linspace(0, 1, 50)
DESIGNS = {
    "even": (EVEN, 20),
    "n < k": (np.linspace(0, 1, 12), 30),
    "ties": (np.repeat([0.0, 1, 2, 3, 5, 8, 13, 21, 34], 15), 30),
    "gap": (np.r_[np.linspace(0, 1, 40), np.linspace(9, 10, 40)], 40),
    "skewed": (np.exp(2.5 * stats.norm.ppf(np.linspace(0.002, 0.998, 400))), 30),
    "k = 200": (np.linspace(0, 1, 300), 200),
}
PRIORS = [
    "U=5",
    "U=8, alpha=0.5",
    "prior=gamma(1, 0.0005)",
    "prior=gamma(0.001, 0.001)",
    "prior=pc_sd(0.1)",
    "prior=scale_dependent(2)",
]


def model(options, x=EVEN, k=20, **settings):
    data = {"x": x, "y": np.random.default_rng(0).normal(size=len(x))}
    return pcgam.Model(f"y ~ s(x, k={k}, {options})", data, **settings)


def basis(x, k):
    knots = x.min() + np.ptp(x) * np.arange(-3, k + 1) / (k - 3)
    return BSpline.design_matrix(x, knots, 3, extrapolate=True).toarray()


def differences(k, order=2):
    return np.diff(np.eye(k), order, axis=0)


def trace(B, ratio, order=2):
    """tr[(B'B + ratio R)^-1 B'B], by QR because the normal equations lose half the digits."""
    Q, _ = np.linalg.qr(np.vstack([np.sqrt(ratio) * differences(B.shape[1], order), B]))
    return np.sum(Q[-len(B) :] ** 2)


def ratio_at(B, d, order=2):
    return np.exp(optimize.brentq(lambda t: trace(B, np.exp(t), order) - d, -20, 30))


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(("U", "alpha", "order"), [(5, 0.01, 2), (2.5, 0.2, 1), (7, 0.5, 3)])
def test_tail_probability_is_alpha_for_any_design_and_noise(design, U, alpha, order):
    x, k = DESIGNS[design]
    B = basis(x, k)
    prior = model(f"U={U}, alpha={alpha}, order={order}", x, k).edf_prior("x")
    at_U = ratio_at(B, U, order)
    for sigma in (0.01, 1, 300):
        assert prior.sf(prior.edf(at_U / sigma**2, sigma)) == pytest.approx(alpha, abs=1e-6)
    # The rest of the Gumbel cdf, which a wrong mapping could not match at every point.
    for ratio in at_U * np.array([0.25, 1, 9, 400]):
        expected = alpha ** np.sqrt(at_U / ratio)
        assert prior.sf(trace(B, ratio, order)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("design", DESIGNS)
def test_mapping_in_both_directions(design):
    x, k = DESIGNS[design]
    prior, B, sigma = model("U=4", x, k).edf_prior("x"), basis(x, k), 0.3
    tau = np.array([0.1, 10, 1e3, 1e5])
    d = [trace(B, each * sigma**2) for each in tau]
    np.testing.assert_allclose(prior.edf(tau, sigma), d, atol=1e-6)
    np.testing.assert_allclose(prior.tau(d, sigma), tau, rtol=1e-5)
    assert prior.edf([np.inf, 0], sigma) == pytest.approx(prior.support())


@pytest.mark.parametrize("design", ["even", "n < k", "ties", "gap"])
def test_support_and_default_bound_follow_the_rank_of_the_basis(design):
    x, k = DESIGNS[design]
    prior, rank = model("alpha=0.01", x, k).edf_prior("x"), np.linalg.matrix_rank(basis(x, k))
    assert prior.support() == (2, rank)
    half, ample = 2 + (rank - 2) / 2, 2 + min(14, 0.9 * (rank - 2))
    assert half <= round(prior.isf(0.01), 6) <= max(half, ample)


@pytest.mark.parametrize(
    ("x", "k", "U"),
    [
        (np.linspace(0, 1, 200), 60, 31),
        (np.linspace(0, 1, 200), 30, 16),
        (np.linspace(0, 1, 200), 20, 16),
        (np.linspace(0, 1, 200), 10, 9.2),
        (np.linspace(0, 1, 7), 5, 4.7),
        (np.arange(60.0) % 6, 30, 5.6),
        (np.linspace(0, 1, 14), 30, 9.2),
    ],
)
def test_a_small_basis_or_few_values_do_not_make_the_default_tight(x, k, U):
    assert model("alpha=0.01", x, k).edf_prior("x").isf(0.01) == pytest.approx(U)


@pytest.mark.parametrize(
    ("gappy", "half_is_more"),
    [
        (np.r_[np.linspace(0, 0.3, 294), np.linspace(0.4, 1, 6)], False),
        (np.r_[np.linspace(0, 0.36, 238), np.linspace(0.9, 1, 62)], True),
    ],
)
def test_across_gaps_the_default_is_the_scale_of_even_rows_or_half_the_range(gappy, half_is_more):
    even, prior = (
        model("alpha=0.01", x, 30).edf_prior("x") for x in (np.linspace(0, 1, 300), gappy)
    )
    at_even_scale, half = prior.edf(even.tau(even.U, 1), 1), np.mean(prior.support())
    assert (half > at_even_scale) == half_is_more
    assert pytest.approx(max(half, at_even_scale), abs=0.06) == prior.U


def test_each_level_of_a_factor_is_calibrated_on_its_own_rows():
    x, g = np.linspace(0, 1, 120), np.where(np.arange(120) % 6, "many", "few")
    both = pcgam.Model("y ~ s(x, by=g, k=15, U=5)", {"x": x, "g": g, "y": np.sin(40 * x)})
    for level in ("many", "few"):
        prior, B = both.edf_prior(f"s(x, by=g)[{level}]"), basis(x, 15)[g == level]
        assert prior.sf(prior.edf(ratio_at(B, 5), sigma=1)) == pytest.approx(0.01, abs=1e-6)


@pytest.mark.parametrize("options", PRIORS)
def test_density_integrates_to_the_cdf(options):
    prior = model(options).edf_prior("x", sigma=0.7)
    for d in (2.2, 4, 9, 19.5):
        # With d = 2 + t^2 the integrand has no pole at the base model.
        area, _ = integrate.quad(lambda t: 2 * t * prior.pdf(2 + t**2), 0, np.sqrt(d - 2))
        assert area == pytest.approx(prior.cdf(d), abs=1e-7)


@pytest.mark.parametrize(
    ("options", "precision_cdf"),
    [
        ("prior=gamma(1, 0.0005)", stats.gamma(1, scale=2000).cdf),
        ("prior=gamma(0.001, 0.001)", stats.gamma(0.001, scale=1000).cdf),
        ("prior=pc_sd(0.1, alpha=0.05)", lambda tau: 0.05 ** (tau**-0.5 / 0.1)),
    ],
)
def test_priors_on_the_precision_induce_their_own_tail(options, precision_cdf):
    for sigma in (0.2, 3):
        prior = model(options).edf_prior("x", sigma)
        for tau in (1, 100, 3000):
            d = trace(basis(EVEN, 20), tau * sigma**2)
            assert prior.sf(d) == pytest.approx(precision_cdf(tau), abs=1e-8)


def test_scale_dependent_prior_bounds_the_curve():
    prior = model("prior=scale_dependent(2, alpha=0.05)").edf_prior("x", sigma=1)
    scale = stats.expon(scale=prior.tau(prior.median()) ** -0.5 / np.log(2))
    root = basis(np.linspace(0, 1, 20), 20) @ np.linalg.pinv(differences(20))
    sds = np.linalg.norm(root, axis=1)
    total = scale.expect(lambda s: 2 * stats.norm.sf(2 / (s * sds)).sum(), ub=scale.isf(1e-14))
    assert total == pytest.approx(0.05, abs=1e-6)


def test_pc_density_rises_without_bound_towards_the_base_model():
    prior = model("U=5").edf_prior("x")
    density = prior.pdf(2 + 10.0 ** -np.arange(4, 13, 2))
    np.testing.assert_allclose(density[1:] / density[:-1], 10, rtol=0.05)  # as (d - 2)^(-1/2)
    assert prior.pdf(2) == np.inf


@pytest.mark.parametrize("stated", ["gamma(1, 0.0005)", "gamma(0.001, 0.001)"])
def test_gamma_density_falls_to_zero_towards_the_base_model(stated):
    prior, d = model(f"prior={stated}").edf_prior("x", sigma=1), 2 + 10.0 ** -np.arange(1, 8)
    assert np.all(np.diff(prior.logpdf(d)) < 0)
    assert prior.pdf(d[0]) > 0
    assert prior.pdf(d[-1]) == prior.pdf(2) == 0


@pytest.mark.parametrize("options", [each for each in PRIORS if "0.001" not in each])
def test_quantiles_draws_and_mean_agree_with_the_cdf(options):
    prior, q = model(options).edf_prior("x", sigma=1), np.array([0.001, 0.1, 0.5, 0.9, 0.999])
    np.testing.assert_allclose(prior.cdf(prior.ppf(q)), q, rtol=1e-7)
    np.testing.assert_allclose(prior.sf(prior.isf(q)), q, rtol=1e-7)
    assert prior.interval(0.8) == pytest.approx(prior.ppf([0.1, 0.9]))
    assert prior.mean() == pytest.approx(2 + integrate.quad(prior.sf, 2, 20)[0], abs=1e-3)
    draws = prior.rvs(20_000, random_state=1)
    shares = np.mean(draws[:, None] <= prior.ppf(q), axis=0)
    assert np.all(np.abs(shares - q) < 4 * np.sqrt(q * (1 - q) / len(draws)))


@pytest.mark.parametrize("options", ["U=5", "U=2", "prior=gamma(1, 0.0005)"])
def test_shapes_seeds_and_points_outside_the_support_are_as_in_scipy(options):
    prior = model(options).edf_prior("x", sigma=1)
    for method in (prior.pdf, prior.cdf, prior.sf, prior.ppf, prior.isf):
        assert np.isscalar(method(0.5))
        assert method(np.full((2, 3), 0.5)).shape == (2, 3)
        assert np.isnan(method(np.nan))
    assert prior.pdf([1, 21]).tolist() == [0, 0]
    assert prior.cdf([1, 21]).tolist() == [0, 1]
    assert np.isnan(prior.ppf([-0.1, 1.1])).all()
    assert np.array_equal(prior.rvs((2, 3), 7), prior.rvs((2, 3), np.random.default_rng(7)))


def test_alpha_of_one_half_makes_U_the_median():
    assert model("U=6, alpha=0.5").edf_prior("x").median() == pytest.approx(6)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_U_equal_to_the_order_is_the_base_model(order):
    pinned = model(f"U={order}, order={order}")
    prior = pinned.edf_prior("x")
    assert (prior.sf(order), prior.cdf(order), prior.mean()) == (0, 1, order)
    assert not pinned.prior_draws("x", seed=1)["curve"].values.any()
    fit = pinned.fit(seed=1)
    assert (fit.posterior["edf"] == order).all()
    assert np.abs(np.diff(fit.predict_draws().values, order)).max() < 1e-10


@pytest.mark.parametrize(
    ("options", "sigma"), [("U=5", None), ("U=5", 3.0), ("prior=gamma(2, 0.01)", 3.0)]
)
def test_prior_draws_have_the_stated_distribution(options, sigma):
    stated, B = model(options), basis(EVEN, 20)
    draws = stated.prior_draws("x", EVEN, draws=1000, sigma=sigma, seed=1)
    prior, curves = stated.edf_prior("x", sigma or 1), draws["curve"].values
    assert draws.attrs["units"] == ("the linear predictor" if sigma else "noise sds")
    assert stats.kstest(draws["edf"].values, prior.cdf).pvalue > 1e-3
    np.testing.assert_allclose(curves @ np.vander(EVEN, 2), 0, atol=1e-8)
    # Given its precision, a curve's second differences are independent normals.
    steps = differences(20) @ np.linalg.lstsq(B, curves.T)[0]
    standard = steps * np.sqrt(prior.tau(draws["edf"].values))
    assert stats.kstest(standard.ravel(), "norm").pvalue > 1e-3
    assert abs(standard.var() - 1) < 4 * np.sqrt(2 / standard.size)


@pytest.mark.parametrize("options", ["U=5", "prior=gamma(0.001, 0.001)"])
def test_plot_prior_shows_the_density_and_twenty_curves(options):
    stated = model(options)
    figure = stated.plot_prior(sigma=1)
    figure.canvas.draw()
    left, right = figure.axes
    d, density = left.lines[0].get_data()
    np.testing.assert_allclose(density, stated.edf_prior("x", 1).pdf(d))
    assert np.ptp(d) > 0.5
    assert len(right.lines) == 20
    assert ("of it above" in left.lines[0].get_label()) == ("gamma" in options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("U=1.9", r"s\(x\).*at least 2.*below 20"),
        ("U=20", r"s\(x\).*at least 2.*below 20"),
        ("U='five'", "U must"),
        ("U=[3, 4]", "give one U"),
        ("alpha=0", "alpha must"),
        ("alpha=1", "alpha must"),
        ("U=5, prior=gamma(1, 1)", "either"),
        ("prior=gamma(1)", r"gamma\(a, b\)"),
        ("prior=gamma(0, 1)", "shape"),
        ("prior=pc_sd(-1)", "U of pc_sd"),
        ("prior=scale_dependent(1, alpha=2)", "alpha must"),
        ("prior=gama(1, 1)", "gamma"),
    ],
)
def test_bad_priors_are_refused(options, message):
    with pytest.raises(pcgam.FormulaError, match=message):
        model(options)


def test_the_noise_is_asked_for_only_where_it_matters():
    with pytest.raises(pcgam.FormulaError, match="sigma=1"):
        model("prior=gamma(1, 0.01)").edf_prior("x")
    with pytest.raises(pcgam.FormulaError, match="sigma=1"):
        model("U=5").edf_prior("x").tau(4)
    known = model("prior=gamma(1, 0.01)", sigma=2).edf_prior("x")
    assert known.median() == model("prior=gamma(1, 0.01)").edf_prior("x", sigma=2).median()
