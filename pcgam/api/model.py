"""`Model`: a checked design with its priors, which can be fitted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import xarray as xr

from pcgam.api.fit import Fit
from pcgam.api.foreign_arguments import KnownOptions
from pcgam.assembly.arguments.family_options import make_family
from pcgam.assembly.arguments.from_r.translation import translate_call
from pcgam.assembly.arguments.other_responses import as_responses, with_response
from pcgam.assembly.arguments.read_inputs import read_inputs
from pcgam.assembly.planning.stages import make_plan
from pcgam.assembly.running.fitting import fit_plan, generator, run_size
from pcgam.assembly.running.many_responses import fit_responses
from pcgam.errors import warn
from pcgam.formula.variable import Values
from pcgam.priors.coefficients import Normal
from pcgam.priors.edf import EdfPrior
from pcgam.priors.gamma import Gamma
from pcgam.record.inputs import Inputs
from pcgam.results.checks.convergence import warn_if_poor
from pcgam.results.checks.prior_conflict import prior_conflict
from pcgam.results.effects.prior_draws import edf_prior, prior_draws
from pcgam.results.labels import find_smooth, find_smooths

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model:
    """An additive model's design and priors, checked, with nothing sampled.

    Parameters
    ----------
    formula : str or list of str
        For instance ``"log(no3) ~ season + s(stream, by=season, U=8, alpha=0.01)"``. In a list, each
        further formula is for a parameter of the family, as in ``["y ~ s(x)", "sigma ~ s(x)"]``.
    data : table
        A pandas or polars DataFrame, a dict of columns or an xarray Dataset. It is never changed.
        Rows that miss a value in a used column are dropped, with a warning that counts them.
    family : str
        For numbers, ``"gaussian"``, ``"student_t"`` or ``"sinh_arcsinh"``. For amounts, ``"gamma"``
        or ``"lognormal"``, and with zeros ``"tweedie"``, ``"hurdle_gamma"`` or
        ``"hurdle_lognormal"``. For proportions, ``"beta"`` or ``"zero_one_beta"``. For counts,
        ``"poisson"`` or ``"negative_binomial"``, and either after ``"zero_inflated_"`` or
        ``"hurdle_"``. For events, ``"binomial"`` or ``"bernoulli"``. For grades, ``"ordinal"``.
        R's spellings work too, such as ``"Gamma(link=log)"``.
    link : str, optional
        ``"probit"`` or ``"cloglog"`` for events and grades, or ``"log"`` for Gaussian data.
    weights : str or array, optional
        Precision weights, which divide a row's variance. For counts, proportions, grades and
        hurdles they multiply the log likelihood, as repeats of a row do.
    sigma : float or str, optional
        A known noise sd, or a formula: ``"~ season"`` for one sd per level, or ``"~ s(x) + g"``.
    noise_prior : gamma, optional
        A prior on the noise precision, in place of ``1 / precision``.
    coef_prior : "flat" or normal, optional
        The prior on the fixed effects. By default flat for a continuous response, and for counts
        and events too vague to matter unless there is separation.
    context : dict, optional
        Constants, functions and graphs that the formula names.
    knots : dict, optional
        As in mgcv, the ends of a cycle for ``bs="cc"``: ``{"hour": [0, 24]}``.
    method : str, optional
        Such as mgcv's ``"REML"``. It changes nothing, since smoothness is always sampled.

    Raises
    ------
    FormulaError, DataError
        With the term or column at fault, and a way out.

    Examples
    --------
    >>> river = pcgam.datasets.load("river")  # simulated
    >>> model = pcgam.Model("log(no3) ~ season + s(stream, by=season, U=8)", river)
    """

    def __init__(
        self,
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
        **unknown: Any,
    ) -> None:
        OPTIONS.refuse_unknown("Model", unknown, OPTIONS.model)
        call = translate_call(formula, family, link, method, knots, context)
        distribution = make_family(call.family, call.link, sigma, noise_prior)
        inputs, values = read_inputs(
            call.formula, data, distribution, weights, sigma, coef_prior, context
        )
        self._plan = make_plan(replace(inputs, translation=call.note(inputs)), values)
        self._plan.warn()

    def __getstate__(self) -> tuple[Inputs, Values]:
        # A plan holds caches and closures, and is quick to make again.
        return self._plan.inputs, self._plan.values

    def __setstate__(self, state: tuple[Inputs, Values]) -> None:
        inputs, values = state
        self._plan = make_plan(inputs, values)

    def __repr__(self) -> str:
        inputs = self._plan.inputs
        lines = [
            inputs.all_formulas,
            f"{inputs.family.name} family; {self.n_obs:,} rows; not yet fitted",
        ]
        for chosen in self._plan.smooth_priors:
            spectrum = chosen.smooth.spectrum
            lines.append(
                f"  {chosen.smooth.label}: {chosen.statement}; "
                f"d can be {spectrum.lowest:.5g} to {spectrum.highest:.5g}"
            )
        return "\n".join(lines)

    @property
    def n_obs(self) -> int:
        """The number of rows used."""
        return len(self._plan.inputs.table)

    @property
    def smooths(self) -> list[str]:
        """The labels of the smooths, each of which has one precision."""
        return [chosen.smooth.label for chosen in self._plan.smooth_priors]

    def fit(
        self,
        *,
        draws: int | None = None,
        chains: int = 4,
        seed: Any = None,
        sampler: str = "auto",
        progress: bool | None = None,
        T: float | None = None,
        **unknown: Any,
    ) -> Fit:
        """Sample the exact posterior.

        Parameters
        ----------
        draws : int, optional
            For each chain, after warm-up. By default there are 4000 in all.
        chains : int
        seed : int or Generator, optional
            The same seed gives the same draws.
        sampler : {"auto", "block"}
            ``"block"`` is the paper's pair of algorithms, which is slower.
        progress : bool, optional
            By default a bar appears after two seconds, in a terminal or a notebook.
        T : float, optional
            Fixes the block sampler's proposal, which otherwise adapts in warm-up. The paper uses 1.5.

        Returns
        -------
        Fit

        Warns
        -----
        ConvergenceWarning
            If R-hat or ESS is poor.
        DataWarning
            If ``coef_prior`` conflicts with the data.

        Examples
        --------
        >>> fit = model.fit(seed=1)
        """
        OPTIONS.refuse_unknown("fit", unknown, OPTIONS.fit)
        fitted = fit_plan(self._plan, draws, chains, seed, sampler, progress, T)
        conflict = prior_conflict(self._plan, fitted)
        if conflict:
            fitted.notes["prior_conflict"] = conflict
            warn(conflict)
        fit = Fit(fitted)
        warn_if_poor(fitted, fit._convergence)
        return fit

    def with_response(self, y: Any) -> "Model":
        """Return the same model for another response.

        Parameters
        ----------
        y : array
            One value for each row used, already transformed as the formula's left side says. For
            binomial data, the successes.

        Returns
        -------
        Model

        Examples
        --------
        >>> of_roots = model.with_response(np.sqrt(river["no3"]))
        """
        response = as_responses([y], self.n_obs)[0]
        inputs = with_response(self._plan.inputs, response)
        # The formula and the data have been read already, so __init__ is passed over.
        model = object.__new__(type(self))
        model._plan = make_plan(inputs, self._plan.values)
        return model

    def fit_many(
        self,
        responses: Any,
        *,
        draws: int | None = None,
        chains: int = 4,
        seed: Any = None,
        progress: bool | None = None,
    ) -> Iterator[Fit]:
        """Fit many responses on this design, as a simulation does.

        Gaussian responses share the design's decompositions and are sampled together, which is
        several times faster than a loop. No convergence warning is given for each fit; its summary
        has the diagnostics.

        Parameters
        ----------
        responses : array, shape (responses, n_obs)
            Each row as `with_response` takes it. A DataFrame has one response in each column.
        draws, chains, seed, progress
            As in `fit`.

        Returns
        -------
        iterator of Fit
            One for each response, made as they are asked for.

        Examples
        --------
        >>> noise = np.random.default_rng(1).normal(size=(3, model.n_obs))
        >>> edfs = [fit.posterior["edf"].mean() for fit in model.fit_many(noise, seed=1)]
        """
        responses = as_responses(responses, self.n_obs)
        chains, draws = run_size(self._plan, draws, chains)
        records = fit_responses(self._plan, responses, chains, draws, generator(seed), progress)
        return map(Fit, records)

    def edf_prior(self, smooth: str, sigma: float | None = None) -> EdfPrior:
        """Return the prior on a smooth's degrees of freedom.

        Parameters
        ----------
        smooth : str
            Its label, or a short form such as ``"x"``.
        sigma : float, optional
            The noise sd. Only priors that ignore the noise need it, and the mapping to precisions.

        Returns
        -------
        EdfPrior
            With ``pdf``, ``cdf``, ``sf``, ``ppf`` and ``rvs`` as in SciPy.

        Examples
        --------
        >>> round(float(model.edf_prior("stream[summer]").sf(8)), 2)
        0.01
        """
        plan = self._plan
        position = find_smooth(plan.inputs.design, plan.smooth_priors, smooth)
        return edf_prior(plan.inputs, plan.smooth_priors[position], sigma)

    def prior_draws(
        self,
        smooth: str,
        at: Any = None,
        *,
        draws: int = 20,
        sigma: float | None = None,
        seed: Any = None,
    ) -> xr.Dataset:
        """Draw curves from a smooth's prior.

        The base model has no proper prior to draw from, so each curve is the departure from it.

        Parameters
        ----------
        smooth : str
        at : array or dict, optional
            As in `Fit.partial_effect`.
        draws : int
        sigma : float, optional
            The noise sd. Without it the curves are in noise sds.
        seed : int or Generator, optional

        Returns
        -------
        Dataset
            ``curve`` and its ``edf``, along ``draw``.

        Examples
        --------
        >>> curves = model.prior_draws("stream[summer]", draws=5, seed=1)
        """
        position = find_smooth(self._plan.inputs.design, self._plan.smooth_priors, smooth)
        return prior_draws(self._plan, position, at, draws, sigma, seed)

    def plot_prior(
        self,
        smooth: str | None = None,
        *,
        sigma: float | None = None,
        seed: Any = 0,
        ax: Any = None,
    ) -> "Figure":
        """Draw `edf_prior` with U marked, and beside it `prior_draws`.

        Parameters
        ----------
        smooth : str, optional
            A term or one smooth; by default all.
        sigma, seed
            As in `prior_draws`.
        ax : sequence of Axes, optional
            Where to draw, two for each curve.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = model.plot_prior("stream[summer]")
        """
        from pcgam.plots.edf import plot_prior

        rng = generator(seed)
        pairs = []
        for position in find_smooths(self._plan.inputs.design, self._plan.smooth_priors, smooth):
            label = self.smooths[position]
            prior = self.edf_prior(label, sigma)
            curves = self.prior_draws(label, sigma=sigma, seed=rng)
            pairs.append((prior, curves))
        return plot_prior(pairs, ax)


# Read from the signatures, so that they cannot fall out of step.
OPTIONS = KnownOptions(
    model=list(Model.__init__.__kwdefaults__ or {}), fit=list(Model.fit.__kwdefaults__ or {})
)
