"""The angles of a recording's echoes, and how far to trust each."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from linksim._base.errors import warn
from linksim._base.units import to_db
from linksim._capture.plane_waves import Fault, Wavefront
from linksim._capture.reception import Reception
from linksim._channel.antennas import ENDFIRE_DEG, AntennaLine
from linksim._link.checks.arrays import listed_angles

Summary = dict[str, Any]
_SURE = 4.0  # standard deviations of the sine, within which it may lie past an end of the line
_FAR = 5.0  # and past which no other direction may fit
_WIDE_DEG = 60
_LEAKAGE_CELLS = 0.5, 0.05  # of range and of speed, within which an echo may be the transmitter's own leakage


def angle_summaries(
    reception: Reception, order: Sequence[int], targets: Sequence[Summary], quiet: bool
) -> list[Summary]:
    """For these echoes, whose ranges and speeds the ``targets`` have. It also gives the warnings, unless ``quiet``."""
    fit, line, ofdm = reception.fit, reception.receiver.line, reception.frame.ofdm
    wavefronts, summaries, faulty = [Wavefront.of(fit, echo) for echo in order], [], []
    messages: dict[str, list[str]] = {}
    for echo, wavefront, target in zip(order, wavefronts, targets, strict=True):
        beam, variance = fit.beam[echo], fit.unit_crlbs[2, echo] * fit.noise * fit.whitening.correction
        name = f"{target['range_m']:z,.1f} m"
        if is_free := bool(np.isnan(beam)):
            beam = wavefront.plane_wave()[0]
            variance = wavefront.beam_variance
            cells = abs(target["range_m"]) / ofdm.range_cell_m, abs(target["velocity_mps"]) / ofdm.velocity_cell_mps
            if np.less(cells, _LEAKAGE_CELLS).all():
                messages.setdefault("That is usual for the transmitter's own leakage.", []).append(name)
            else:
                faults = wavefront.faults()
                faulty += [wavefront] * (faults[0].kind != "second echo")
                messages.setdefault(_what_fits(faults, line), []).append(name)
        rival = wavefront.rival(beam, _FAR * np.sqrt(variance), line.aperture)
        summaries.append(_angle(beam, variance, rival, line, name, quiet or is_free))
        summaries[-1]["angle_holds"] &= not is_free
    for cause, names in messages.items() if not quiet else ():
        echoes = (
            f"The echo at {names[0]} is no plane wave, so its angle has"
            if len(names) == 1
            else f"The echoes at {', '.join(names)} are no plane waves, so their angles have"
        )
        warn(f"{echoes} no error bar. Range and speed do not depend on that. {cause}")
    for wavefront, summary, target in zip(wavefronts, summaries, targets, strict=True):
        if summary["angle_holds"] and any(wavefront.plane_wave(other.gain)[1] for other in faulty):
            summary["angle_holds"] = False
            warn(
                f"The echo at {target['range_m']:z,.1f} m is too weak to show that fault, so its angle is in doubt too."
            )
    return summaries


def _angle(beam: float, variance: float, rival: float | None, line: AntennaLine, name: str, quiet: bool) -> Summary:
    sine, deviation = float(line.sine_of_beam(np.array(beam))), np.sqrt(variance) / line.aperture
    angle_deg = float(np.degrees(np.arcsin(sine)))
    others = line.other_angles_deg(angle_deg, _SURE * deviation)
    at_the_end = abs(sine) + _SURE * deviation > 1
    flip = f", and its sign can flip: it may be at {listed_angles(others)}" if others else ""
    if at_the_end and abs(angle_deg) < _WIDE_DEG and not quiet:
        warn(f"The angle of the echo at {name} is too uncertain for an error bar: it could lie at an end of the array.")
    elif (at_the_end or abs(angle_deg) > ENDFIRE_DEG) and not quiet:
        warn(
            f"The echo at {name} comes from {angle_deg:.1f}°, near the end of the array (endfire), where an angle's "
            f"error is large and uneven{flip}."
        )
    elif rival is not None and not quiet:
        warn(
            f"The angle of the echo at {name} is too uncertain for an error bar: {angle_deg:.1f}° fits best, but "
            f"{np.degrees(np.arcsin(line.sine_of_beam(np.array(rival)))):.1f}° fits nearly as well."
        )
    elif others and not quiet:
        warn(
            f"With the antennas {line.spacing:g} wavelengths apart, the echo at {name} and {angle_deg:.1f}° could as "
            f"well come from {listed_angles(others)}."
        )
    return {
        "angle_deg": angle_deg,
        "angle_crlb_deg2": np.degrees(deviation) ** 2 / max(1 - sine**2, deviation),
        "angle_holds": not at_the_end and rival is None,
        "other_angles_deg": others,
    }


def _what_fits(faults: Sequence[Fault], line: AntennaLine) -> str:
    def described(fault: Fault) -> str:
        angles = [f"{angle:.1f}°" for angle in np.sort(np.degrees(np.arcsin(line.sine_of_beam(np.array(fault.beams)))))]
        then = f", with the echo at {angles[0]}" if angles else ""
        antennas = f"antenna{'s' * (len(fault.antennas) > 1)} {' and '.join(map(str, fault.antennas))}"
        level_db = 2 * float(to_db(fault.level))
        return {
            "dead": f"a dead chain at {antennas}{then}",
            "swapped": f"{antennas} swapped{then}",
            "weak": f"a {'weak' if level_db < 0 else 'strong'} chain at {antennas}, by {abs(level_db):.2g} dB{then}",
            "levels": f"chains of unequal levels that need calibrating{then}",
            "phases": "chains whose phases need calibrating",
            "gains": "chains whose gains and phases need calibrating",
            "second echo": "a second echo at this range and speed"
            + f", with the two at {' and '.join(angles)}" * bool(angles),
        }[fault.kind]

    kinds = {fault.kind for fault in faults}
    advice = " Measure the gains with --known-angle, and give them with --calibration." * bool(
        kinds & {"weak", "levels", "phases", "gains"}
    )
    advice += " Detection (radar.false_alarm_rate) can tell two echoes apart." * (kinds == {"second echo"})
    counting = " Antennas count from 0." * any(one.antennas for one in faults)
    return f"What fits: {'; or '.join(map(described, faults))}.{counting}{advice}"
