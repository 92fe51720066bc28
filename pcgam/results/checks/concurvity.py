"""How much of each smooth's fitted effect the other terms could reproduce."""

import numpy as np
import pandas as pd

from pcgam.design.design import Design, source_names
from pcgam.design.products import cross_products
from pcgam.linalg import Array, Matrix, solve_positive
from pcgam.record.fitted import Fitted
from pcgam.results.posterior import (
    mean_coefficients,
)


def concurvity(fitted: Fitted) -> pd.DataFrame:
    """Return the share of each penalised term's fitted effect that other terms could reproduce."""
    design = fitted.inputs.design
    table = fitted.inputs.table
    # Only the basis's products with itself are wanted.
    no_responses = np.zeros((len(table), 0))
    gram = cross_products(design, design.values(table), no_responses).gram
    coefficients = mean_coefficients(fitted, fitted.fixed.to_effects)
    rows = {}
    for position, term in enumerate(design.terms):
        if not term.penalised:
            continue
        # Each predictor's first term is its column of ones, which here takes out the effect's mean.
        ones = design.positions(design.parameter_of(position))[0]
        ones_column = design.slices[ones].start
        effect = np.zeros(design.width)
        effect[design.slices[position]] = coefficients[design.slices[position]]
        effect[ones_column] = -(gram @ effect)[ones_column] / len(table)

        rivals = _rivals(design, position)
        shares = {"all others": _explained_share(gram, effect, _columns(design, [ones, *rivals]))}
        for rival in rivals:
            columns = _columns(design, [ones, rival])
            shares[design.terms[rival].label] = _explained_share(gram, effect, columns)
        rows[term.label] = shares
    labels = [design.terms[position].label for position in design.stated_terms()]
    frame = pd.DataFrame.from_dict(rows, orient="index")
    return frame.reindex(columns=["all others", *labels]).astype(float)


def _rivals(design: Design, position: int) -> list[int]:
    """Return the positions of the other terms in a term's predictor that might stand in for it."""
    columns = set(source_names(design.terms[position].variables))
    _, *stated = design.positions(design.parameter_of(position))
    rivals = []
    for other in stated:
        term = design.terms[other]
        # A parametric term in the same columns is this term's base model, not a rival.
        is_base_model = not term.penalised and set(source_names(term.variables)) <= columns
        if other != position and not is_base_model:
            rivals.append(other)
    return rivals


def _columns(design: Design, positions: list[int]) -> Array:
    """Return the columns of the basis that belong to some terms."""
    slices = [design.slices[position] for position in positions]
    return np.concatenate([np.arange(columns.start, columns.stop) for columns in slices])


def _explained_share(gram: Matrix, effect: Array, columns: Array) -> float:
    """Return the R-squared of f = B effect on some columns C of the basis B, where gram = B'B.

    That is f'C (C'C)^-1 C'f / f'f.
    """
    products = gram @ effect
    total = effect @ products
    solution = solve_positive(gram[columns][:, columns], products[columns], ridge=1e-10)
    explained = products[columns] @ solution
    return float(np.clip(explained / total, 0, 1)) if total > 0 else np.nan
