"""Warps and jumps, on densities whose draws and moments are known exactly."""

import numpy as np
import pytest
from scipy import special, stats

from pcgam.samplers.hamiltonian.kernel import HamiltonianKernel
from pcgam.samplers.hamiltonian.metric import Metric, widest_directions
from pcgam.samplers.hamiltonian.pilot import Pilot
from pcgam.samplers.hamiltonian.reparameterisation import Evaluation
from pcgam.samplers.hamiltonian.ridge import Ridge
from pcgam.samplers.hamiltonian.state import state_at
from pcgam.samplers.hamiltonian.step_sizes import ShortSteps
from pcgam.samplers.hamiltonian.warp import Warp

DIMENSION = 8


class WallAndTail:
    """x0 and x2 are logs of Gamma(0.3) and Gamma(0.6), and x1 is normal around 5 + sqrt(1 + x0^2)."""

    def draw(self, rng, count):
        x = rng.normal(size=(count, DIMENSION))
        x[:, 0] = np.log(rng.gamma(0.3, size=count))
        x[:, 1] += 5 + np.hypot(1, x[:, 0])
        x[:, 2] = np.log(rng.gamma(0.6, size=count))
        return x

    def uniforms(self, x):
        return [
            special.gammainc(0.3, np.exp(x[:, 0])),
            special.ndtr(x[:, 1] - 5 - np.hypot(1, x[:, 0])),
            special.gammainc(0.6, np.exp(x[:, 2])),
            special.ndtr(x[:, 3]),
        ]

    def gradient(self, x, with_value=True):
        off_ridge = x[:, 1] - 5 - np.hypot(1, x[:, 0])
        value = 0.3 * x[:, 0] - np.exp(x[:, 0]) + 0.6 * x[:, 2] - np.exp(x[:, 2])
        value -= (off_ridge**2 + (x[:, 3:] ** 2).sum(axis=1)) / 2
        gradient = -x
        gradient[:, 0] = 0.3 - np.exp(x[:, 0]) + off_ridge * x[:, 0] / np.hypot(1, x[:, 0])
        gradient[:, 1] = -off_ridge
        gradient[:, 2] = 0.6 - np.exp(x[:, 2])
        return Evaluation(value, gradient, x.copy())


class TwoModes:
    """A quarter of the mass is 12 sds away, along a diagonal."""

    shift = np.r_[8.5, -8.5, np.zeros(DIMENSION - 2)]

    def draw(self, rng, count):
        return rng.normal(size=(count, DIMENSION)) + np.outer(rng.random(count) < 0.25, self.shift)

    def gradient(self, x, with_value=True):
        near = np.log(0.75) - (x**2).sum(axis=1) / 2
        far = np.log(0.25) - ((x - self.shift) ** 2).sum(axis=1) / 2
        gradient = np.outer(special.expit(far - near), self.shift) - x
        return Evaluation(np.logaddexp(near, far), gradient, x.copy())


def pilot_of(target, count=1500, hyperparameters=(2,)):
    x = target.draw(np.random.default_rng(0), count)
    return Pilot(x, target.gradient(x).gradient, 50, np.array(hyperparameters, dtype=int))


def ridge_of(pilot, direction):
    metric = Metric.fitted(pilot.positions, pilot.gradients)
    return Ridge.fitted(direction, pilot.positions, pilot.gradients, metric)


def run(kernel, start, steps):
    rng = np.random.default_rng(2)
    state = state_at(kernel.coordinates, start)
    with np.errstate(all="ignore"):
        for _ in range(steps):
            state = kernel.step(state, rng)
    return state


@pytest.fixture(scope="module")
def warp():
    return Warp.fitted(pilot_of(WallAndTail()))


def test_a_warp_is_undone_exactly_even_far_out(warp):
    assert len(warp.ridges) >= 2
    q = 3 * np.random.default_rng(1).normal(size=(200, DIMENSION))
    position, pieces = warp.position(q)
    back, pieces_back = warp.undo(position)
    np.testing.assert_allclose(back, q, atol=1e-8)
    np.testing.assert_allclose(warp.log_jacobian(pieces_back), warp.log_jacobian(pieces), atol=1e-8)


def test_a_warp_has_the_jacobian_and_the_gradient_of_differences(warp):
    target = WallAndTail()

    def log_density(q):
        position, pieces = warp.position(q)
        return target.gradient(position).value + warp.log_jacobian(pieces)

    steps = 1e-6 * np.eye(DIMENSION)
    for q in 1.5 * np.random.default_rng(1).normal(size=(30, 1, DIMENSION)):
        position, pieces = warp.position(q)
        jacobian = (warp.position(q + steps)[0] - warp.position(q - steps)[0]) / 2e-6
        constant = np.log(warp.metric.sds).sum()
        expected = np.linalg.slogdet(jacobian)[1] - constant
        assert warp.log_jacobian(pieces)[0] == pytest.approx(expected, abs=1e-6)
        slopes = (log_density(q + steps) - log_density(q - steps)) / 2e-6
        found = warp.carry_back(target.gradient(position).gradient, pieces)[0]
        np.testing.assert_allclose(found, slopes, rtol=1e-4, atol=1e-4)


def test_ridges_make_a_wall_and_a_tail_nearly_normal(warp):
    pilot = pilot_of(WallAndTail())
    fresh = WallAndTail().draw(np.random.default_rng(1), 5000)
    straight, _ = Warp.linear(pilot.positions, pilot.gradients).undo(fresh)
    q, _ = warp.undo(fresh)
    assert np.abs(stats.skew(straight)).max() > 1.3
    assert np.abs(stats.skew(q)).max() < 0.5
    assert np.abs(q.mean(axis=0)).max() < 0.15


def test_a_normal_posterior_in_more_dimensions_than_draws_gets_no_ridge():
    x = np.random.default_rng(0).normal(size=(16, 1, 600)) + np.zeros((1, 12, 1))
    x = (0.8 * x + 0.6 * np.random.default_rng(1).normal(size=x.shape)).reshape(-1, 600)
    warp = Warp.fitted(Pilot(x, -x, 16, np.zeros(0, dtype=int)))
    assert not warp.ridges and not warp.metric.is_full
    assert np.abs(warp.centre).max() < 0.01


@pytest.mark.parametrize("move", ["trajectories", "jumps"])
def test_walkers_from_the_target_stay_in_it(warp, move):
    target = WallAndTail()
    if move == "trajectories":
        kernel = HamiltonianKernel(target, 0.6, ShortSteps(), warp=warp)
    else:
        ridges = [ridge_of(pilot_of(target), axis) for axis in np.eye(DIMENSION)[:3]]
        kernel = HamiltonianKernel(target, 1e-3, ShortSteps(), 1e-3, ridges_to_jump=ridges)
    start = target.draw(np.random.default_rng(1), 20_000)
    end = run(kernel, start, steps=8).position
    assert abs(stats.spearmanr(start[:, 0], end[:, 0]).statistic) < 0.1
    # The walkers are independent, so each of these tests fails by chance once in a thousand.
    for uniform in target.uniforms(end):
        assert stats.kstest(uniform, "uniform").pvalue > 0.001


def test_jumps_share_walkers_between_modes_that_trajectories_never_cross():
    target = TwoModes()
    ridge = ridge_of(pilot_of(target), target.shift)
    start = np.random.default_rng(1).normal(size=(4000, DIMENSION))
    shares = []
    for ridges in ([], [ridge]):
        kernel = HamiltonianKernel(target, 0.8, ShortSteps(), ridges_to_jump=ridges)
        shares.append(np.mean(run(kernel, start, steps=30).position[:, 0] > 4.25))
    assert shares[0] < 0.001
    assert shares[1] == pytest.approx(0.25, abs=4 * np.sqrt(0.25 * 0.75 / 4000))


def test_the_slow_axis_is_the_one_along_which_walkers_keep_their_places():
    rng = np.random.default_rng(0)
    slow = np.r_[0.6, 0.8, np.zeros(DIMENSION - 2)]
    by_step = rng.normal(size=(24, 50, DIMENSION)) + 2 * rng.normal(size=(50, 1)) * slow
    positions = by_step.reshape(-1, DIMENSION)
    (axis,) = Pilot(positions, -positions, 50, np.array([1, 7])).slow_axes()
    assert abs(axis @ slow) > 0.99


@pytest.mark.parametrize("shape", [(200, 30), (30, 200)])
def test_the_widest_directions_are_the_singular_vectors(shape):
    centred = np.random.default_rng(0).normal(size=shape)
    overlaps = widest_directions(centred, 4) @ np.linalg.svd(centred)[2][:4].T
    np.testing.assert_allclose(np.abs(overlaps), np.eye(4), atol=1e-8)
