"""Assertions that the comparisons with the twin of the results have in common."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

# With the seeds fixed, this is the chance that a correct result was unlucky in one check.
FALSE_ALARM = 1e-5
STANDARD_ERRORS = 4.5


def assert_same(actual, expected, tolerance=1e-8):
    assert np.shape(actual) == np.shape(expected)
    assert_allclose(actual, expected, rtol=tolerance, atol=tolerance, equal_nan=False)


def assert_summarises(result, draws, point="mean", prob=0.95, tolerance=1e-8):
    expected = {
        "estimate": np.median(draws, axis=0) if point == "median" else draws.mean(axis=0),
        "sd": draws.std(axis=0, ddof=1),
        "lower": np.quantile(draws, (1 - prob) / 2, axis=0),
        "upper": np.quantile(draws, (1 + prob) / 2, axis=0),
    }
    for name, values in expected.items():
        assert_same(result[name].to_numpy(), values, tolerance)


def assert_standard_normal(values):
    values = np.ravel(values)
    assert stats.kstest(values, "norm").pvalue > FALSE_ALARM
    assert abs(values.mean()) < STANDARD_ERRORS * np.sqrt(1 / len(values))
    assert abs(np.mean(values**2) - 1) < STANDARD_ERRORS * np.sqrt(2 / len(values))


def assert_jointly_normal(values, covariances):
    """Check values over (draw, repeat, member) against each draw's covariance between members."""
    roots = np.linalg.cholesky(covariances)
    whitened = np.linalg.solve(roots[:, None], values[..., None])[..., 0]
    whitened = whitened.reshape(-1, values.shape[-1])
    for member in whitened.T:
        assert_standard_normal(member)
    products = whitened.T @ whitened / len(whitened)
    assert np.abs(np.triu(products, 1)).max() < STANDARD_ERRORS / np.sqrt(len(whitened))


def assert_centiles(centiles, q, distribution, tolerance=1e-6):
    """Check centiles over (row, q) against the cdf averaged over draws, which may have jumps."""
    for values, share in zip(np.asarray(centiles).T, q, strict=True):
        assert np.all(distribution.cdf(values).mean(axis=0) >= share - tolerance)
        assert np.all(distribution.below(values).mean(axis=0) <= share + tolerance)
