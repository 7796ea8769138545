"""A transmitter's mixer and amplifier, applied to each symbol's oversampled waveform. ``front_end`` has the models."""

from typing import Any

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray, aligned_empty
from linksim._base.jit import kernel
from linksim._base.scratch import per_thread
from linksim._channel.radios.front_end import rapp_amplifier
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import Modem, new_modem, transform_rows

_USUAL_SMOOTHNESS = 2  # with it, Rapp's curve needs only square roots


def distorted(
    grid: ComplexArray,
    factor: int,
    mixer: tuple[FloatArray, FloatArray] | None,
    amplifier: tuple[FloatArray, FloatArray] | None,
    ofdm: Numerology,
) -> tuple[ComplexArray, FloatArray]:
    """The grids ``[frame, device, symbol, subcarrier]`` that are radiated, and each symbol's PAPR into the amplifier.

    ``mixer`` and ``amplifier`` are the arguments of ``iq_imbalance`` and ``rapp_amplifier``, as ``[frame, device]``.
    The waveform has ``factor`` times the sample rate, and an ideal filter then removes what lies outside the band.
    """
    (up, down), real, ones = _modems(ofdm, factor, grid.dtype), grid.real.dtype.type, np.ones(grid.shape[:2])
    ratio, phase_rad = mixer or (ones, 0 * ones)
    saturation_mw, smoothness = amplifier or (np.inf * ones, _USUAL_SMOOTHNESS * ones)
    quadrature, usual = 1j * ratio * np.exp(1j * phase_rad), smoothness == _USUAL_SMOOTHNESS
    constants = np.stack([quadrature.real, quadrature.imag, usual / saturation_mw], -1).astype(real)
    radiated, papr = np.empty_like(grid), np.empty(grid.shape[:-1], real)
    waveform = aligned_empty((ofdm.symbols, factor * ofdm.subcarriers), grid.dtype)
    for view in np.ndindex(grid.shape[:2]):
        transform_rows(grid[view], 0, waveform, up)
        _mix_and_amplify(waveform.view(real), constants[view], papr[view])
        amplified = waveform if usual[view] else rapp_amplifier(waveform, saturation_mw[view], smoothness[view])
        transform_rows(amplified, 0, radiated[view], down)
    return radiated, papr


@per_thread
def _modems(ofdm: Numerology, factor: int, dtype: np.dtype[Any]) -> tuple[Modem, Modem]:
    """To a waveform with the grid's mean power, and back."""
    samples = np.arange(size := factor * ofdm.subcarriers)
    up = new_modem(size, dtype, -ofdm.indices, samples, factor**0.5)
    return up, new_modem(size, dtype, samples, ofdm.indices, factor**-0.5)


@kernel()
def _mix_and_amplify(parts: FloatArray, constants: FloatArray, papr: FloatArray) -> None:
    """``parts[symbol]`` are interleaved. The constants are the Q branch's complex gain, and 1 / saturation."""
    real, samples = parts.dtype.type, parts.shape[1] // 2
    into_i, into_q, per_mw = constants[0], constants[1], constants[2]
    one, power = real(1), np.empty(samples, parts.dtype)
    for m in range(len(parts)):
        row, total = parts[m], real(0)
        for s in range(samples):
            i, q = row[2 * s] + into_i * row[2 * s + 1], into_q * row[2 * s + 1]
            power[s] = i * i + q * q
            total += power[s]
            drive = power[s] * per_mw
            larger = drive if drive > one else one  # so that no square overflows
            ratio = (one if drive > one else drive) / larger
            gain = one / np.sqrt(larger * np.sqrt(one + ratio * ratio))
            row[2 * s], row[2 * s + 1] = i * gain, q * gain
        highest = real(0)
        for s in range(samples):
            highest = power[s] if power[s] > highest else highest
        papr[m] = highest * samples / total if total > 0 else 1
