import numpy as np
import pytest
from sensing.radar_frames import OFDM, UNEVEN, WIFI, add_other_devices, draw_frame, receive

from linksim._sensing.receivers.scene.detection import find_targets
from linksim._sensing.receivers.settings import ReceiverSettings

ALLOWED_EXCESS = 0.3  # of the noise-only bound


@pytest.mark.long
@pytest.mark.parametrize(
    ("own", "links"),
    [
        pytest.param({"snr_db": -10}, {}, id="weak echo"),
        pytest.param({"snr_db": 20}, {"offset_hz": 2000}, id="strong echo, carrier offsets"),
        pytest.param({"snr_db": 10, "ofdm": WIFI, "spectrum": UNEVEN}, {"spectrum": UNEVEN}, id="uneven spectra"),
        pytest.param({"snr_db": 20}, {"direct_db": -200}, id="echoes only"),
        pytest.param({"snr_db": 10}, {"first_tap": (12, 18), "offset_hz": 500}, id="taps past the prefix"),
    ],
)
def test_cancellation_gives_back_the_estimate_without_interference(rng, own, links):
    """Cancellation adds an error that is independent of the noise's, so the two estimates' distance is the excess."""
    excess = []
    for _ in range(40):
        frame = draw_frame(rng, delay_samples=2.7, velocity_mps=12, **own)
        alone = find_targets(frame.samples, frame.sent, 1.0, frame.ofdm, ReceiverSettings())
        others = add_other_devices(rng, frame, **links)
        found = find_targets(frame.samples, frame.sent, 1.0, frame.ofdm, ReceiverSettings(), others)
        shifts = [found.range_m - alone.range_m, found.velocity_mps - alone.velocity_mps]
        excess.append(np.square(shifts) / frame.bounds())
    assert (np.mean(excess, 0) < ALLOWED_EXCESS).all()


def test_the_direct_links_hide_the_target_without_cancellation(rng):
    frame = draw_frame(rng, 10, 2.7, 12)
    others = add_other_devices(rng, frame)
    arguments = frame.samples, frame.sent, 1.0, OFDM, ReceiverSettings(1e-3)
    assert len(find_targets(*arguments)) == 0
    assert len(find_targets(*arguments, others)) == 1


@pytest.mark.parametrize(("far_delay", "max_range_m"), [(12.6, None), (40.6, 750)])
def test_cancellation_combines_with_targets_leakage_and_long_range(rng, far_delay, max_range_m):
    settings = ReceiverSettings(1e-4, clutter_removal=True, max_range_m=max_range_m)
    for _ in range(4):
        frame = draw_frame(rng, [15, 5], [3.3, far_delay], [30, -40])
        others = add_other_devices(rng, frame, offset_hz=1000)
        frame.samples += receive(frame.sent, 5000.0, 0.02, 0, OFDM)
        found = find_targets(frame.samples, frame.sent, 1.0, OFDM, settings, others)
        assert len(found) == 2
        assert frame.errors_over_bounds(found, clutter_removal=True).max() < 5**2


def test_cancellation_is_exact_without_noise(rng):
    frame = draw_frame(rng, 0, 2.7, 25, noise=0)
    others = add_other_devices(rng, frame, offset_hz=2000)
    found = find_targets(frame.samples, frame.sent, 0.0, OFDM, ReceiverSettings(1e-3), others)
    assert found.range_m == pytest.approx(frame.range_m, abs=1e-3)
