"""What an AirComp MSE that is too high comes from, and the keys that lower each part."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from linksim._experiment.statistics.tally import Tally
from linksim._link.checks.drift import PAST_SPAN, PAST_TIMING
from linksim._link.radios import DISTORTION_KEYS
from linksim._scenario.scenario import allows_for_drift, is_ever_on

_FAR_OVER_BOUND = 2.0  # an offset's mean square over its bound, past which the beacon's noise is the smaller part
_LEAST_EXPLAINED = 0.2  # of the offsets' part, by the carrier's own turn; a doubled Doppler shift explains a third


class Fault(NamedTuple):
    mse: float
    source: str
    cure: str


def faults_of(aircomp: Mapping[str, Any], tally: Tally) -> list[Fault]:
    """The parts of the error budget that no design trades against each other, with the largest first."""
    budget, offsets = aircomp["budget"], aircomp.get("from_offsets", 0.0)
    faults = [
        Fault(budget["channel_knowledge"], "the error in the channel estimate", _for_knowledge(tally)),
        Fault(budget["channel_variation"], "ageing, Doppler or paths past the prefix", _for_variation(tally)),
        Fault(budget["impairments"] - offsets, "the radios' impairments", _for_distortion(tally)),
        *([Fault(offsets, *_of_offsets(aircomp, tally))] if "from_offsets" in aircomp else []),
    ]
    return sorted(faults, key=lambda fault: -fault.mse)


def _of_offsets(aircomp: Mapping[str, Any], tally: Tally) -> tuple[str, str]:
    """The source and the cure, for the fault of the oscillators that turns the data furthest."""
    if tally.scheme == "energy":
        cure = "They move energy to other elements. Raise ofdm.spacing_hz, or ofdm.cyclic_prefix for late clocks."
        return "the carrier and clock offsets", cure
    worst = max(("clock", "carrier", "phase_noise"), key=lambda name: float(tally.means[f"turned_by_{name}"].value))
    shorten = f"Shorten {_spans(tally)}"
    if PAST_TIMING in tally.findings:
        return "the clock offsets", "Lower impairments.timing_offset_s, or lengthen the symbol with ofdm.spacing_hz."
    if worst == "phase_noise":
        cure = f"No beacon removes it. {shorten}, or lower impairments.phase_noise_linewidth_hz."
        return "the oscillators' phase noise", cure
    if worst == "clock":
        return "the clock offsets", "uplink.beacon_symbols sets the clocks, and uplink.pilot_symbols measures the rest."
    residual = aircomp.get("residual_cfo", {})
    if not residual.get("bound_hz", math.inf) < math.inf:
        return "the carrier offsets", "With uplink.beacon_symbols = 16, each device measures and corrects its own."
    turned = tally.means["turned_by_carrier"].value * aircomp["zero_answer"]
    if turned < _LEAST_EXPLAINED * aircomp["from_offsets"]:
        return "the clocks as the beacon sets them", "Lengthen ofdm.cyclic_prefix, or raise uplink.beacon_power_dbm."
    source = f"the carrier offsets of {residual['rms_hz']:,.0f} Hz RMS that the beacon leaves"
    if PAST_SPAN in tally.findings:
        return source, "Widen its span with ofdm.spacing_hz, or lower impairments.oscillator_ppm or impairments.cfo_hz."
    is_misled = residual["rms_hz"] ** 2 > _FAR_OVER_BOUND * residual["bound_hz"] ** 2
    if tally.channel_moves and is_misled:
        return source, f"A device takes its Doppler shift for an offset, however long the beacon is. {shorten}."
    if tally.means["turned_by_phase_noise"].value and is_misled:
        cure = (
            "The phase noise misleads it. Raise uplink.beacon_symbols, or lower impairments.phase_noise_linewidth_hz."
        )
        return source, cure
    return source, f"Raise uplink.beacon_symbols or uplink.beacon_power_dbm, or shorten {_spans(tally)}."


def _for_distortion(tally: Tally) -> str:
    named = [key for key in DISTORTION_KEYS if is_ever_on(tally.scenario, key)]
    return f"See {', '.join(named or ['[impairments]'])}."


def _for_knowledge(tally: Tally) -> str:
    if is_ever_on(tally.scenario, "uplink.pilot_symbols"):
        return "More uplink.pilot_symbols average the pilots' noise away."
    return "Lower uplink.csi_error_db."


def _for_variation(tally: Tally) -> str:
    if not tally.channel_moves:
        return "Lengthen ofdm.cyclic_prefix."
    if tally.scheme == "energy":
        return "Raise ofdm.spacing_hz, and see that ofdm.cyclic_prefix holds the channel."
    allow = "Set design.allow_for_drift = true, so that the design expects it. "
    shorten = f"Shorten {_spans(tally)}, and see that ofdm.cyclic_prefix holds the channel."
    return allow * (not allows_for_drift(tally.first_trial)) + shorten


def _spans(tally: Tally) -> str:
    """The keys that make the time from learning a channel to the end of the data."""
    keys = [key for key in ("uplink.csi_age_s", "uplink.pilot_symbols") if is_ever_on(tally.scenario, key)]
    return " or ".join(filter(None, [", ".join(keys), "ofdm.symbols"]))
