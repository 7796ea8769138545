import re

import numpy as np
import pytest
from scipy.optimize import approx_fprime, least_squares

from linksim._base.errors import InputError
from linksim._sensing.fusion.blocks import fuse_views, fusion_crlb, unsolvable_reason

LAYOUTS = {
    "around": [[30, 0], [0, 40], [-25, 10], [-10, -35], [8, -6]],
    "one side": [[60, 0], [70, 25], [55, -20]],
    "space": [[30, 0, 5], [0, 40, 20], [-25, 10, 0], [-10, -35, 30], [8, -6, -9]],
    "kerb": [[-30, 20], [0, 20.6], [30, 20], [50, 19.7]],
}


class Scene:
    def __init__(self, rng, layout):
        self.positions = np.array(LAYOUTS[layout], float)
        count, self.axes = self.positions.shape
        self.devices = self.positions, rng.normal(0, 10, self.positions.shape)
        self.state = np.r_[[1, 2, 3][: self.axes], [25, -10, 2][: self.axes]].astype(float)
        self.variances = rng.uniform(0.005, 0.05, count) * np.array([[1], [18]])

    def views(self, state):
        offsets = state[: self.axes] - self.positions
        ranges = np.linalg.norm(offsets, axis=1)
        return np.array([ranges, (offsets * (self.devices[1] - state[self.axes :])).sum(1) / ranges])

    def noisy_views(self, rng, frames):
        noise = rng.standard_normal((frames, *self.variances.shape)) * np.sqrt(self.variances)
        return (self.views(self.state) + noise).swapaxes(0, 1)

    def misfit(self, state, views):
        return ((self.views(state) - views) / np.sqrt(self.variances)).ravel()

    def bounds(self):
        return fusion_crlb(*self.devices, *np.split(self.state, 2), *self.variances)


def test_an_approaching_target_has_positive_closing_speed():
    position, velocity = fuse_views([[10, 0], [0, 10], [-10, 0]], 0, [10, 10, 10], [3, 0, -3], 1, 1)
    np.testing.assert_allclose([position, velocity], [[0, 0], [3, 0]], atol=1e-9)


@pytest.mark.parametrize("layout", ["around", "one side", "space"])
def test_errors_reach_the_bound(rng, layout):
    scene, frames = Scene(rng, layout), 4000
    fused = fuse_views(*scene.devices, *scene.noisy_views(rng, frames), *scene.variances)
    for estimate, truth, bound in zip(fused, np.split(scene.state, 2), scene.bounds(), strict=True):
        whitened = np.linalg.solve(np.linalg.cholesky(bound), (estimate - truth).T)
        np.testing.assert_allclose(whitened @ whitened.T / frames, np.eye(scene.axes), atol=4 * np.sqrt(2 / frames))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_fit_is_as_good_as_scipys_from_the_truth(rng, layout):
    scene = Scene(rng, layout)
    for views in scene.noisy_views(rng, 60).swapaxes(0, 1):
        state = np.concatenate(fuse_views(*scene.devices, *views, *scene.variances))
        best = 2 * least_squares(scene.misfit, scene.state, args=(views,)).cost
        assert np.sum(scene.misfit(state, views) ** 2) < best + 0.01


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_bound_inverts_a_numerical_fisher_matrix(rng, layout):
    scene = Scene(rng, layout)
    slopes, axes = approx_fprime(scene.state, scene.misfit, 1e-6, 0.0), scene.axes
    expected = np.linalg.inv(slopes.T @ slopes)
    np.testing.assert_allclose(scene.bounds(), [expected[:axes, :axes], expected[axes:, axes:]], rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("variance", [0.0, [0, 1, 1, 0, 1], [np.inf, 1, 1, 0, np.nan], [1e12, 1e-4, 1e-4, 1e-4, 1]])
def test_extreme_variances_keep_exact_views_exact(rng, variance):
    scene = Scene(rng, "around")
    fused = fuse_views(*scene.devices, *scene.views(scene.state), variance, variance)
    np.testing.assert_allclose(np.concatenate(fused), scene.state, atol=1e-6)


def test_missed_views_are_skipped_frame_by_frame(rng):
    scene = Scene(rng, "around")
    ranges, speeds = scene.noisy_views(rng, 4)
    ranges[0, 0] = speeds[0, 0] = ranges[1, :3] = speeds[2, 1:] = np.nan
    position, velocity = fuse_views(*scene.devices, ranges, speeds, *scene.variances)
    assert np.isnan(position[:, 0]).tolist() == [False, True, False, False]
    assert np.isnan(velocity[:, 0]).tolist() == [False, True, True, False]
    rest = fuse_views(*(part[1:] for part in (*scene.devices, ranges[0], speeds[0], *scene.variances)))
    np.testing.assert_allclose([position[0], velocity[0]], rest, rtol=1e-9)
    alone = fuse_views(*scene.devices, ranges[3], speeds[3], *scene.variances)
    np.testing.assert_array_equal([position[3], velocity[3]], alone)


def test_the_bound_is_infinite_where_views_are_lacking():
    devices = [[10, 0], [0, 10]]
    position, velocity = fusion_crlb(devices, 0, [0, 0], [0, 0], [[1, 4], [1, np.inf]], np.inf)
    np.testing.assert_allclose(position[0], np.diag([1, 4]), atol=1e-12)
    assert np.isinf(position[1]).all() and np.isinf(velocity).all()


@pytest.mark.parametrize(
    ("devices", "words"),
    [
        ([[10, 0]], "at least 3"),
        ([[10, 0, 0], [0, 10, 0], [0, 0, 10]], "at least 4"),
        ([[0.1, 5.3], [0.2, 5.6], [0.7, 7.1]], "collinear.*mirror"),
        ([[10, 0, 3], [0, 10, 3], [-9, 1, 3], [4, -7, 3]], "coplanar.*mirror"),
        ([[1, 1, 3], [2, 2, 3], [3, 3, 3], [5, 5, 3]], "circle"),
        ([[4, 4]] * 3, "one point"),
    ],
)
def test_an_unsolvable_layout_is_named_and_gives_nan(devices, words):
    assert re.search(words, unsolvable_reason(devices, np.zeros(len(devices[0]))))
    assert np.isnan(fuse_views(devices, 0, np.linalg.norm(devices, axis=1), 0, 1, 1)).all()


def test_good_layouts_have_no_reason():
    assert [unsolvable_reason(layout, np.ones(len(layout[0]))) for layout in LAYOUTS.values()] == [None] * 4
    assert "at a device" in unsolvable_reason(LAYOUTS["around"], [30, 0])


def test_positions_need_two_or_three_axes():
    with pytest.raises(InputError, match="shape"):
        fuse_views([1, 2, 3], 0, 1, 1, 1, 1)
