"""What predictions say an effect should be."""

import numpy as np
import pandas as pd
from fit_cases import DATA
from numpy.testing import assert_allclose

AT = np.array([0.5, 1.7, 3.3, 6.1, 8.0])


def link(fit, **columns):
    """Draws of the link at the first row of the data, with some of its columns varied."""
    new = pd.DataFrame(DATA.iloc[0].to_dict() | columns)
    return fit.predict_draws(new, kind="link").to_numpy().reshape(-1, len(new))


def assert_summarises(table, draws, atol=1e-8):
    expected = [draws.mean(0), draws.std(0, ddof=1), *np.quantile(draws, [0.025, 0.975], axis=0)]
    for name, values in zip(["estimate", "sd", "lower", "upper"], expected, strict=True):
        assert_allclose(table[name].to_numpy().ravel(), values, atol=atol)


def averaged_link(fit, data=DATA, **columns):
    """Draws of the link with some columns set, averaged over the rows."""
    return fit.predict_draws(data.assign(**columns), kind="link").mean("obs").to_numpy().ravel()
