"""Cooperative cancellation: estimating and subtracting the signals of devices whose grids are known."""

from linksim._base.arrays import ComplexArray
from linksim._sensing.echo_model import EchoModel, energy, power, to_grid
from linksim._sensing.path_fit import PathFit
from linksim._sensing.range_doppler import RangeDopplerSearch

_MAX_ROUNDS = 12
_FALSE_PATHS = 0.01  # per search; each takes two complex dimensions of noise out of the frame
_TOLERANCE = 3.0  # misfit left by one fit, in noise powers of one element
_SETTLED = 0.02  # a round that lowers the residual by less than this share is the last
_SPREAD_SAMPLES = 8  # how far past the search range another device's paths are sought


def cancel_others(
    body: ComplexArray,
    sent: ComplexArray,
    others: ComplexArray,
    model: EchoModel,
    *,
    max_delay: float,
    max_echoes: int,
    clutter_removal: bool,
    floor: float,
) -> ComplexArray:
    """``body`` without the direct links and bistatic echoes of ``others[device, symbol, subcarrier]``.

    Independent data make the devices' signals nearly orthogonal, so they are fitted in turn, each to what the
    rest leave, and every round gains tens of dB. The device's own returns take their turn too, so that they do not
    disturb the other fits, but stay in the result. The noise is taken to be white.
    """
    own = _Transmitter(sent, model, max_delay, max_echoes, floor, own=True)
    if clutter_removal:
        own.fit.add_static()
    transmitters = [_Transmitter(grid, model, max_delay, max_echoes, floor, own=False) for grid in others if grid.any()]
    transmitters.insert(0 if clutter_removal else len(transmitters), own)

    residual = body
    for round_index in range(_MAX_ROUNDS):
        before, grown = energy(residual), False
        for transmitter in transmitters:
            # Echoes stay hidden until the direct links have been fitted twice.
            residual, grew = transmitter.take_turn(residual, seek_echoes=round_index >= 2)
            grown |= grew
        lowered = before - energy(residual) > _SETTLED * max(before, floor * body.size)
        if round_index >= 2 and not (grown or lowered):
            break
    return residual + own.signal


class _Transmitter:
    """One device's share of the received body.

    Another device's strongest arrival sets the Doppler of a response over all delays, which holds its direct link
    whatever the number of taps. What moves differently is added path by path.
    """

    def __init__(
        self, sent: ComplexArray, model: EchoModel, max_delay: float, max_echoes: int, floor: float, own: bool
    ) -> None:
        self._own, self._max_echoes = own, max_echoes
        self._reach = max_delay if own else max(max_delay, model.ofdm.cyclic_prefix) + _SPREAD_SAMPLES
        self.fit = PathFit(sent, model, self._reach, floor)
        self._search = self._new_search(past_prefix=max_delay > model.ofdm.cyclic_prefix)
        self.signal: ComplexArray | float = 0.0

    def take_turn(self, residual: ComplexArray, seek_echoes: bool) -> tuple[ComplexArray, bool]:
        """The residual after fitting this device again, and whether its model grew."""
        fit, grew = self.fit, False
        body = residual + self.signal
        if fit.static is None and not self._own:
            peak = self._search.strongest(to_grid(body), fit.floor, notched=False)
            if peak is None or peak.false_alarms > _FALSE_PATHS:
                return residual, False
            fit.add_static(smooth=True, doppler=peak.doppler)
            grew = True
        elif fit.static is None and not seek_echoes:
            return residual, False
        fit.refine(body, _TOLERANCE)
        if seek_echoes:
            grew |= self._grow(body, residual)
        residual = fit.residual_body()
        self.signal = body - residual
        return residual, grew

    def _grow(self, body: ComplexArray, residual: ComplexArray) -> bool:
        fit = self.fit
        if not (self._own or self._search.past_prefix) and _starts_loud(residual):
            self._search = self._new_search(past_prefix=True)
        if fit.absorb_late_static(self._search):
            fit.refine(body, _TOLERANCE)
            return True
        if len(fit.paths.delay) >= self._max_echoes:
            return False
        peak = self._search.strongest(fit.residual, fit.floor, notched=fit.static is not None)
        if peak is None or peak.false_alarms > _FALSE_PATHS:
            return False
        fit.add_path(peak.delay, peak.doppler)
        fit.refine(body, _TOLERANCE)
        return True

    def _new_search(self, past_prefix: bool) -> RangeDopplerSearch:
        return RangeDopplerSearch(self.fit.sent, self.fit.model, self._reach, past_prefix=past_prefix, oversampling=2)


def _starts_loud(residual: ComplexArray) -> bool:
    """Whether the bodies' first samples stand out, as they do when a path comes after the prefix."""
    return bool(power(residual[:, 0]).mean() > 2 * energy(residual) / residual.size)
