"""Start the Gibbs sampler's walkers from stiff and from flexible smooths, and bring them together."""

from dataclasses import replace

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble
from pcgam.samplers.gibbs.jumps import WIDEST_JUMP, Jump, point_of
from pcgam.samplers.gibbs.kernel import GibbsKernel
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.gibbs.sweep import Scales, State, Sweep
from pcgam.samplers.modes import COMPARABLE, Modes, Start, find_modes
from pcgam.samplers.scale_grid import ScaleGrid, flexible_scale, starting_scale

# Each window's treatment of the scales, its steps, and whether slow directions are found after it.
_WINDOWS = (
    (Scales.HELD, 3, False),
    (Scales.SEARCHED, 2, True),
    (Scales.SEARCHED, 2, False),
    (Scales.SEARCHED, 2, False),
)
_FIRST_EXACT_STEPS = 8
# A very tight prior needs a grid far narrower than those windows reach, and rejects until it has one.
_LEAST_ACCEPTANCE, _MOST_NARROWINGS = 0.25, 4
# Responses that are sampled together share their grids, which must then cover more.
_CELLS, _CELLS_IF_SHARED, _FIRST_WIDTH = 32, 48, 3.0
# Walkers are in separate groups if the gap between them is this many of their own sds.
_GAP = 3.0
# A mode with this much less log mass than another would hold less than one draw of 4000.
_NEGLIGIBLE = 9.0


def sample_gibbs(problem: GaussianProblem, ensemble: Ensemble) -> list[Draws]:
    """Return draws for each response of the problem."""
    kernel, state = _start(problem, ensemble.chains * ensemble.runs)
    for scales, steps, with_subspaces in _WINDOWS:
        state, recent = ensemble.advance(replace(kernel, scales=scales), state, steps)
        kernel = kernel.with_grids(kernel.points(recent))
        if with_subspaces:
            kernel = kernel.with_subspaces(kernel.points(recent), ensemble.rng)
    state, recent = ensemble.advance(kernel, state, _FIRST_EXACT_STEPS)
    for _ in range(_MOST_NARROWINGS):
        if state.moved.mean(axis=1).min(initial=1) > _LEAST_ACCEPTANCE:
            break
        kernel = kernel.with_grids(kernel.points(recent))
        state, recent = ensemble.advance(kernel, state, _FIRST_EXACT_STEPS)

    unreached = False
    starts = _separate_groups(problem, kernel.points(recent)) if ensemble.n_responses == 1 else []
    if starts and len((modes := find_modes(problem.posterior(), starts)).found) > 1:
        kernel, state = _placed_in(modes, kernel, state)
        unreached = not modes.done or modes.count_within(COMPARABLE) > (2 if kernel.jump else 1)
        state, recent = ensemble.advance(kernel, state, _FIRST_EXACT_STEPS)
    _, all_draws = ensemble.run(*kernel.retuned(state, recent, ensemble))
    for draws in all_draws:
        draws.settings["rival_mode"] = int(unreached)
    return all_draws


def _start(problem: GaussianProblem, per_response: int) -> tuple[GibbsKernel, State]:
    sweep, family = Sweep(problem, per_response), problem.family
    variance = (sweep.sum_squares + 2 * family.noise_rate) / problem.n_rows
    noise = 1 / (variance if family.sigma is None else np.full_like(variance, family.sigma**2))
    log_scale, grids = np.zeros((len(problem.layout.sizes), len(noise))), []
    n_cells = _CELLS if len(problem.sum_squares) == 1 else _CELLS_IF_SHARED
    for block in sweep.blocks:
        information = problem.information[block.columns].reshape(block.count, block.size)
        stiff = starting_scale(information, block.hyperprior, -np.log(noise).mean() / 2)
        log_scale[block.smooths] = stiff[:, None]
        log_scale[block.smooths, 1::2] = np.maximum(stiff, flexible_scale(information))[:, None]
        width = np.full(block.count, _FIRST_WIDTH)
        grids.append(ScaleGrid(information[:, :, None], block.hyperprior, n_cells, stiff, width))
    state = State(
        np.zeros(sweep.moment.shape), log_scale, noise, 0 * log_scale, np.ones_like(log_scale)
    )
    return GibbsKernel(sweep, grids), state


def _separate_groups(problem: GaussianProblem, points: Array) -> list[Start]:
    """Return the middle of the walkers on each side of the widest gap, if that is wide."""
    means, within = points.mean(axis=0), np.sqrt(points.var(axis=0, ddof=1).mean(axis=0))
    ordered = np.sort(means, axis=0)
    gaps = np.diff(ordered, axis=0) / np.where(within > 1e-12, within, np.inf)
    below, parameter = np.unravel_index(gaps.argmax(), gaps.shape)
    if not gaps[below, parameter] > _GAP or not problem.layout.blocks:
        return []
    above, theta = means[:, parameter] > ordered[below, parameter], np.zeros(problem.layout.width)
    middles = [np.median(points[:, side], axis=(0, 1)) for side in (~above, above)]
    n_free = len(problem.family.estimated)
    return [Start(theta, point[:-1] + point[-1], np.repeat(point[-1], n_free)) for point in middles]


def _placed_in(modes: Modes, kernel: GibbsKernel, state: State) -> tuple[GibbsKernel, State]:
    """Put the walkers in the main mode, or share them between two that a jump then connects."""
    problem, used = kernel.sweep.problem, modes.found[:1]
    if modes.count_within(_NEGLIGIBLE) > 1 and problem.layout.width <= WIDEST_JUMP:
        used = modes.found[:2]
        kernel = replace(kernel, jump=Jump(problem, *used))
    each = np.arange(len(state.noise)) % len(used)
    points = np.array([point_of(problem, mode) for mode in used])
    theta = np.array([mode.theta for mode in used])[each].T.copy()
    state = replace(
        state,
        theta=theta,
        log_scale=points[each, :-1].T.copy(),
        noise=np.exp(-2 * points[each, -1]),
    )
    centre = points.mean(axis=0)
    width = np.ptp(points[:, :-1], axis=0) / 2 + np.max(
        [m.spread[: len(m.log_sd)] for m in used], axis=0
    )
    pairs = zip(kernel.sweep.blocks, kernel.grids, strict=True)
    return replace(
        kernel, grids=[grid.moved(centre[b.smooths], width[b.smooths]) for b, grid in pairs]
    ), state
