"""Every column that could be a fixed effect, before those that repeat others are left out."""

from dataclasses import dataclass

from pcgam.design.design import Design
from pcgam.design.smooths import level_grams
from pcgam.linalg import Array, Matrix, place
from pcgam.terms.base import Base, Term


@dataclass(frozen=True)
class Candidate:
    """One column of a term's base model, for one level.

    Attributes
    ----------
    term, level : int
        The position of the term in the design, and of the level in the term.
    power : int
        The position of the column in the base model. For a curve, that is its power of x.
    name, unit
        As in `Base`.
    mean : float
        What has been subtracted from a numeric parametric column.
    constant : bool
        Whether it is an intercept.
    """

    term: int
    level: int
    power: int
    name: str
    unit: float = 1.0
    mean: float = 0.0
    constant: bool = False


def list_candidates(design: Design, gram: Matrix) -> tuple[list[Candidate], Matrix]:
    """Return the candidates, and their basis coefficients. A smooth's are centred on its rows.

    `gram` is the whole basis's cross-products, and the coefficients have the shape (basis,
    candidates).
    """
    candidates: list[Candidate] = []
    blocks = []  # each with its first row and column in the (basis, candidates) matrix
    for position, (term, columns) in enumerate(zip(design.terms, design.slices, strict=True)):
        base = term.base()
        if not term.penalised:
            blocks.append((columns.start, len(candidates), base.matrix))
            candidates += _parametric_candidates(term, position, base)
        elif base.names:
            # If a random effect gives the levels their intercepts, the constant is left out.
            first_power = 0 if term.fixed_heights else 1
            for level, level_gram in enumerate(level_grams(design, position, gram)):
                start = columns.start + level * term.size
                centred = _centred(base.matrix, level_gram)
                blocks.append((start, len(candidates), centred[:, first_power:]))
                candidates += _level_candidates(term, position, level, base)[first_power:]
    return candidates, place(blocks, (design.width, len(candidates)))


def _parametric_candidates(term: Term, position: int, base: Base) -> list[Candidate]:
    """Return the candidates of a parametric term. The term at position 0 is the intercept."""
    means = getattr(term, "means", ())
    return [
        Candidate(
            term=position,
            level=0,
            power=power,
            name=name,
            mean=means[power] if len(means) else 0.0,
            constant=position == 0,
        )
        for power, name in enumerate(base.names)
    ]


def _level_candidates(term: Term, position: int, level: int, base: Base) -> list[Candidate]:
    """Return the candidates of one level of a penalised term."""
    return [
        Candidate(
            term=position,
            level=level,
            power=power,
            name=name,
            unit=base.units[power],
            constant=power == 0 and term.centred,
        )
        for power, name in enumerate(base.names)
    ]


def _centred(columns: Array, gram: Matrix) -> Array:
    """Take from each later column ``b`` its fit on the constant ``c``: ``b - c (c'Gb) / (c'Gc)``."""
    overlap = (gram @ columns[:, 0]) @ columns
    centred = columns.copy()
    centred[:, 1:] -= columns[:, :1] * overlap[1:] / overlap[0]
    return centred
