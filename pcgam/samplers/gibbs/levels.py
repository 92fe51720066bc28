"""Draw each level's random intercept, slope and wiggly part together.

A level with few rows cannot tell them apart, so one at a time they would crawl. With the wiggly part
integrated out, which is diagonal, a level's intercept and slope are a small problem of their own.
"""

import numpy as np
from scipy import sparse

from pcgam.linalg import Array, Matrix, compact, diagonal_blocks, from_diagonal_blocks
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.latent import LatentBlock

# The diagonal is raised by this share before a level's precision is factorised.
_RIDGE = 1e-12


class LevelMove:
    """The move for the `blocks` of one term. Arrays are (levels, coefficients, walkers).

    Each level's coefficients are its `lines`, the intercept and any slope, and then its `wiggly` part.

    The last of the `blocks` is the wiggly part. `moment` holds every column's product with the
    response, with shape (all coefficients, walkers).
    """

    def __init__(self, problem: GaussianProblem, blocks: list[LatentBlock], moment: Array) -> None:
        n_levels = blocks[0].levels
        n_lines = len(blocks) - 1
        self.lines = slice(0, n_lines)
        self.wiggly = slice(n_lines, None)
        self.span = slice(blocks[0].start, blocks[-1].columns.stop)

        # Each level's columns among all, and the smooth that each of a level's coefficients is in.
        block_columns = [
            np.arange(block.start, block.columns.stop).reshape(n_levels, -1) for block in blocks
        ]
        self.columns = np.hstack(block_columns)
        sizes_per_level = [columns.shape[1] for columns in block_columns]
        self.smooths = np.repeat([block.first for block in blocks], sizes_per_level)

        # The cross-products within each level, and those with the columns outside the term.
        by_level = self.columns.ravel()
        gram_rows = sparse.csr_array(problem.gram)[by_level]
        self.gram = diagonal_blocks(gram_rows[:, by_level], n_levels)
        is_outside = np.ones(problem.layout.width)
        is_outside[self.span] = 0
        self.coupling = compact(gram_rows @ sparse.diags_array(is_outside))
        self.moment = moment[by_level]

    def __call__(
        self, theta: Array, log_scale: Array, noise_precision: Array, rng: np.random.Generator
    ) -> None:
        """Redraw the term's coefficients in place.

        Write ``G`` for a level's cross-products, ``c`` for its products with the residuals of the
        other terms, and ``l`` and ``w`` for its lines and wiggly part. In units of the noise, the
        wiggly part has the diagonal variance ``D = 1 / (diag(G_ww) + 1 / scale^2)``.
        """
        lines = self.lines
        wiggly = self.wiggly
        shrinkage = np.exp(-2 * log_scale[self.smooths])
        products = (self.moment - self.coupling @ theta).reshape(*self.columns.shape, -1)
        shocks = rng.standard_normal(products.shape) / np.sqrt(noise_precision)
        link = self.gram[:, lines, wiggly]  # G_lw
        information = np.einsum("lii->li", self.gram)[:, wiggly, None]
        variance = 1 / (information + shrinkage[wiggly])  # D

        # With the wiggly part integrated out, the lines have the information G_ll - G_lw D G_wl,
        # and the products c_l - G_lw D c_w.
        link_pairs = link[:, :, None] * link[:, None]
        line_gram = self.gram[:, lines, lines, None] - link_pairs @ variance[:, None]
        line_products = products[:, lines] - link @ (variance * products[:, wiggly])
        new_lines = _draw_small_normals(
            line_gram, shrinkage[lines], line_products, shocks[:, lines]
        )

        # Given the lines, the wiggly part has the mean D (c_w - G_wl theta_l).
        mean = variance * (products[:, wiggly] - link.transpose(0, 2, 1) @ new_lines)
        new_wiggly = mean + np.sqrt(variance) * shocks[:, wiggly]
        theta[self.columns] = np.hstack([new_lines, new_wiggly])

    def whitening(self, diagonal: Array) -> Matrix:
        """Return the map, for the term's columns, under which its precision is the identity.

        The search for slow directions needs it, since this move draws those columns together.
        `diagonal` is that of the posterior precision, for all coefficients and in units of the
        noise.
        """
        size = self.columns.shape[1]
        precision = self.gram.copy()
        precision[:, range(size), range(size)] = diagonal[self.columns] * (1 + _RIDGE)
        roots = np.linalg.inv(np.linalg.cholesky(precision)).transpose(0, 2, 1)
        in_layout_order = np.argsort(self.columns.ravel())
        return from_diagonal_blocks(roots)[in_layout_order]


def _draw_small_normals(gram: Array, shrinkage: Array, products: Array, shocks: Array) -> Array:
    """Draw from many tiny normals at once, each with precision ``Q = gram + diag(shrinkage)``.

    Each has the mean ``Q^-1 products``. `gram` is (levels, size, size, walkers). It and `products`
    are overwritten.
    """
    size = products.shape[1]
    # Gaussian elimination integrates out one coefficient after another.
    for i in range(size):
        later = slice(i + 1, None)
        # Rounding can leave the information below zero once other columns are integrated out.
        gram[:, i, i] = np.maximum(gram[:, i, i], 0) + shrinkage[i]
        ratios = gram[:, later, i] / gram[:, i, i, None]
        gram[:, later, later] -= ratios[:, :, None] * gram[:, None, i, later]
        products[:, later] -= ratios * products[:, i, None]

    # Back substitution then draws each, given those after it.
    drawn = np.zeros(products.shape)
    for i in reversed(range(size)):
        later = slice(i + 1, None)
        precision = gram[:, i, i]
        product = products[:, i] - (gram[:, i, later] * drawn[:, later]).sum(axis=1)
        drawn[:, i] = product / precision + shocks[:, i] / np.sqrt(precision)
    return drawn
