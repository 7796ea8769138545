"""Trying the usual mistakes in reading a recording, to see whether one of them explains it better."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from linksim._capture.echo_fit import Fit, fit_echoes, free_echoes, occupied
from linksim._capture.framing import Capture, Frame, Framing, standard_prefixes
from linksim._capture.search import Peak, likely_prefix, strongest_peak
from linksim._capture.whitening import Whitening

NOISE_PEAK_SNR = 25  # over the frame: noise alone reaches it about once in 10⁷ searches of a prefix
_WIDE_NOISE_PEAK_SNR = 35  # the same for a search of a whole recording
_BETTER = 1.02  # than the fit so far
_MOST_ALIASES = 4
_NEAR_LAGS = 4096  # the other framings are tried only so far into a longer recording
_WELL_EXPLAINED = 0.995
_FITTED, _STRADDLE = 3, 4.0  # so many of the highest peaks are fitted, since the search can read one this much too low


def better_framing(frame: Frame, fit: Fit, searched: float) -> Framing | None:
    """The framing under which one echo explains clearly more than ``fit`` does, with that echo inside its prefix.

    ``searched`` is the last delay that the receiver has covered.
    """
    total = float(np.sum(np.abs(fit.whitening(frame.received)) ** 2))
    if fit.explained > _WELL_EXPLAINED * total > 0:
        return None
    spare = frame.capture.length - frame.framing.start - frame.length
    reach = 2 * frame.ofdm.symbol_samples
    near = -reach, int(np.clip(spare, 0, _NEAR_LAGS) + reach + searched)
    peaks = [(other, strongest_peak(other, *near)) for other in _others(frame)]
    peaks.append((frame, strongest_peak(frame, -frame.framing.start - frame.length // 2, spare + frame.length // 2)))
    antennas = len(frame.received)  # without nulls, they may all hear the same interference
    best, most = None, max(_BETTER * fit.explained, fit.explained + antennas * NOISE_PEAK_SNR * fit.noise)
    for other, peak in sorted(peaks, key=lambda pair: -pair[1].energy)[:_FITTED]:
        if peak.energy * _STRADDLE < most:
            break
        aligned, found = _fitted_at(other, peak, fit.whitening, searched)
        is_new = aligned.framing != frame.framing
        # A frame that is cut wrongly smears interference onto the subcarriers that the weights take for clean.
        if found and is_new and found.explained > max(most, antennas * _WIDE_NOISE_PEAK_SNR * found.noise_under_echoes):
            best, most = aligned.framing, _BETTER * found.explained
    return best


def with_other_nr_phases(frame: Frame) -> Framing | None:
    """The framing with NR's turn of each symbol, or without it, if the frame could be NR's and was given as a grid.

    Between equal prefixes that turn is a Doppler shift's, but for the inter-carrier interference that a shift brings.
    So the two framings can differ by far less than the other mistakes do.
    """
    framing, standard = frame.framing, standard_prefixes(frame.capture.ofdm)
    if frame.capture.order is None or not standard or set(framing.prefixes) - set(standard) or len(frame.grid) < 2:
        return None
    return replace(framing, nr_phases=not framing.nr_phases, aliases=0)


def arrival_margin(frame: Frame) -> int:
    """How many samples before an echo a frame begins that is moved to it."""
    return min(2, frame.ofdm.cyclic_prefix // 2)


def _fitted_at(frame: Frame, peak: Peak, whitening: Whitening, searched: float) -> tuple[Frame, Fit | None]:
    inside = 0 <= peak.lag <= searched
    if inside and occupied(frame)[0].any():
        fit = fit_echoes(frame, free_echoes([peak.lag], [peak.doppler]), whitening, False)
        if -0.25 < fit.delay[0] <= searched:
            return frame, fit
    shift = peak.lag - arrival_margin(frame)
    moved = Frame(frame.capture, replace(frame.framing, start=frame.framing.start + shift))
    return moved, fit_echoes(moved, free_echoes([peak.lag - shift], [peak.doppler]), whitening, False) if occupied(
        moved
    )[0].any() else None


def _others(frame: Frame) -> Iterator[Frame]:
    capture, framing = frame.capture, frame.framing
    changes: list[dict[str, Any]] = [{"mirrored": not framing.mirrored}]
    if len(frame.grid) > 1:
        aliases = range(-_MOST_ALIASES, _MOST_ALIASES + 1)
        changes += [{"aliases": count} for count in aliases if count != framing.aliases]
    if capture.order is not None:
        patterns = [{"prefixes": pattern} for pattern in _patterns(frame, capture) if pattern != framing.prefixes]
        reordered = {"other_order": not framing.other_order}
        changes += [reordered, *patterns, *(pattern | reordered for pattern in patterns[:2])]
        if standard := standard_prefixes(capture.ofdm):
            cellular = [{"half_shift": not framing.half_shift}, {"nr_phases": not framing.nr_phases}]
            also: list[dict[str, Any]] = [
                {},
                *([{"prefixes": standard}] if len(framing.prefixes) == 1 else []),
                reordered,
            ]
            changes += [change | more for change in cellular for more in also]
    return (Frame(capture, replace(framing, **change)) for change in changes)


def _patterns(frame: Frame, capture: Capture) -> list[tuple[int, ...]]:
    """The likeliest first. Once the longer prefixes are found, each place for them is tried."""
    tones, prefixes, standard = frame.tones, frame.framing.prefixes, standard_prefixes(capture.ofdm)
    if len(set(prefixes)) > 1:
        return [(*prefixes[turn:], *prefixes[:turn]) for turn in range(1, min(len(prefixes), 56))]
    even = [likely_prefix(frame), prefixes[0] - 1, prefixes[0] + 1, 0, *(tones // part for part in (4, 8, 16, 32))]
    patterns = [standard, (standard[-1],)] if standard else []
    return list(
        dict.fromkeys([*patterns[:1], *((p,) for p in even if p is not None and 0 <= p <= tones), *patterns[1:]])
    )
