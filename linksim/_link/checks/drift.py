"""What drifting radios ask of a frame and of its beacon, by formula."""

from collections.abc import Iterator

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.units import to_db
from linksim._channel.paths import delay_samples
from linksim._channel.radios.synchronisation import WEAKEST_ARRIVAL, offset_span_hz
from linksim._link.channels.uplink import UplinkModel, largest_doppler_hz
from linksim._link.checks.findings import Finding, Severity
from linksim._link.planning.drift import lags_s, residual_variance_hz2
from linksim._link.preamble.beacon import beacon_snr
from linksim._link.preamble.timeline import timeline_of
from linksim._link.radios import tolerance_hz
from linksim._link.supplied import StoredChannels
from linksim._scenario.geometry import Geometry
from linksim._scenario.scenario import allows_for_drift
from linksim._scenario.trial_values import TrialValues

PAST_SPAN, PAST_TIMING = "beacon span", "beacon timing"  # topics of findings
_EDGE_DEVIATIONS = 4  # an estimate errs by more than this once in 30,000, and then wraps around at the span's edge
_CLEAR_OF_NOISE = 8  # deviations of a noise peak in the beacon's search; by trial, wrong peaks start at about 6
_LATE_SAMPLES = 2  # one clock in a hundred is set later than this, since its first path has faded
_LATE_SHARE = 1e-3  # of the power; less costs less than the pilots' noise in any usual link


def phase_per_hz(values: TrialValues) -> FloatArray:
    """``[trial, device]``: the RMS angle in radians by which an offset of 1 Hz turns the data from what was learnt."""
    return 2 * np.pi * np.sqrt((lags_s(timeline_of(values), values) ** 2).mean(-1))


def phase_variances(values: TrialValues, residual_hz: FloatArray | None) -> dict[str, FloatArray]:
    """``[trial]``, in rad²: how far each fault of the oscillators turns the data, on average over the devices."""
    uplink, per_hz = values.scenario.uplink, phase_per_hz(values)
    offset_hz = values.per_device("impairments.cfo_hz") if residual_hz is None else residual_hz
    unmeasured = not (uplink.pilot_symbols or uplink.beacon_symbols)
    late_rad = 2 * np.pi * values.per_device("impairments.timing_offset_s") * values.ofdm.sample_rate_hz
    variances = {
        "carrier": (per_hz * offset_hz) ** 2,
        "phase_noise": per_hz * values.per_device("impairments.phase_noise_linewidth_hz"),
        "clock": late_rad**2 / 12 * unmeasured,
    }
    return {name: variance.mean(-1) for name, variance in variances.items()}


def reach_findings(values: TrialValues, geometry: Geometry, error_hz: FloatArray | float = 0.0) -> Iterator[Finding]:
    """Offsets that a beacon cannot tell from others. ``error_hz`` is the deviation of its estimates."""
    ofdm, symbols = values.ofdm, values.scenario.uplink.beacon_symbols
    if not symbols:
        return
    own_hz = np.abs(values.per_device("impairments.cfo_hz")) + tolerance_hz(values)
    if symbols == 1 and own_hz.any():
        message = "uplink.beacon_symbols: one symbol sets the devices' clocks, but it takes two to measure a carrier."
        yield Finding("short beacon", Severity.DOUBTFUL, 0, message)
    heard_hz, span_hz = own_hz + largest_doppler_hz(values, geometry), offset_span_hz(ofdm)
    needed_hz = np.broadcast_to(heard_hz + np.minimum(_EDGE_DEVIATIONS * error_hz, span_hz / 10), heard_hz.shape)
    row, device = at = np.unravel_index(needed_hz.argmax(), needed_hz.shape)
    if symbols > 1 and needed_hz[at] > span_hz:
        message = (
            f"Device {device} may hear the beacon {heard_hz[at]:,.0f} Hz off, which is "
            f"{'past' if heard_hz[at] > span_hz else 'at the edge of'} the unambiguous span of ±{span_hz:,.0f} Hz "
            f"(±{1e6 * span_hz / ofdm.carrier_hz:.3g} ppm). It can then settle {2 * span_hz:,.0f} Hz off the carrier. "
            "Raise ofdm.spacing_hz, or lower impairments.oscillator_ppm and impairments.cfo_hz."
        )
        yield Finding(PAST_SPAN, Severity.DOUBTFUL, float(needed_hz[at] / span_hz), message, int(row))
    off_s, reach_s = np.abs(values.per_device("impairments.timing_offset_s")), 0.5 / ofdm.spacing_hz
    row, device = at = np.unravel_index(off_s.argmax(), off_s.shape)
    if off_s[at] > reach_s - 1 / ofdm.sample_rate_hz and off_s[at] > 0:
        message = (
            f"impairments.timing_offset_s: the clock of device {device} is {off_s[at] * 1e6:.3g} µs off, and a beacon "
            f"of like symbols finds a clock only within ±{reach_s * 1e6:.3g} µs. It may settle a whole symbol off."
        )
        yield Finding(PAST_TIMING, Severity.DOUBTFUL, float(off_s[at]), message, int(row))


def channel_findings(
    values: TrialValues, geometry: Geometry, uplink: UplinkModel, stored: StoredChannels | None
) -> Iterator[Finding]:
    """What takes the channel's statistics to see."""
    settings = values.scenario.uplink
    if allows_for_drift(values.scenario) and settings.kind == "custom" and settings.doppler_hz is None:
        message = (
            "design.allow_for_drift takes your own uplink.model for static. If its paths have Doppler shifts, set "
            "uplink.doppler_hz to the largest."
        )
        yield Finding("unknown Doppler", Severity.DOUBTFUL, 0, message)
    if settings.beacon_symbols:
        yield from (*_weak_beacon(values, uplink), *_full_prefix(values, uplink))
        yield from _doubled_delay(values, stored) if stored else ()
    if settings.beacon_symbols > 1:
        error_hz = np.sqrt(residual_variance_hz2(uplink.mean_gain, values)).max()
        yield from reach_findings(values, geometry, error_hz)


def _weak_beacon(values: TrialValues, uplink: UplinkModel) -> Iterator[Finding]:
    """The search adds up the subcarriers' powers, so the noise's peaks have the deviation √N."""
    total_snr = values.scenario.uplink.beacon_symbols * beacon_snr(uplink.mean_gain, values)
    device, needed = int(total_snr.min(0).argmin()), _CLEAR_OF_NOISE * (np.sqrt(values.ofdm.used_count) + 2)
    if (short_db := float(to_db(needed / max(total_snr.min(), 1e-30)))) > 0:
        message = (
            f"The beacon is {short_db:.1f} dB too weak at device {device}, which may lock to noise. The bound on its "
            "offset and the predicted MSE leave that out. Raise uplink.beacon_power_dbm or uplink.beacon_symbols."
        )
        yield Finding("weak beacon", Severity.DOUBTFUL, short_db, message)


def _full_prefix(values: TrialValues, uplink: UplinkModel) -> Iterator[Finding]:
    spare = values.ofdm.cyclic_prefix - delay_samples(uplink.late.longest_delay_s, values.ofdm).max()
    if 0 <= spare < _LATE_SAMPLES:
        message = (
            f"A beacon can set a clock {_LATE_SAMPLES} samples late, and ofdm.cyclic_prefix has {spare:.2g} to spare "
            "after the channel. The inter-symbol interference is simulated, and the predicted MSE leaves it out."
        )
        yield Finding("full prefix", Severity.DOUBTFUL, -spare, message)


def _doubled_delay(values: TrialValues, stored: StoredChannels) -> Iterator[Finding]:
    """A device sets its clock by the beacon's first path, so its own signal is late by that delay once more."""
    ofdm, power = values.ofdm, np.abs(stored.paths.gain[:, 0]) ** 2
    delay = delay_samples(stored.paths.delay_s[:, 0], ofdm)
    first = np.min(
        delay, -1, keepdims=True, where=power >= WEAKEST_ARRIVAL * power.max(-1, keepdims=True), initial=np.inf
    )
    pushed_out = (delay <= ofdm.cyclic_prefix) & (delay + first > ofdm.cyclic_prefix)
    if (share := (power * pushed_out).sum() / max(power.sum(), 1e-300)) > _LATE_SHARE:
        message = (
            f"A clock that is set by the beacon doubles the first path's delay, which puts {share:.1%} of the power in "
            "uplink.file past the prefix. Raise ofdm.cyclic_prefix, or take the common delay out of the paths."
        )
        yield Finding("doubled delay", Severity.DOUBTFUL, float(share), message)
