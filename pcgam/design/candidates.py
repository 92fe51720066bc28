"""Every column that could be a fixed effect, before those that repeat others are left out."""

from dataclasses import dataclass

from pcgam.design.design import Design
from pcgam.design.smooths import level_grams
from pcgam.linalg import Matrix, place


@dataclass(frozen=True)
class Candidate:
    """Column `power` of a term's base, for one level. A `constant` one is an intercept."""

    term: int
    level: int
    power: int
    name: str
    unit: float = 1.0
    mean: float = 0.0
    constant: bool = False


def list_candidates(design: Design, gram: Matrix) -> tuple[list[Candidate], Matrix]:
    """Return the candidates, and their basis coefficients. A smooth's are centred on its rows."""
    candidates: list[Candidate] = []
    blocks = []
    for position, (term, columns) in enumerate(zip(design.terms, design.slices, strict=True)):
        base = term.base()
        if not term.penalised:
            blocks.append((columns.start, len(candidates), base.matrix))
            means = getattr(term, "means", ())
            for j, name in enumerate(base.names):
                mean = means[j] if len(means) else 0.0
                candidates.append(Candidate(position, 0, j, name, mean=mean, constant=not position))
            continue
        for level, block in enumerate(level_grams(design, position, gram) if base.names else []):
            overlap = (block @ base.matrix[:, 0]) @ base.matrix
            centred = base.matrix.copy()
            centred[:, 1:] -= base.matrix[:, :1] * overlap[1:] / overlap[0]
            first = 0 if term.fixed_heights else 1
            blocks.append((columns.start + level * term.size, len(candidates), centred[:, first:]))
            for j in range(first, len(base.names)):
                constant = j == 0 and term.centred
                candidates.append(
                    Candidate(position, level, j, base.names[j], base.units[j], constant=constant)
                )
    return candidates, place(blocks, (design.width, len(candidates)))
