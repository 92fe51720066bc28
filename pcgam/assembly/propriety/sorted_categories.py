"""Find thresholds that the data let move apart without bound.

That happens when the fixed effects sort the rows into their categories without error, at least on
the two sides of some category. It is separation, but no row need be at an end of the scale.
"""

import numpy as np
import scipy
from scipy import sparse

from pcgam.design.fixed import FixedColumns
from pcgam.errors import DataError, listing
from pcgam.families.ordinal import Ordinal
from pcgam.likelihoods.independent import IndependentRows
from pcgam.linalg import Array
from pcgam.record.inputs import Inputs

# About this many rows of each category are tried first. If they hold every gap, so do all the rows.
_FIRST_ROWS = 40


def sorted_categories_note(inputs: Inputs, likelihood: IndependentRows, fixed: FixedColumns) -> str:
    """Return a note on any such thresholds, or refuse them under a flat prior."""
    family = inputs.family
    if not isinstance(family, Ordinal) or len(family.categories) < 3:
        return ""
    codes = family.codes(inputs.observations.y)
    is_tried = np.zeros(len(codes), dtype=bool)
    for code in range(len(family.categories)):
        rows = np.flatnonzero(codes == code)
        is_tried[rows[:: 1 + len(rows) // _FIRST_ROWS]] = True
    if not _open_gaps(likelihood, fixed, codes, is_tried).any():
        return ""
    is_open = _open_gaps(likelihood, fixed, codes, np.ones(len(codes), dtype=bool))
    if not is_open.any():
        return ""

    inner = [family.categories[1 + gap] for gap in np.flatnonzero(is_open)]
    finding = (
        f"There is separation: the straight parts of the terms tell the rows of "
        f"{inputs.response.text} below {listing(inner)} from those above without error, so the data "
        "put no bound on the gap between the thresholds, or on those effects."
    )
    if inputs.coef_prior == "flat":
        raise DataError(
            f"{finding} A flat prior gives no proper posterior. Remove coef_prior='flat' to use the "
            "default."
        )
    return f"{finding} Their sizes come largely from the prior: do not report them."


def _open_gaps(
    likelihood: IndependentRows, fixed: FixedColumns, codes: Array, is_tried: Array
) -> Array:
    """Tell which gaps can grow, with the effects, while no tried row gets nearer to a threshold."""
    every_row = np.arange(likelihood.n_rows)
    by_chunk = []
    positions = []
    for chunk in likelihood.chunks:
        tried = np.flatnonzero(is_tried[chunk.rows])
        by_chunk.append(sparse.csr_array(chunk.basis[tried] @ fixed.transform))
        positions.append(every_row[chunk.rows][tried])
    # The columns have unit length, and the solver's tolerances suit entries near one.
    columns = sparse.vstack(by_chunk).tocsr() * np.sqrt(len(codes))
    n_gaps = codes.max() - 1
    codes = codes[np.concatenate(positions)]
    from_gaps = sparse.csr_array(np.tri(n_gaps + 1, n_gaps, k=-1))
    has_upper = np.flatnonzero(codes <= n_gaps)
    has_lower = np.flatnonzero(codes > 0)
    # Each is a row's change in eta less that of its upper threshold, or the reverse for its lower.
    approaches = sparse.block_array(
        [
            [columns[has_upper], -from_gaps[codes[has_upper]]],
            [-columns[has_lower], from_gaps[codes[has_lower] - 1]],
        ]
    )
    n_effects = columns.shape[1]
    best = scipy.optimize.linprog(
        c=np.r_[np.zeros(n_effects), -np.ones(n_gaps)],
        A_ub=approaches,
        b_ub=np.zeros(approaches.shape[0]),
        bounds=[(None, None)] * n_effects + [(0, 1)] * n_gaps,
    )
    if not best.success:
        return np.zeros(n_gaps, dtype=bool)
    # Any direction can be lengthened, so a gap that can grow at all is at its bound or near it.
    return best.x[n_effects:] > 1e-3
