import numpy as np
import pytest
from scipy import integrate, stats
from sensing.radar_frames import OFDM, UNEVEN, WIFI, draw_frame, draw_grid

from linksim._base.errors import InputError
from linksim._sensing.receivers.scene.detection import find_targets
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.theory.cfar import detection_probability, detection_threshold, window_efficiency
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import modulate
from linksim.blocks import score_detections

STRONG = {"snr_db": 60, "delay_samples": 3.3, "velocity_mps": 50}
EDGES = np.where(np.abs(OFDM.indices + 0.5) > 26, 5, 0.05)
INTERFERENCE = 100 * UNEVEN[::-1]


@pytest.mark.long
@pytest.mark.parametrize(
    ("settings", "scene", "interference"),
    [
        pytest.param({}, {}, 0, id="noise"),
        pytest.param({"window": "hann"}, {"ofdm": WIFI}, 0, id="hann, nulls"),
        pytest.param({"window": "hamming"}, {"qpsk": True}, 0, id="hamming"),
        pytest.param({"window": "blackman"}, {}, 0, id="blackman"),
        pytest.param({}, {"spectrum": EDGES}, 0, id="high sidelobes"),
        pytest.param({}, {"spectrum": UNEVEN}, INTERFERENCE, id="interference"),
        pytest.param({"weighted": False}, {"spectrum": UNEVEN}, INTERFERENCE, id="interference, matched"),
        pytest.param({"clutter_removal": True}, {}, 0, id="clutter removal"),
        pytest.param({"max_range_m": 750}, {"spectrum": UNEVEN}, INTERFERENCE, id="long range"),
        pytest.param({}, STRONG, 0, id="beside a strong target"),
        pytest.param({}, {"ofdm": Numerology(15, 4, 7)}, 0, id="small frame"),
    ],
)
def test_false_alarms_come_at_the_rate_asked_for(rng, settings, scene, interference):
    rate, frames, count = 0.5, 400, 0
    for _ in range(frames):
        frame = draw_frame(rng, **scene)
        samples = frame.samples + modulate(draw_grid(rng, frame.ofdm, interference), frame.ofdm)
        found = find_targets(samples, frame.sent, 1 + interference, frame.ofdm, ReceiverSettings(rate, **settings))
        count += len(found) - len(frame.gain)
    assert count == pytest.approx(rate * frames, abs=3.5 * np.sqrt(rate * frames))


@pytest.mark.long
@pytest.mark.parametrize(("swerling", "snr", "window"), [(0, 13, "none"), (1, 40, "none"), (3, 45, "hann")])
def test_detections_follow_the_theory(rng, swerling, snr, window):
    frames, hits, shape = 600, 0, (swerling + 1) // 2
    for _ in range(frames):
        drawn = snr * rng.gamma(shape) / shape if swerling else snr
        frame = draw_frame(rng, 10 * np.log10(drawn / 3200), rng.uniform(2, 14), 20)
        found = find_targets(frame.samples, frame.sent, 1.0, OFDM, ReceiverSettings(0.01, window))
        hits += score_detections(found.range_m, found.velocity_mps, frame.range_m, frame.velocity_mps, OFDM).detected[0]
    expected = detection_probability(snr, 0.01, OFDM, swerling, window=window)
    assert hits / frames == pytest.approx(expected, abs=3.5 * np.sqrt(expected * (1 - expected) / frames))


def test_a_large_frame_gives_the_textbook_curves():
    ofdm, snr = Numerology(1024, 64, 1024), np.array([0, 5, 20, 80.0])
    threshold = detection_threshold(1e-3, ofdm)

    def curve(swerling):
        return detection_probability(snr, 1e-3, ofdm, swerling, known_position=True)

    def marcum(power):
        return stats.ncx2.sf(2 * threshold, 2, 2 * power)

    swerling_3 = integrate.quad_vec(lambda x: marcum(x * snr) * stats.gamma.pdf(x, 2, scale=0.5), 0, 30)[0]
    np.testing.assert_allclose(curve(0), marcum(snr), rtol=1e-3)
    np.testing.assert_allclose(curve(1), np.exp(-threshold / (1 + snr)), rtol=1e-3)
    np.testing.assert_allclose(curve(3), swerling_3, rtol=1e-3)


def test_the_threshold_solves_rices_formula():
    ofdm = Numerology(1024, 64, 1024)
    threshold = detection_threshold(1e-3, ofdm)
    delay, doppler = 2 * np.pi * np.array([64, 1024]) / np.sqrt(12)
    peaks = np.exp(-threshold) * doppler * (np.sqrt(threshold / np.pi) + delay * (2 * threshold - 1) / (2 * np.pi))
    assert peaks == pytest.approx(1e-3, rel=1e-3)


def test_hann_costs_its_noise_bandwidth_on_each_axis():
    assert window_efficiency("hann", Numerology(1024, 64, 1024)) == pytest.approx(1 / 1.5**2, rel=3e-3)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="swerling"):
        detection_probability(10, 0.01, OFDM, 2)
    with pytest.raises(InputError, match="false_alarm_rate"):
        detection_threshold(0, OFDM)
