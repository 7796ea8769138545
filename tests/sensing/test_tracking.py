"""The filter, its bound and GOSPA against closed forms and Stone Soup; and the tracker's rules on drawn reports."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from linksim._channel.antennas import ONE_ANTENNA
from linksim._sensing.fusion.location import locate, no_hints
from linksim._sensing.fusion.model import Views, predict
from linksim._sensing.matching import gospa_m
from linksim._sensing.tracking.association import Heard
from linksim._sensing.tracking.brightness import Brightness
from linksim._sensing.tracking.filter import Motion, fisher_matrix, position_bound_m2, update
from linksim._sensing.tracking.tracker import Rules, Tracker

ANGLES = 2 * np.pi * np.arange(5) / 5
DEVICES_M, VARIANCES, INTERVAL_S = 15 * np.c_[np.cos(ANGLES), np.sin(ANGLES)], np.array([0.05, 0.7]), 0.05


def views_of(state, rng=None):
    """Five devices' ranges and speeds of each ``state[episode]``."""
    position_m = np.tile(DEVICES_M, (len(state), 1, 1))
    weight = np.tile(1 / VARIANCES, (len(state), 5, 1))
    views = Views(position_m, 0 * position_m, 0 * position_m, 0 * weight, weight)
    noise = rng.normal(size=weight.shape) * np.sqrt(VARIANCES) if rng else 0
    return views._replace(measured=predict(state, views)[0] + noise)


def step(tracker, views):
    """Each device has one report, unless its weight is 0."""
    hints = no_hints(len(views.weight), 2)
    tracker.advance([hints])
    heard = views._replace(measured=views.measured[:, :, None], weight=views.weight[:, :, None])

    def fuse(episodes):
        return locate(views.of_frames(episodes), hints.of_frames(episodes))[:, None]

    tracker.update(Heard(heard, np.array([15.0, 60.0]), ONE_ANTENNA), np.ones((*views.weight.shape[:2], 1)), fuse)
    return tracker.table()


def tracker_for(episodes, coast_frames=10):
    return Tracker(Rules(INTERVAL_S, 1.0, coast_frames, 3), episodes, 5, 2)


def test_on_its_own_model_the_tracker_attains_the_posterior_bound(rng):
    motion, truth = Motion.of(INTERVAL_S, np.ones(2)), np.tile([-3.0, 1, 2, 0], (600, 1))
    tracker, information, rows = tracker_for(600), np.zeros((600, 4, 4)), []
    for _ in range(40):
        found = step(tracker, views_of(truth, rng))
        information = motion.advance_information(information) + fisher_matrix(truth, views_of(truth))
        error = (found.state[:, 0] - truth)[:, :2]
        nees = np.vecdot(error, np.linalg.solve(found.position_covariance_m2[:, 0], error[..., None])[..., 0]) / 2
        rows.append([(error**2).sum(-1), np.einsum("eaa->e", position_bound_m2(information, np.ones(2))), nees])
        truth = truth @ motion.transition.T + rng.multivariate_normal(np.zeros(4), motion.noise, 600)
    (first, *_), (mse, bound, nees) = np.mean(rows, -1), np.mean(rows[20:], (0, 2))
    assert (found.id[:, 0] == 0).all() and (found.id[:, 1:] < 0).all()
    assert first[1] == pytest.approx(0.040, rel=0.02) and bound == pytest.approx(0.0064, rel=0.1)
    assert mse / bound == pytest.approx(1, abs=0.07) and nees == pytest.approx(1, abs=0.07)


def test_the_information_moves_as_the_inverse_of_the_covariance(rng):
    motion, root = Motion.of(0.3, np.array([2.0, 0.5, 0])), rng.normal(size=(6, 6))
    np.testing.assert_allclose(motion.noise[::3, ::3], 2 * np.array([[0.009, 0.045], [0.045, 0.3]]))
    covariance = motion.advance(np.zeros(6), root @ root.T)[1]
    np.testing.assert_allclose(
        motion.advance_information(np.linalg.inv(root @ root.T)) @ covariance, np.eye(6), atol=1e-9
    )
    assert np.isinf(position_bound_m2(np.diag([1.0, 0, 1, 1]), np.ones(2))).all()


def test_one_device_keeps_a_track_and_silence_ends_it(rng):
    tracker, truth, ids, spread = tracker_for(1, coast_frames=4), np.array([[0.0, 0, 1, 0]]), [], []
    for heard in [5] * 6 + [1] * 12 + [0] * 7 + [5]:
        views = views_of(truth, rng)
        views.weight[:, heard:] = 0
        found = step(tracker, views)
        ids.append(found.id[0, 0])
        spread.append(found.position_covariance_m2[0, 0].diagonal())
        truth[:, :2] += INTERVAL_S * truth[:, 2:]
    assert ids == [0] * 22 + [-1] * 3 + [1]
    assert spread[17][1] > 5 * spread[17][0]  # device 0 looks along x
    assert (np.diff(np.sum(spread[17:22], 1)) > 0).all()


def test_a_wild_report_is_left_out_and_a_sharp_turn_keeps_the_id(rng):
    tracker, truth = tracker_for(50), np.tile([0.0, 0, 10, 0], (50, 1))
    for frame in range(16):
        views = views_of(truth, rng)
        views.measured[:, 2, 0] += 5 * (frame == 6)
        found = step(tracker, views)
        assert (found.id[:, 0] == 0).all() and (found.id[:, 1:] < 0).all()
        assert np.abs(found.state[:, 0] - truth)[:, :2].max() < 1
        truth[:, 2:] = [-10, 5] if frame >= 9 else truth[:, 2:]
        truth[:, :2] += INTERVAL_S * truth[:, 2:]


@pytest.mark.parametrize("deviation", [0.0, 0.9])
def test_a_design_on_the_sure_gain_has_the_error_that_it_aims_at(deviation, rng):
    levels, known, ratios = rng.normal(size=(400, 5)), Brightness.unknown(400, 5), []
    for _ in range(40):
        measured = levels + deviation * rng.normal(size=levels.shape)
        ratios.append(np.exp(known.expected()[1] - measured).mean())
        known = known.with_frame(measured, np.zeros(levels.shape, bool))
    assert 0.85 < np.mean(ratios[10:]) < 1.01


def test_gospa_has_its_known_value():
    truth, tracks = np.array([[[0, 0], [50, 0], [np.nan] * 2]]), np.array([[[1.0, 0], [200, 0], [300, 0]]])
    assert gospa_m(tracks, truth, 10) == pytest.approx(np.sqrt(151))
    # It is better to leave a pair out than to match all at nearly the cut-off.
    assert gospa_m(np.array([[[0.0], [9]]]), np.array([[[0.0], [-9]]]), 10) == pytest.approx(10)


@pytest.mark.long
def test_gospa_is_that_of_stone_soup(rng):
    from stonesoup.metricgenerator.ospametric import GOSPAMetric
    from stonesoup.types.state import State

    for _ in range(100):
        tracks, truth = (rng.uniform(0, 25, (rng.integers(1, 6), 2)) for _ in range(2))
        states = ([State(one, timestamp=datetime(2020, 1, 1)) for one in side] for side in (tracks, truth))
        theirs = GOSPAMetric(p=2, c=10).compute_gospa_metric(*states)[0].value["distance"]
        assert gospa_m(tracks[None], truth[None], 10) == pytest.approx(theirs)


@pytest.mark.long
def test_the_filter_is_that_of_stone_soup(rng):
    from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.array import StateVectors
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.state import GaussianState
    from stonesoup.updater.kalman import ExtendedKalmanUpdater

    class RangesAndSpeeds(NonLinearGaussianMeasurement):
        ndim_meas = 10

        def function(self, state, **_):
            x, vx, y, vy = np.asarray(state.state_vector, float)[:, None]
            dx, dy = x - DEVICES_M[:, :1], y - DEVICES_M[:, 1:]
            return StateVectors(
                np.stack([np.hypot(dx, dy), -(dx * vx + dy * vy) / np.hypot(dx, dy)], 1).reshape(10, -1)
            )

    order, time = [0, 2, 1, 3], datetime(2020, 1, 1)
    model = RangesAndSpeeds(ndim_state=4, mapping=order, noise_covar=np.diag(np.tile(VARIANCES, 5)))
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(2.0)] * 2))
    state, covariance, motion = np.array([[-4.0, 1, 6, 2]]), np.eye(4)[None], Motion.of(INTERVAL_S, np.full(2, 2.0))
    theirs, truth = GaussianState(state[0, order], covariance[0], timestamp=time), state + 0.5
    for _ in range(30):
        time, truth = time + timedelta(seconds=INTERVAL_S), truth @ motion.transition.T
        views = views_of(truth, rng)
        state, covariance, _ = update(*motion.advance(state, covariance), views, passes=1)
        report = Detection(views.measured.ravel(), timestamp=time, measurement_model=model)
        theirs = ExtendedKalmanUpdater(model).update(
            SingleHypothesis(predictor.predict(theirs, timestamp=time), report)
        )
        np.testing.assert_allclose(state[0, order], theirs.state_vector.ravel(), atol=1e-5)
        np.testing.assert_allclose(covariance[0][np.ix_(order, order)], theirs.covar, atol=1e-6)
