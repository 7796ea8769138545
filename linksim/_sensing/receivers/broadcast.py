"""Ranging with correlated data, from a device's own data and the access point's broadcast estimate.

Where the devices' data are correlated, the others' echoes look like a device's own. The estimate less the device's own
share in it is the others' sum, O. On each subcarrier, the device correlates with the part of its data that is
orthogonal to O, and to O times the time, which allows for a small Doppler shift between the echoes.
"""

import numpy as np

from linksim._base.arrays import ComplexArray
from linksim._sensing.reports import RadarCapture
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate, modulate, precode


def with_own_reference(
    capture: RadarCapture, estimate: ComplexArray, own_share: ComplexArray, ofdm: Numerology, clutter_removal: bool
) -> RadarCapture:
    """The capture with that part in place of the data. ``estimate`` is ``[frame, symbol, subcarrier]``."""
    others = _unit(estimate[:, None] - own_share[:, :, None] * capture.data)
    time = np.linspace(-1, 1, ofdm.symbols, dtype=others.real.dtype)[:, None]
    basis = others, _unit(_without(others * time, others))
    data, samples = _without(capture.data, *basis), capture.samples
    if clutter_removal:  # a static return must be a multiple of the new reference, or some of it would stay
        samples = modulate(_without(demodulate(samples, ofdm), *(unit[:, :, None] for unit in basis)), ofdm)
    reference = precode(data, capture.precoder)
    kept, whole = ((np.abs(grid) ** 2).sum((-2, -1), dtype=float) for grid in (reference, capture.sent))
    loss = np.divide(whole, kept, out=np.ones_like(kept), where=kept > 0)[..., None]
    spectrum = capture.spectrum._replace(unit_variances=capture.spectrum.unit_variances * loss)
    return RadarCapture(samples, reference, data, capture.precoder, spectrum)


def _unit(grid: ComplexArray) -> ComplexArray:
    length = np.linalg.norm(grid, axis=-2, keepdims=True)
    return grid / np.where(length > 1e-15, length, np.inf)


def _without(grid: ComplexArray, *basis: ComplexArray) -> ComplexArray:
    for unit in basis:
        grid = grid - unit * (unit.conj() * grid).sum(-2, keepdims=True)
    return grid
