"""Estimates, and bounds estimated with them, from one recorded frame."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.units import SPEED_OF_LIGHT_MPS
from linksim._channel.paths import Paths
from linksim._channel.propagation import propagate
from linksim._sensing.estimator import estimate_target, matched_estimate
from linksim._sensing.joint_bound import joint_crlbs
from linksim._sensing.periodogram import without_static
from linksim._sensing.scene_receiver import ReceiverSettings, find_targets
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate

_UNEVEN = 1.5  # a residual whose spectrum varies this much more than white noise would is used for weights


class CaptureEstimate(NamedTuple):
    """Arrays ``[target]``. The bounds use the echo strengths and the disturbance found in the capture."""

    range_m: FloatArray
    velocity_mps: FloatArray
    range_crlb_m2: FloatArray
    velocity_crlb_m2s2: FloatArray
    sinr: FloatArray


def estimate_capture(
    samples: ComplexArray,
    sent: ComplexArray,
    ofdm: Numerology,
    settings: ReceiverSettings,
    disturbance_mw: FloatArray | None,
) -> CaptureEstimate:
    """Run the simulator's receiver. Without ``disturbance_mw[subcarrier]``, a first pass finds it if it is uneven."""
    known = np.ones(ofdm.subcarriers) if disturbance_mw is None else disturbance_mw
    ranges, speeds = _receive(samples, sent, ofdm, settings, known * (disturbance_mw is not None))
    gains, residual = _fit(samples, sent, ranges, speeds, ofdm, settings.clutter_removal)
    used = residual[ofdm.used]
    if disturbance_mw is None and used.var() > (_UNEVEN * used.mean()) ** 2 / ofdm.symbols:
        known = residual
        ranges, speeds = _receive(samples, sent, ofdm, settings, known)
        gains, residual = _fit(samples, sent, ranges, speeds, ofdm, settings.clutter_removal)
    known = np.maximum(known, 1e-12 * known.max()) if known.any() else np.ones_like(known)
    level = known * max(float(np.mean((residual / known)[ofdm.used])), 1e-100)
    sinr = np.abs(gains[:, None]) ** 2 * np.mean(np.abs(sent) ** 2, axis=0) / level * ofdm.used
    if not len(ranges):
        return CaptureEstimate(ranges, speeds, ranges, speeds, ranges)
    crlbs = joint_crlbs(sinr, ranges, speeds, np.angle(gains), ofdm, clutter_removal=settings.clutter_removal)
    return CaptureEstimate(ranges, speeds, *crlbs, sinr.sum(-1) / ofdm.used_count)


def _receive(
    samples: ComplexArray, sent: ComplexArray, ofdm: Numerology, settings: ReceiverSettings, disturbance_mw: FloatArray
) -> tuple[FloatArray, FloatArray]:
    if settings.false_alarm_rate or settings.clutter_removal or settings.max_range_m:
        found = find_targets(samples, sent, disturbance_mw, ofdm, settings)
        return found.range_m[np.isfinite(found.range_m)], found.velocity_mps[np.isfinite(found.range_m)]
    if settings.weighted:
        one = estimate_target(samples, sent, ofdm, disturbance_mw)
    else:
        size = np.sqrt(np.mean(np.abs(sent) ** 2, axis=0))
        one = matched_estimate(samples, sent / np.where(size > 1e-5 * size.max(), size, np.inf), size, ofdm)
    return one.range_m[None], one.velocity_mps[None]


def _fit(
    samples: ComplexArray, sent: ComplexArray, ranges: FloatArray, speeds: FloatArray, ofdm: Numerology, static: bool
) -> tuple[ComplexArray, FloatArray]:
    """The echoes' least-squares gains, and the power that is left on each subcarrier."""
    paths = Paths(1.0, 2 * ranges / SPEED_OF_LIGHT_MPS, 2 * speeds / ofdm.wavelength_m)[:, None, None]
    echoes = propagate(sent[None], paths, ofdm) if len(ranges) else np.zeros((0, ofdm.frame_samples))
    grids = demodulate(np.concatenate([samples[None], echoes.astype(samples.dtype)]), ofdm).astype(complex) * ofdm.used
    if static:
        grids = without_static(grids, sent)
    gains = np.linalg.lstsq(grids[1:].reshape(len(ranges), sent.size).T, grids[0].ravel())[0]
    return gains, np.mean(np.abs(grids[0] - np.tensordot(gains, grids[1:], 1)) ** 2, axis=0)
