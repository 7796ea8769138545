"""The energy scheme's estimates with the causes of error added one at a time, as in ``error_budget``."""

import numpy as np

from linksim._aircomp.schemes.energy import EnergyScheme
from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.propagation.arrivals import propagate
from linksim._channel.radios.front_end import quantise
from linksim._link.channels.uplink import UplinkChannels
from linksim._link.radios import Radios
from linksim._link.scoring.error_budget import AirCompError
from linksim._link.stages.transmit import Transmission
from linksim._link.stages.uplink import UplinkReception
from linksim._waveform.ofdm import demodulate

STEPS = 4


def estimates_by_cause(
    sent: Transmission, received: UplinkReception, scheme: EnergyScheme, uplink: UplinkChannels, radios: Radios
) -> FloatArray:
    """``[step, trial, symbol, subcarrier]``: with fading and random phases alone, and then with the noise, the
    channel's variation and the distortions. The offsets make that the real estimate."""
    ofdm, adc = scheme.ofdm, radios.access_point_adc

    def without_offsets(grid: ComplexArray) -> ComplexArray:
        assert received.noise is not None  # it is kept apart wherever the channel varies or the radios are imperfect
        return propagate(grid, uplink.paths, ofdm) + received.noise

    static = (sent.intended.transpose(0, 3, 2, 1) @ uplink.response.transpose(0, 3, 1, 2)).transpose(0, 3, 2, 1)
    with_noise = with_variation = with_distortion = received.mean_estimate
    if received.noise is not None:
        with_noise = with_variation = scheme.energies(static + demodulate(received.noise, ofdm))
        if uplink.varies.any():
            with_variation = scheme.receive(without_offsets(sent.intended))
    if radios.drift:
        with_distortion = with_variation
        if radios.distort_uplink:
            samples = without_offsets(sent.radiated)
            with_distortion = scheme.receive(quantise(samples, *(one[..., None] for one in adc)) if adc else samples)
    return np.array([scheme.energies(static), with_noise, with_variation, with_distortion])


def error_parts(measured: FloatArray, steps: FloatArray) -> AirCompError:
    """From the MSE at each of those ``steps``. The fading and the phases are this scheme's misalignment."""
    faded, noisy, varied, distorted = steps
    return AirCompError(
        measured, faded, 0 * faded, noisy - faded, varied - noisy, measured - varied, measured - distorted
    )
