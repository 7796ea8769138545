"""What a receiver's detector makes of an echo on a flat spectrum, as a table over its SINR."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._base.units import from_db
from linksim._channel.models.scatterers import Fluctuation
from linksim._sensing.model.windows import Window, subcarrier_taper, taper
from linksim._sensing.receivers.array.detection import EDGE_CELLS
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.theory.cfar import chance_to_pass, nominal_region, window_efficiency

_LOWEST_DB, _HIGHEST_DB, _STEP_DB = -20, 70, 0.025
_NOTCH_CELLS = 8  # of speed, past which clutter removal takes under 0.2% of an echo
_SINR_DB = np.arange(_LOWEST_DB, _HIGHEST_DB, _STEP_DB)
_RISE_DB = np.arange(_LOWEST_DB, 45, 0.2)  # where a steady echo's probability is worked out


class DetectionCurve(NamedTuple):
    """Over the mean SINR that is summed over the frame and the antennas, at the places that ``place_of`` gives."""

    steady: FloatArray  # the probability of detection without the fluctuation
    probability: FloatArray  # and with it
    weakness: FloatArray  # the mean of 1/fade in the frames that detect it, times that probability

    @staticmethod
    def place_of(sinr: FloatArray) -> IntArray:
        bounded = np.clip(sinr, from_db(_LOWEST_DB), from_db(_SINR_DB[-1]), dtype=np.float32)
        return (np.log10(bounded) * np.float32(10 / _STEP_DB) + np.float32(0.5 - _LOWEST_DB / _STEP_DB)).astype(np.intp)


@lru_cache(maxsize=16)
def detection_curve(receiver: Receiver, fluctuation: Fluctuation) -> DetectionCurve:
    """An echo that is too weak for the table is never detected: what passes in its place is a false alarm."""
    ofdm, settings = receiver.ofdm, receiver.settings
    assert settings.false_alarm_rate is not None
    region = nominal_region(ofdm, receiver.window, receiver.reach_m, settings.clutter_removal, 1.0, receiver.antennas)
    # A window narrows the noise's slopes more than the echo's peak, which then gains less from them.
    along, time = taper(receiver.window, 101), np.linspace(-1, 1, 101)
    freedom = np.average(time**2, weights=along**2) / np.average(time**2, weights=along)
    snr = from_db(_RISE_DB) * window_efficiency(receiver.window, ofdm)
    rise = chance_to_pass(snr, region, settings.false_alarm_rate, freedom=float(freedom))
    fades, weights = fluctuation.fades()
    faded = np.interp(_SINR_DB[:, None] + 10 * np.log10(np.r_[1, fades]), _RISE_DB[1:], rise[1:].clip(0, 1), left=0)
    faded[0], weights = 0, weights / weights.sum()
    return DetectionCurve(faded[:, 0], (faded[:, 1:] @ weights).clip(0, 1), faded[:, 1:] @ (weights / fades))


def search_share(receiver: Receiver, range_m: FloatArray, closing_mps: FloatArray) -> FloatArray:
    """The share of an echo's SINR that the search keeps, beyond the loss of its window that the curve has."""
    ofdm, points = receiver.ofdm, 4 if receiver.antennas == 1 else 2  # of the search's map, in a cell
    past = range_m / ofdm.range_cell_m - np.ceil(receiver.search_end * points - 1e-9) / points
    share = np.sinc(2 * closing_mps / (ofdm.wavelength_m * ofdm.spacing_hz)) ** 2 * receiver.covers(
        0 * past, closing_mps
    )
    share *= np.interp(past, *_kept_past_end(receiver), right=0.0)
    if not receiver.settings.clutter_removal:
        return share
    cells, kept = _kept_by_notch(ofdm.symbols, receiver.window)
    found = np.interp(np.abs(closing_mps) / ofdm.velocity_cell_mps, cells, kept, right=1.0)
    return share * found**2


@lru_cache(maxsize=16)
def _kept_past_end(receiver: Receiver) -> tuple[FloatArray, FloatArray]:
    """Cells past the search's end, and the share of an echo's peak that shows inside. They go as far as a detection
    still counts as that echo's."""
    ofdm, cells = receiver.ofdm, np.linspace(0, EDGE_CELLS + 1, 301)
    across = subcarrier_taper(receiver.window, ofdm)
    lobes = np.abs(np.exp(2j * np.pi * np.outer(cells, ofdm.indices) / ofdm.subcarriers) @ across / across.sum()) ** 2
    counts = cells <= (EDGE_CELLS if receiver.antennas > 1 else 1)
    return cells[counts], np.maximum.accumulate(lobes[::-1])[::-1][counts]


@lru_cache(maxsize=16)
def _kept_by_notch(symbols: int, window: Window) -> tuple[FloatArray, FloatArray]:
    """Speeds in cells, and the highest peak's amplitude over that without clutter removal. What is left of a slow echo
    lies at the frame's ends, so a window takes most of it."""
    cells, along = np.linspace(0, min(_NOTCH_CELLS, symbols / 2), 20 * _NOTCH_CELLS + 1), taper(window, symbols)

    def without_static(speeds: FloatArray, weights: FloatArray | float) -> ComplexArray:
        turning = weights * np.exp(2j * np.pi * np.outer(speeds, np.arange(symbols) / symbols))
        return turning - turning.mean(-1, keepdims=True)

    references = without_static(np.arange(-1, _NOTCH_CELLS + 1, 0.05) + 0.025, along)
    peaks = np.abs(without_static(cells, 1.0) @ references.conj().T) / (np.linalg.norm(references, axis=-1) + 1e-100)
    return cells, peaks.max(-1) * np.linalg.norm(along) / along.sum()
