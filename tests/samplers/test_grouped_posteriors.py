"""Random curves, shared precisions, correlated effects and isotropic surfaces against dense twins."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import twin
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from scipy.spatial.distance import cdist

import pcgam

RNG = np.random.default_rng(4)
SIZES = [1, 2, 4, 5, 7, 9]
G = np.repeat(np.arange(6), SIZES)
N, X, Z = len(G), RNG.random(len(G)), RNG.random(len(G))
Y = RNG.normal(size=6)[G] * (0.5 + X) + np.sin(6 * X + G) / 2 + RNG.normal(0, 0.3, N)
DATA = pd.DataFrame({"x": X, "z": Z, "g": G, "y": Y})
LEVELS, ONES, RUN = np.eye(6)[G], np.ones((N, 1)), {"draws": 3000, "seed": 1}


def by_level(columns):
    return (LEVELS[:, :, None] * columns[:, None]).reshape(N, -1)


def mean_edf(columns, levels):
    """The mean over some levels of the trace of each one's own smoother, as a function of the scale."""
    line = np.column_stack([ONES, X])
    each = [twin.Smooth(columns[g == G], line[g == G], min(SIZES[g], 2)) for g in levels]
    return lambda scale: np.mean([smooth.edf(scale) for smooth in each], axis=0)


def rate_at(edf, U):
    return -np.log(0.01) / np.exp(optimize.brentq(lambda t: edf(np.exp(t)) - U, -15, 12))


@pytest.mark.parametrize("sampler", ["gibbs", "hamiltonian"])
def test_random_curves(sampler, monkeypatch):
    wiggly, centred = twin.pspline(X, 6).Z, (X - X.mean())[:, None]
    edf = mean_edf(wiggly, range(6))
    smooths = [twin.Smooth(by_level(columns), ONES[:, :0], 0) for columns in (ONES, centred)]
    smooths.append(SimpleNamespace(Z=by_level(wiggly), edf=edf))
    rates = [-np.log(0.01) / 3 / Y.std() * unit for unit in (1, X.std())] + [rate_at(edf, 3.2)]
    axes = [
        np.linspace(-4, 3.5, 17),
        np.linspace(-5, 4.5, 19),
        np.linspace(-9, 2.5, 24) - np.log(rates[2]),
    ]
    log_scales = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])

    def log_prior(s, log_sigma):
        return sum(twin.exponential(rates[j])(s[:, j] + log_sigma * (j < 2)) for j in range(3))

    exact, _ = twin.gaussian_posterior(Y, ONES, smooths, log_scales, log_prior)
    if sampler == "hamiltonian":
        monkeypatch.setitem(
            pcgam.assembly.running.fitting.SAMPLERS,
            "auto",
            [pcgam.assembly.running.fitting.HAMILTONIAN],
        )
    fit = pcgam.gam("y ~ (s(x, k=6, U=3.2) | g)", DATA, **RUN)
    assert fit.sample_stats.attrs["sampler"] == sampler
    assert fit.posterior["coefficient"].values.tolist() == ["Intercept"]
    twin.assert_fit_agrees(fit, exact, precision=0.03)


def test_a_shared_precision_beside_random_intercepts():
    data, rows = DATA[G > 1], G > 1
    x, levels = X[rows], LEVELS[rows, 2:]
    each = [twin.pspline(x, 6, rows=level) for level in levels.T]
    slopes = np.column_stack([level * (x - x[level > 0].mean()) for level in levels.T])

    def edf(scale):
        return np.mean([smooth.edf(scale) for smooth in each], axis=0)

    smooths = [
        SimpleNamespace(Z=np.hstack([s.Z for s in each]), edf=edf),
        twin.Smooth(levels, levels[:, :0], 0),
    ]
    rates = rate_at(edf, 3.5), -np.log(0.01) / 3 / Y[rows].std()
    exact, _ = twin.gaussian_posterior(
        Y[rows],
        np.hstack([ONES[rows], slopes]),
        smooths,
        twin.grid(1 / rates[0], 3, count=45)[0],
        lambda s, log_sigma: (
            twin.exponential(rates[0])(s[:, 0]) + twin.exponential(rates[1])(s[:, 1] + log_sigma)
        ),
    )
    fit = pcgam.gam("y ~ s(x, by=factor(g), k=6, U=3.5, shared=TRUE) + (1 | g)", data, **RUN)
    twin.assert_fit_agrees(fit, exact, precision=0.03)


def test_three_correlated_effects():
    """The twin draws from the prior, the correlations by rejection, and weighs by the marginal."""
    rng, count = np.random.default_rng(0), 300_000
    R = np.tile(np.eye(3), (count, 1, 1))
    R[:, [1, 2, 2], [0, 0, 1]] = R[:, [0, 0, 1], [1, 2, 2]] = rng.uniform(-1, 1, (count, 3))
    R = R[rng.random(count) < np.linalg.det(R)]
    columns = np.column_stack([ONES, X - X.mean(), Z - Z.mean()])
    sds = rng.exponential(
        3 * Y.std() / -np.log(0.01) / np.array([1, X.std(), Z.std()]), (len(R), 3)
    )
    covariance = R * sds[:, :, None] * sds[:, None]
    log_weight, precision, moment = np.zeros((3, len(R)))
    for g in range(6):
        V = columns[g == G] @ covariance @ columns[g == G].T + 0.5**2 * np.eye(SIZES[g])
        inverse = np.linalg.inv(V)
        log_weight -= (np.linalg.slogdet(V)[1] + inverse @ Y[g == G] @ Y[g == G]) / 2
        precision, moment = (
            precision + inverse.sum(axis=(1, 2)),
            moment + (inverse @ Y[g == G]).sum(axis=1),
        )
    mass = special.softmax(log_weight + (moment**2 / precision - np.log(precision)) / 2)
    shift = np.array([[1, -X.mean(), -Z.mean()], [0, 1, 0], [0, 0, 1]])
    at_zero = shift @ covariance @ shift.T
    sds = np.sqrt(np.einsum("sii->si", at_zero))
    correlations = (at_zero / sds[:, :, None] / sds[:, None])[:, [1, 2, 2], [0, 0, 1]]
    fit = pcgam.gam("y ~ (x + z | g)", DATA, sigma=0.5, **RUN)
    exact = {"group_sd": twin.moments(sds, mass), "group_cor": twin.moments(correlations, mass)}
    twin.assert_fit_agrees(fit, exact, twin_ess=1 / (mass @ mass), precision=0.03)
    assert fit.posterior["group_pair"].values[2] == "re(g, by=x), re(g, by=z)"


def thin_plate_kernel(points):
    """The covariance of a full thin-plate spline about its plane."""
    r, plane = cdist(points, points), np.column_stack([ONES, points])
    outside = np.eye(N) - plane @ np.linalg.pinv(plane)
    return outside @ special.xlogy(r**2, r) @ outside, plane


@pytest.mark.parametrize("k", [10, 100])
def test_an_isotropic_surface(k):
    kernel, plane = thin_plate_kernel(np.column_stack([X, Z]))
    values, vectors = (each[..., -min(k, N) + 3 :] for each in np.linalg.eigh(kernel))
    smooth = twin.Smooth(vectors * np.sqrt(values), plane, 3)
    prior = twin.exponential(smooth.rate(8))
    log_scales, _ = twin.grid(1 / smooth.rate(8))
    exact, _ = twin.gaussian_posterior(Y, plane, [smooth], log_scales, lambda s, _: prior(s[:, 0]))
    twin.assert_fit_agrees(pcgam.gam(f"y ~ s(x, z, k={k}, U=8)", DATA, **RUN), exact)


@pytest.mark.parametrize(("formula", "spread"), [("(x | g)", 0), ("(s(x, k=6) | g)", 1)])
def test_a_new_group_is_drawn_from_the_fitted_distribution(formula, spread):
    fit = pcgam.gam(f"y ~ {formula}", DATA, seed=1)
    new = DATA.assign(g=99)
    effects = fit.predict_draws(new, new_groups="draw") - fit.predict_draws(
        new, group_effects=False
    )
    effects, sds = effects.values.reshape(-1, N), fit.posterior["group_sd"].values.reshape(4000, -1)
    line = np.column_stack([ONES, X - spread * X.mean()])
    first, second = np.linalg.lstsq(line, effects.T)[0] / sds.T[:2]
    rho = 0 if spread else fit.posterior["group_cor"].values.ravel()
    for shocks in (first, (second - rho * first) / np.sqrt(1 - rho**2)):
        assert stats.kstest(shocks, "norm").pvalue > 1e-4
    rest = (twin.residualise(effects.T, line) ** 2).mean(axis=0) / sds[:, -1] ** 2
    assert_allclose(rest.mean(), spread, atol=4.5 * rest.std() / np.sqrt(4000) + 1e-12)
