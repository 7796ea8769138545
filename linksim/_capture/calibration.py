"""Measuring the gains of an array's chains from an echo whose angle is known."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray
from linksim._base.errors import InputError
from linksim._capture.estimation import Findings
from linksim._capture.plane_waves import Wavefront

_LEAST_SNR = 100.0  # of each antenna's gain, whose phase is then known to 4°


class Calibration(NamedTuple):
    gains: ComplexArray  # [antenna], of the mean power 1 and with the first one real
    angle_error_deg: float  # the standard deviation that their noise gives an angle near broadside


def measure_gains(found: Findings, angle_deg: float) -> Calibration:
    """From the strongest echo, other than any leakage."""
    fit, line = found.reception.fit, found.reception.receiver.line
    sizes = np.where(np.arange(len(fit.delay)) == found.leakage, 0, np.linalg.norm(fit.gain, axis=1))
    if not sizes.any():
        raise InputError("--known-angle: no echo was found to measure the gains from. Check the recording.")
    wavefront, sine = Wavefront.of(fit, int(sizes.argmax())), np.sin(np.radians(angle_deg))
    snr = (
        np.abs(wavefront.gain) ** 2
        * wavefront.live
        / np.maximum(np.linalg.pinv(wavefront.information).diagonal().real, 1e-300)
    )
    if snr.min() < _LEAST_SNR:
        raise InputError(
            f"--known-angle: at antenna {snr.argmin()} the echo is too weak to measure its gain, or the chain is dead. "
            "Use a stronger reflector or a longer frame."
        )
    gains = wavefront.gain / line.steering(sine)
    gains = gains * np.exp(-1j * np.angle(gains[0])) / np.sqrt(np.mean(np.abs(gains) ** 2))
    error_deg = np.degrees(np.sqrt(wavefront.beam_variance) / line.aperture)
    return Calibration(gains.conj() if found.reception.frame.framing.mirrored else gains, float(error_deg))
