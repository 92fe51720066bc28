"""Find the term or smooth that a user means by a label, in full or in short."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pcgam.design.design import MEAN, Design, source_names
from pcgam.design.smooths import Smooth, smooth_label
from pcgam.errors import FormulaError, listing, suggestion
from pcgam.formula.calls import Call, is_call, read_call
from pcgam.formula.lme4_syntax import is_bar, read_bar
from pcgam.formula.tokens import squeeze, tokenize
from pcgam.priors.choose import SmoothPrior
from pcgam.terms.base import Term

# An error lists this many of the things that an ambiguous label could mean.
_MOST_LISTED = 8


class Choice(NamedTuple):
    """A term's position, and one level of its ``by`` factor if the label named one."""

    term: int
    level: int | None = None


class _Candidate(NamedTuple):
    """Something that a label could mean: a term, or one level or part of it.

    Attributes
    ----------
    parameter : str
        The parameter whose predictor the term is in.
    suffix : str
        What follows the term's label, such as ``[a]`` for a level.
    """

    term: Term
    parameter: str
    suffix: str

    @property
    def full_label(self) -> str:
        return self.term.label + self.suffix


def find_term(design: Design, label: str, penalised_only: bool = False) -> Choice:
    """Return the one term that a label names.

    The label may name one level, as ``s(x, by=g)[a]`` does.
    """
    choices = []
    candidates = []
    known = []
    for position, term in design.stated_terms().items():
        if penalised_only and not term.penalised:
            continue
        known.append(term.label)
        whole_term = _candidate(design, position)
        choices.append(Choice(term=position))
        candidates.append(whole_term)
        for number, level in enumerate(term.levels):
            choices.append(Choice(term=position, level=number))
            candidates.append(whole_term._replace(suffix=f"[{level}]"))
    matches = _matches(label, candidates)
    matched_labels = [candidates[i].full_label for i in matches]
    noun = "smooth term" if penalised_only else "term"
    _check_one_match(label, matched_labels, known, noun)
    return choices[matches[0]]


def find_groups(design: Design, chosen: Any) -> set[int]:
    """Return the positions of the random effects that ``group_effects=`` asks for."""
    positions = [i for i, term in enumerate(design.terms) if term.exchangeable]
    if chosen is None or isinstance(chosen, numbers.Integral | np.bool_):
        return set(positions) if chosen else set()
    if not isinstance(chosen, Iterable) or isinstance(chosen, Mapping):
        raise FormulaError(
            f"group_effects must be True, False or a list of random effects, but is {chosen!r:.60}."
        )
    if isinstance(chosen, str):
        chosen = [chosen]
    candidates = [_candidate(design, position) for position in positions]
    wanted: set[int] = set()
    for text in chosen:
        for label in _labels_in(text):
            # A label may name several, as a group's name does its intercepts and its slopes.
            matches = _matches(label, candidates)
            if not matches:
                known = [candidate.term.label for candidate in candidates]
                raise _no_match_error(label, known, "random effect")
            wanted.update(positions[i] for i in matches)
    return wanted


def find_smooth(design: Design, priors: Sequence[SmoothPrior], label: str) -> int:
    """Return the position of the one smooth that a label names."""
    smooths = [chosen.smooth for chosen in priors]
    terms = design.terms
    candidates = []
    positions = []
    for position, smooth in enumerate(smooths):
        term = terms[smooth.term]
        for name in _names_of_smooth(term, smooth):
            suffix = name.removeprefix(term.label)
            candidates.append(_candidate(design, smooth.term, suffix))
            positions.append(position)
    # A smooth can match under several of its names, and counts once.
    matches = list(dict.fromkeys(positions[i] for i in _matches(label, candidates)))
    known = [smooth.label for smooth in smooths]
    _check_one_match(label, [known[i] for i in matches], known, "smooth")
    return matches[0]


def find_smooths(design: Design, priors: Sequence[SmoothPrior], label: str | None) -> list[int]:
    """Return all smooths, those of the term that a label names, or the one smooth that it names."""
    if label is None:
        return list(range(len(priors)))
    try:
        choice = find_term(design, label, penalised_only=True)
    except FormulaError:
        return [find_smooth(design, priors, label)]
    of_term = [i for i, chosen in enumerate(priors) if chosen.smooth.term == choice.term]
    if choice.level is None or design.terms[choice.term].shared:
        return of_term
    return [i for i in of_term if priors[i].smooth.level == choice.level]


def _candidate(design: Design, position: int, suffix: str = "") -> _Candidate:
    return _Candidate(
        term=design.terms[position], parameter=design.parameter_of(position), suffix=suffix
    )


def _names_of_smooth(term: Term, smooth: Smooth) -> set[str]:
    """Return a smooth's label, and those of the level and the term that it belongs to."""
    # A random curve's intercept and slope go by their full names only.
    if term.exchangeable and smooth.part not in ("", "curve"):
        return {smooth.label}
    level = None if term.shared else smooth.level
    return {smooth.label, smooth_label(term, level), term.label}


def _matches(label: str, candidates: list[_Candidate]) -> list[int]:
    """Return the positions of the candidates that a label could mean.

    The label is tried exactly, then without spaces and tuning arguments such as ``k=20``, and then
    as a short form. The first way that finds any decides.
    """
    if not isinstance(label, str):
        known = dict.fromkeys(candidate.term.label for candidate in candidates)
        raise FormulaError(
            f"A term is named by its label, and not by {label!r}. {suggestion('', known)}"
        )
    spellings = {squeeze(label), squeeze(_without_tuning(label))}

    exact = [i for i, candidate in enumerate(candidates) if candidate.full_label == label]
    if exact:
        return exact
    respelt = [
        i for i, candidate in enumerate(candidates) if squeeze(candidate.full_label) in spellings
    ]
    if respelt:
        return respelt

    # A short form goes to the mean's own curve before a random one, or another parameter's.
    short = [i for i, candidate in enumerate(candidates) if spellings & _short_forms(candidate)]
    of_mean = [i for i in short if candidates[i].parameter == MEAN]
    not_random = [i for i in of_mean if not is_random_curve(candidates[i].term)]
    # Beside s(x), the name x does not mean lagged(x).
    not_summed = [i for i in not_random if not candidates[i].term.is_summed]
    if not_summed:
        return not_summed
    if not_random:
        return not_random
    if of_mean:
        return of_mean
    return short


def is_random_curve(term: Term) -> bool:
    """Tell whether a term gives each group a curve, as ``(s(x) | g)`` does."""
    return term.exchangeable and bool(term.knots())


def _short_forms(candidate: _Candidate) -> set[str]:
    """Return the other ways to write a label, without spaces, such as ``s(x)`` and ``x``."""
    term = candidate.term
    prefix = "" if candidate.parameter == MEAN else f"{candidate.parameter}: "
    label = term.label.removeprefix(prefix)
    arguments = ",".join(argument.name for argument in term.arguments)
    columns = ",".join(source_names(term.arguments))
    if term.is_summed:
        function = label.partition("(")[0]
        exposure = term.variables[0].name
        forms = [label, function, exposure, f"{function}({exposure})"]
        return {squeeze(before + form) for form in forms for before in ("", prefix)}
    forms = [label, arguments, columns]
    if term.penalised:
        # The label of a random curve opens with a bracket, and not with a function's name.
        function = label.partition("(")[0] or "s"
        forms.append(f"{function}({arguments})")
    if is_random_curve(term):
        without_brackets = label[1:-1]
        forms += [without_brackets, f"s({arguments},{term.group.name})", term.group.name]
    prefixed = [prefix + form for form in forms]
    return {squeeze(form + candidate.suffix) for form in forms + prefixed}


def _without_tuning(label: str) -> str:
    """Drop arguments such as ``k=20`` from a label that is one call."""
    labels = _labels_in(label)
    return labels[0] if len(labels) == 1 else label


def _labels_in(text: str) -> list[str]:
    """Return the labels of the terms that a call, or a bar such as ``(1 | a/b)``, stands for."""
    try:
        labels = [call.label for call in _calls_in(text)]
    except (FormulaError, TypeError):
        return [text]
    return labels or [text]


def _calls_in(text: str) -> list[Call]:
    """Parse a text that is one call, or one random effect with a ``|``. Any other text gives none."""
    tokens = tokenize(text)
    inner = tokens[1:-1]
    if inner and tokens[0].text == "(" and is_bar(inner):
        return read_bar(inner)
    if is_call(tokens) and tokens[0].name == "lagged":
        return [Call(name="lagged", text=text, args=read_call(tokens).args[:1])]
    if is_call(tokens):
        return [read_call(tokens)]
    return []


def _check_one_match(label: str, matches: list[str], known: list[str], noun: str) -> None:
    """Refuse a label with no match or several. `known` has the labels to suggest in its place."""
    if len(matches) > 1:
        listed = listing(matches, _MOST_LISTED)
        raise FormulaError(f"{label!r} could be any of {listed}. Name one in full.")
    if not matches:
        raise _no_match_error(label, known, noun)


def _no_match_error(label: str, known: list[str], noun: str) -> FormulaError:
    return FormulaError(f"The model has no {noun} {label!r}. {suggestion(label, known)}")
