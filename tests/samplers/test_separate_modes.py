"""A signal far wigglier than the prior expects can be read as all noise or as all signal."""

import numpy as np
import pytest
import twin
from scipy import special

import pcgam
from pcgam.samplers import modes


def wave(n, cycles):
    x = np.linspace(0, 1, n)
    return {
        "x": x,
        "y": np.sin(2 * np.pi * cycles * x) + np.random.default_rng(0).normal(0, 0.1, n),
    }


def exact_edf(data, U):
    """Return degrees of freedom on a grid and their posterior mass, with all else integrated out."""
    smooth = twin.pspline(data["x"], 30)
    y = twin.residualise(data["y"][:, None], smooth.base)[:, 0]
    left, singular, _ = np.linalg.svd(smooth.Z, full_matrices=False)
    log_scale = np.linspace(-20, 8, 6000)
    signal = np.exp(2 * log_scale)[:, None] * singular**2
    squares = y @ y - signal / (1 + signal) @ (y @ left) ** 2
    log_mass = -np.log1p(signal).sum(axis=1) / 2 - (len(y) - 2) / 2 * np.log(squares)
    return smooth.edf(np.exp(log_scale)), special.softmax(
        log_mass + twin.exponential(smooth.rate(U))(log_scale)
    )


@pytest.mark.parametrize(
    ("n", "cycles", "U"),
    [(200, 12, 16), (300, 10, 8), (450, 8, 5), (500, 8, 5), (500, 5, 3), (150, 10, 8)],
)
def test_the_mode_with_the_mass_is_found(n, cycles, U):
    data = wave(n, cycles)
    fit = pcgam.gam(f"y ~ s(x, U={U})", data, seed=1, progress=False)
    twin.assert_agrees(fit.posterior["edf"], *twin.moments(*exact_edf(data, U)), precision=0.03)


def balanced():
    """Return a wave whose two modes have about the same mass."""
    candidates = [wave(n, 12) for n in range(140, 200)]
    shares = np.array(
        [mass[edf > 15].sum() for edf, mass in (exact_edf(d, 16) for d in candidates)]
    )
    best = np.abs(shares - 0.5).argmin()
    assert 0.2 < shares[best] < 0.8
    return candidates[best], shares[best]


def test_two_modes_each_get_their_share():
    data, share = balanced()
    flexible = 1.0 * (pcgam.gam("y ~ s(x)", data, seed=1, progress=False).posterior["edf"] > 15)
    twin.assert_agrees(flexible, share, np.sqrt(share * (1 - share)), precision=0.04)


def test_a_batch_of_responses_finds_the_mode_too():
    data = wave(300, 10)
    responses = [data["y"], *np.random.default_rng(1).normal(size=(20, 300))]
    fit = next(pcgam.Model("y ~ s(x, U=8)", data).fit_many(responses, seed=1, progress=False))
    twin.assert_agrees(fit.posterior["edf"], *twin.moments(*exact_edf(data, 8)), precision=0.03)


def test_two_signals_that_only_stand_out_together():
    rng = np.random.default_rng(1)
    x, z = rng.random((2, 600))
    y = np.sin(20 * np.pi * x) + np.sin(20 * np.pi * z) + rng.normal(0, 0.05, 600)
    fit = pcgam.gam("y ~ s(x, U=10) + s(z, U=10)", {"x": x, "z": z, "y": y}, seed=1, progress=False)
    assert fit.posterior["edf"].min() > 20


def one_noise_level(data):
    """A noise formula with one level is the plain model, under the Hamiltonian sampler."""
    return {
        "data": data | {"g": ["a"] * len(data["x"])},
        "sigma": "~ g",
        "seed": 1,
        "progress": False,
    }


@pytest.mark.parametrize("n", [150, 300])
def test_the_hamiltonian_sampler_finds_the_mode_with_the_mass(n):
    data = wave(n, 10)
    fit = pcgam.gam("y ~ s(x, U=8)", **one_noise_level(data))
    assert fit.sample_stats.attrs["sampler"] == "hamiltonian"
    twin.assert_agrees(fit.posterior["edf"], *twin.moments(*exact_edf(data, 8)), precision=0.03)


def test_the_hamiltonian_sampler_warns_of_a_mode_that_it_cannot_reach():
    with pytest.warns(pcgam.ConvergenceWarning, match="two modes"):
        pcgam.gam("y ~ s(x)", **one_noise_level(balanced()[0]))


def two_waves(first, second):
    halves = [wave(first, 10), wave(second, 10)]
    data = {name: np.concatenate([half[name] for half in halves]) for name in "xy"}
    return halves, data | {"g": np.repeat(["a", "b"], [first, second])}


@pytest.mark.parametrize("sizes", [(200, 330), (330, 200)])
def test_a_mode_with_one_stiff_and_one_flexible_smooth_is_found(sizes):
    halves, data = two_waves(*sizes)
    fit = pcgam.gam("y ~ s(x, by=g, U=8)", data, sigma="~ g", seed=1)
    exact = [twin.moments(*exact_edf(half, 8)) for half in halves]
    assert min(mean for mean, _ in exact) < 4 < 20 < max(mean for mean, _ in exact)
    twin.assert_agrees(fit.posterior["edf"], *np.transpose(exact), precision=0.04)


def test_a_search_that_gives_up_says_so(monkeypatch):
    monkeypatch.setattr(modes, "_MOST_SWITCHES", 1)
    with pytest.warns(pcgam.ConvergenceWarning, match="two modes"):
        pcgam.gam("y ~ s(x, by=g, U=8)", two_waves(200, 330)[1], sigma="~ g", draws=50, seed=1)
