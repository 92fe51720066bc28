"""What the Gibbs sampler is given."""

from dataclasses import dataclass

from pcgam.linalg import Array, Matrix
from pcgam.samplers.latent import Layout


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
    sigma : float or None
        The noise sd if known. If not, its precision is Gamma(`noise_shape`, `noise_rate`).
    """

    layout: Layout
    coupling: Matrix
    information: Array
    moment: Array
    sum_squares: Array
    n_rows: int
    fixed_precision: Array
    fixed_shift: Array
    sigma: float | None
    noise_shape: float
    noise_rate: float
