"""`gam`: the way in."""

from collections.abc import Mapping, Sequence
from typing import Any

from pcgam.api.fit import Fit
from pcgam.api.model import OPTIONS, Model
from pcgam.priors.coefficients import Normal
from pcgam.priors.gamma import Gamma
from pcgam.progress import silenced


def gam(
    formula: str | Sequence[str],
    data: Any,
    *,
    family: str = "gaussian",
    link: str | None = None,
    weights: Any = None,
    sigma: float | str | None = None,
    noise_prior: Gamma | None = None,
    coef_prior: Normal | str | None = None,
    context: Mapping[str, Any] | None = None,
    knots: Mapping[str, Sequence[float]] | str | None = None,
    method: str | None = None,
    draws: int | None = None,
    chains: int = 4,
    seed: Any = None,
    sampler: str = "auto",
    progress: bool | None = None,
    T: float | None = None,
    **unknown: Any,
) -> Fit:
    """Fit a Bayesian additive model. It is ``Model(...).fit(...)`` in one call.

    Parameters
    ----------
    formula : str or list of str
        For instance ``"log(no3) ~ season + s(stream, by=season, U=8, alpha=0.01)"``. In a list, each
        further formula is for a parameter of the family, as in ``["y ~ s(x)", "sigma ~ s(x)"]``.
    data : table
        A pandas or polars DataFrame, a dict of columns or an xarray Dataset. It is never changed.
    family, link : str
        The response's distribution, such as ``"poisson"``, and a link other than its usual one.
    weights, sigma, noise_prior, coef_prior, context, knots, method
        As in `Model`.
    draws, chains : int
        By default, 1000 draws in each of four chains.
    seed : int or Generator, optional
        The same seed gives the same draws.
    sampler, progress, T
        As in `Model.fit`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> river = pcgam.datasets.load("river")  # simulated
    >>> fit = pcgam.gam("log(no3) ~ season + s(stream, by=season, U=8)", river, seed=1)
    """
    OPTIONS.refuse_unknown("gam", unknown, OPTIONS.model + OPTIONS.fit)
    with silenced(progress is False):
        model = Model(
            formula,
            data,
            family=family,
            link=link,
            weights=weights,
            sigma=sigma,
            noise_prior=noise_prior,
            coef_prior=coef_prior,
            context=context,
            knots=knots,
            method=method,
        )
    return model.fit(draws=draws, chains=chains, seed=seed, sampler=sampler, progress=progress, T=T)
