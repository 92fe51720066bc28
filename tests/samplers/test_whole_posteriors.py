"""Every family's whole posterior, against importance sampling of the manual's definitions.

The simulated tables are small, so that a wrong prior shows as well as a wrong likelihood.
"""

from dataclasses import dataclass, field

import numpy as np
import pytest
import twin
from arviz_stats.base import array_stats
from family_definitions import PARAMETERS, definition
from scipy import stats
from whole_posterior import ALPHA, Curve, K, StraightLine, U

import pcgam
from pcgam.families import FAMILIES

DRAWS = 12_000
TWIN_POINTS = 450_000
# About 400 marginals are compared. Their distances then fail by chance in under 1.2% of runs, and
# their means and sds, at 4.5 standard errors, in 0.6%.
KOLMOGOROV_QUANTILE = stats.kstwobign.isf(3e-5)
LOOSEST_BOUND = 0.03
CHECKED_QUANTILES = [0.1, 0.3, 0.5, 0.7, 0.9]


@dataclass
class Case:
    """A model, and the truth from which its table is simulated."""

    family: str
    link: str
    own: dict = field(default_factory=dict)
    level: float = 1.0
    n_rows: int = 15
    most_trials: int = 1
    median_weight: float = 1.0
    with_formula: str | None = None
    quick: bool = False

    @property
    def name(self):
        parts = [self.family, self.link]
        if self.with_formula:
            parts.append(f"{self.with_formula}_formula")
        if self.median_weight != 1:
            parts.append("heavy_weights")
        return "-".join(parts)


ZIP = "zero_inflated_poisson"
ZINB = "zero_inflated_negative_binomial"
TWEEDIE = {"dispersion": 2.0, "power": 1.5}
SKEWED = {"sigma": 0.7, "skew": 0.5, "tail": 0.8}
HURDLES = {
    "hurdle_gamma": ("log", {"shape": 2, "zero": 0.3}, 1),
    "hurdle_lognormal": ("log", {"sigma": 0.7, "zero": 0.3}, 1),
    "hurdle_poisson": ("log", {"zero": 0.3}, 1),
    "hurdle_negative_binomial": ("log", {"shape": 3, "zero": 0.3}, 2),
    "zero_one_beta": ("logit", {"shape": 4, "zero": 0.25, "one": 0.25}, -0.5),
}
CASES = [
    Case("lognormal", "log", {"sigma": 0.7}),
    Case("lognormal", "log", {"sigma": 0.7}, n_rows=21, with_formula="sigma"),
    *(
        Case("sinh_arcsinh", "identity", SKEWED, n_rows=41, with_formula=name)
        for name in [None, *SKEWED]
    ),
    *(
        Case(family, link, own, level, n_rows=41, with_formula=name)
        for family, (link, own, level) in HURDLES.items()
        for name in [None, *own]
    ),
    *(
        Case("ordinal", link, {"gap": 1.2}, level=0.6, n_rows=31)
        for link in ("logit", "probit", "cloglog")
    ),
    Case("gaussian", "identity", {"sigma": 0.7}, quick=True),
    Case("gaussian", "log", {"sigma": 0.7}),
    Case("student_t", "identity", {"sigma": 0.7, "nu": 4}, quick=True),
    Case("gamma", "log", {"shape": 2}, quick=True),
    Case("gamma", "log", {"shape": 2 / 50}, median_weight=50),
    Case("tweedie", "log", TWEEDIE, level=0),
    Case("beta", "logit", {"shape": 4}, level=-0.5),
    Case("poisson", "log"),
    Case("negative_binomial", "log", {"shape": 2}, level=1.5),
    Case(ZIP, "log", {"zero": 0.3}, level=1.5, quick=True),
    Case(ZINB, "log", {"shape": 3, "zero": 0.3}, level=2, n_rows=21),
    Case("binomial", "logit", level=-0.5, most_trials=6),
    Case("binomial", "probit", level=-0.5, most_trials=6),
    Case("binomial", "cloglog", level=-0.5, most_trials=6),
    Case("bernoulli", "logit", level=-0.5, n_rows=31),
    Case("bernoulli", "probit", level=-0.5, n_rows=31),
    Case("bernoulli", "cloglog", level=-0.5, n_rows=31),
    Case("gaussian", "identity", {"sigma": 0.7}, n_rows=21, with_formula="sigma"),
    Case("gaussian", "log", {"sigma": 0.7}, n_rows=21, with_formula="sigma"),
    Case("student_t", "identity", {"sigma": 0.7, "nu": 4}, n_rows=21, with_formula="sigma"),
    Case("gamma", "log", {"shape": 2}, n_rows=21, with_formula="shape"),
    Case("tweedie", "log", TWEEDIE, level=0, n_rows=21, with_formula="dispersion"),
    Case("beta", "logit", {"shape": 4}, level=-0.5, n_rows=21, with_formula="shape"),
    Case("negative_binomial", "log", {"shape": 2}, level=1.5, n_rows=21, with_formula="shape"),
    Case(ZIP, "log", {"zero": 0.3}, level=1.5, n_rows=21, with_formula="zero"),
    Case(ZINB, "log", {"shape": 3, "zero": 0.3}, level=2, n_rows=21, with_formula="shape"),
    Case(ZINB, "log", {"shape": 3, "zero": 0.3}, level=2, n_rows=21, with_formula="zero"),
]


def simulate(case):
    rng = np.random.default_rng(0)
    weights = rng.lognormal(0, 0.4, case.n_rows)
    rows = {
        "x": np.sort(rng.random(case.n_rows)),
        "z": rng.uniform(0, 2, case.n_rows),
        "offset": rng.uniform(-0.3, 0.5, case.n_rows),
        "trials": rng.integers(1, case.most_trials + 1, case.n_rows),
        # With an odd number of rows this median is exact.
        "w": weights / np.median(weights) * case.median_weight,
    }
    family, link = definition(case.family, case.link)
    mean = link.invert(case.level + 0.5 * np.sin(5 * rows["x"]) + rows["offset"])
    own = dict(case.own)
    if case.with_formula:
        parameter = PARAMETERS[case.with_formula]
        free = parameter.to_free(own[case.with_formula]) + 0.5 * (rows["z"] - 1)
        own[case.with_formula] = parameter.from_free(free)
    distribution = family.distribution(mean, own, rows)
    return rows | {"y": distribution.rvs(random_state=rng)}


def fit_with_pcgam(case, rows, seed=1):
    response = "cbind(y, trials - y)" if case.family == "binomial" else "y"
    formula = f"{response} ~ s(x, k={K}, U={U}) + offset(offset)"
    formulas = [formula, f"{case.with_formula} ~ z"] if case.with_formula else [formula]
    family, _ = definition(case.family, case.link)
    formulas += [f"{name} ~ 1" for name in family.ends if name != case.with_formula]
    return pcgam.gam(
        formulas,
        rows,
        family=case.family,
        link=case.link,
        weights="w",
        draws=DRAWS,
        seed=seed,
        progress=False,
    )


def adopt_pilot_scale(curve, fit):
    """Take one number from the fit, the scale at which d = U, once it is among the twin's own.

    The manual leaves open at which smoothness the pilot fit is made, and that moves it.
    """
    edf = np.sort(fit.posterior["edf"].values.ravel())
    scales = np.sort(fit.posterior["tau"].values.ravel() ** -0.5)
    assert edf[0] < U < edf[-1]
    rate = -np.log(ALPHA) / np.interp(U, edf, scales)
    # The search for a pilot stops near its mode, and not at it.
    assert 0.94 * min(curve.pilot_rates) < rate < 1.06 * max(curve.pilot_rates)
    curve.rate = rate


def marginals(case, fit, curve, points):
    """Yield each name, pcgam's draws and the twin's values, on a scale where moments exist."""
    line = curve.line
    draws = fit.predict_draws(kind="link").values
    if case.family == "ordinal":
        thresholds = fit.posterior["threshold"].values
        draws = draws - thresholds[:, :, :1]
    values = line.eta(points, curve.curve(points))
    for row in [0, case.n_rows // 2, case.n_rows - 1]:
        yield f"eta[{row}]", draws[:, :, row], values[:, row]

    yield "log tau", np.log(fit.posterior["tau"].values[:, :, 0]), np.log(curve.tau(points))
    if not line.has_pilot:  # With one, edf is a function of tau and the pilot's weights alone.
        yield "edf", fit.posterior["edf"].values[:, :, 0], curve.smooth.edf(curve.scale(points))

    for name in case.own:
        values = line.free(points, name)
        if name == case.with_formula:
            draws = fit.predict_draws(kind="link", parameter=name).values
            for row in [line.rows["z"].argmin(), line.rows["z"].argmax()]:
                yield f"{name}[{row}]", draws[:, :, row], values[:, row]
        elif name == "gap":
            yield name, np.log(np.diff(thresholds)[:, :, 0]), values[:, 0]
        else:
            yield name, PARAMETERS[name].to_free(fit.posterior[name].values), values[:, 0]


def importance_ess(values, mass):
    """How many independent draws would give the mean of these values as precisely."""
    squares = (values - mass @ values) ** 2
    return mass @ squares / (mass**2 @ squares)


def kolmogorov_distance(draws, values, mass):
    order = np.argsort(values)
    twin_cdf = np.cumsum(mass[order])
    return stats.ks_1samp(
        draws.ravel(), lambda at: np.interp(at, values[order], twin_cdf), method="asymp"
    ).statistic


def kolmogorov_bound(draws, values, mass):
    """The bound for two independent samples, with the least effective size of each's CDF."""
    cuts = np.quantile(draws, CHECKED_QUANTILES)
    sampler_ess = min(array_stats.ess(1.0 * (draws < cut), 0, 1, method="mean") for cut in cuts)
    twin_ess = min(importance_ess(1.0 * (values < cut), mass) for cut in cuts)
    return KOLMOGOROV_QUANTILE * np.sqrt(1 / min(sampler_ess, draws.size) + 1 / twin_ess)


def assert_same_marginal(draws, values, mass):
    bound = kolmogorov_bound(draws, values, mass)
    assert kolmogorov_distance(draws, values, mass) < bound
    assert bound < LOOSEST_BOUND, "too few effective draws for this test to mean anything"
    mean, sd = twin.moments(values, mass)
    twin_ess = min(importance_ess(values, mass), importance_ess((values - mean) ** 2, mass))
    twin.assert_agrees(draws, mean, sd, twin_ess)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case.name, marks=[] if case.quick else pytest.mark.slow)
        for case in CASES
    ],
)
def test_whole_posterior(case):
    rows = simulate(case)
    fit = fit_with_pcgam(case, rows)
    curve = Curve(StraightLine(case.family, case.link, rows, case.own, case.with_formula))
    if curve.line.has_pilot:
        adopt_pilot_scale(curve, fit)
    points, mass = curve.sample(TWIN_POINTS)
    for name, draws, values in marginals(case, fit, curve, points):
        print("Comparing", name)  # Shown on failure, to name the marginal.
        assert_same_marginal(draws, values, mass)


def test_no_family_link_or_formula_is_left_out():
    offered = {
        (name, link, with_formula)
        for name, family in FAMILIES.items()
        for link in family.links
        for with_formula in [None, *family.with_formula]
    }
    assert {(case.family, case.link, case.with_formula) for case in CASES} == offered


def test_no_own_parameter_is_left_out():
    for case in CASES:
        parameters = FAMILIES[case.family](case.family).own_parameters()
        names = {"threshold" if name == "gap" else name for name in case.own}
        assert names == {parameter.name for parameter in parameters}
