"""The echoes that a designer expects, from the tracker's forecast alone."""

from collections.abc import Iterator

import numpy as np

from linksim._base.arrays import BoolArray, IntArray
from linksim._base.units import SPEED_OF_LIGHT_MPS
from linksim._channel.geometry import MeanPaths
from linksim._channel.models.scatterers import Fluctuation
from linksim._link.planning.knowledge import ExpectedEchoes
from linksim._sensing.fusion.model import RANGE, SINE, SPEED
from linksim._sensing.tracking.tracker import Forecast
from linksim._waveform.numerology import Numerology


def tracked_echoes(
    forecast: Forecast, heeded: BoolArray, ofdm: Numerology
) -> Iterator[tuple[IntArray, IntArray, ExpectedEchoes]]:
    """For each number of tracks: the episodes that have it, their tracks' slots, and the echoes.

    An episode that is not ``heeded`` has none. A speed is taken one deviation nearer to 0, where clutter removal costs
    more. A bistatic echo has the geometric mean of the two devices' own.
    """
    order = np.lexsort((forecast.slot, forecast.episode))
    counts = np.bincount(forecast.episode, minlength=len(heeded)) * heeded
    for count in np.unique(counts):
        episodes = np.flatnonzero(counts == count)
        rows = order[np.searchsorted(forecast.episode[order], episodes)[:, None] + np.arange(count)]
        values, deviations, mean_gain, sure_gain = (one[rows].swapaxes(1, 2) for one in forecast[2:])
        range_m, closing_mps = values[..., RANGE], values[..., SPEED]
        closing_mps = np.sign(closing_mps) * np.maximum(np.abs(closing_mps) - deviations[..., SPEED], 0)
        is_own = np.eye(range_m.shape[1], dtype=bool)[..., None]
        paths = MeanPaths(
            np.minimum(np.where(is_own, sure_gain[:, None], np.sqrt(mean_gain[:, None] * mean_gain[:, :, None])), 1),
            (range_m[:, None] + range_m[:, :, None]) / SPEED_OF_LIGHT_MPS,
            (closing_mps[:, None] + closing_mps[:, :, None]) / ofdm.wavelength_m,
        )
        sine = values[..., SINE] if values.shape[-1] > SINE else 0 * range_m
        yield episodes, forecast.slot[rows], ExpectedEchoes(paths, range_m, closing_mps, sine, (Fluctuation(),) * count)
