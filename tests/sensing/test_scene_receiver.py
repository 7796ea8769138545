import contextlib
import itertools

import numpy as np
import pytest
from sensing.radar_frames import OFDM, UNEVEN, WIFI, assert_on_bound, draw_frame, draw_grid, receive

from linksim._base.errors import InputError
from linksim._random.source import complex_normal
from linksim._sensing.receivers.scene.detection import find_targets
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.receivers.single.estimator import estimate_target, matched_estimate
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import modulate

DETECT = ReceiverSettings(false_alarm_rate=0.01)


@pytest.mark.parametrize(
    "ofdm", [OFDM, WIFI, Numerology(63, 15, 21), Numerology(1024, 72, 14, 120e3), Numerology(symbols=256)]
)
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_noiseless_targets_are_recovered_exactly_and_strongest_first(rng, ofdm, dtype):
    frame = draw_frame(rng, [-130, -100, -115], [9.3, 2.6, 5.0], [-45, 30, 12], ofdm=ofdm, noise=0)
    found = find_targets(frame.samples.astype(dtype), frame.sent.astype(dtype), 0.0, ofdm, DETECT)
    order = [1, 2, 0]
    np.testing.assert_allclose(found.range_m, frame.range_m[order], atol=1e-4)
    np.testing.assert_allclose(found.velocity_mps, frame.velocity_mps[order], atol=1e-3)
    np.testing.assert_allclose(found.gain, frame.gain[order], rtol=1e-4)


def test_without_a_rate_only_the_strongest_target_is_reported(rng):
    frame = draw_frame(rng, [0, 10], [3.2, 11.5], [200, -30])
    found = find_targets(frame.samples, frame.sent, 1.0, OFDM, ReceiverSettings())
    assert found.range_m == pytest.approx(frame.range_m[1:], abs=1)


def test_max_targets_keeps_the_strongest(rng):
    frame = draw_frame(rng, [0, 20, 10], [3.2, 7.5, 12.1], [200, -30, 0])
    found = find_targets(frame.samples, frame.sent, 1.0, OFDM, ReceiverSettings(0.01, max_targets=2))
    assert found.range_m == pytest.approx(frame.range_m[1:], abs=1)


@pytest.mark.parametrize("weighted", [True, False])
def test_one_target_agrees_with_the_single_target_receivers(rng, weighted):
    frame = draw_frame(rng, 0, 4.4, 12, spectrum=UNEVEN, qpsk=True)
    interference = 3 * UNEVEN[::-1]
    samples = frame.samples + modulate(draw_grid(rng, OFDM, interference), OFDM)
    found = find_targets(samples, frame.sent, 1 + interference, OFDM, ReceiverSettings(weighted=weighted))
    ml = estimate_target(samples, frame.sent, OFDM, 1 + interference)
    matched = matched_estimate(samples, frame.sent / np.sqrt(UNEVEN), np.sqrt(UNEVEN), OFDM)
    same, other = (ml, matched) if weighted else (matched, ml)
    assert np.hypot(found.range_m - same.range_m, found.velocity_mps - same.velocity_mps) < 0.2 * np.hypot(
        found.range_m - other.range_m, found.velocity_mps - other.velocity_mps
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("snr_db", "delays", "velocities"),
    [
        pytest.param(60, 3.3, 50, id="strong and fast"),
        pytest.param([10, 0, -10], [2.3, 5.3, 8.3], [12, 12, 12], id="three, three cells apart"),
        pytest.param([10, 10], [4.3, 4.8], [12, -5], id="two, half a cell apart"),
    ],
)
def test_errors_are_on_the_joint_bound(rng, snr_db, delays, velocities):
    assert_on_bound(lambda: draw_frame(rng, snr_db, delays, velocities), DETECT)


@pytest.mark.long
@pytest.mark.parametrize("delay", [17.0, 31.5, 47.98])
def test_an_echo_past_the_prefix_is_on_the_bound(rng, delay):
    assert_on_bound(lambda: draw_frame(rng, 30, delay, 30), ReceiverSettings(max_range_m=750))


def test_several_late_echoes_are_exact_without_noise(rng):
    frame = draw_frame(rng, [0, -10, -20, -30], [40.0, 6.4, 131.7, 23.01], [20, -40, 5, 0], noise=0)
    found = find_targets(frame.samples, frame.sent, 0.0, OFDM, ReceiverSettings(0.01, max_range_m=2100))
    np.testing.assert_allclose(found.range_m, frame.range_m, atol=1e-3)


def test_high_sidelobes_leave_no_phantom_targets(rng):
    for _ in range(60):
        delays, velocities = np.array([1.8, 6.0, 10.2]) + rng.uniform(-0.3, 0.3, 3), rng.uniform(25, 45, 3)
        frame = draw_frame(rng, [0, 0, 0], delays, velocities, ofdm=WIFI, spectrum=UNEVEN, noise=0)
        found = find_targets(frame.samples, frame.sent, 0.0, WIFI, DETECT)
        assert np.sort(found.range_m) == pytest.approx(frame.range_m, abs=1e-3)


def with_clutter(rng, frame, max_delay):
    gains = np.r_[10 ** (70 / 20), 30 * complex_normal(rng, (6,))]
    frame.samples += receive(frame.sent, gains, np.r_[0.03, rng.uniform(0, max_delay, 6)], 0, OFDM)
    return frame


def test_a_slow_target_under_leakage_and_clutter_is_on_its_bound(rng):
    settings = ReceiverSettings(0.01, clutter_removal=True)
    assert_on_bound(lambda: with_clutter(rng, draw_frame(rng, 10, 4.6, 12), 16), settings)


def test_clutter_past_the_prefix_is_removed_too(rng):
    settings = ReceiverSettings(1e-4, clutter_removal=True, max_range_m=750)
    for _ in range(8):
        frame = with_clutter(rng, draw_frame(rng, 10, 40.6, 25), 48)
        found = find_targets(frame.samples, frame.sent, 1.0, OFDM, settings)
        range_bound, velocity_bound = frame.bounds(clutter_removal=True)
        assert found.range_m == pytest.approx(frame.range_m, abs=5 * range_bound[0] ** 0.5)
        assert found.velocity_mps == pytest.approx(frame.velocity_mps, abs=5 * velocity_bound[0] ** 0.5)


def test_results_repeat_bit_for_bit_and_inputs_are_untouched(rng):
    frame = draw_frame(rng, [10, 0], [2.3, 25.3], [12, -30])
    inputs = frame.samples, frame.sent, 1 + UNEVEN, np.array([draw_grid(rng, OFDM)])
    for array in inputs:
        array.flags.writeable = False
    settings = ReceiverSettings(0.01, "hann", True, 500)
    first, second = (find_targets(*inputs[:3], OFDM, settings, inputs[3]) for _ in range(2))
    assert len(first) == 2
    assert [array.tobytes() for array in vars(first).values()] == [array.tobytes() for array in vars(second).values()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 0, 1), (1, 1, 9), (2, 0, 2), (7, 7, 3), (16, 0, 8), (16, 4, 1), (15, 4, 40)])
@pytest.mark.long
def test_tiny_frames_give_finite_answers_or_none(rng, shape):
    ofdm = Numerology(*shape)
    options = itertools.product([None, 0.5], [False, True], [None, 1e9], [0, 1], [False, True])
    for rate, clutter_removal, max_range_m, noise, cooperative in options:
        frame = draw_frame(rng, 20, 0.0, 15, ofdm=ofdm, noise=noise)
        others = np.array([draw_grid(rng, ofdm), 0 * frame.sent])
        samples = frame.samples + cooperative * 100 * modulate(others[0], ofdm)
        settings = ReceiverSettings(rate, "hann", clutter_removal, max_range_m, 3, weighted=bool(noise))
        found = find_targets(samples, frame.sent, noise, ofdm, settings, others if cooperative else None)
        assert len(found) == 1 if rate is None else len(found) <= 3
        assert np.isfinite(found.gain).all()
        assert np.isfinite((found.range_m + found.velocity_mps)[found.gain != 0]).all()


@pytest.mark.parametrize(("received", "sent"), [(0, 1), (1, 0), (np.nan, 1)])
def test_an_empty_frame_has_no_target(rng, received, sent):
    frame = draw_frame(rng, 10, 3, 10)
    arguments = frame.samples * received, frame.sent * sent, 1.0, OFDM
    with pytest.raises(InputError, match="finite") if np.isnan(received) else contextlib.nullcontext():
        assert len(find_targets(*arguments, DETECT)) == 0
    assert np.isnan(find_targets(*arguments, ReceiverSettings()).range_m).tolist() == [True]


@pytest.mark.parametrize(
    "bad", [{"false_alarm_rate": 0}, {"window": "han"}, {"max_range_m": -1}, {"max_targets": 0}], ids=str
)
def test_bad_settings_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        ReceiverSettings(**bad)


def test_wrong_shapes_are_refused(rng):
    frame = draw_frame(rng)
    with pytest.raises(InputError, match="4000 samples"):
        find_targets(frame.samples[1:], frame.sent, 1.0, OFDM, DETECT)
    with pytest.raises(InputError, match="others"):
        find_targets(frame.samples, frame.sent, 1.0, OFDM, DETECT, frame.sent)
