"""How a receiver with one antenna measures its noise and interference, when it is not told them.

It first weights each subcarrier by all the power that it hears there, finds the echoes, and then measures what they
leave. The weights depend on the power of the samples and not on their phases, so the false-alarm rate is kept.
"""

from dataclasses import replace

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._sensing.model.array_model import unit_echoes
from linksim._sensing.model.tone_sums import mti_filter
from linksim._sensing.receivers.cancelled import cancelled_grids
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.reports import RadarCapture
from linksim._sensing.theory.bounds import unit_crlbs


def with_measured_disturbance(receiver: Receiver, capture: RadarCapture) -> RadarCapture:
    """Of the capture's spectrum, only the power that the device sends is used."""
    ofdm, notched = receiver.ofdm, receiver.settings.clutter_removal

    def moving(grids: ComplexArray, sent: ComplexArray) -> ComplexArray:
        return mti_filter(grids, sent) if notched else grids

    def measured(grids: ComplexArray) -> RadarCapture:
        power_mw = capture.spectrum.power_mw
        level_mw = (np.abs(grids) ** 2).sum(-2, dtype=float) / (ofdm.symbols - notched)
        known = receiver.known_spectrum(power_mw, level_mw, unit_crlbs(power_mw, level_mw, ofdm), np.zeros(len(grids)))
        return capture._replace(spectrum=known._replace(weights=known.weights.astype(grids.real.dtype)))

    grids = moving(cancelled_grids(receiver, capture)[:, :, 0], capture.sent)
    first = measured(grids)
    found = replace(receiver, settings=replace(receiver.settings, weighted=True)).receive(first)
    places = np.stack([found.range_m / ofdm.range_cell_m, found.velocity_mps / ofdm.velocity_cell_mps], -2)
    for view in np.ndindex(grids.shape[:2]):
        if (own := places[view][:, np.isfinite(places[view]).all(0)]).size:
            echoes = moving(unit_echoes(capture.sent[view][None], own[None], ofdm)[0], capture.sent[view])
            grids[view] -= _fitted(grids[view], echoes, first.spectrum.weights[view])
    return measured(grids)


def _fitted(grid: ComplexArray, echoes: ComplexArray, weights: FloatArray) -> ComplexArray:
    rows = echoes.reshape(len(echoes), -1).astype(complex)
    weighted = (echoes * weights).reshape(rows.shape).conj()
    return (np.linalg.lstsq(weighted @ rows.T, weighted @ grid.ravel().astype(complex))[0] @ rows).reshape(grid.shape)
