"""How grouped curves and surfaces are written, shown and refused, and what they do not depend on."""

import numpy as np
import pandas as pd
import pytest
from fit_cases import DATA, case, short_fit
from numpy.testing import assert_allclose

import pcgam


@pytest.mark.parametrize(
    ("right", "n_fixed", "n_smooths"),
    [
        ("s(x) + (1 | site)", 2, 2),
        ("s(x) + s(x, site, bs='fs', k=5)", 2, 4),
        ("s(x) + s(x, by=site, order=1, k=5) + (1 | site)", 2, 10),
        ("(s(x, k=5) | site)", 1, 3),
        ("s(x, by=site, k=5) + (1 | site)", 9, 9),
        ("(s(hour, period=24, k=5) | g/site)", 1, 4),
    ],
)
def test_the_hierarchical_models(right, n_fixed, n_smooths):
    summary = short_fit(f"y ~ {right}").summary()
    assert (len(summary.fixed), len(summary.smooths)) == (n_fixed, n_smooths)


def test_a_treatment_gets_the_uncertainty_between_its_groups():
    data = DATA.assign(treated=DATA.site > "s3")
    with pytest.warns(pcgam.DataWarning, match=r"s\(x\) \+ \(s\(x\) \| site\)"):
        pcgam.Model("y ~ treated + s(x, by=site)", data)
    rest = data.y - np.sin(data.x)
    error = rest.groupby(data.site).mean().std() * np.sqrt(1 / 4 + 1 / 4)
    fixed = short_fit("y ~ treated + s(x) + (s(x) | site)", data, draws=500).summary().fixed
    assert fixed.loc["treated[T.True]", "sd"] == pytest.approx(error, rel=0.4)


def test_correlated_effects_ignore_the_origin_and_independent_ones_warn():
    shifted = DATA.assign(x=DATA.x + 2000)
    near, far = (short_fit("y ~ x + (x | site)", data, draws=1000) for data in (DATA, shifted))
    first, second = near.predict(), far.predict()
    assert np.all(abs(first["estimate"] - second["estimate"]) < 4.5 * first["sd"] / np.sqrt(300))
    assert_allclose(first["sd"], second["sd"], 0.2)
    assert far.posterior["group_cor"].median() < -0.99
    with pytest.warns(pcgam.DataWarning, match=r"far from zero.*\(x \| site\)"):
        pcgam.Model("y ~ x + (x || site)", shifted)
    pcgam.Model("y ~ x + (center(x) || site)", shifted)


@pytest.mark.parametrize("side", [12, 40])
def test_a_surface_ignores_the_rotation_origin_and_units_of_its_map(side):
    x, z = np.indices((side, side + 3)).reshape(2, -1)
    data = pd.DataFrame({"x": x, "z": z, "y": np.random.default_rng(0).normal(size=len(x))})[
        x + z > 4
    ]
    turned = data.assign(
        x=1e3 * (0.6 * data.x + 0.8 * data.z) + 5e6, z=1e3 * (0.6 * data.z - 0.8 * data.x)
    )
    kernels = []
    for table in (data, turned[::-1]):
        plan = pcgam.Model("y ~ s(x, z, k=20)", table)._plan
        columns = (
            plan.inputs.design.basis(plan.values, slice(0, len(table))) @ plan.sampled.transform
        )
        columns = columns[np.argsort(table.index)][::7] / plan.smooth_priors[0].hyperprior.rate
        kernels.append(columns @ columns.T)
    # A grid has mirror images, of which either may be the knots.
    assert_allclose(*kernels, atol=(1e-7 if side == 12 else 0.02) * kernels[0].max())


def test_a_surface_is_one_row_with_the_edf_of_its_plot():
    fit = case("surface by")
    summary, titles = fit.summary(), [ax.get_title() for ax in fit.plot().axes if ax.get_title()]
    assert list(summary.surfaces.index) == ["te(x, z, by=flag)[False]", "te(x, z, by=flag)[True]"]
    assert titles[0] == f"flag = False, edf {summary.surfaces['edf'].iloc[0]:.1f}"
    assert len(set(titles)) == 4 and len(summary.smooths) == 10
    assert "s(x):s(z)" not in repr(summary) and "s(x):s(z)" in repr(fit.summary(parts=True))


def test_random_curves_share_a_panel_and_a_map_is_to_scale():
    assert [len(ax.lines) for ax in case("random curves").plot().axes] == [2, 9]
    assert case("isotropic").plot().axes[0].get_aspect() == 1
    assert case("random curves").partial_effect("s(x)").attrs["term"] == "s(x)"
    assert case("random curves").edf_prior("(s(x) | site)").sf(4.7) == pytest.approx(0.01)


def test_unlike_ranges_suggest_a_tensor_product():
    with pytest.warns(pcgam.DataWarning, match=r"write te\(x, 100 \* z\)"):
        pcgam.Model("y ~ s(x, 100 * z)", DATA)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("(s(x) + z | site)", "one s"),
        ("(s(x, z) | site)", "one covariate"),
        ("(te(x, z) | site)", "term of its own"),
        ("(s(x, by=g) | site)", "already gives each level"),
        ("site + (s(x) | site)", "already has a fixed effect"),
        ("(s(1 * (x > 3)) | site)", "for straight lines"),
        ("s(x, shared=TRUE)", "by=g, shared=TRUE"),
        ("s(x, g)", r"s\(x, by=g\)"),
        ("s(x, 2 * x)", "along a line"),
        ("s(x, z, hour)", r"te\(x, z, hour\)"),
        ("s(x, z, k=c(5, 5))", "whole basis"),
        ("(g | site)", r"\(1 \| site:g\)"),
    ],
)
def test_bad_input_is_named(right, message):
    with pytest.raises((pcgam.DataError, pcgam.FormulaError), match=message):
        pcgam.Model(f"y ~ {right}", DATA)
