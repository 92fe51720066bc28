"""Start the Gibbs sampler's walkers from stiff and from flexible smooths, and bring them together.

A *stiff* smooth is only as wiggly as its hyperprior allows, and a *flexible* one is hardly
penalised. If the walkers do not come together, the posterior may have several modes, which are then
sought.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pcgam.linalg import Array
from pcgam.samplers.climbing import Mode, Start
from pcgam.samplers.draws import Draws
from pcgam.samplers.ensemble import Ensemble
from pcgam.samplers.gibbs.giving_way import GivesWay, has_pinned_competitors
from pcgam.samplers.gibbs.jumps import WIDEST_JUMP, Jump, point_of
from pcgam.samplers.gibbs.kernel import GibbsKernel
from pcgam.samplers.gibbs.problem import GaussianProblem
from pcgam.samplers.gibbs.stand_ins import may_have_missed_a_mode, modes_with_stand_ins
from pcgam.samplers.gibbs.sweep import Scales, State, Sweep
from pcgam.samplers.modes import COMPARABLE, Modes, find_modes
from pcgam.samplers.scale_grid import ScaleGrid, flexible_scale, starting_scale


class _Window(NamedTuple):
    """Some steps of warm-up. The grids move after each, and slow directions may be found then."""

    scales: Scales
    steps: int
    finds_subspaces: bool = False


# The windows that bring the grids and the walkers together, before any sweep is exact.
_SEARCH_WINDOWS = (
    _Window(scales=Scales.HELD, steps=3),
    _Window(scales=Scales.SEARCHED, steps=2, finds_subspaces=True),
    _Window(scales=Scales.SEARCHED, steps=2),
    _Window(scales=Scales.SEARCHED, steps=2),
)
# The steps in each window of exact sweeps that follows.
_EXACT_WINDOW_STEPS = 8
# A very tight prior needs a grid far narrower than the search reaches, and rejects until it has one.
# So the grids are moved again while any smooth accepts no more than this share of its proposals.
_LEAST_ACCEPTANCE = 0.25
# That happens at most this many times.
_MOST_NARROWINGS = 4
# The cells in each grid.
_CELLS = 32
# Responses that are sampled together share their grids, which must then cover more.
_CELLS_IF_SHARED = 48
# A grid's width, in log scale, before the walkers have shown where it should lie.
_FIRST_WIDTH = 3.0
# Walkers are in separate groups if the gap between them is this many of their sds.
_GAP = 3.0
# A quantity with a smaller sd than this is constant, and cannot part the walkers.
_CONSTANT_SD = 1e-12
# A mode with this much less log mass than another would hold less than one draw of 4000.
_NEGLIGIBLE_LOG_MASS = 9.0


def sample_gibbs(
    problem: GaussianProblem, ensemble: Ensemble, may_give_way: bool = False
) -> list[Draws]:
    """Return draws for each response of the problem. If it `may_give_way`, it can raise `GivesWay`."""
    kernel, state = _start(problem, per_response=ensemble.chains * ensemble.runs)
    kernel, state = _search(kernel, state, ensemble)
    kernel, state, recent = _narrow_grids(kernel, state, ensemble)
    if may_give_way and has_pinned_competitors(problem, kernel.points(recent)):
        raise GivesWay

    has_rival = False
    modes = _separate_modes(kernel, recent, ensemble)
    if modes is not None:
        kernel, state = _placed_in(modes, kernel, state)
        # The walkers reach the main mode, and a second if there is a jump. The convergence check
        # warns if more modes than that are comparable, or if the search was cut short.
        n_reached = 1 if kernel.jump is None else 2
        has_rival = not modes.done or modes.count_within(COMPARABLE) > n_reached
        state, recent = ensemble.advance(kernel, state, _EXACT_WINDOW_STEPS)

    kernel, state = kernel.retuned(state, recent, ensemble)
    _, all_draws = ensemble.run(kernel, state)
    for draws in all_draws:
        if ensemble.n_responses > 1:
            # Responses that are sampled together get no search, so say which of them need one.
            last_draws = draws.mapped(lambda values: values[:, -1])
            has_rival = may_have_missed_a_mode(problem, kernel.points([last_draws]))
        draws.settings["rival_mode"] = int(has_rival)
    return all_draws


def _start(problem: GaussianProblem, per_response: int) -> tuple[GibbsKernel, State]:
    """Start every second walker with flexible smooths, and the others with stiff ones."""
    sweep = Sweep(problem, per_response)
    family = problem.family
    n_walkers = len(sweep.sum_squares)
    if family.sigma is None:
        # The noise starts out with all of the response's sum of squares, and its prior's.
        noise_variance = (sweep.sum_squares + 2 * family.noise_rate) / problem.n_rows
    else:
        noise_variance = np.full(n_walkers, family.sigma**2, dtype=float)
    noise_precision = 1 / noise_variance

    n_responses = len(problem.sum_squares)
    n_cells = _CELLS if n_responses == 1 else _CELLS_IF_SHARED
    log_scale = np.zeros((len(problem.layout.sizes), n_walkers))
    grids = []
    for block in sweep.blocks:
        information = problem.information[block.columns].reshape(block.count, block.size)
        log_sigma = -np.log(noise_precision).mean() / 2
        stiff = starting_scale(information, block.hyperprior, log_sigma)
        flexible = np.maximum(stiff, flexible_scale(information))
        log_scale[block.smooths, 0::2] = stiff[:, None]
        log_scale[block.smooths, 1::2] = flexible[:, None]
        width = np.full(block.count, _FIRST_WIDTH)
        grids.append(ScaleGrid(information[:, :, None], block.hyperprior, n_cells, stiff, width))

    state = State(
        theta=np.zeros(sweep.moment.shape),
        log_scale=log_scale,
        noise_precision=noise_precision,
        log_bayes_factor=np.zeros_like(log_scale),
        moved=np.ones_like(log_scale),
    )
    return GibbsKernel(sweep=sweep, grids=grids), state


def _search(kernel: GibbsKernel, state: State, ensemble: Ensemble) -> tuple[GibbsKernel, State]:
    """Run the windows whose sweeps are not exact, and tune the kernel after each."""
    for window in _SEARCH_WINDOWS:
        state, recent = ensemble.advance(replace(kernel, scales=window.scales), state, window.steps)
        points = kernel.points(recent)
        kernel = kernel.with_grids(points)
        if window.finds_subspaces:
            kernel = kernel.with_subspaces(points, ensemble.rng)
    return kernel, state


def _narrow_grids(
    kernel: GibbsKernel, state: State, ensemble: Ensemble
) -> tuple[GibbsKernel, State, list[Draws]]:
    """Run exact sweeps, and move the grids until every smooth accepts enough of its proposals."""
    state, recent = ensemble.advance(kernel, state, _EXACT_WINDOW_STEPS)
    for _ in range(_MOST_NARROWINGS):
        acceptance_by_smooth = state.moved.mean(axis=1)
        if acceptance_by_smooth.min(initial=1) > _LEAST_ACCEPTANCE:
            break
        kernel = kernel.with_grids(kernel.points(recent))
        state, recent = ensemble.advance(kernel, state, _EXACT_WINDOW_STEPS)
    return kernel, state, recent


def _separate_modes(kernel: GibbsKernel, recent: list[Draws], ensemble: Ensemble) -> Modes | None:
    """Return the modes, if one response's walkers have split up between several, or missed one."""
    if ensemble.n_responses != 1:
        return None
    problem = kernel.sweep.problem
    points = kernel.points(recent)
    starts = _starts_from_groups(problem, points)
    if starts:
        modes = find_modes(problem.posterior(), starts)
        if len(modes.found) > 1:
            return modes
    return modes_with_stand_ins(problem, points)


def _starts_from_groups(problem: GaussianProblem, points: Array) -> list[Start]:
    """Return the middle of the walkers on each side of the widest gap, if that is wide.

    `points` is (steps, walkers, smooths + 1): the log scales, and last the log noise sd. A gap lies
    between neighbouring walkers' means of one of those, and is measured in sds within a walker.
    """
    walker_means = points.mean(axis=0)  # (walkers, smooths + 1)
    within_sd = np.sqrt(points.var(axis=0, ddof=1).mean(axis=0))
    ordered = np.sort(walker_means, axis=0)
    gaps = np.diff(ordered, axis=0) / np.where(within_sd > _CONSTANT_SD, within_sd, np.inf)
    last_below, quantity = np.unravel_index(gaps.argmax(), gaps.shape)
    is_wide = gaps[last_below, quantity] > _GAP
    if not is_wide or not problem.layout.blocks:
        return []

    is_above = walker_means[:, quantity] > ordered[last_below, quantity]
    starts = []
    for in_group in (~is_above, is_above):
        middle = np.median(points[:, in_group], axis=(0, 1))
        log_sigma = middle[-1]
        start = Start(
            theta=np.zeros(problem.layout.width),
            log_sd=middle[:-1] + log_sigma,
            free=np.full(len(problem.family.estimated), log_sigma),
        )
        starts.append(start)
    return starts


def _placed_in(modes: Modes, kernel: GibbsKernel, state: State) -> tuple[GibbsKernel, State]:
    """Put the walkers in the main mode, or share them between two that a jump then connects."""
    problem = kernel.sweep.problem
    used = [modes.main]
    if modes.count_within(_NEGLIGIBLE_LOG_MASS) > 1 and problem.layout.width <= WIDEST_JUMP:
        second = modes.found[1]
        used.append(second)
        kernel = replace(kernel, jump=Jump(problem, modes.main, second))

    points = np.array([point_of(problem, mode) for mode in used])
    thetas = np.array([mode.theta for mode in used])
    mode_of_walker = np.arange(state.n_walkers) % len(used)
    state = replace(
        state,
        theta=thetas[mode_of_walker].T.copy(),
        log_scale=points[mode_of_walker, :-1].T.copy(),
        noise_precision=np.exp(-2 * points[mode_of_walker, -1]),
    )
    return _with_grids_over(used, points, kernel), state


def _with_grids_over(modes: list[Mode], points: Array, kernel: GibbsKernel) -> GibbsKernel:
    """Centre the grids between some modes, which lie at these `points`, and cover them all."""
    centre = points.mean(axis=0)
    widest_spread = np.max([mode.log_sd_spread for mode in modes], axis=0)
    width = np.ptp(points[:, :-1], axis=0) / 2 + widest_spread
    grids = [
        grid.moved(centre[block.smooths], width[block.smooths])
        for block, grid in zip(kernel.sweep.blocks, kernel.grids, strict=True)
    ]
    return replace(kernel, grids=grids)
