"""Fusion's kernels against plain numpy and SciPy."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from linksim._sensing.fusion.model import Views, descend, predict, state_covariance


def measurements(state, views, frame):
    position, velocity = np.split(state, 2)
    offset = position - views.position_m[frame]
    distance = np.linalg.norm(offset, axis=-1)
    along = [np.vecdot(offset, one) / distance for one in (views.velocity_mps[frame] - velocity, views.line[frame])]
    return np.column_stack([distance, *along])[:, : views.weight.shape[-1]]


@pytest.mark.parametrize(("axes", "free_axes", "quantities"), [(2, 2, 2), (2, 2, 3), (3, 3, 2), (3, 2, 3)])
def test_the_slopes_the_fit_and_the_covariance(rng, axes, free_axes, quantities):
    shape, truth = (4, 6), rng.normal(0, 8, (4, 2 * axes))
    weight = rng.uniform(20, 900, (*shape, quantities)) * (rng.random((*shape, quantities)) < 0.9)
    views = Views(*(rng.normal(0, size, (*shape, axes)) for size in (50, 3, 1)), weight, weight)
    exact = np.array([measurements(state, views, frame) for frame, state in enumerate(truth)])
    views = views._replace(measured=exact + rng.normal(size=exact.shape) / np.sqrt(weight + 1))
    moves = np.tile(np.arange(axes) < free_axes, 2)
    free = np.tile(np.diag(1.0 * moves[:axes]), (4, 1, 1))
    values, slopes = predict(truth, views)
    np.testing.assert_allclose(values, exact)
    states, misfits = descend(truth + moves, views, free, moving=True)
    for frame, covariance in enumerate(state_covariance(states, views, free)):
        steps = 1e-5 * np.eye(2 * axes)
        differences = [np.subtract(*(measurements(truth[frame] + s, views, frame) for s in (d, -d))) for d in steps]
        np.testing.assert_allclose(slopes[frame], np.stack(differences, -1) / 2e-5, atol=1e-7)

        def errors(shift, frame=frame):
            predicted = measurements(truth[frame] + np.eye(2 * axes)[:, moves] @ shift, views, frame)
            return ((views.measured[frame] - predicted) * np.sqrt(weight[frame])).ravel()

        best = least_squares(errors, np.zeros(2 * free_axes), xtol=1e-12)
        np.testing.assert_allclose((states - truth)[frame, moves], best.x, atol=1e-3)
        assert misfits[frame] == pytest.approx(2 * best.cost, abs=1e-3)
        np.testing.assert_allclose(covariance[np.ix_(moves, moves)], np.linalg.inv(best.jac.T @ best.jac), atol=1e-5)
        assert not covariance[~moves].any()
