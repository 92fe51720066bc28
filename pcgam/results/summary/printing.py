"""How a summary prints, in a terminal and in a notebook."""

import html
import textwrap
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pcgam.errors import plural
from pcgam.results.summary.wrapping import wrapped
from pcgam.samplers.evidence import LEAST_USEFUL_BOUND

# What follows an R-squared that is below zero.
_NEGATIVE_R_SQUARED = (
    "It is below zero because, in squared error, the fit does worse than the response's own mean. "
    "That can happen when the terms explain little or a few large values weigh heavily, since the fit "
    "does not minimise that error; pcgam.compare() is the fairer judge."
)
# A longer table is printed without its middle rows.
_MOST_ROWS = 40
# Sentences are wrapped at this many characters.
_LINE_WIDTH = 100
# A smaller p_flat is beyond what the draws can measure.
_LEAST_P_SHOWN = 0.001
# An sd that is no more than this share of its estimate is only rounding error.
_ROUNDING_ERROR = 1e-13
# A number is written without an exponent if its last digit's power of ten is in this range.
_PLAIN_POWERS = range(-7, 6)


@dataclass(frozen=True, repr=False)
class Summary:
    """The main results of a fit. Print it, or use its tables.

    Attributes
    ----------
    smooths : DataFrame
        Each smooth's prior, degrees of freedom (``edf``), ``p_above_U``, and Bayes factor against
        its base model, which is a lower bound where ``bayes_factor_is_bound``, or there NaN if the
        draws leave it undetermined.
    importance : DataFrame
        The result of `Fit.importance`, whose ``p_flat`` tests each term for any effect at all.
    surfaces : DataFrame
        The total degrees of freedom of each tensor surface, and its ``parts`` among the `smooths`.
    parts : bool
        Whether printing shows those parts, in place of the totals.
    correlations : DataFrame
        Those between random effects, where their covariates are zero.
    fixed : DataFrame
        The fixed effects, in the units of the data; NaN for any that the data cannot identify.
    groups : DataFrame
        The standard deviation of each random effect.
    noise : DataFrame
        The distributional parameters: those that have no formula, any thresholds, and ``rho``.
    r_squared : float
        The share of the response's variance that the posterior mean fit explains.
    notes : list of str
        Plain sentences on anything that deserves attention.
    formula, description : str
    prob : float
        The probability between ``lower`` and ``upper``.
    """

    formula: str
    description: str
    prob: float
    smooths: pd.DataFrame
    fixed: pd.DataFrame
    groups: pd.DataFrame
    noise: pd.DataFrame
    r_squared: float
    notes: list[str]
    correlations: pd.DataFrame = field(default_factory=pd.DataFrame)
    surfaces: pd.DataFrame = field(default_factory=pd.DataFrame)
    parts: bool = False
    importance: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["p_flat"]))

    def __repr__(self) -> str:
        lines = [self.formula]
        lines += [textwrap.fill(line, _LINE_WIDTH) for line in self.description.splitlines()]
        for title, table in self._sections():
            with pd.option_context("display.max_colwidth", None):
                text = table.to_string(max_rows=_MOST_ROWS, min_rows=_MOST_ROWS)
            lines += ["", title, text]
        lines.append("")
        lines += [textwrap.fill(line, _LINE_WIDTH) for line in self._footer()]
        for note in self.notes:
            lines += ["", wrapped(f"Note: {note}", _LINE_WIDTH)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        formula = _html_lines(self.formula.splitlines())
        description = _html_lines(self.description.splitlines())
        blocks = [f"<p><code>{formula}</code><br>{description}</p>"]
        for title, table in self._sections():
            blocks.append(f"<h4>{title}</h4>")
            with pd.option_context("display.max_colwidth", None):
                blocks.append(table.to_html(max_rows=_MOST_ROWS, escape=True, border=0))
        blocks.append(f"<p>{_html_lines(self._footer())}</p>")
        blocks += [f"<p><b>Note:</b> {html.escape(note)}</p>" for note in self.notes]
        # These classes keep a notebook from reading the text between two $ as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        """Return the title and the formatted cells of each table that has rows."""
        sections = []
        smooths = self.smooths if self.parts else self._smooths_with_totals()
        p_flat = self.importance["p_flat"].map(format_p_flat)
        if len(smooths):
            sections.append(("Smooths", _format_smooths(smooths, p_flat)))
        is_threshold = self.noise.index.str.startswith("threshold[")
        estimates = {
            "Thresholds": self.noise[is_threshold],
            "Fixed effects": self.fixed,
            "Standard deviations between groups": self.groups,
            "Correlations between groups' effects": self.correlations,
            "Noise": self.noise[~is_threshold],
        }
        for title, table in estimates.items():
            if len(table):
                sections.append((title, _format_estimates(table)))
        # These are parametric, or have a row among the smooths for each level or part.
        of_other_terms = p_flat[~p_flat.index.isin(smooths.index)].rename_axis(None)
        if len(of_other_terms):
            sections.append(("Whole terms", of_other_terms.to_frame()))
        return sections

    def _smooths_with_totals(self) -> pd.DataFrame:
        """Put each surface's total in the place of its parts."""
        table = self.smooths
        for label, surface in self.surfaces.iterrows():
            parts = surface["parts"]
            totals = surface.drop("parts")
            # The first part's row becomes the surface's.
            table = table.drop(parts[1:]).rename({parts[0]: label})
            table.loc[label, totals.index] = totals.astype(float)
            table.loc[label, "prior"] = f"on {plural(len(parts), 'part')}"
            table.loc[label, ["p_above_U", "bayes_factor"]] = np.nan
            table.loc[label, "bayes_factor_is_bound"] = False
        return table

    def _footer(self) -> list[str]:
        # Adding zero turns -0 into 0.
        shown = round(self.r_squared, 3) + 0.0
        r_squared = f"R-squared: {shown:.3f}"
        if shown < 0:
            r_squared += f". {_NEGATIVE_R_SQUARED}"
        lines = [r_squared, f"lower and upper hold {100 * self.prob:g}% of the posterior."]
        if len(self.smooths):
            lines += [
                "edf: degrees of freedom, d; a straight line has 2. P(d > U) is given the data.",
                "BF: does it bend? The Bayes factor over the base model, which for s(x) is a straight "
                "line.",
                "A BF after > is only a lower bound. A low BF does not mean that there is no effect.",
                "The fixed effects include each smooth's base model.",
            ]
        if len(self.importance):
            lines.append(
                "p_flat: does the term matter at all? Like a p-value, it is small if there is any "
                "effect."
            )
        if len(self.surfaces) and not self.parts:
            lines.append(
                "A surface's edf is its total. For its parts, print fit.summary(parts=True)."
            )
        return lines


def _html_lines(lines: list[str]) -> str:
    return "<br>".join(html.escape(line) for line in lines)


def _format_estimates(table: pd.DataFrame) -> pd.DataFrame:
    shown = pd.DataFrame(index=table.index)
    sds = table["sd"].to_numpy()
    for column in ("estimate", "sd", "lower", "upper"):
        values = table[column].to_numpy()
        shown[column] = [_format_number(value, sd) for value, sd in zip(values, sds, strict=True)]
    return _with_diagnostics(shown, table)


def _format_smooths(table: pd.DataFrame, p_flat: pd.Series) -> pd.DataFrame:
    shown = table[["edf", "lower", "upper"]].map("{:.1f}".format)
    shown.insert(0, "prior", table["prior"])
    shown["P(d > U)"] = [_number_or_dash(value, ".2f") for value in table["p_above_U"]]
    factors = zip(table["bayes_factor"], table["bayes_factor_is_bound"], strict=True)
    shown["BF"] = [_format_bayes_factor(value, is_bound) for value, is_bound in factors]
    if table.index.isin(p_flat.index).any():
        shown["p_flat"] = [p_flat.get(label, "below") for label in table.index]
    return _with_diagnostics(shown, table)


def _with_diagnostics(shown: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Add the ESS and R-hat to what is `shown`, if the `table` has them."""
    if "r_hat" not in table:
        return shown
    shown["ESS"] = [_number_or_dash(value, ".0f") for value in table["ess_bulk"]]
    shown["R-hat"] = [_number_or_dash(value, ".2f") for value in table["r_hat"]]
    return shown


def _number_or_dash(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style)


def format_p_flat(value: float) -> str:
    """Show a ``p_flat`` to three decimals."""
    if value < _LEAST_P_SHOWN:
        return f"<{_LEAST_P_SHOWN}"
    return _number_or_dash(value, ".3f")


def _format_bayes_factor(value: float, is_bound: bool) -> str:
    """Show a Bayes factor to two digits, or a lower bound on one to a single digit."""
    if is_bound and (np.isnan(value) or value < LEAST_USEFUL_BOUND):
        return "undetermined"
    if np.isnan(value):
        return "-"
    if is_bound and 0 < value < np.inf:
        # A lower bound stays true only if it is rounded down. The small additions keep a round
        # number from losing a whole digit to rounding error.
        unit = 10 ** np.floor(np.log10(value) + 1e-9)
        first_digit = np.floor(value / unit + 1e-6)
        return f">{first_digit * unit:g}"
    two_digits = float(f"{value:.2g}")
    return f"{two_digits:g}"


def _format_number(value: float, sd: float) -> str:
    """Show a value to the digits that its uncertainty supports: down to the second of its sd."""
    if np.isnan(value):
        return "NaN"
    has_usable_sd = np.isfinite(value) and _ROUNDING_ERROR * abs(value) < sd < np.inf
    if not has_usable_sd:
        return f"{value + 0:.4g}"  # Adding zero turns -0 into 0.
    last_power = _power_of_ten(sd) - 1
    if last_power in _PLAIN_POWERS:
        decimals = max(-last_power, 0)
        return f"{value:.{decimals}f}"
    first_power = _power_of_ten(abs(value) if value != 0 else sd)
    decimals = max(first_power - last_power, 1)
    return f"{value:.{decimals}e}"


def _power_of_ten(value: float) -> int:
    """Return the place of a positive number's first digit: 2 for 345, and -2 for 0.03."""
    return int(np.floor(np.log10(value)))
