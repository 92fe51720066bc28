"""Pictures of the tables that the other methods return. Matplotlib loads on first use."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pcgam.api.check_methods import CheckMethods
from pcgam.api.effect_methods import EffectMethods
from pcgam.errors import DataError, FormulaError, check_choice, check_number
from pcgam.results.effects.latent_path import find_process
from pcgam.results.labels import Choice, find_smooths
from pcgam.terms.signal import Signal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The diagnostic panels that are always drawn. That of the autocorrelation needs one more Axes.
_USUAL_DIAGNOSTICS = 3


class PlotMethods(EffectMethods, CheckMethods):
    """The part of `Fit` that draws."""

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        residuals: bool = False,
        rug: bool = True,
        parametric: bool = False,
        scale: str = "link",
        given: Mapping[str, Any] | None = None,
        overlay: bool = False,
        prob: float = 0.95,
        simultaneous: bool = False,
        too_far: float | None = None,
        changes: bool | str = False,
        sharey: bool | None = None,
        ax: Any = None,
    ) -> "Figure":
        """Draw each term's effect, one panel to a curve.

        Parameters
        ----------
        terms : str or list of str, optional
            By default all smooth terms, or with none, all parametric ones. The response scale
            leaves group effects out unless they are named. A latent process is drawn if it is named.
        residuals : bool
            Add partial residuals, or on the response scale the observations, which are scaled to
            the same offset as the curve.
        rug : bool
            Without residuals, mark where the data lie.
        parametric : bool
            Add the parametric terms to the default `terms`.
        scale : {"link", "response"}
            Draw `partial_effect`, or in the response's own units the median of
            `conditional_effect` with ``alone=True``. Each level of a factor keeps to its own range.
        given : dict, optional
            On the response scale, values for the other columns.
        overlay : bool
            Put the levels of a ``by`` factor in one panel.
        prob, simultaneous
            The band, as in `partial_effect`.
        too_far : float, optional
            A surface is blank further than this from the nearest row, as a share of each axis. The
            default is 0.1, or less where the rows are dense.
        changes : bool or "pointwise"
            Thicken each curve over its `periods_of_change`, by default those of a simultaneous band.
        sharey : bool, optional
            True gives all curves in the same units one vertical scale, and False gives each its
            own. By default the levels of one term share theirs.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each panel.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = fit.plot(residuals=True)
        """
        from pcgam.plots.options import Options
        from pcgam.plots.terms import plot_effects

        check_choice("scale", scale, ("link", "response"))
        if (scale == "link" and given) or (scale == "response" and (simultaneous or changes)):
            raise FormulaError(
                "given= goes with scale='response', and simultaneous= with 'link', as does changes=."
            )
        if isinstance(changes, str):
            check_choice("changes", changes, ("simultaneous", "pointwise"))
        if sharey not in (None, True, False):
            raise FormulaError(f"sharey must be True, False or None, but is {sharey!r:.60}.")
        if terms is None:
            choices = self._default_choices(scale, parametric)
            # The paths are noise, so they are drawn unasked only if there is nothing else to draw.
            n_processes = len(self._fitted.inputs.dependence.latent_series)
            processes = [] if choices else list(range(n_processes))
        else:
            choices, processes = self._named_choices(terms)
        if processes and scale == "response":
            raise FormulaError("A latent process has its path on the link scale. Remove scale=.")
        prob = check_number("prob", prob, low=0, high=1)
        if too_far is not None:
            too_far = check_number("too_far", too_far, low=0)
        options = Options(
            residuals=residuals,
            rug=rug,
            scale=scale,
            given=given,
            overlay=overlay,
            prob=prob,
            simultaneous=simultaneous,
            too_far=too_far,
            changes=changes,
            sharey=None if sharey is None else bool(sharey),
        )
        return plot_effects(self._fitted, choices, processes, options, ax)

    def _named_choices(self, terms: Any) -> tuple[list[Choice], list[int]]:
        """Find the terms, and the numbers of the latent processes, that one or more labels name."""
        is_several = isinstance(terms, Iterable) and not isinstance(terms, str)
        labels = list(terms) if is_several else [terms]
        choices = []
        processes = []
        for label in labels:
            process = find_process(self._fitted, label)
            if process is None:
                choices.append(self._choice(label))
            else:
                processes.append(process)
        return choices, processes

    def _default_choices(self, scale: str, parametric: bool) -> list[Choice]:
        """Pick the terms to draw when none are named. Those that the data cannot identify are not."""
        identified = []
        smooth_terms = []
        parametric_terms = []
        for position, term in self._fitted.inputs.design.stated_terms().items():
            if position in self._fitted.fixed.unidentified_terms:
                continue
            choice = Choice(term=position)
            identified.append(choice)
            if not term.penalised:
                parametric_terms.append(choice)
            elif scale == "link" or not (term.exchangeable or isinstance(term, Signal)):
                smooth_terms.append(choice)
        if smooth_terms and parametric:
            return smooth_terms + parametric_terms
        if smooth_terms:
            return smooth_terms
        if parametric_terms:
            return parametric_terms
        return identified

    def plot_quantiles(
        self,
        term: str | None = None,
        *,
        q: float | Sequence[float] = (0.03, 0.1, 0.5, 0.9, 0.97),
        given: Mapping[str, Any] | None = None,
        between_groups: bool = True,
        ax: Any = None,
    ) -> "Figure":
        """Draw `conditional_quantiles` over the data, with a panel for each level of a ``by`` factor.

        The parameters are those of `conditional_quantiles`, and `ax` as in `plot`. The default `term`
        is the first curve. The points come from all groups, so by default the centiles do too.

        Examples
        --------
        >>> figure = fit.plot_quantiles("stream", q=[0.1, 0.5, 0.9])
        """
        from pcgam.plots.centiles import plot_centiles

        choice = self._first_curve() if term is None else None
        if choice is None:
            choice = self._choice(term or "")
        return plot_centiles(self._fitted, choice, q, given, between_groups, ax)

    def _first_curve(self) -> Choice | None:
        """Return the first smooth of one numeric covariate, or else the first parametric term of one."""
        terms = self._fitted.inputs.design.stated_terms()
        curves = []
        for position, term in terms.items():
            if len(term.row_arguments) == 1 and not term.arguments[0].is_factor:
                curves.append(position)
        for position in curves:
            if terms[position].penalised:
                return Choice(term=position)
        return Choice(term=curves[0]) if curves else None

    def plot_derivative(
        self,
        term: str,
        at: Any = None,
        *,
        prob: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> "Figure":
        """Draw `derivative`, and mark where the curve surely rises or falls.

        The parameters are those of `derivative`, and `ax` as in `plot`.

        Examples
        --------
        >>> figure = fit.plot_derivative("stream[summer]")
        """
        from pcgam.plots.terms import plot_slope

        prob = check_number("prob", prob, low=0, high=1)
        table = self.derivative(term, at, prob=prob, simultaneous=simultaneous)
        position = self._choice(term, penalised_only=True).term
        return plot_slope(self._fitted, position, table, as_asked=at is not None, ax=ax)

    def plot_difference(
        self,
        term: str,
        a: Any = None,
        b: Any = None,
        at: Any = None,
        *,
        prob: float = 0.95,
        simultaneous: bool = False,
        ax: Any = None,
    ) -> "Figure":
        """Draw `difference`, and mark where the two levels surely differ.

        The parameters are those of `difference`, and `ax` as in `plot`.

        Examples
        --------
        >>> figure = fit.plot_difference("stream", "summer", "winter")
        """
        from pcgam.plots.terms import plot_difference

        prob = check_number("prob", prob, low=0, high=1)
        table = self.difference(term, a, b, at, prob=prob, simultaneous=simultaneous)
        position = self._choice(term, penalised_only=True).term
        return plot_difference(self._fitted, position, table, as_asked=at is not None, ax=ax)

    def plot_sensitivity(
        self, term: str, U: Sequence[float] | None = None, *, seed: Any = None, ax: Any = None
    ) -> "Figure":
        """Draw `sensitivity`: each curve under every bound, then its degrees of freedom.

        The parameters are those of `sensitivity`, and `ax` as in `plot`.

        Examples
        --------
        >>> figure = fit.plot_sensitivity("stream[summer]", U=[4, 16], seed=1)
        """
        from pcgam.plots.sensitivity import plot_sensitivity

        table = self.sensitivity(term, U, seed=seed)
        position = self._choice(term, penalised_only=True).term
        return plot_sensitivity(self._fitted, position, table, ax)

    def plot_edf(self, smooth: str | None = None, *, ax: Any = None) -> "Figure":
        """Draw the posterior of each smooth's degrees of freedom beside its prior.

        Parameters
        ----------
        smooth : str, optional
            A term or one smooth; by default all.
        ax : Axes or sequence of Axes, optional

        Returns
        -------
        Figure
            Under a prior such as ``gamma()``, the degrees of freedom depend on the noise sd,
        and are shown at its typical value in the posterior.

        Examples
        --------
        >>> figure = fit.plot_edf("stream[summer]")
        """
        from pcgam.plots.edf import plot_edf

        fitted = self._fitted
        positions = find_smooths(fitted.inputs.design, fitted.priors, smooth)
        return plot_edf(fitted, positions, ax)

    def plot_diagnostics(self, *, ax: Any = None) -> "Figure":
        """Draw a QQ plot of `residuals`, those against the fit, and the `predictive_check`.

        Where the rows have an order, a fourth panel draws their `autocorrelation`.

        Parameters
        ----------
        ax : sequence of three or four Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = fit.plot_diagnostics()
        """
        from pcgam.plots.diagnostics import plot_diagnostics

        lags = None
        if ax is None or np.array(ax, dtype=object).size > _USUAL_DIAGNOSTICS:
            with contextlib.suppress(DataError):
                lags = self.autocorrelation()
        residuals = self.residuals(repeat=True)
        check = self.predictive_check()
        return plot_diagnostics(self._fitted, residuals, check, lags, ax)

    def plot_trace(self, names: str | Sequence[str] | None = None, *, ax: Any = None) -> "Figure":
        """Draw each chain's path.

        Parameters
        ----------
        names : str or list of str, optional
            Variables such as ``"edf"``, or single ones such as ``"coef[Intercept]"``. By default
            the twelve with the lowest ESS.
        ax : Axes or sequence of Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = fit.plot_trace("sigma")
        """
        from pcgam.plots.traces import plot_trace

        is_several = isinstance(names, Iterable) and not isinstance(names, str)
        if names is not None and not is_several:
            names = [str(names)]
        return plot_trace(self._fitted, self._convergence, names, ax)
