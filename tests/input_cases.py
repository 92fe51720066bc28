"""A small simulated table, and the ways in which the tests of input handling look at a fit."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pcgam

N = 60


def table():
    """Simulated. `g` and `h` are crossed and balanced, and `count` holds zeros."""
    rng = np.random.default_rng(0)
    x, z = rng.uniform(1, 9, N), rng.normal(size=N)
    return pd.DataFrame(
        {
            "y": 4 + np.sin(x) + 0.3 * z + rng.normal(0, 0.3, N),
            "x": x,
            "z": z,
            "g": np.tile(["a", "b", "c"], N // 3),
            "h": np.repeat(["u", "v"], N // 2),
            "count": rng.permutation(N) % 6,
        }
    )


def quick(formula, data, **options):
    """Fit with so few draws that the convergence warning says nothing of the input."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pcgam.ConvergenceWarning)
        return pcgam.gam(formula, data, **{"draws": 50, "chains": 2, "seed": 1} | options)


def exact(formula, data, **options):
    """With next to no noise, each draw of the fixed effects is the least-squares solution."""
    return quick(formula, data, sigma=1e-10, draws=4, **options)


def coefficients(fit):
    return fit.posterior["coef"].mean(["chain", "draw"]).to_series().to_dict()


def estimate(fit, newdata=None, **options):
    return fit.predict(newdata, prob=None, **options)["estimate"].to_numpy()


def columns_of(*columns):
    return np.column_stack(np.broadcast_arrays(*columns)).astype(float)


def least_squares(y, *columns):
    return np.linalg.lstsq(columns_of(*columns), np.asarray(y, dtype=float), rcond=None)[0]


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-7)


def assert_least_squares(fit, y, *columns):
    assert_close(list(coefficients(fit).values()), least_squares(y, *columns))


def assert_same_fit(fit, reference):
    """With one seed, the same numbers give the same draws."""
    assert fit.n_obs == reference.n_obs
    assert_close(estimate(fit), estimate(reference))


def assert_says(error, *phrases):
    message = str(error.value)
    assert "\x1b" not in message
    for phrase in phrases:
        assert phrase in message


def assert_refused(kind, phrases, formula, data, **options):
    with pytest.raises(kind) as error:
        pcgam.Model(formula, data, **options)
    assert_says(error, *phrases)
