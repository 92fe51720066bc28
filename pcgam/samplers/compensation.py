"""How the later blocks of a `BlockCholesky` make up for a change in an earlier coefficient.

An effect for each region can undo any change in a map. So what the data say of the map depends on
that effect's sd, and neither sd can be judged with the other's coefficients held.
"""

from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array, Matrix, added, compact, place, scale_rows
from pcgam.samplers.block_cholesky import BlockCholesky


class Response(NamedTuple):
    """How the means of a block's `columns` move with each `earlier` coefficient.

    The blocks in between move too, and those before the coefficient's own are held.
    """

    columns: slice
    earlier: Array
    matrix: Matrix


def responses(factors: BlockCholesky, shrinkage: Array) -> list[Response]:
    """Return the response of each block that is tied to an earlier one, in rotated coordinates."""
    variances = 1 / (factors.information + shrinkage)
    every_column = np.arange(len(variances))
    earlier = every_column[:0]
    found: list[Response] = []
    for columns, link in factors.links:
        if link is not None:
            direct = link[:, earlier]
            # The earlier coefficients of a block in between are the first of this block's.
            indirect = [(0, 0, link[:, other.columns] @ other.matrix) for other in found]
            total = added([direct, place(indirect, direct.shape)]) if indirect else direct
            matrix = compact(scale_rows(-variances[columns], total))
            found.append(Response(columns=columns, earlier=earlier, matrix=matrix))
        earlier = np.concatenate([earlier, every_column[columns]])
    return found
