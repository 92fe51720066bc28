"""Propose a whole new monotone curve, to jump between one that the data shape and one that is flat.

A latent curve that runs wholly the wrong way is cut to nothing. There the likelihood is a plateau as
wide as the prior, which can hold much of the posterior though its density is low. Trajectories seldom
find the way in or out. So a curve is also drawn afresh, from an even mixture of its prior and of its
normal approximation when nothing is cut, and the other coefficients move to make up for the change.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pcgam.linalg import Array, Matrix, dense, solve_positive
from pcgam.samplers.climbing import Mode
from pcgam.samplers.draws import Draws
from pcgam.samplers.posterior import Posterior

# A coefficient has no part in a curve's steps if it moves them by less than this share of its size.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Normal:
    """A normal distribution of a curve's line, if it has one, and its splines, given their precision.

    Along the `rotation` the splines are independent. The line follows them by the `link`.
    """

    line_mean: Array
    line_sd: Array
    link: Array
    rotation: Array
    information: Array
    pull: Array

    @classmethod
    def of(cls, precision: Array, pull: Array, n_lines: int) -> Self:
        """Factorise ``exp(pull'x - x' precision x / 2)``, to which the splines' prior will be added."""
        line = slice(0, n_lines)
        splines = slice(n_lines, None)
        line_precision = np.diag(precision)[line]
        link = precision[splines, line] / line_precision
        remaining = precision[splines, splines] - link @ precision[line, splines]
        information, rotation = np.linalg.eigh(remaining)
        return cls(
            line_mean=pull[line] / line_precision,
            line_sd=line_precision**-0.5,
            link=link,
            rotation=rotation,
            information=np.maximum(information, 0),
            pull=(pull[splines] - link @ pull[line]) @ rotation,
        )

    def draw(self, tau: Array, standard: Array) -> Array:
        """Turn standard normal values into coefficients. `tau` has the shape (walkers, 1)."""
        for_line, for_splines = np.hsplit(standard, [len(self.line_sd)])
        precision = self.information + tau
        splines = (self.pull / precision + for_splines / np.sqrt(precision)) @ self.rotation.T
        return np.hstack([self.line_mean - splines @ self.link + self.line_sd * for_line, splines])

    def log_density(self, tau: Array, coefficients: Array) -> Array:
        line, splines = np.hsplit(coefficients, [len(self.line_sd)])
        precision = self.information + tau
        departures = splines @ self.rotation - self.pull / precision
        line_scores = (line - self.line_mean + splines @ self.link) / self.line_sd
        of_splines = (np.log(precision) - precision * departures**2).sum(axis=1) / 2
        return of_splines - (line_scores**2 / 2 + np.log(self.line_sd)).sum(axis=1)


@dataclass(frozen=True)
class PlateauJump:
    """The proposal for one curve.

    Attributes
    ----------
    members : ndarray
        Its coefficients' positions among all, those of its line first.
    smooth : int or None
        The position of its log sd, unless it is pinned to a line.
    to_steps : ndarray, shape (steps, members)
    compensation : ndarray, shape (steps, all coefficients)
        How far each other coefficient moves for a unit of each step of the cut curve.
    """

    members: Array
    smooth: int | None
    to_steps: Array
    compensation: Array
    mixed: tuple[_Normal, _Normal]

    @classmethod
    def at_mode(cls, uncut: Posterior, mode: Mode, differences: Matrix) -> Self:
        """Make it for the curve whose steps are these `differences` of the basis's coefficients."""
        layout = uncut.layout
        all_steps = dense(differences @ uncut.transform)
        sizes = dense(abs(differences) @ abs(uncut.transform)).max(axis=0)
        is_member = np.abs(all_steps).max(axis=0) > _ROUNDING * sizes
        members = np.flatnonzero(is_member)
        others = np.flatnonzero(~is_member)
        lines = members[members < layout.n_fixed]
        owner = layout.owners[members[-1]]

        precision = uncut.precision_at(mode.curvature, mode.log_sd)
        across = dense(precision[others][:, members])
        regression = solve_positive(precision[others][:, others], across) if len(others) else across
        marginal = dense(precision[members][:, members]) - across.T @ regression
        own_prior = np.diag(layout.precision(mode.log_sd[None])[0, members])
        of_line_alone = np.zeros(marginal.shape)
        of_line_alone[: len(lines), : len(lines)] = uncut.fixed_precision[lines, lines]

        compensation = np.zeros(all_steps.shape)
        compensation[:, others] = -(regression @ np.linalg.pinv(all_steps[:, members])).T
        return cls(
            members=members,
            smooth=int(owner) - 1 if owner else None,
            to_steps=all_steps[:, members],
            compensation=compensation,
            mixed=(
                _Normal.of(marginal - own_prior, marginal @ mode.theta[members], len(lines)),
                _Normal.of(of_line_alone, np.zeros(len(members)), len(lines)),
            ),
        )

    def propose(self, draws: Draws, rng: np.random.Generator) -> tuple[Draws, Array]:
        """Return new draws, and the log of the chance of the way back over that of the way there."""
        old = draws.coefficients[:, self.members]
        tau = np.ones((len(old), 1))
        if self.smooth is not None:
            tau = np.exp(-2 * draws.log_sd[:, [self.smooth]])
        standard = rng.standard_normal(old.shape)
        fitted, prior = self.mixed
        takes_prior = rng.random((len(old), 1)) < 0.5
        new = np.where(takes_prior, prior.draw(tau, standard), fitted.draw(tau, standard))

        def log_proposal(curve: Array) -> Array:
            return np.logaddexp(fitted.log_density(tau, curve), prior.log_density(tau, curve))

        # This shear keeps volumes, and the way back undoes it.
        change = np.maximum(new @ self.to_steps.T, 0) - np.maximum(old @ self.to_steps.T, 0)
        coefficients = draws.coefficients + change @ self.compensation
        coefficients[:, self.members] = new
        return replace(draws, coefficients=coefficients), log_proposal(old) - log_proposal(new)
