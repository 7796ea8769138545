"""Cooperative successive interference cancellation (SIC): subtracting the signals of devices whose grids are known."""

import copy
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from linksim._sensing.model.echo_model import power, to_body
from linksim._sensing.receivers.scene.frame_tiles import Tiles, column_energy, column_products, energy
from linksim._sensing.receivers.scene.known_grid import KnownGrid
from linksim._sensing.receivers.scene.mti import ClutterSubspace
from linksim._sensing.receivers.scene.path_fit import PathFit
from linksim._sensing.receivers.scene.range_doppler import RangeDopplerSearch

# These trade time against what is left of the others. They were chosen by trial, those for crowded frames on ten
# devices that share a short one. ``scripts/scene_studies.py`` and ``tests/sensing/test_cancellation.py`` judge them.
_MAX_ROUNDS = 24
_FALSE_PATHS = 0.01  # per search; each takes two complex dimensions of noise out of the frame
_TOLERANCE = 2e-3  # share of the residual that one fit may leave unexplained
_SETTLED = 1.3  # a device takes another turn once the residual has fallen by this factor
_SETTLED_CROWDED = 1.03  # the same where the devices' models overlap enough for rounds to gain slowly
_CROWDED = 0.05  # share of the frame's dimensions that the direct links' models then take
_LATE_TAP_THRESHOLD = 10.0  # power over noise, which noise passes at one tap in e¹⁰ = 22,000
_SPREAD_SAMPLES = 8  # how far past the search range another device's paths are sought


class Sender:
    """A device's grid, with what every receiver that cancels it needs. ``max_delay`` is the end of their own search."""

    def __init__(self, grid: KnownGrid, max_delay: float) -> None:
        self.grid, self.max_delay = grid, max_delay
        self.reach = max(max_delay, grid.ofdm.cyclic_prefix) + _SPREAD_SAMPLES

    @cached_property
    def direct_link(self) -> ClutterSubspace:
        return ClutterSubspace(self.grid, None, smooth=True)

    @cached_property
    def search(self) -> RangeDopplerSearch:
        return self.new_search(self.reach, self.max_delay > self.grid.ofdm.cyclic_prefix)

    def new_search(self, reach: float, past_prefix: bool) -> RangeDopplerSearch:
        return RangeDopplerSearch(self.grid, reach, past_prefix=past_prefix, oversampling=2)


def cancel_others(
    body: Tiles, sent: Sender, others: Sequence[Sender], *, max_echoes: int, clutter_removal: bool, noise_floor: float
) -> Tiles:
    """``body`` without the direct links and bistatic echoes of the ``others``.

    Independent data make the devices' signals nearly orthogonal, so they are fitted in turn, each to what the
    rest leave, and every round gains tens of dB. The device's own returns take their turn too, so that they do not
    disturb the other fits, but stay in the result. The noise is taken to be white.
    """
    own = _Transmitter(sent, max_echoes, noise_floor, own=True)
    if clutter_removal:
        own.fit.add_static(ClutterSubspace(sent.grid, None, smooth=False))
    transmitters = [_Transmitter(other, max_echoes, noise_floor, own=False) for other in others if other.grid.usable]
    transmitters.insert(0 if clutter_removal else len(transmitters), own)

    crowded = len(others) * (sent.grid.ofdm.cyclic_prefix + _SPREAD_SAMPLES) > _CROWDED * sent.grid.size
    residual, left, settled = body, energy(body), _SETTLED_CROWDED if crowded else _SETTLED
    for round_index in range(_MAX_ROUNDS):
        for transmitter in transmitters:
            if not transmitter.is_settled(left, settled):
                # Echoes stay hidden until the direct links have been fitted twice.
                residual = transmitter.take_turn(residual, seek_echoes=round_index >= 2)
                left = energy(residual)
        if all(transmitter.is_settled(left, settled) for transmitter in transmitters):
            break
    return residual + own.signal


class _Transmitter:
    """One device's share of the received body.

    Another device's strongest arrival sets the Doppler of a response over all delays, which holds its direct link
    whatever the number of taps. What moves differently is added path by path.
    """

    def __init__(self, sender: Sender, max_echoes: int, noise_floor: float, own: bool) -> None:
        self._sender, self._own, self._max_echoes = sender, own, max_echoes
        reach = sender.max_delay if own else sender.reach
        self.fit = PathFit(sender.grid, reach, noise_floor)
        self._search = sender.new_search(reach, reach > sender.grid.ofdm.cyclic_prefix) if own else sender.search
        self.signal: Tiles | float = 0.0
        self._fruitless_at = math.inf
        self._has_late_taps = False

    def is_settled(self, left: float, factor: float) -> bool:
        """Whether the last search found nothing, in a residual with less than ``factor`` times the energy ``left``."""
        return self._fruitless_at < factor * max(left, self.fit.noise_floor * self.fit.sent.size)

    def take_turn(self, residual: Tiles, seek_echoes: bool) -> Tiles:
        """The residual after fitting this device again."""
        fit = self.fit
        if self._own and fit.static is None and not seek_echoes:
            return residual
        body, tolerance = residual + self.signal, _TOLERANCE * fit.sent.size
        if fit.static is None and not self._own:
            peak = self._search.strongest(fit.sent.transforms.to_grid(body), fit.noise_floor, notched=False)
            if peak is None or not peak.passes_cfar(_FALSE_PATHS):
                self._fruitless_at = energy(residual)
                return residual
            fit.add_static(copy.copy(self._sender.direct_link), peak.doppler)  # late taps are this receiver's own
        fit.refine(body, tolerance)
        self._fruitless_at = math.inf
        if seek_echoes and self._grow():
            fit.refine(body, tolerance)
        elif seek_echoes:
            self._fruitless_at = energy(fit.residual)
        residual = fit.residual_body()
        self.signal = body - residual
        return residual

    def _grow(self) -> bool:
        """Add to the model what stands out of its residual; false if nothing does."""
        fit = self.fit
        if fit.static is not None and not (self._own or self._has_late_taps) and _shows_late_taps(fit):
            self._has_late_taps, self._search = True, self._sender.new_search(self._sender.reach, True)
            if fit.static.has_room(_SPREAD_SAMPLES):
                first = fit.sent.ofdm.cyclic_prefix + 1
                fit.static.add_taps(range(first, first + _SPREAD_SAMPLES))
                return True
        if fit.absorb_late_static(self._search, crowded=True):
            return True
        if len(fit.paths.delay) >= self._max_echoes:
            return False
        peak = self._search.strongest(fit.residual, fit.noise_floor, notched=fit.static is not None)
        if peak is None or not peak.passes_cfar(_FALSE_PATHS):
            return False
        fit.add_path(peak.delay, peak.doppler)
        return True


def _shows_late_taps(fit: PathFit) -> bool:
    """Whether the residual holds a path that comes just after the prefix.

    The nearest ones leave only the previous symbol's end, in each body's first sample. Later ones correlate too.
    """
    residual, ofdm = fit.residual, fit.sent.ofdm
    noise = np.maximum(column_energy(residual), fit.noise_floor * ofdm.symbols)
    # The sum over the subcarriers is each body's first sample. White noise gives it the energy noise.sum().
    if energy(np.ones(ofdm.subcarriers) @ residual.reshape(len(residual), ofdm.subcarriers, -1)) > 2 * noise.sum():
        return True
    delays = ofdm.cyclic_prefix + 1 + np.arange(_SPREAD_SAMPLES)
    taps = to_body(column_products(residual[None], fit.sent.tiles)[0])[delays % ofdm.subcarriers]
    return bool(power(taps).max() * fit.sent.size > _LATE_TAP_THRESHOLD * noise @ fit.sent.tone_energy)
