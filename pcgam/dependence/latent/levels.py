"""How large the rows' own noise is, as a function of the unknowns."""

import numpy as np

from pcgam.dependence.latent.priors import NoiseLevel
from pcgam.likelihoods.base import Likelihood
from pcgam.likelihoods.row_reader import RowReader
from pcgam.linalg import Array

# This many rows, spread evenly from the lowest response to the highest, stand for them all.
_TYPICAL_ROWS = 32


def sigma_level(reader: RowReader, rows: Likelihood) -> NoiseLevel:
    """Return the log sd of a typical row's additive noise.

    That row has the median weight, and the mean over the rows of ``log(sigma)``.
    """
    obs = reader.observations
    constant = 0.0 if obs.weights is None else -np.log(np.median(obs.weights)) / 2
    loadings = np.zeros(reader.design.width)
    if "sigma" in reader.family.predicted:
        for chunk in reader:
            (predictor,) = (other for other in chunk.others if other.name == "sigma")
            loadings[predictor.columns] += predictor.basis.sum(axis=0) / len(obs.y)
            if predictor.offset is not None:
                constant += predictor.offset.sum() / len(obs.y)
        return NoiseLevel(of_free=lambda free: np.full(len(free), constant), loadings=loadings)

    levels = obs.levels.get("sigma", np.zeros(len(obs.y), dtype=int))
    shares = np.bincount(levels) / len(levels)

    def log_sigma(free: Array) -> Array:
        return np.log(rows.parameters(free)["sigma"]) @ shares + constant

    return NoiseLevel(of_free=log_sigma, loadings=loadings)


def information_level(reader: RowReader, rows: Likelihood, coefficients: Array) -> NoiseLevel:
    """Return the log of what a typical row says of its path, near these coefficients.

    Beside a plain ``ar1()`` that is the precision of its innovation, which the data pin down.
    """
    family = reader.family
    if family.additive_noise:
        sigma = sigma_level(reader, rows)

        def log_innovation_precision(free: Array) -> Array:
            rho = rows.parameters(free).get("rho", np.zeros((len(free), 1)))
            return -2 * sigma.of_free(free) - np.log1p(-(rho[:, 0] ** 2))

        return NoiseLevel(of_free=log_innovation_precision, loadings=-2 * sigma.loadings)

    in_order = np.argsort(reader.observations.y, kind="stable")
    typical = reader.read(in_order[np.linspace(0, len(in_order) - 1, _TYPICAL_ROWS).astype(int)])
    obs, eta, predicted = typical.arguments(coefficients[None], {})

    def log_mean_weight(free: Array) -> Array:
        if not free.shape[1]:
            return np.zeros(len(free))
        parameters = obs.on_rows(rows.parameters(free)) | predicted
        weights = family.working_weights(obs, np.repeat(eta, len(free), axis=0), parameters)
        return np.log(weights.mean(axis=1))

    return NoiseLevel(of_free=log_mean_weight, loadings=np.zeros(reader.design.width))
