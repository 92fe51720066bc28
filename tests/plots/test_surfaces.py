"""Maps end where the data do."""

import numpy as np
import pytest
from fit_cases import short_fit


def painted(figure, point):
    return any(path.contains_point(point) for path in figure.axes[0].collections[0].get_paths())


def survey(count):
    """Simulate a strip three times as long as it is wide, with no rows in one corner."""
    rng = np.random.default_rng(3)
    east, north = rng.random((2, count)) * [[1], [3]]
    land = (east > 0.5) | (north < 1.5)
    y = np.sin(3 * east) + north + rng.normal(size=count) / 10
    return short_fit(
        "y ~ s(east, north, k=12)", {"east": east[land], "north": north[land], "y": y[land]}
    )


@pytest.mark.parametrize("scale", ["link", "response"])
def test_dense_rows_show_their_coast_unless_too_far_says_otherwise(scale):
    fit, offshore = survey(20_000), (0.43, 2.5)
    figure = fit.plot(scale=scale)
    assert painted(figure, (0.52, 2.5)) and not painted(figure, offshore)
    assert painted(fit.plot(scale=scale, too_far=0.1), offshore)


def test_sparse_rows_leave_no_holes():
    figure = survey(600).plot()
    inland = np.random.default_rng(1).random((200, 2)) * [0.9, 1.3] + 0.05
    assert all(painted(figure, point) for point in inland)
