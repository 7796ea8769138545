"""Estimating from a capture: receive it as it was described, and again in any way that explains it clearly better."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim._base.errors import InputError
from linksim._capture.echo_fit import fit_echoes, free_echoes, occupied
from linksim._capture.framing import Capture, Frame, Framing
from linksim._capture.other_framings import NOISE_PEAK_SNR, arrival_margin, better_framing, with_other_nr_phases
from linksim._capture.reception import Known, Reception, receive_frame
from linksim._capture.search import strongest_peak
from linksim._capture.whitening import Whitening
from linksim._sensing.receivers.settings import ReceiverSettings

_MOST_ROUNDS = 4
_DECISIVE = 6.0  # a log-likelihood ratio; chance gives the wrong one of two framings this much once in 3,000 at most
_ANY_PEAK_RATE = 1e3  # false alarms in a frame: so many that the strongest peak always passes


class Findings(NamedTuple):
    reception: Reception
    zero: float  # the received sample at which an echo from no distance would begin
    leakage: int | None  # which of the echoes it is, if it was fitted with them
    passed_over: Framing | None  # a better framing that was not taken, since the search asked for has its own answer
    rival: Reception | None = None  # with or without NR's phases, which fits as well and gives another speed


def estimate_capture(
    capture: Capture, framing: Framing, zero: float | None, settings: ReceiverSettings, known: Known
) -> Findings:
    """``zero`` is as in ``Findings``. If it is None, the strongest arrival is the leakage, and sets it."""
    from_leakage = zero is None
    if zero is None:
        framing, zero = _at_leakage(capture, framing)
    if from_leakage and not settings.clutter_removal:
        rate, most = (
            (settings.false_alarm_rate, settings.max_targets) if settings.false_alarm_rate else (_ANY_PEAK_RATE, 1)
        )
        settings = replace(settings, false_alarm_rate=rate, max_targets=most + 1)
    reception, passed_over = _received(capture, framing, settings, known), None
    for _ in range(0 if from_leakage else _MOST_ROUNDS):
        frame = reception.frame
        better = better_framing(frame, reception.without_nulls(), reception.receiver.search_end)
        if better is None:
            break
        elsewhere = replace(better, start=frame.framing.start) == frame.framing
        past_the_asked_end = settings.max_range_m and better.start > frame.framing.start
        if elsewhere and (past_the_asked_end or _stands(reception, better, settings)):
            passed_over = better
            break
        other = _received(capture, better, settings, known)
        if _share(other) <= _share(reception):
            break
        reception = other
    if not from_leakage:
        reception, rival = _with_or_without_nr_phases(reception, settings, known)
        return Findings(reception, zero, None, passed_over, rival)
    if settings.clutter_removal or not len(reception.delay):
        return Findings(reception, zero, None, passed_over)
    leakage = int(reception.fit.energy.argmax())
    return Findings(reception, framing.start + float(reception.delay[leakage]), leakage, None)


def _with_or_without_nr_phases(
    reception: Reception, settings: ReceiverSettings, known: Known
) -> tuple[Reception, Reception | None]:
    """The one that fits and, where the samples cannot tell, the other."""
    if (framing := with_other_nr_phases(reception.frame)) is None:
        return reception, None
    other = _received(reception.frame.capture, framing, settings, known)
    fit = reception.fit
    theirs = fit_echoes(other.frame, other.fit.places, fit.whitening, settings.clutter_removal)
    noise = min(fit.noise_under_echoes, theirs.noise_under_echoes)
    if max(fit.explained, theirs.explained) < 2 * NOISE_PEAK_SNR * noise:
        return reception, None
    if abs(evidence := (theirs.explained - fit.explained) / noise) > _DECISIVE:
        return other if evidence > 0 else reception, None
    if not (len(fit.doppler) and len(theirs.doppler)):
        return reception, None
    strongest = fit.energy.argmax()
    apart = theirs.doppler[theirs.energy.argmax()] - fit.doppler[strongest]
    return reception, other if apart**2 > fit.unit_crlbs[1, strongest] * fit.noise else None


def _stands(reception: Reception, stronger: Framing, settings: ReceiverSettings) -> bool:
    """Whether some echo that was found is one of its own, and not a sidelobe or a repeat of the stronger one."""
    frame, fit, moved = reception.frame, reception.fit, Frame(reception.frame.capture, stronger)
    peak = strongest_peak(moved, 0, max(moved.ofdm.cyclic_prefix, 1))
    delay = stronger.start - frame.framing.start + peak.lag
    apart = np.abs(fit.delay - delay) > 1
    places = np.hstack([fit.places[:, apart], free_echoes([delay], [peak.doppler])])
    joint = fit_echoes(frame, places, fit.whitening, settings.clutter_removal)
    return bool(np.any(joint.energy[:-1] > np.maximum(fit.energy[apart] / 2, 2 * NOISE_PEAK_SNR * fit.noise)))


def _share(reception: Reception) -> float:
    """How much of the received power is explained, without the weights, which differ between receptions."""
    left, whole = (np.sum(np.abs(grid) ** 2) for grid in (reception.fit.left, reception.frame.received))
    return float(1 - left / whole) if whole else 0.0


def _received(capture: Capture, framing: Framing, settings: ReceiverSettings, known: Known) -> Reception:
    frame = Frame(capture, framing)
    if not occupied(frame)[0].any():
        raise InputError("received: no symbol of the reference was recorded whole. Check --offset and --latency.")
    return receive_frame(frame, settings, known)


def _at_leakage(capture: Capture, framing: Framing) -> tuple[Framing, float]:
    """The framing that begins just before the strongest arrival, and that arrival's sample."""
    frame, whitening = Frame(capture, framing), Whitening.of_tones(1.0 * capture.ofdm.used, len(capture.samples))
    peak = strongest_peak(frame, -frame.length // 2, capture.length - framing.start - frame.length // 2)
    for _ in range(_MOST_ROUNDS):
        frame = Frame(capture, replace(frame.framing, start=frame.framing.start + peak.lag - arrival_margin(frame)))
        places = free_echoes([arrival_margin(frame)], [peak.doppler])[:, : int(frame.whole.any())]
        fit = fit_echoes(frame, places, whitening, False)
        if (better := better_framing(frame, fit, max(frame.ofdm.cyclic_prefix, 1))) is None:
            break
        frame = Frame(capture, better)
        peak = strongest_peak(frame, 0, max(frame.ofdm.cyclic_prefix, 1))
    if not fit.explained > 1.5 * NOISE_PEAK_SNR * len(capture.samples) * fit.noise:
        raise InputError("--latency leakage: the reference is nowhere in the received samples. Check both files.")
    if framing_of_nr := with_other_nr_phases(frame):  # the leakage is static, which tells the two apart
        other = Frame(capture, framing_of_nr)
        static = fit_echoes(other, free_echoes(fit.delay, [0.0]), whitening, False)
        if (
            static.explained > fit.explained - _DECISIVE * fit.noise
            and abs(static.doppler[0]) < abs(fit.doppler[0]) / 2
        ):
            frame, fit = other, static
    ofdm = frame.ofdm
    if abs(cells := fit.doppler[0] * frame.length + frame.framing.aliases * len(frame.grid)) > max(
        0.05, 5 * frame.length * np.sqrt(fit.unit_crlbs[1, 0] * fit.noise)
    ):
        raise InputError(
            f"--latency leakage: the strongest arrival closes at {cells * ofdm.velocity_cell_mps:.3g} m/s, so it is a "
            "target, or the transmitter and the receiver do not share an oscillator. Give the latency in samples."
        )
    return frame.framing, frame.framing.start + float(fit.delay[0])
