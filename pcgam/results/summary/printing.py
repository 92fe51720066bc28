"""How a summary prints, in a terminal and in a notebook."""

import html
import textwrap
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pcgam.errors import plural
from pcgam.results.summary.wrapping import wrapped
from pcgam.samplers.evidence import LEAST_USEFUL_BOUND

_NEGATIVE_R_SQUARED = (
    ". It is below zero because, in squared error, the fit does worse than the response's own mean. "
    "That can happen when the terms explain little or a few large values weigh heavily, since the fit "
    "does not minimise that error; pcgam.compare() is the fairer judge."
)
_MOST_ROWS = 40


@dataclass(frozen=True, repr=False)
class Summary:
    """The main results of a fit. Print it, or use its tables.

    Attributes
    ----------
    smooths : DataFrame
        Each smooth's prior, degrees of freedom (``edf``), ``p_above_U``, and Bayes factor against
        its base model, which is a lower bound where ``bayes_factor_is_bound``, or there NaN if the
        draws leave it undetermined.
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
        The family's own parameters: those that have no formula, and ``rho``.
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

    def __repr__(self) -> str:
        lines = [self.formula, self.description]
        for title, table in self._sections():
            with pd.option_context("display.max_colwidth", None):
                lines += ["", title, table.to_string(max_rows=_MOST_ROWS, min_rows=_MOST_ROWS)]
        lines += ["", *(textwrap.fill(line, 100) for line in self._footer())]
        for note in self.notes:
            lines += ["", wrapped(f"Note: {note}", 100)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        formula = "<br>".join(map(html.escape, self.formula.splitlines()))
        parts = [f"<p><code>{formula}</code><br>{html.escape(self.description)}</p>"]
        for title, table in self._sections():
            with pd.option_context("display.max_colwidth", None):
                parts += [
                    f"<h4>{title}</h4>",
                    table.to_html(max_rows=_MOST_ROWS, escape=True, border=0),
                ]
        parts.append(f"<p>{'<br>'.join(map(html.escape, self._footer()))}</p>")
        parts += [f"<p><b>Note:</b> {html.escape(note)}</p>" for note in self.notes]
        # These classes keep a notebook from reading the text between two $ as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        sections = [
            ("Smooths", self._whole_smooths(), _show_smooths),
            ("Fixed effects", self.fixed, _show),
            ("Standard deviations between groups", self.groups, _show),
            ("Correlations between groups' effects", self.correlations, _show),
            ("Noise", self.noise, _show),
        ]
        return [(title, show(table)) for title, table, show in sections if len(table)]

    def _whole_smooths(self) -> pd.DataFrame:
        """Put each surface's total in the place of its parts."""
        table = self.smooths
        for label, total in [] if self.parts else self.surfaces.iterrows():
            first, *rest = total["parts"]
            table, numbers = table.drop(rest).rename({first: label}), total.drop("parts")
            table.loc[label, numbers.index] = numbers.astype(float)
            table.loc[label, "prior"] = f"on {plural(len(rest) + 1, 'part')}"
            table.loc[label, ["p_above_U", "bayes_factor"]] = np.nan
            table.loc[label, "bayes_factor_is_bound"] = False
        return table

    def _footer(self) -> list[str]:
        lines = [
            f"R-squared: {self.r_squared:.3f}{_NEGATIVE_R_SQUARED * (self.r_squared < 0)}",
            f"lower and upper hold {100 * self.prob:g}% of the posterior.",
        ]
        if len(self.smooths):
            lines += [
                "edf: degrees of freedom, d; a straight line has 2. P(d > U) is given the data.",
                "BF: Bayes factor for the smooth over its base model, which for s(x) is a straight "
                "line.",
                "A BF after > is only a lower bound.",
                "The fixed effects include each smooth's base model.",
            ]
        if len(self.surfaces) and not self.parts:
            lines.append(
                "A surface's edf is its total. For its parts, print fit.summary(parts=True)."
            )
        return lines


def _show(table: pd.DataFrame) -> pd.DataFrame:
    columns = ["estimate", "sd", "lower", "upper"]
    cells = [[_number(value, row[1]) for value in row] for row in table[columns].to_numpy()]
    return _with_diagnostics(pd.DataFrame(cells, table.index, columns), table)


def _show_smooths(table: pd.DataFrame) -> pd.DataFrame:
    shown = table[["edf", "lower", "upper"]].map("{:.1f}".format)
    shown.insert(0, "prior", table["prior"])
    shown["P(d > U)"] = [_or_blank(value, ".2f") for value in table["p_above_U"]]
    pairs = zip(table["bayes_factor"], table["bayes_factor_is_bound"], strict=True)
    shown["BF"] = [_bayes_factor(*pair) for pair in pairs]
    return _with_diagnostics(shown, table)


def _with_diagnostics(shown: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    if "r_hat" not in table:
        return shown
    shown["ESS"] = [_or_blank(value, ".0f") for value in table["ess_bulk"]]
    shown["R-hat"] = [_or_blank(value, ".2f") for value in table["r_hat"]]
    return shown


def _or_blank(value: float, style: str) -> str:
    return "-" if np.isnan(value) else format(value, style)


def _bayes_factor(value: float, is_bound: bool) -> str:
    if is_bound and not value >= LEAST_USEFUL_BOUND:
        return "undetermined"
    if np.isnan(value):
        return "-"
    if not is_bound or not 0 < value < np.inf:
        return f"{float(f'{value:.2g}'):g}"
    # A lower bound stays true only if it is rounded down.
    unit = 10 ** np.floor(np.log10(value) + 1e-9)
    return f">{np.floor(value / unit + 1e-6) * unit:g}"


def _number(value: float, sd: float) -> str:
    """Show a value to the digits that its uncertainty supports."""
    if not (np.isfinite(value) and 1e-13 * abs(value) < sd < np.inf):
        return "NaN" if np.isnan(value) else f"{value + 0:.4g}"
    last = int(np.floor(np.log10(sd))) - 1
    if -7 <= last <= 5:
        return f"{value:.{max(-last, 0)}f}"
    first = int(np.floor(np.log10(abs(value) or sd)))
    return f"{value:.{max(first - last, 1)}e}"
