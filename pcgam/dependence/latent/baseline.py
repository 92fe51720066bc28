"""What each fitted row is measured against, for residuals that are independent and standard normal.

The posterior mean of a path follows the very rows that it would be compared with, so residuals from it
are too small. There are two sound ways round that:

- One *draw* of a path leaves residuals that are just like the rows' own noise. That serves where
  several rows share each node.
- Where a row has a node to itself, a draw would leave residuals that are mostly chance. The process is
  then forecast from the rows before.
"""

import numpy as np

from pcgam.dependence.base import Baseline, FittedRows
from pcgam.dependence.latent.filtering import Evidence, forecasts
from pcgam.dependence.latent.process import DrawnProcess
from pcgam.dependence.latent.rows import given_paths
from pcgam.families.base import Parameters
from pcgam.families.censored import as_observed
from pcgam.families.gaussian import is_plain_gaussian
from pcgam.likelihoods.chunk import Arguments
from pcgam.linalg import Array

# A process is forecast if its nodes have fewer rows than this, on average.
_FEW_ROWS_A_NODE = 2.0


def baseline(
    fitted: FittedRows,
    processes: list[DrawnProcess],
    typical: Arguments,
    can_forecast: bool,
    rng: np.random.Generator,
) -> Baseline:
    """Return the baseline, given some draws and the `typical` arguments without any process."""
    given = given_paths(fitted, processes)
    draw = _most_typical_draw(processes, given.parameters)
    eta, parameters = _arguments_at(given, draw)
    drawn = Baseline(eta=eta, parameters=parameters, drawn_eta=eta, draw=draw)

    obs, typical_eta, typical_parameters = typical
    finest = max(processes, key=lambda process: process.nodes.size)
    has_lone_rows = len(obs.y) < _FEW_ROWS_A_NODE * finest.nodes.size
    # Only under normal noise can a censored row be drawn from a forecast in closed form.
    is_tractable = obs.all_exact or is_plain_gaussian(fitted.reader.family)
    if not (can_forecast and has_lone_rows and is_tractable):
        return drawn

    if len(processes) == 1:
        without_process = typical_eta
        parameters = typical_parameters
    else:
        without_process = eta - finest.path[[draw]][:, finest.nodes.of_row]
    means, sds = forecasts(
        nodes=finest.nodes,
        sd=float(np.median(finest.sd)),
        decay=float(np.median(finest.decay)),
        evidence=_evidence(fitted, finest, (obs, without_process, parameters)),
        rng=rng,
    )
    return drawn._replace(eta=without_process + means, parameters=parameters, sd=sds)


def _most_typical_draw(processes: list[DrawnProcess], parameters: Parameters) -> int:
    """Return the draw whose sds, correlations and other parameters are nearest to their medians."""
    columns = [values for process in processes for values in (process.sd, process.rho)]
    columns += [values for values in parameters.values() if values.shape[1] == 1]
    ranks = np.hstack(columns).argsort(axis=0).argsort(axis=0)
    varies = np.ptp(np.hstack(columns), axis=0) > 0
    return int(np.abs(ranks[:, varies] - len(ranks) / 2).sum(axis=1).argmin())


def _arguments_at(given: FittedRows, draw: int) -> tuple[Array, Parameters]:
    """Return every row's ``eta`` and parameters at one draw."""
    etas = []
    predicted = []
    for chunk in given.reader:
        _, eta, of_chunk = chunk.arguments(given.coefficients[[draw]], {})
        etas.append(eta)
        predicted.append(of_chunk)
    constants = {name: values[[draw]] for name, values in given.parameters.items()}
    constants.pop("imputed", None)
    by_row = {name: np.hstack([part[name] for part in predicted]) for name in predicted[0]}
    return np.hstack(etas), given.reader.observations.on_rows(constants) | by_row


def _evidence(fitted: FittedRows, process: DrawnProcess, arguments: Arguments) -> Evidence:
    """Average what each row says of its node over the draws of the path, one draw at a time."""
    obs, eta, parameters = arguments
    density = as_observed(fitted.reader.family, obs)
    precision = np.zeros(len(obs.y))
    score = np.zeros(len(obs.y))
    for path in process.path:
        at_draw = eta + path[process.nodes.of_row]
        precision += density.curvature(obs, at_draw, parameters)[0] / len(process.path)
        score += density.score(obs, at_draw, parameters)[0][0] / len(process.path)
    centre = process.path.mean(axis=0)[process.nodes.of_row]
    return Evidence(precision=precision, shift=score + precision * centre)
