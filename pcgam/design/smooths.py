"""Split each penalised term into smooths: one for each part and level, each with one precision.

A smooth's coordinates are chosen so that their prior is ``N(0, I / tau)``, its columns are
orthogonal to the base model over the rows, and their weighted cross-products are diagonal.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.design.design import Design
from pcgam.design.geometry import Axes, Diagonalised, LevelGeometry, already_diagonal
from pcgam.design.spectrum import Spectrum
from pcgam.errors import DataError
from pcgam.linalg import Array, Matrix, congruent, diagonal_blocks
from pcgam.terms.base import Part, Term
from pcgam.terms.random_effect import RandomEffect, correlated_sets


@dataclass(frozen=True)
class Smooth:
    """One precision's worth of a term, which `term` and `level` give the position of."""

    label: str
    term: int
    level: int
    part: str
    n_coefficients: int
    spectrum: Spectrum


class Coordinates(NamedTuple):
    """How a smooth's coordinates give basis coefficients, from column `start` on.

    Attributes
    ----------
    start : int
    size : int
        The number of coordinates.
    axes : callable
        Gives their `transform` and `information`.
    total_weight : float
        The weight of the smooth's rows, given that its basis sums to one in each.
    rank : int
        The number of eigenvalues that they add to its spectrum.
    """

    start: int
    size: int
    axes: Callable[[], Axes]
    total_weight: float
    rank: int

    @property
    def transform(self) -> Matrix:
        """The map to basis coefficients, with shape (basis functions, coordinates)."""
        return self.axes().transform

    @property
    def information(self) -> Array:
        """The diagonal of the coordinates' weighted cross-products."""
        return self.axes().information


class SmoothSet(NamedTuple):
    """One part of a term: coordinates for each level, and a smooth for each or one for them all."""

    part: Part
    smooths: list[Smooth]
    coordinates: list[Coordinates]

    def by_smooth(self) -> list[tuple[Smooth, list[Coordinates]]]:
        """Pair each smooth with the coordinates of its levels.

        A smooth has one level, or all of them if they share a precision.
        """
        levels_per_smooth = len(self.coordinates) // len(self.smooths)
        pairs = []
        for index, smooth in enumerate(self.smooths):
            first = index * levels_per_smooth
            pairs.append((smooth, self.coordinates[first : first + levels_per_smooth]))
        return pairs


def level_grams(design: Design, position: int, gram: Matrix) -> list[Matrix]:
    """Return the cross-products of one term's basis, level by level."""
    term = design.terms[position]
    columns = design.slices[position]
    term_gram = gram[columns, columns]
    # Splines by a factor get a small dense block for each level, all taken out in one step.
    if term.levels and term.knots():
        return list(diagonal_blocks(term_gram, term.n_levels))
    levels = [slice(start, start + term.size) for start in range(0, term.width, term.size)]
    return [term_gram[level, level] for level in levels]


def kept_parts(design: Design) -> dict[int, list[Part]]:
    """Return each penalised term's parts, less those that a simpler or earlier term already has.

    The keys are the terms' positions. Two parts are the same if they have one identity and one
    ``by=``.
    """
    terms = design.terms
    simplest_first = sorted(range(len(terms)), key=lambda position: len(terms[position].arguments))
    claimed: set[Hashable] = set()
    kept = {}
    for position in simplest_first:
        term = terms[position]
        parts = [part for part in term.parts() if (part.identity, term.by_text) not in claimed]
        claimed.update((part.identity, term.by_text) for part in parts if part.identity)
        if term.penalised:
            kept[position] = parts
    return dict(sorted(kept.items()))


def build_smooths(design: Design, gram: Matrix, weighted: Matrix) -> list[SmoothSet]:
    """Return the smooths, given the basis's cross-products without and with weights."""
    sets = []
    for position, parts in kept_parts(design).items():
        term = design.terms[position]
        # Only a random slope that is correlated with an intercept has a centre.
        if isinstance(term, RandomEffect) and term.centre:
            sets.append(_centred_slopes(design, position, weighted, parts[0]))
        else:
            sets += _term_smooths(design, position, parts, gram, weighted)
    return sets


def _term_smooths(
    design: Design, position: int, parts: list[Part], gram: Matrix, weighted: Matrix
) -> list[SmoothSet]:
    """Return a set of smooths for each part of one term."""
    term = design.terms[position]
    term_start = design.slices[position].start
    base = term.unpenalised()
    grams = level_grams(design, position, gram)
    weighted_grams = grams if weighted is gram else level_grams(design, position, weighted)

    # Both are indexed by part, then by level.
    coordinates: list[list[Coordinates]] = [[] for _ in parts]
    spectra: list[list[Spectrum]] = [[] for _ in parts]
    for level, (level_gram, weighted_gram) in enumerate(zip(grams, weighted_grams, strict=True)):
        geometry = LevelGeometry(level_gram, weighted_gram, base, centred=not term.exchangeable)
        start = term_start + level * term.size
        total_weight = weighted_gram.sum()
        for index, part in enumerate(parts):
            diagonalised = geometry.diagonalise(part)
            coordinates[index].append(_coordinates(diagonalised, start, total_weight))
            spectra[index].append(diagonalised.spectrum)
    return [
        _smooth_set(term, position, part, coordinates[index], spectra[index])
        for index, part in enumerate(parts)
    ]


def _centred_slopes(design: Design, position: int, weighted: Matrix, part: Part) -> SmoothSet:
    """Return slopes on a covariate less its mean, each of which moves its group's intercept too."""
    term = design.terms[position]
    assert isinstance(term, RandomEffect)
    correlated = next(members for members in correlated_sets(design.terms) if position in members)
    intercepts = design.slices[correlated[0]]
    slopes = design.slices[position]
    columns = slice(intercepts.start, slopes.stop)

    # b (x - centre) = b x - b centre, so a coordinate b adds b to a slope and -b centre to an intercept.
    n_columns = columns.stop - columns.start
    to_slopes = sparse.eye_array(n_columns, term.size, k=intercepts.start - slopes.start)
    to_intercepts = sparse.eye_array(n_columns, term.size)
    transform = (to_slopes - term.centre * to_intercepts).tocsr()
    information = np.maximum(congruent(weighted[columns, columns], transform).diagonal(), 0)

    diagonalised = already_diagonal(transform, information, lowest=0)
    # The total weight serves only the default prior of a curve, so a slope needs none.
    coordinates = _coordinates(diagonalised, columns.start, total_weight=0.0)
    return _smooth_set(term, position, part, [coordinates], [diagonalised.spectrum])


def _coordinates(diagonalised: Diagonalised, start: int, total_weight: float) -> Coordinates:
    """Place one level of a part in the basis, from column `start` on."""
    return Coordinates(
        start=start,
        size=diagonalised.size,
        axes=diagonalised.axes,
        total_weight=total_weight,
        rank=len(diagonalised.spectrum.eigenvalues),
    )


def _smooth_set(
    term: Term, position: int, part: Part, coordinates: list[Coordinates], spectra: list[Spectrum]
) -> SmoothSet:
    """Make a smooth of each level of a part, or one of them all if they share a precision."""
    n_coefficients = coordinates[0].size
    if term.shared:
        n_coefficients *= len(spectra)
        spectra = [_pooled_spectrum(part, spectra)]
    smooths = []
    for level, spectrum in enumerate(spectra):
        named_level = None if term.shared else level
        label = smooth_label(term, named_level, part.name)
        if not len(spectrum.eigenvalues):
            raise _empty_spectrum_error(term, label)
        smooth = Smooth(
            label=label,
            term=position,
            level=level,
            part=part.name,
            n_coefficients=n_coefficients,
            spectrum=spectrum,
        )
        smooths.append(smooth)
    return SmoothSet(part=part, smooths=smooths, coordinates=coordinates)


def _pooled_spectrum(part: Part, spectra: list[Spectrum]) -> Spectrum:
    """Join the spectra of levels that share a precision."""
    # A random effect counts the degrees of freedom of all its levels, and a curve those of one.
    count = len(spectra) if part.sd_unit is None else 1
    lowest = sum(spectrum.lowest for spectrum in spectra) / len(spectra)
    eigenvalues = np.concatenate([spectrum.eigenvalues for spectrum in spectra])
    return Spectrum(lowest=lowest, eigenvalues=eigenvalues, count=count)


def _empty_spectrum_error(term: Term, label: str) -> DataError:
    """Return the error for a smooth of which the rows show nothing beyond its base model."""
    if term.is_summed:
        return DataError(
            f"{label}: there are too few lags or distinct values for this part. Use more lags, or "
            "order=1 for the margin that has few, as in order=[2, 1]."
        )
    if term.exchangeable:
        covariate = term.arguments[0]
        group = term.group.name
        return DataError(
            f"{term.label}: no level has enough distinct values of {covariate.name!r} to show a "
            f"curve. Write ({covariate.text} | {group}) for straight lines, or (1 | {group})."
        )
    return DataError(
        f"{label}: the covariates have too few distinct values for this part. Use one with "
        "few values as a factor, in by=, or as a linear term."
    )


def smooth_label(term: Term, level: int | None, part: str = "") -> str:
    """Return a term's label, followed by the level and the part where it has them."""
    details = []
    if term.levels and level is not None:
        details.append(str(term.levels[level]))
    if part:
        details.append(part)
    if not details:
        return term.label
    return f"{term.label}[{', '.join(details)}]"
