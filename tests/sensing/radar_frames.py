"""Frames with known targets, for the scene receiver's tests. The noise power is 1 unless stated."""

from dataclasses import dataclass

import numpy as np

from linksim._channel.paths import Paths
from linksim._channel.propagation.arrivals import propagate
from linksim._random.source import complex_normal, random_phasor
from linksim._sensing.receivers.scene.detection import find_targets
from linksim._sensing.theory.joint_bound import joint_crlbs
from linksim._waveform.numerology import Numerology
from linksim.blocks import score_detections

OFDM = Numerology()
WIFI = Numerology(null_subcarriers=(*range(-32, -26), 0, *range(27, 32)))
UNEVEN = 10 ** np.sin(np.arange(64) / 5)  # powers spread over 20 dB
UNEVEN /= UNEVEN.mean()


def draw_grid(rng, ofdm, spectrum=1.0, qpsk=False):
    shape = ofdm.symbols, ofdm.subcarriers
    data = 1j ** rng.integers(4, size=shape) if qpsk else complex_normal(rng, shape)
    return data * np.sqrt(spectrum) * ofdm.used


def receive(sent, gain, delay_samples, velocity_mps, ofdm):
    """The noiseless samples of some paths of one grid."""
    doppler_hz = 2 * np.asarray(velocity_mps, float) / ofdm.wavelength_m
    paths = Paths(gain, np.asarray(delay_samples, float) / ofdm.sample_rate_hz, doppler_hz)
    return propagate(sent[None], paths[None, None], ofdm)[0]


@dataclass
class Frame:
    ofdm: Numerology
    sent: np.ndarray
    samples: np.ndarray
    gain: np.ndarray
    range_m: np.ndarray
    velocity_mps: np.ndarray
    snr: np.ndarray

    def bounds(self, clutter_removal=False):
        return joint_crlbs(
            self.snr, self.range_m, self.velocity_mps, np.angle(self.gain), self.ofdm, clutter_removal=clutter_removal
        )

    def errors_over_bounds(self, found, clutter_removal=False):
        """``[range or velocity, target]``: squared errors over their bounds. No target may be missed."""
        index = score_detections(
            found.range_m, found.velocity_mps, self.range_m, self.velocity_mps, self.ofdm
        ).detection
        assert (index >= 0).all()
        errors = [found.range_m[index] - self.range_m, found.velocity_mps[index] - self.velocity_mps]
        return np.square(errors) / self.bounds(clutter_removal)


def draw_frame(rng, snr_db=(), delay_samples=(), velocity_mps=(), *, ofdm=OFDM, spectrum=1.0, qpsk=False, noise=1.0):
    """One frame with a target of random phase for each SNR, which is per resource element."""
    snr_db, delay_samples, velocity_mps = (np.array(v, float, ndmin=1) for v in (snr_db, delay_samples, velocity_mps))
    sent = draw_grid(rng, ofdm, spectrum, qpsk)
    gain = 10 ** (snr_db / 20) * random_phasor(rng, snr_db.shape)
    samples = np.sqrt(noise) * complex_normal(rng, (ofdm.frame_samples,))
    if len(gain):
        samples += receive(sent, gain, delay_samples, velocity_mps, ofdm)
    snr = np.abs(gain[:, None]) ** 2 * spectrum * ofdm.used
    return Frame(ofdm, sent, samples, gain, delay_samples * ofdm.range_cell_m, velocity_mps, snr)


def add_other_devices(rng, frame, *, count=4, direct_db=45.0, first_tap=(0, 4), offset_hz=0.0, spectrum=1.0):
    """Add each device's four-tap direct link and one bistatic echo per target, and return their grids."""
    ofdm, targets = frame.ofdm, len(frame.gain)
    others = np.array(
        [draw_grid(rng, ofdm, rng.permutation(np.ones(ofdm.subcarriers) * spectrum)) for _ in range(count)]
    )
    for grid in others:
        offset_mps = rng.uniform(-1, 1) * offset_hz * ofdm.wavelength_m / 2
        taps = np.abs(frame.gain).max() * 10 ** (direct_db / 20) * complex_normal(rng, (4,)) / 2
        frame.samples += receive(grid, taps, rng.integers(*first_tap) + np.arange(4), offset_mps, ofdm)
        delays = frame.range_m / ofdm.range_cell_m + rng.uniform(-1, 1, targets)
        velocities = frame.velocity_mps * rng.uniform(-0.2, 1, targets) + offset_mps
        frame.samples += receive(grid, frame.gain * random_phasor(rng, (targets,)), delays, velocities, ofdm)
    return others


def assert_on_bound(draw, settings, trials=200):
    """Every target is found, and its mean squared errors are within 3.5 standard errors of the bounds."""
    ratios = []
    for _ in range(trials):
        frame = draw()
        found = find_targets(frame.samples, frame.sent, 1.0, frame.ofdm, settings)
        ratios.append(frame.errors_over_bounds(found, settings.clutter_removal))
    np.testing.assert_allclose(np.mean(ratios, 0), 1, atol=3.5 * np.sqrt(2 / trials))
