"""Split each penalised term into smooths: one for each part and level, each with one precision.

A smooth's coordinates are chosen so that their prior is ``N(0, I / tau)``, its columns are
orthogonal to the base model over the rows, and their weighted cross-products are diagonal.
"""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pcgam.design.design import Design
from pcgam.design.spectrum import Spectrum
from pcgam.errors import DataError
from pcgam.linalg import Array, Matrix, congruent, dense, diagonal_blocks, is_diagonal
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

    `total_weight` is that of the smooth's rows, given that its basis sums to one in each. `rank`
    counts the eigenvalues that they add to its spectrum.
    """

    start: int
    transform: Matrix
    information: Array
    total_weight: float
    rank: int


class SmoothSet(NamedTuple):
    """One part of a term: coordinates for each level, and a smooth for each or one for them all."""

    part: Part
    smooths: list[Smooth]
    coordinates: list[Coordinates]

    def by_smooth(self) -> list[tuple[Smooth, list[Coordinates]]]:
        each = len(self.coordinates) // len(self.smooths)
        return [
            (s, self.coordinates[i * each : (i + 1) * each]) for i, s in enumerate(self.smooths)
        ]


def level_grams(design: Design, position: int, gram: Matrix) -> list[Matrix]:
    """Return the cross-products of one term's basis, level by level."""
    term, columns = design.terms[position], design.slices[position]
    own = gram[columns, columns]
    return (
        list(diagonal_blocks(own, term.n_levels))
        if term.levels and term.knots()
        else [
            own[start : start + term.size, start : start + term.size]
            for start in range(0, term.width, term.size)
        ]
    )


def kept_parts(design: Design) -> dict[int, list[Part]]:
    """Return each penalised term's parts, less those that a simpler or earlier term already has."""
    claimed: set[Hashable] = set()
    kept = {}
    for position, term in sorted(enumerate(design.terms), key=lambda item: len(item[1].arguments)):
        by = term.by and term.by.text
        parts = [part for part in term.parts() if (part.identity, by) not in claimed]
        claimed.update((part.identity, by) for part in parts if part.identity)
        if term.penalised:
            kept[position] = parts
    return dict(sorted(kept.items()))


def build_smooths(design: Design, gram: Matrix, weighted: Matrix) -> list[SmoothSet]:
    """Return the smooths, given the basis's cross-products without and with weights."""
    sets = []
    for position, parts in kept_parts(design).items():
        term, start = design.terms[position], design.slices[position].start
        if isinstance(term, RandomEffect) and term.centre:
            sets.append(_centred_slopes(design, position, weighted, parts[0]))
            continue
        base, blocks = term.unpenalised(), level_grams(design, position, gram)
        weighted_blocks = blocks if weighted is gram else level_grams(design, position, weighted)
        coordinates: list[list[Coordinates]] = [[] for _ in parts]
        spectra: list[list[Spectrum]] = [[] for _ in parts]
        for level, (block, weighted_block) in enumerate(zip(blocks, weighted_blocks, strict=True)):
            geometry = _Geometry(block, weighted_block, base, centred=not term.exchangeable)
            for part, own_coordinates, own_spectra in zip(parts, coordinates, spectra, strict=True):
                transform, information, spectrum = geometry.diagonalise(part)
                place, rank = start + level * term.size, len(spectrum.eigenvalues)
                own_coordinates.append(
                    Coordinates(place, transform, information, weighted_block.sum(), rank)
                )
                own_spectra.append(spectrum)
        sets += [
            _smooth_set(term, position, *each)
            for each in zip(parts, coordinates, spectra, strict=True)
        ]
    return sets


def _smooth_set(
    term: Term, position: int, part: Part, coordinates: list[Coordinates], spectra: list[Spectrum]
) -> SmoothSet:
    size = len(coordinates[0].information)
    if term.shared:
        # A random effect counts the degrees of freedom of all its levels, and a curve those of one.
        count = len(spectra) if part.sd_unit is None else 1
        lowest = sum(spectrum.lowest for spectrum in spectra) / len(spectra)
        eigenvalues = np.concatenate([spectrum.eigenvalues for spectrum in spectra])
        size, spectra = size * len(spectra), [Spectrum(lowest, eigenvalues, count)]
    smooths = []
    for level, spectrum in enumerate(spectra):
        label = smooth_label(term, None if term.shared else level, part.name)
        if not len(spectrum.eigenvalues) and term.exchangeable:
            raise DataError(
                f"{term.label}: no level has enough distinct values of {term.arguments[0].name!r} to "
                f"show a curve. Write ({term.arguments[0].text} | {term.group.name}) for straight "
                f"lines, or (1 | {term.group.name})."
            )
        if not len(spectrum.eigenvalues):
            raise DataError(
                f"{label}: the covariates have too few distinct values for this part. Use one with "
                "few values as a factor, in by=, or as a linear term."
            )
        smooths.append(Smooth(label, position, level, part.name, size, spectrum))
    return SmoothSet(part, smooths, coordinates)


def _centred_slopes(design: Design, position: int, weighted: Matrix, part: Part) -> SmoothSet:
    """Return slopes on a covariate less its mean, each of which moves its group's intercept too."""
    term, own = design.terms[position], design.slices[position]
    assert isinstance(term, RandomEffect)
    first = next(each[0] for each in correlated_sets(design.terms) if position in each)
    both = slice(design.slices[first].start, own.stop)
    shape = both.stop - both.start, term.size
    transform = sparse.eye_array(*shape, k=both.start - own.start) - term.centre * sparse.eye_array(
        *shape
    )
    information = np.maximum(congruent(weighted[both, both], transform.tocsr()).diagonal(), 0)
    spectrum = Spectrum(0, information[information > 0])
    coordinates = Coordinates(
        both.start, transform.tocsr(), information, 0.0, len(spectrum.eigenvalues)
    )
    return _smooth_set(term, position, part, [coordinates], [spectrum])


def smooth_label(term: Term, level: int | None, part: str = "") -> str:
    """Return a term's label, followed by the level and the part where it has them."""
    details = ([str(term.levels[level])] if term.levels and level is not None else []) + (
        [part] if part else []
    )
    return term.label + (f"[{', '.join(details)}]" if details else "")


class _Geometry:
    """One level's cross-products, held as square roots so that small eigenvalues keep digits.

    Its columns are made orthogonal to the `base` over its own rows, if they are to be `centred`.
    """

    def __init__(self, gram: Matrix, weighted: Matrix, base: Array, centred: bool) -> None:
        self.gram, self.weighted, self.base, self.centred = gram, weighted, base, centred

    @functools.cached_property
    def _roots(self) -> tuple[Matrix, Matrix]:
        factor = _square_root(self.gram)
        return factor, factor if self.weighted is self.gram else _square_root(self.weighted)

    def diagonalise(self, part: Part) -> tuple[Matrix, Array, Spectrum]:
        """Return the transform, its weighted cross-products, and the spectrum."""
        if (root := part.root) is None:
            information = self.weighted.diagonal()
            identity = sparse.eye_array(len(information)).tocsr()
            return identity, information, Spectrum(part.base_edf, information[information > 0])
        factor, weighted = self._roots
        if part.sd_unit is not None:
            information = ((weighted @ root) ** 2).sum(axis=0)
            return root, information, Spectrum(0, information[information > 0])
        remainder = self._without_base(root, factor) if self.centred else root
        columns = weighted @ remainder
        _, singular, rotation = np.linalg.svd(columns, full_matrices=len(columns) < root.shape[1])
        seen = gram_rank(self.gram)
        base_rank = min(seen, int(np.linalg.matrix_rank(factor @ self.base)))
        rank = min(seen - base_rank, len(singular))
        if self.base.shape[1] + root.shape[1] < len(root):
            # A part that spans less than the basis can be less visible than the basis is.
            rank = min(rank, np.sum(singular > 1e-7 * np.linalg.norm(weighted @ root)))
        information, informed = (
            np.zeros(root.shape[1]),
            rank if self.centred else min(seen, len(singular)),
        )
        information[:informed] = singular[:informed] ** 2
        if weighted is not factor or not self.centred:
            singular = np.linalg.svd(
                weighted @ self._without_base(root, weighted), compute_uv=False
            )
        eigenvalues = singular[:rank] ** 2
        lowest = part.base_edf if self.centred else base_rank
        return remainder @ rotation.T, information, Spectrum(lowest, eigenvalues[eigenvalues > 0])

    def _without_base(self, root: Array, factor: Matrix) -> Array:
        return root - self.base @ (np.linalg.pinv(factor @ self.base) @ (factor @ root))


def _unit_gram(gram: Matrix) -> tuple[Array, Array]:
    """Scale to a unit diagonal, with zeros for the basis functions that no row touches."""
    norms = np.sqrt(gram.diagonal())
    inverse = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 1e-12 * norms.max())
    return dense(gram) * inverse * inverse[:, None], norms


def _square_root(gram: Matrix) -> Matrix:
    if is_diagonal(gram):
        return sparse.diags_array(np.sqrt(gram.diagonal())).tocsr()
    unit, norms = _unit_gram(gram)
    values, vectors = np.linalg.eigh(unit)
    kept = values > 1e-14
    return np.sqrt(values[kept, None]) * vectors[:, kept].T * norms


def gram_rank(gram: Matrix) -> int:
    """Return the rank of a basis, given its cross-products."""
    if is_diagonal(gram):
        return int(np.count_nonzero(gram.diagonal()))
    return int(np.sum(np.linalg.eigvalsh(_unit_gram(gram)[0]) > 1e-11))
