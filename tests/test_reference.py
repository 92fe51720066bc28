"""Exact posteriors and targets on real tables, which sit in a folder beside the checkout."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import twin
from arviz_stats.base import array_stats
from scipy import special

import pcgam

SHARED = Path(__file__).resolve().parents[2] / "shared"
pytestmark = pytest.mark.skipif(not (SHARED / "reference").is_dir(), reason="no reference folder")
SEASONAL = "log(no3) ~ season + s(distance_km, by=season, U=8, alpha=0.01)"


def table(name):
    return pd.read_csv(SHARED / "data" / f"{name}.csv")


@pytest.mark.slow
@pytest.mark.parametrize(
    "cases",
    [
        "core",
        "priors",
        "families",
        "terms",
        "serial",
        "latent-serial",
        "censored",
        "grouped",
        "scale",
        "more-families",
        "lags monotone knots",
        "ordinal hurdle skewed",
        "mcycle --sampler block",
    ],
)
def test_reference_posteriors(cases):
    command = [sys.executable, SHARED / "reference" / "check.py", *cases.split()]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_lake_huron_against_quadrature_far_into_the_tail_of_rho():
    """Towards rho = 1, sigma has no fourth moment, so no sample's sd is a fair check of it."""
    lake, gaps = table("huron"), np.geomspace(1e-4, 0.75, 60)
    year, evidence, results = lake.year.to_numpy(float), [], []
    plain = twin.pspline(year, 30)
    for gap in gaps:
        root = np.linalg.inv(np.linalg.cholesky((1 - gap) ** np.abs(year[:, None] - year)))
        smooth = twin.Smooth(root @ plain.Z, root @ plain.base, 2)
        log_scales, _ = twin.grid(1 / smooth.rate(8), count=50)
        prior = twin.exponential(smooth.rate(8))
        found, log_mass = twin.gaussian_posterior(
            root @ lake.level, smooth.base, [smooth], log_scales, lambda s, _, p=prior: p(s[:, 0])
        )
        log_mass += (
            np.linalg.slogdet(root)[1] - np.linalg.slogdet(smooth.base.T @ smooth.base)[1] / 2
        )
        evidence.append(log_mass + 2 * np.log(gap))  # Beta(1, 2), on a grid in log(1 - rho)
        results.append(found)
    mass = special.softmax(evidence)
    posterior = pcgam.gam("level ~ s(year, U=8) + ar1(year)", lake, draws=4000, seed=1).posterior
    twin.assert_agrees(posterior["rho"], *twin.moments(1 - gaps, mass))
    twin.assert_agrees(np.log1p(-posterior["rho"]), *twin.moments(np.log(gaps), mass))
    means, sds = (np.array([found["edf"][i] for found in results]) for i in (0, 1))
    mean, between = twin.moments(means, mass)
    twin.assert_agrees(posterior["edf"], mean, np.sqrt(between**2 + mass @ sds**2))
    sigma = posterior["sigma"]
    error = float(sigma.std()) / np.sqrt(
        array_stats.ess(sigma.values, chain_axis=0, draw_axis=1, method="mean")
    )
    assert abs(sigma.mean() - mass @ [found["sigma"][0] for found in results]) < 4 * error


@pytest.mark.parametrize(
    ("formula", "name", "family", "least"),
    [
        (SEASONAL, "sfbay_nitrate", "gaussian", 1000),
        (SEASONAL, "sfbay_nitrate", "student_t", 400),
        ("HG ~ NV + s(PI) + s(EH)", "endometrial", "bernoulli", 400),
    ],
)
def test_every_bulk_ess(formula, name, family, least):
    fit = pcgam.gam(formula, table(name), family=family, seed=1, progress=False)
    for values in fit.posterior.values():
        assert array_stats.ess(values.values, chain_axis=0, draw_axis=1).min() > least


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "name"),
    [
        ("Cases ~ s(t) + CosAnnual + SinAnnual + ar1(t)", "polio"),
        ("Count ~ s(t) + Sunday + Monday + CosAnnual + SinAnnual + ar1(t)", "asthma"),
        ("death ~ s(time) + s(tmpd) + ar1(time)", "chicago"),
    ],
)
def test_serial_counts_converge(formula, name):
    fit = pcgam.gam(formula, table(name), family="poisson", seed=1, progress=False)
    assert fit.summary().noise["ess_bulk"].min() > 1000


def test_sleep_study_sds_are_near_those_of_reml():
    posterior = pcgam.gam("reaction ~ days + (1 | subject)", table("sleepstudy"), seed=1).posterior
    assert float(posterior["group_sd"].mean()) == pytest.approx(37.1, rel=0.15)
    assert float(posterior["sigma"].mean()) == pytest.approx(31.0, rel=0.15)


@pytest.mark.parametrize(
    ("formula", "name", "options"),
    [
        ("temp ~ s(day.of.year, period=365.25) + s(time)", "cairo", {}),
        (SEASONAL, "sfbay_nitrate", {}),
        ("UK37 ~ s(Year)", "braya_so", {"weights": "w"}),
    ],
)
def test_structure_in_the_residuals_is_noted(formula, name, options):
    notes = pcgam.gam(formula, table(name), seed=1, **options).summary().notes
    assert any("residuals are correlated" in note and "ar1(" in note for note in notes)


def test_centiles_hold_the_boys_at_every_age():
    boys = table("dbbmi")
    fit = pcgam.gam(["bmi ~ s(age^(1/3))", "sigma ~ s(age^(1/3))"], boys, seed=1)
    low, high = fit.predict_quantiles(q=[0.1, 0.9]).values.T
    held = boys.bmi.between(low, high).groupby(pd.qcut(boys.age, 5), observed=True).mean()
    assert held.between(0.76, 0.86).all()


@pytest.mark.slow
def test_skewed_noise_puts_the_right_share_of_boys_beyond_the_outer_centiles():
    boys = table("dbbmi")
    formulas = [f"{left} ~ s(age^(1/3))" for left in ("log(bmi)", "sigma", "skew")]
    fit = pcgam.gam(formulas, boys, family="sinh_arcsinh", seed=1)
    low, high = fit.predict_quantiles(q=[0.004, 0.996], original_scale=True).values.T
    assert 0.002 < np.mean(boys.bmi < low) < 0.006
    assert 0.002 < np.mean(boys.bmi > high) < 0.006
