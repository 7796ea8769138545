"""The summary of an estimate from a recording: what was assumed, what was searched, and how far to trust it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from linksim._base.errors import warn
from linksim._base.units import to_db
from linksim._capture.echo_fit import occupied
from linksim._capture.estimation import Findings
from linksim._capture.framing import Frame, Framing, standard_prefixes
from linksim._capture.other_framings import NOISE_PEAK_SNR
from linksim._capture.residual_checks import gain_variation, left_echo
from linksim._experiment.verdict.capture_angles import angle_summaries
from linksim._link.checks.findings import announce
from linksim._link.checks.validity import migration_findings
from linksim._sensing.receivers.settings import ReceiverSettings

Summary = dict[str, Any]
_FOUND = "found by trying"
_MOST_LISTED = 4


class _Scales:
    """From a frame's delays and Doppler shifts to ranges and closing speeds."""

    def __init__(self, frame: Frame, zero: float) -> None:
        self._frame, self._zero, ofdm = frame, zero, frame.ofdm
        self.m_per_sample, self.mps_per_cycle = ofdm.range_cell_m, ofdm.sample_rate_hz * ofdm.wavelength_m / 2

    def range_m(self, delay: Any) -> Any:
        return (self._frame.framing.start - self._zero + delay) * self.m_per_sample

    def velocity_mps(self, doppler: Any) -> Any:
        return (doppler + self._frame.framing.aliases / self._frame.period) * self.mps_per_cycle


def capture_summary(found: Findings, asked: Framing, settings: ReceiverSettings, stated: Summary) -> Summary:
    """It also gives the warnings. ``stated`` has each value of the numerology with its source, before any was tried."""
    reception, frame, fit = found.reception, found.reception.frame, found.reception.fit
    scales, noise = _Scales(frame, found.zero), fit.noise * fit.whitening.correction
    elements = np.prod([part.sum() for part in occupied(frame)]) * len(fit.residual)
    order = [echo for echo in np.argsort(-np.linalg.norm(fit.gain, axis=1), kind="stable") if echo != found.leakage]
    targets = [
        {
            "range_m": scales.range_m(reception.delay[echo]),
            "velocity_mps": scales.velocity_mps(reception.doppler[echo]),
            "range_crlb_m2": (fit.unit_crlbs[0, echo] + _zero_crlb(found)) * noise * scales.m_per_sample**2,
            "velocity_crlb_m2s2": fit.unit_crlbs[1, echo] * noise * scales.mps_per_cycle**2,
            "sinr_db": to_db(fit.energy[echo] / (elements * noise)),
        }
        for echo in order
    ]
    weak = not settings.false_alarm_rate and not (
        order and fit.energy[order[0]] > fit.as_rare(NOISE_PEAK_SNR) * fit.noise
    )
    doubts = list(_doubts(found, scales, settings, weak))
    for message in [*_other_framing(frame, asked, targets, stated), *_gaps(frame), *doubts]:
        warn(message)
    ambiguities = _ambiguities(found, scales, quiet=weak or not targets)
    if targets and not weak:
        announce(list(migration_findings(np.array([[[t["velocity_mps"] for t in targets]]]), frame.ofdm)))
    fastest = 0.5 / frame.period * (occupied(frame)[0].sum() > 1)
    searched = {
        "range_m": scales.range_m(np.array([0, reception.receiver.search_end])),
        "velocity_mps": scales.velocity_mps(np.array([-fastest, fastest])),
    }
    holds = all(isinstance(doubt, _Remark) for doubt in doubts)
    summary = {
        "numerology": stated | _what_was_found(found, asked, stated),
        "searched": searched,
        "ambiguities": ambiguities,
        "bounds_hold": holds,
        "targets": targets,
    }
    if len(frame.received) == 1:
        return summary
    angles = angle_summaries(reception, order, targets, quiet=weak)
    return summary | {
        "bounds_hold": holds and all(angle["angle_holds"] for angle in angles),
        "range_and_speed_hold": holds,
        "targets": [
            target | angle | {"angle_holds": holds and angle["angle_holds"]}
            for target, angle in zip(targets, angles, strict=True)
        ],
    }


class _Remark(str):
    """A doubt that leaves the error bars standing."""


def _zero_crlb(found: Findings) -> float:
    return 0.0 if found.leakage is None else float(found.reception.fit.unit_crlbs[0, found.leakage])


def _what_was_found(found: Findings, asked: Framing, stated: Summary) -> Summary:
    framing = found.reception.frame.framing
    changed: Summary = {}
    if framing.prefixes != asked.prefixes:
        changed["prefixes"] = {"value": framing.prefixes, "source": _FOUND}
    if framing.other_order:
        changed["order"] = {"value": _other_order(stated), "source": _FOUND}
    if stated["latency_samples"]["value"] is None:
        changed["latency_samples"] = {"value": found.zero - asked.start, "source": "the leakage"}
    return changed


def _other_order(stated: Summary) -> str:
    return "fft" if stated["order"]["value"] == "centred" else "centred"


def _other_framing(frame: Frame, asked: Framing, targets: list[Summary], stated: Summary) -> Iterator[str]:
    framing, ofdm = frame.framing, frame.ofdm
    standard = standard_prefixes(ofdm)
    if framing.prefixes != asked.prefixes:
        uneven = len(set(framing.prefixes)) > 1
        flag = "nr" if framing.prefixes == standard else ",".join(map(str, framing.prefixes))
        which = "LTE's and NR's unequal prefixes" if uneven else f"a prefix of {framing.prefixes[0]} samples"
        yield f"The samples fit {which} far better than what was stated, so that is used (--prefixes {flag})."
    elif (
        standard
        and framing.prefixes == standard[-1:]
        and len(frame.grid) <= len(standard)
        and stated["prefixes"]["source"] != "--prefixes"
    ):
        extra = standard[0] - standard[-1]
        yield (
            f"In LTE and NR the first prefix of each half millisecond is {extra} samples longer. So "
            f"short a frame cannot show that, and it would add {extra * ofdm.range_cell_m:.3g} m "
            f"to every range. Say which it is with --prefixes nr or --prefixes {standard[-1]}."
        )
    if framing.other_order:
        yield (
            f"The reference fits only with its subcarriers in {_other_order(stated)} order, so that is used. State it "
            f"with --order {_other_order(stated)}."
        )
    if framing.mirrored:
        yield "The received samples fit only with I and Q swapped (a mirrored spectrum), so they are read that way."
    if framing.nr_phases:
        yield (
            "The samples fit with each symbol turned by the carrier's phase at its start, as NR sends it (TS 38.211, "
            f"5.4), so that is used. It takes ofdm.carrier_hz, {ofdm.carrier_hz:.10g}, for the transmitter's exact one."
        )
    if framing.half_shift:
        yield "The samples fit with the subcarriers half a spacing higher, as in LTE's uplink, so that is used."
    if framing.aliases:
        fastest_mps = ofdm.sample_rate_hz * ofdm.wavelength_m / (4 * frame.period)
        yield (
            f"The echo's speed is past the unambiguous ±{fastest_mps:.4g} m/s, and is told from its aliases by its "
            "inter-carrier interference. An offset between the radio's oscillators would look the same."
        )
    if framing.start != asked.start and stated["latency_samples"]["value"] is not None and targets:
        range_m = targets[0]["range_m"]
        lag = range_m / ofdm.range_cell_m
        where = f"past the prefix of {ofdm.cyclic_prefix} samples" if lag > 0 else "before it was said to be sent"
        yield (
            f"The strongest echo arrives at a delay of {lag:,.1f} samples, {where}, so the search was moved there. "
            f"That is {range_m:,.1f} m only if sending began at --offset and the radio has no latency. If not, "
            "give --latency SAMPLES, or --latency leakage."
        )


def _gaps(frame: Frame) -> Iterator[str]:
    if lost := int((~frame.whole & np.any(frame.grid, axis=-1)).sum()):
        yield f"{lost} of the {len(frame.grid)} symbols were not recorded whole, and are left out."


def _doubts(found: Findings, scales: _Scales, settings: ReceiverSettings, weak: bool) -> Iterator[str]:
    reception = found.reception
    if found.passed_over:
        yield (
            "Signal is left unexplained: a stronger echo lies outside the search, near "
            f"{(found.passed_over.start - found.zero) * scales.m_per_sample:,.0f} m. Search farther with "
            "radar.max_range_m, or give the radio's --latency."
        )
    elif weak:
        yield (
            "The peak is no higher than noise can reach, so it may be no target. No other delay, speed, prefix or "
            "subcarrier order fits either. Check the reference, ofdm.subcarriers and the sample format."
        )
    elif rival := found.rival:
        speed_mps = _Scales(rival.frame, found.zero).velocity_mps(rival.fit.doppler[rival.fit.energy.argmax()])
        yield (
            "NR turns each symbol by the carrier's phase, and these samples cannot show whether that was done. "
            f"{'With' if rival.frame.framing.nr_phases else 'Without'} it, the strongest echo closes at "
            f"{speed_mps:.4g} m/s. Give the transmitted samples as the reference, in place of the grid."
        )
    elif other := left_echo(reception, settings.clutter_removal):
        is_static = abs(other.doppler) * reception.frame.length < 0.1 and not settings.clutter_removal
        inside = 0 <= other.delay <= reception.receiver.search_end
        keys = (
            ["radar.max_targets" if settings.false_alarm_rate else "radar.false_alarm_rate"]
            if inside
            else ["radar.max_range_m and radar.false_alarm_rate"]
        )
        level = f", at {to_db(other.level):.0f} dB to the strongest," * bool(np.isfinite(other.level))
        message = (
            f"Signal is left unexplained: another echo{level} near {scales.range_m(other.delay):.4g} m and "
            f"{scales.velocity_mps(other.doppler):.3g} m/s. Fitting it too would move an estimate by "
            f"{other.shift_deviations:.2g} standard deviations. "
            f"See {' or '.join(keys + ['radar.clutter_removal'] * is_static)}."
        )
        yield _Remark(message) if other.shift_deviations < 1 and other.is_all else message
    elif ratio := gain_variation(reception.fit, 0):
        yield (
            f"Signal is left unexplained: the echo's gain varies between symbols {ratio:.2g} times as much as noise "
            "explains. Lost samples, phase noise, a drifting clock or an accelerating target can do that."
        )
    elif ratio := gain_variation(reception.fit, 1):
        yield (
            f"Signal is left unexplained: the echo's gain varies between subcarriers {ratio:.2g} times as much as "
            "noise explains. The radio's filters or multipath can do that."
        )


def _ambiguities(found: Findings, scales: _Scales, quiet: bool) -> Summary:
    """The offsets at which the same echo could also lie."""
    ambiguity = found.reception.ambiguity
    offsets = {
        "range_m": ambiguity.delay * scales.m_per_sample,
        "velocity_mps": ambiguity.doppler * scales.mps_per_cycle,
    }
    words = ("frequency", "range", "m", "nearest"), ("time", "speed", "m/s", "slowest")
    for values, (axis, quantity, unit, preferred) in zip(offsets.values(), words, strict=True):
        if values.size and not quiet:
            repeats = values.size > 1 and np.allclose(values, values[0] * np.arange(1, values.size + 1), rtol=0.01)
            listed = ", ".join(f"{value:,.4g}" for value in values[:_MOST_LISTED]) + ", ..." * (
                values.size > _MOST_LISTED
            )
            how = f"repeats every {values[0]:,.4g} {unit}" if repeats else f"may be off by ±{listed} {unit}"
            warn(f"The reference is sparse in {axis}, so the {quantity} {how}. The {preferred} that fits is given.")
    return offsets
