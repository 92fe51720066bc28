"""`Fit`, the user's handle on a posterior. Its methods are grouped in files by the question asked."""

import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pcgam.api.change_methods import ChangeMethods
from pcgam.api.check_methods import CheckMethods
from pcgam.api.effect_methods import EffectMethods
from pcgam.api.plot_methods import PlotMethods
from pcgam.api.prediction_methods import PredictionMethods
from pcgam.api.report_methods import ReportMethods
from pcgam.errors import FormulaError
from pcgam.linalg import one_thread
from pcgam.results.checks.common_scale import common_scoring
from pcgam.results.checks.loo import comparison, loo
from pcgam.results.validation import result
from pcgam.results.validation.result import CrossValidation


class Fit(
    PredictionMethods, ChangeMethods, ReportMethods, PlotMethods, EffectMethods, CheckMethods
):
    """The posterior of an additive model, and all that follows from it.

    Get one from `gam`, `Model.fit` or `load`. Printing it shows the summary. Wherever a method asks
    for a term, ``"s(x)"`` or ``"x"`` serves for the full label if it is unambiguous.

    Examples
    --------
    >>> river = pcgam.datasets.load("river")  # simulated
    >>> fit = pcgam.gam("log(no3) ~ season + s(stream, by=season, U=8)", river, seed=1)
    """


def load(path: str | os.PathLike[str], *, context: Mapping[str, Any] | None = None) -> Fit:
    """Open a fit that `Fit.save` wrote. No code in the file is ever run.

    Parameters
    ----------
    path : str or path
    context : dict, optional
        Any functions of your own that the formula calls, since a file holds no code.

    Returns
    -------
    Fit

    Raises
    ------
    DataError
        If the file is truncated, damaged, not a fit, or from a newer pcgam.

    Examples
    --------
    >>> fit.save("river.nc")
    >>> again = pcgam.load("river.nc")
    """
    from pcgam.storage import netcdf  # on first use, as HDF5 is slow to import

    return Fit(netcdf.load(path, context))


def compare(
    fits: Mapping[str, Fit] | Mapping[str, CrossValidation], *, progress: bool | None = None
) -> pd.DataFrame:
    """Rank fits by how well they predict rows that they have not seen.

    Parameters
    ----------
    fits : dict of Fit, or of CrossValidation
        Two or more fits to the same rows and response, by name, which are scored by PSIS-LOO; or
        their results of `Fit.cross_validate` on the same folds. If they transform the response
        differently, all are scored on its original scale. A pile of ties at one end then has no
        density to compare, and is scored by the chance of a value at or beyond it, with a warning.
    progress : bool, optional
        By default a bar appears after two seconds.

    Returns
    -------
    DataFrame
        Best first. ``elpd_diff`` is the difference from the best, and ``se_diff`` its standard
        error. For fits, ``n_unreliable`` counts the rows with a high Pareto k.

    Raises
    ------
    DataError
        If the fits are to different rows or responses.

    Examples
    --------
    >>> lines = pcgam.gam("log(no3) ~ season * stream", river, seed=1)
    >>> list(pcgam.compare({"lines": lines, "curves": fit}).index)
    ['curves', 'lines']
    """
    entries = dict(fits) if isinstance(fits, Mapping) else {}
    validated = {name: one for name, one in entries.items() if isinstance(one, CrossValidation)}
    if len(validated) == len(entries) >= 2:
        return result.comparison(validated)
    plain = {name: one for name, one in entries.items() if isinstance(one, Fit)}
    if len(plain) == len(entries) >= 2:
        return _compare_by_loo(plain, progress)
    raise FormulaError(
        "compare() takes a dict of two or more fits: {'line': a, 'curve': b}. Or give it, for every "
        "one, the result of cross_validate()."
    )


def _compare_by_loo(fits: dict[str, Fit], progress: bool | None) -> pd.DataFrame:
    scorings = common_scoring({name: fit._fitted.inputs for name, fit in fits.items()})
    with one_thread():
        loos = {}
        for name, fit in fits.items():
            loos[name] = loo(fit._fitted, fit._convergence, progress, name, scorings[name])
        return comparison(loos)
