"""What the Gibbs sampler is given."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pcgam.design.products import Products
from pcgam.families.gaussian import Gaussian
from pcgam.likelihoods.cross_products import CrossProducts
from pcgam.likelihoods.noise import NoisePrecision
from pcgam.linalg import Array, Matrix, add_diagonal, compact
from pcgam.samplers.latent import Layout
from pcgam.samplers.posterior import Posterior


@dataclass(frozen=True)
class GaussianProblem:
    """A Gaussian model as cross-products, for one response or for several at once.

    Attributes
    ----------
    coupling : matrix
        The weighted cross-products, less those within a block or within the fixed effects.
    information : ndarray
        Those left-out cross-products, which are diagonal.
    moment, sum_squares : ndarray, shapes (coefficients, responses) and (responses,)
    fixed_precision, fixed_shift : ndarray, shapes (fixed,) and (fixed, responses)
        The fixed effects' prior: its precision, and its precision times its mean.
    family : Gaussian
        Has the noise sd if that is known, and otherwise the Gamma prior on its precision.
    """

    layout: Layout
    coupling: Matrix
    information: Array
    moment: Array
    sum_squares: Array
    n_rows: int
    fixed_precision: Array
    fixed_shift: Array
    family: Gaussian

    @property
    def gram(self) -> Matrix:
        return add_diagonal(self.coupling, self.information)

    def posterior(self) -> Posterior:
        """Return the first response's posterior in the form that the search for modes takes."""
        layout, products = self.layout, Products(self.gram, self.moment, self.sum_squares)
        return Posterior(
            layout,
            CrossProducts([products], np.array([self.n_rows]), self.family),
            compact(sparse.eye_array(layout.width).tocsr()),
            np.diag(self.fixed_precision),
            self.fixed_shift[:, 0],
            NoisePrecision(self.family, np.ones((len(layout.sizes), 1))),
            np.zeros(layout.n_fixed),
            np.zeros(len(self.family.estimated)),
        )
