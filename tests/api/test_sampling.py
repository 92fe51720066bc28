"""What a run promises apart from its posterior: seeds, sizes, warnings and options."""

import sys
import threading

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
import twin

import pcgam
from pcgam import progress
from pcgam.design import design
from pcgam.linalg import one_thread

rng = np.random.default_rng(1)
DATA = pd.DataFrame({"x": rng.random(60), "z": rng.random(60)})
DATA["y"] = rng.poisson(np.exp(1 + np.sin(4 * DATA.x)))
SHORT = pytest.mark.filterwarnings("ignore::pcgam.ConvergenceWarning")


@SHORT
@pytest.mark.parametrize("options", [{}, {"family": "poisson"}, {"sampler": "block"}])
def test_a_seed_gives_the_same_draws(options):
    first, again, other = (
        pcgam.gam("y ~ s(x, k=8)", DATA, draws=50, seed=seed, **options) for seed in (1, 1, 2)
    )
    assert first.posterior.identical(again.posterior)
    assert not np.any(first.posterior["coef"].values == other.posterior["coef"].values)


@SHORT
@pytest.mark.parametrize(
    ("options", "shape"),
    [
        ({}, (4, 1000)),
        ({"chains": 2}, (2, 2000)),
        ({"chains": 1, "draws": 777}, (1, 777)),
        ({"chains": 70, "draws": 1}, (70, 1)),
    ],
)
def test_the_number_of_chains_and_draws(options, shape):
    sigma = pcgam.gam("y ~ s(x)", DATA, seed=1, **options).posterior["sigma"]
    assert sigma.shape == shape
    assert len(np.unique(sigma)) == sigma.size


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be a whole number"),
        ({"chains": 2.5}, "chains must be a whole number"),
        ({"seed": -1}, "seed must be"),
        ({"sampler": "blok"}, "Did you mean 'block'"),
        ({"T": 1.5}, "sampler='block'"),
        ({"T": 1, "sampler": "block"}, "T must be"),
        ({"sampler": "block", "family": "poisson"}, "cannot apply"),
        ({"famly": "poisson"}, "Did you mean 'family'"),
        ({"U": 8}, "inside the term"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pcgam.FormulaError, match=message):
        pcgam.gam("y ~ s(x)", DATA, **options)


def test_a_slow_run_shows_progress_and_a_quick_one_does_not(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 3600)
    pcgam.gam("y ~ s(x)", DATA, seed=1)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 0)
    pcgam.gam("y ~ s(x)", DATA, seed=1)
    assert "Sampling" in capsys.readouterr().err
    pcgam.gam("y ~ s(x)", DATA, seed=1, progress=False)
    assert capsys.readouterr().err == ""


@SHORT
def test_the_block_proposal_adapts_unless_it_is_fixed():
    model = pcgam.Model("y ~ s(x, k=8) + s(z, k=8)", DATA)
    fixed = model.fit(sampler="block", T=1.5, draws=300, seed=1).sample_stats
    tuned = model.fit(sampler="block", draws=300, seed=1).sample_stats
    assert list(tuned["block"].values) == ["noise and fixed effects", "s(x)", "s(z)"]
    assert (fixed["T"] == 1.5).all()
    assert fixed["accepted"].sel(block="s(z)").mean() > 0.8
    assert tuned["T"].sel(block="s(z)").min() > 3
    assert (tuned["T"].std(["chain", "draw"]) < 1e-9).all()
    assert (abs(tuned["accepted"].mean(["chain", "draw"]) - 0.3) < 0.2).all()


def test_correlated_covariates_mix():
    rng = np.random.default_rng(2)
    x = rng.normal(size=400)
    z = 0.99 * x + np.sqrt(1 - 0.99**2) * rng.normal(size=400)
    data = {"x": x, "z": z, "y": np.sin(2 * x) + z**2 + rng.normal(size=400)}
    summary = pcgam.gam("y ~ s(x) + s(z)", data, seed=1).summary()
    assert min(summary.smooths["ess_bulk"].min(), summary.fixed["ess_bulk"].min()) > 1000


def test_many_responses_each_get_their_own_posterior():
    rng, x = np.random.default_rng(3), DATA.x.values
    sizes = np.geomspace(0.01, 10, 20)
    responses = 1e3 * sizes[:, None] + sizes[:, None] * np.sin(6 * x) + rng.normal(size=(20, 60))
    fits = list(
        pcgam.Model("y ~ s(x, k=10, U=6)", DATA).fit_many(
            responses, draws=2000, seed=1, progress=False
        )
    )
    assert len(fits) == 20
    smooth = twin.pspline(x, 10)
    prior, points = twin.exponential(smooth.rate(6)), twin.grid(1, count=300)[0]
    for number in (0, 12, 19):
        exact, _ = twin.gaussian_posterior(
            responses[number], smooth.base, [smooth], points, lambda s, _: prior(s[:, 0])
        )
        twin.assert_fit_agrees(fits[number], exact)


def test_another_response_gives_the_fit_that_a_new_model_would():
    other = DATA.y.values[::-1]
    model = pcgam.Model("y ~ s(x, k=8)", DATA, family="poisson")
    fresh = pcgam.gam("y ~ s(x, k=8)", DATA.assign(y=other), family="poisson", seed=1)
    assert model.with_response(other).fit(seed=1).posterior.equals(fresh.posterior)
    assert next(model.fit_many([other], seed=1)).posterior.equals(fresh.posterior)
    with pytest.raises(pcgam.DataError, match="negative"):
        model.with_response(other - 5)
    with pytest.raises(pcgam.DataError, match=r"shape \(responses, 60\)"):
        model.fit_many(other)


def test_a_redirected_stderr_gets_progress_only_on_request(capsys, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 0)
    pcgam.gam("y ~ s(x)", DATA, seed=1)
    assert capsys.readouterr().err == ""
    pcgam.gam("y ~ s(x)", DATA, seed=1, progress=True)
    assert "Sampling" in capsys.readouterr().err


def test_fits_that_overlap_in_two_threads_leave_the_blas_limit_alone():
    def limits():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    entered, left = threading.Event(), threading.Event()

    def second():
        with one_thread():
            entered.set()
            left.wait(60)

    with threadpoolctl.threadpool_limits(2):
        before, thread = limits(), threading.Thread(target=second)
        with one_thread():
            thread.start()
            entered.wait(60)
            during = limits()
        left.set()
        thread.join()
        assert (during, limits()) == ({1}, before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pcgam.Model("y ~ x", DATA, famly="poisson"), "Did you mean 'family'"),
        (lambda: pcgam.Model("y ~ x", DATA, U=8), "inside the term"),
        (lambda: pcgam.Model("y ~ x", DATA, seed=1), r"\.fit\(seed="),
        (lambda: pcgam.Model("y ~ x", DATA).fit(family="poisson"), r"in Model\(formula"),
    ],
)
def test_a_model_advises_on_unknown_options(call, message):
    with pytest.raises(pcgam.FormulaError, match=message):
        call()


@SHORT
@pytest.mark.parametrize(
    ("left", "options"),
    [
        ("y", {}),
        ("y", {"family": "student_t", "sigma": "~ g"}),
        ("y", {"family": "poisson"}),
        ("y", {"family": "negative_binomial"}),
        ("y > 2", {"family": "binomial"}),
        ("cbind(y, 20 - y)", {"family": "binomial"}),
    ],
)
def test_no_result_depends_on_the_size_of_a_chunk(left, options, monkeypatch):
    # Sorted, so that whole chunks hold only zeros, one outcome or one level.
    data = DATA.assign(y=(DATA.y - 1).clip(0), g=DATA.z > 0.5).sort_values(["y", "g"])

    def draws():
        fit = pcgam.gam(f"{left} ~ g + s(x, k=5)", data, draws=5, seed=1, **options)
        return np.dstack([fit.posterior["edf"], fit.predict_draws(kind="link")])

    whole = draws()
    monkeypatch.setattr(design, "CHUNK_ROWS", 7)
    np.testing.assert_allclose(draws(), whole, atol=0.01)
