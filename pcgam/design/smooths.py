"""Split each penalised term into smooths: one for each part and level, each with one precision.

A smooth's coordinates are chosen so that their prior is ``N(0, I / tau)``, its columns are
orthogonal to the base model over the rows, and their weighted cross-products are diagonal.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pcgam.design.design import Design
from pcgam.design.spectrum import Spectrum
from pcgam.errors import DataError, listing, plural
from pcgam.formula.variable import Values, Variable
from pcgam.linalg import Array, Matrix, dense, is_diagonal
from pcgam.terms.base import Part, Term

_SPREAD = "Look for a wild value, or spread the covariate with a transform such as log()."
# A random effect with more levels than this is taken level by level, whatever the weights.
_WIDEST_DECOMPOSED = 2000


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

    `total_weight` is that of the smooth's rows, given that its basis sums to one in each.
    """

    start: int
    transform: Matrix
    information: Array
    total_weight: float


class SmoothSet(NamedTuple):
    """One part of a term, with a smooth for each level. No two of these share a row."""

    part: Part
    smooths: list[Smooth]
    coordinates: list[Coordinates]


def level_grams(design: Design, position: int, gram: Matrix) -> list[Matrix]:
    """Return the cross-products of one term's basis, level by level."""
    term, columns = design.terms[position], design.slices[position]
    starts = range(columns.start, columns.stop, term.size)
    return [gram[start : start + term.size, start : start + term.size] for start in starts]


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


def check_coverage(design: Design, values: Values, gram: Matrix) -> list[str]:
    """Refuse a term that the rows cannot tell from its base model; return warnings of wild values."""
    doubts: list[str] = []
    for position, term in enumerate(design.terms):
        if not term.penalised:
            continue
        needed, blocks = len(term.base().names) + 1, level_grams(design, position, gram)
        ranks = [_rank(block) for block in blocks]
        for level, rank in enumerate(ranks):
            if rank < needed:
                raise _too_few_values(term, level, rank, needed, values)
        # Levels may each cover a part of the range, so it is their union that must fill it.
        curve = len(term.arguments) == 1 and not term.arguments[0].is_factor
        if curve and max(ranks) < term.size / 4:
            doubts += _crowding(term, _rank(sum(blocks[1:], blocks[0])), values)
        elif len(term.arguments) > 1:
            doubts += _wild_covariates(term, values)
    return doubts


def build_smooths(design: Design, gram: Matrix, weighted: Matrix) -> list[SmoothSet]:
    """Return the smooths, given the basis's cross-products without and with weights."""
    sets = []
    for position, parts in kept_parts(design).items():
        term, start = design.terms[position], design.slices[position].start
        base = term.base().matrix
        built = [SmoothSet(part, [], []) for part in parts]
        blocks = level_grams(design, position, gram)
        weighted_blocks = blocks if weighted is gram else level_grams(design, position, weighted)
        for level, (block, weighted_block) in enumerate(zip(blocks, weighted_blocks, strict=True)):
            geometry = _Geometry(block, weighted_block, base)
            for part, smooths, coordinates in built:
                transform, information, eigenvalues = geometry.diagonalise(part.root)
                label = smooth_label(term, level, part.name)
                if not len(eigenvalues):
                    raise DataError(
                        f"{label}: the covariates have too few distinct values for this part. Use "
                        "one with few values as a factor, in by=, or as a linear term."
                    )
                spectrum = Spectrum(part.base_edf, eigenvalues)
                smooths.append(
                    Smooth(label, position, level, part.name, len(information), spectrum)
                )
                coordinates.append(
                    Coordinates(
                        start + level * term.size, transform, information, weighted_block.sum()
                    )
                )
        sets += built
    return sets


def reweighted_spectra(
    design: Design, sets: list[SmoothSet], weighted: Matrix, positions: list[int]
) -> list[Spectrum]:
    """Return the spectra that some smooths have under other weights, which need not be diagonal."""
    pairs = [pair for each in sets for pair in zip(each.smooths, each.coordinates, strict=True)]
    bases, spectra = {}, []
    for smooth, (start, transform, information, _) in (pairs[position] for position in positions):
        term, own = design.terms[smooth.term], smooth.spectrum
        block = weighted[start : start + term.size, start : start + term.size]
        if sparse.issparse(transform) and (term.size > _WIDEST_DECOMPOSED or is_diagonal(block)):
            spectra.append(Spectrum(own.lowest, block.diagonal()[information > 0]))
            continue
        if smooth.term not in bases:
            bases[smooth.term] = term.base().matrix
        # Columns of about unit length, less their fit on the base model, keep small eigenvalues' digits.
        lengths, block, base = (
            np.sqrt(information[information > 0]),
            dense(block),
            bases[smooth.term],
        )
        columns = dense(transform)[:, information > 0] / lengths
        columns -= base @ (np.linalg.pinv(base.T @ block @ base) @ (base.T @ block @ columns))
        values, vectors = np.linalg.eigh(columns.T @ block @ columns)
        root = np.sqrt(np.maximum(values, 1e-14 * values.max()))[:, None] * vectors.T * lengths
        spectra.append(Spectrum(own.lowest, np.linalg.svd(root, compute_uv=False) ** 2))
    return spectra


def smooth_label(term: Term, level: int, part: str = "") -> str:
    """Return a term's label, followed by the level and the part where it has them."""
    details = ([str(term.levels[level])] if term.levels else []) + ([part] if part else [])
    return term.label + (f"[{', '.join(details)}]" if details else "")


class _Geometry:
    """One level's cross-products, held as square roots so that small eigenvalues keep digits."""

    def __init__(self, gram: Matrix, weighted: Matrix, base: Array) -> None:
        self.gram, self.weighted, self.base = gram, weighted, base

    def diagonalise(self, root: Array | None) -> tuple[Matrix, Array, Array]:
        """Return the transform, its weighted cross-products, and the spectrum's eigenvalues."""
        if root is None:
            information = self.weighted.diagonal()
            return (
                sparse.eye_array(len(information)).tocsr(),
                information,
                information[information > 0],
            )
        factor = _square_root(self.gram)
        weighted = factor if self.weighted is self.gram else _square_root(self.weighted)
        remainder = self._without_base(root, factor)
        columns = weighted @ remainder
        _, singular, rotation = np.linalg.svd(columns, full_matrices=len(columns) < root.shape[1])

        rank = min(_rank(self.gram) - np.linalg.matrix_rank(factor @ self.base), len(singular))
        if self.base.shape[1] + root.shape[1] < len(root):
            # A part that spans less than the basis can be less visible than the basis is.
            rank = min(rank, np.sum(singular > 1e-7 * np.linalg.norm(weighted @ root)))
        information = np.zeros(root.shape[1])
        information[:rank] = singular[:rank] ** 2
        if weighted is not factor:
            singular = np.linalg.svd(
                weighted @ self._without_base(root, weighted), compute_uv=False
            )
        eigenvalues = singular[:rank] ** 2
        return remainder @ rotation.T, information, eigenvalues[eigenvalues > 0]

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


def _rank(gram: Matrix) -> int:
    if is_diagonal(gram):
        return int(np.count_nonzero(gram.diagonal()))
    return int(np.sum(np.linalg.eigvalsh(_unit_gram(gram)[0]) > 1e-11))


def _count_distinct(term: Term, values: Values, rows: Any) -> int:
    points = term.positions([values[x.key][rows] for x in term.arguments])
    return len(pd.DataFrame(dict(enumerate(points))).drop_duplicates())


def _with_range(x: Variable) -> str:
    low, high = (listing([end]) for end in x.decode(np.array([x.low, x.high])))
    return f"{x.name!r} (from {low} to {high})"


def _crowded(label: str, term: Term, distinct: int, rank: int) -> str:
    ranges = " and ".join(map(_with_range, term.arguments))
    return (
        f"{label}: the {distinct:,} distinct values of {ranges} crowd into a small part of the range "
        f"that the knots span, which leaves room for only {plural(rank, 'degree')} of freedom. {_SPREAD}"
    )


def _crowding(term: Term, rank: int, values: Values) -> Iterator[str]:
    if rank < term.size / 4:
        distinct = _count_distinct(term, values, slice(None))
        if distinct > 2 * rank:
            yield _crowded(term.label, term, distinct, rank)


def _wild_covariates(term: Term, values: Values) -> Iterator[str]:
    """A surface's rank is low for innocent reasons too, so look at each covariate's own spread."""
    for x in term.arguments:
        low, high = np.quantile(values[x.key], [0.05, 0.95])
        if 0 < high - low < (x.high - x.low) / 50:
            yield (
                f"{term.label}: nine in ten values of {_with_range(x)} lie in a fiftieth of the range "
                f"that the knots span. {_SPREAD}"
            )


def _too_few_values(term: Term, level: int, rank: int, needed: int, values: Values) -> DataError:
    rows: Any = slice(None)
    if term.by:
        rows = values[term.by.key] == level if term.levels else values[term.by.key] != 0
    label, distinct = smooth_label(term, level), _count_distinct(term, values, rows)
    if distinct >= needed and not term.arguments[0].is_factor:
        return DataError(_crowded(label, term, distinct, rank))
    names = " and ".join(repr(x.name) for x in term.arguments)
    remedy = "Use it as a linear term, or as a factor with factor()."
    if term.tuning():
        remedy = "Values a whole period apart count as one: check period=."
    elif term.levels:
        remedy = "Merge this level with another, or drop it."
    return DataError(
        f"{label}: {names} has {plural(distinct, 'distinct value')} here, but the term needs at "
        f"least {needed}. {remedy}"
    )
