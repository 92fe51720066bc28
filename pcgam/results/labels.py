"""Find the term or smooth that a user means by a label, in full or in short."""

import contextlib
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pcgam.design.design import Design, source_names
from pcgam.design.smooths import smooth_label
from pcgam.errors import FormulaError, listing, suggestion
from pcgam.formula.calls import is_call, read_call
from pcgam.formula.lme4_syntax import is_bar, read_bar
from pcgam.formula.tokens import squeeze, tokenize
from pcgam.priors.choose import SmoothPrior
from pcgam.terms.base import Term


class Choice(NamedTuple):
    """A term's position, and one level of its ``by`` factor if the label named one."""

    term: int
    level: int | None = None


def find_term(design: Design, label: str, penalised_only: bool = False) -> Choice:
    """Return the one term that a label names."""
    terms = {
        position: term
        for position, term in design.stated_terms().items()
        if term.penalised or not penalised_only
    }
    options = []
    for position, term in terms.items():
        options.append((Choice(position), term, ""))
        options += [
            (Choice(position, i), term, f"[{level}]") for i, level in enumerate(term.levels)
        ]
    matches = _matches(label, [(term, suffix) for _, term, suffix in options])
    names = [options[i][1].label + options[i][2] for i in matches]
    what = "smooth term" if penalised_only else "term"
    _check_one(label, names, [term.label for term in terms.values()], what)
    return options[matches[0]][0]


def find_groups(design: Design, chosen: Any) -> set[int]:
    """Return the positions of the random effects that ``group_effects=`` asks for."""
    groups = {i: term for i, term in enumerate(design.terms) if term.exchangeable}
    if chosen is None or isinstance(chosen, numbers.Integral | np.bool_):
        return set(groups) if chosen else set()
    if not isinstance(chosen, Iterable) or isinstance(chosen, Mapping):
        raise FormulaError(
            f"group_effects must be True, False or a list of random effects, but is {chosen!r:.60}."
        )
    positions, options = list(groups), [(term, "") for term in groups.values()]
    found: set[int] = set()
    for given in [chosen] if isinstance(chosen, str) else chosen:
        for label in _labels_in(given):
            matches = _matches(label, options)
            _check_one(
                label, [label] * bool(matches), [t.label for t, _ in options], "random effect"
            )
            found.update(positions[i] for i in matches)
    return found


def find_smooth(design: Design, priors: Sequence[SmoothPrior], label: str) -> int:
    """Return the position of the one smooth that a label names."""
    options, positions = [], []
    for position, chosen in enumerate(priors):
        term, smooth = design.terms[chosen.smooth.term], chosen.smooth
        level = None if term.shared else smooth.level
        whole = {smooth_label(term, level), term.label}
        # A random curve's intercept and slope go by their full names only.
        for name in {
            smooth.label,
            *(() if term.exchangeable and smooth.part not in ("", "curve") else whole),
        }:
            options.append((term, name.removeprefix(term.label)))
            positions.append(position)
    matches = list(dict.fromkeys(positions[i] for i in _matches(label, options)))
    names = [chosen.smooth.label for chosen in priors]
    _check_one(label, [names[i] for i in matches], names, "smooth")
    return matches[0]


def find_smooths(design: Design, priors: Sequence[SmoothPrior], label: str | None) -> list[int]:
    """Return all smooths, those of the term that a label names, or the one smooth that it names."""
    if label is None:
        return list(range(len(priors)))
    try:
        term, level = find_term(design, label, penalised_only=True)
    except FormulaError:
        return [find_smooth(design, priors, label)]
    smooths = [chosen.smooth for chosen in priors]
    level = None if design.terms[term].shared else level
    return [i for i, s in enumerate(smooths) if s.term == term and level in (None, s.level)]


def _matches(label: str, options: list[tuple[Term, str]]) -> list[int]:
    """Try the label exactly, then without spaces and tuning arguments, then as a short form."""
    if not isinstance(label, str):
        known = dict.fromkeys(term.label for term, _ in options)
        raise FormulaError(
            f"A term is named by its label, and not by {label!r}. {suggestion('', known)}"
        )
    wanted = {squeeze(label), squeeze(_without_tuning(label))}

    def is_short(term: Term, suffix: str) -> bool:
        return any(squeeze(form + suffix) in wanted for form in _short_forms(term))

    tests = [
        lambda term, suffix: term.label + suffix == label,
        lambda term, suffix: squeeze(term.label + suffix) in wanted,
        lambda term, suffix: _is_plain(term) and is_short(term, suffix),
        lambda term, suffix: not _prefix(term) and is_short(term, suffix),
        is_short,
    ]
    for test in tests:
        if found := [number for number, option in enumerate(options) if test(*option)]:
            return found
    return []


def _prefix(term: Term) -> str:
    """Return the ``sigma: `` that the label of an own parameter's term begins with."""
    found = re.match(r"\w+: ", term.label)
    return found[0] if found else ""


def _is_plain(term: Term) -> bool:
    """A short form goes to the mean's own curve before a random one, or another parameter's."""
    return not _prefix(term) and not (term.exchangeable and term.knots())


def _short_forms(term: Term) -> list[str]:
    arguments, label = (
        ",".join(x.name for x in term.arguments),
        term.label.removeprefix(_prefix(term)),
    )
    forms = [f"{label.partition('(')[0] or 's'}({arguments})"] if term.penalised else []
    if term.exchangeable and term.knots():
        forms += [label[1:-1], f"s({arguments},{term.group.name})", term.group.name]
    forms += [label, arguments, ",".join(source_names(term.arguments))]
    return forms + [_prefix(term) + form for form in forms]


def _without_tuning(label: str) -> str:
    labels = _labels_in(label)
    return labels[0] if len(labels) == 1 else label


def _labels_in(text: str) -> list[str]:
    """Return the labels of the terms that a call, or a bar such as ``(1 | a/b)``, stands for."""
    with contextlib.suppress(FormulaError, TypeError):
        tokens = tokenize(text)
        bar = len(tokens) > 2 and tokens[0].text == "(" and is_bar(tokens[1:-1])
        calls = read_bar(tokens[1:-1]) if bar else [read_call(tokens)] if is_call(tokens) else []
        if calls:
            return [call.label for call in calls]
    return [text]


def _check_one(label: str, matches: list[str], known: list[str], what: str) -> None:
    if len(matches) > 1:
        raise FormulaError(f"{label!r} could be any of {listing(matches, 8)}. Name one in full.")
    if not matches:
        raise FormulaError(f"The model has no {what} {label!r}. {suggestion(label, known)}")
