"""Where the model holds. Every command asks here, refuses what is impossible, and warns of the rest.

The model has point targets in the far field, delays that are constant within a frame, one wavelength for the whole
band, and samples of finite precision. Each check reports its worst case, and by how much it is outside.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from linksim._base.arrays import FloatArray
from linksim._base.units import to_db
from linksim._channel.geometry import own_paths, path_gain
from linksim._link.checks.arrays import array_findings
from linksim._link.checks.drift import reach_findings
from linksim._link.checks.findings import Finding, Severity, largest_at
from linksim._link.checks.radar_levels import WEAK_FRAME_SNR, RadarLevels, radar_levels
from linksim._link.checks.static_returns import static_findings
from linksim._link.choices import receiver_for
from linksim._link.stages.fusing import assumed_sides
from linksim._scenario.geometry import Geometry, cross_sections_m2, geometry_at
from linksim._scenario.trial_values import TrialValues
from linksim._waveform.numerology import Numerology, frame_duration_s, unambiguous_velocity_mps

_WIDE_BAND = 0.2  # of the carrier
_NOTICED_CELLS = 0.5  # a target that crosses so many range cells loses 0.3 dB
MOST_MIGRATION_CELLS = 1.0  # from here on, the simulated errors say too little of the real ones to meet a limit
_SINGLE_PRECISION_DB = 110  # rounding lies about 125 dB below the received power
_SCENE_RECEIVER_DB = 120
_ERASING_LOSS = 100
_SAME_PLACE_M = 1e-3
_ROUNDS = 'single precision holds, so rounding adds to the errors. Set precision = "double"'


def findings_in(values: TrialValues, senses: bool = True, first_trial: int = 0) -> Iterator[Finding]:
    """All that is outside the model in a batch. Without ``senses``, what concerns only the receivers is left out."""
    geometry, found = geometry_at(values), list(band_findings(values.ofdm))
    levels = radar_levels(values, geometry)
    if not any(finding.severity for finding in found):  # an absurd wavelength would make every gain absurd too
        found += [*_strong_echoes(values, geometry, levels), *_amplifying_links(values, geometry, levels)]
    found += [*reach_findings(values, geometry), *static_findings(values, geometry, levels)]
    if values.scenario.targets:
        found += [*migration_findings(geometry.closing_mps, values.ofdm), *_aliased_speeds(geometry, values.ofdm)]
    if senses and values.scenario.targets:
        found += [*_far_targets(values, geometry), *_dynamic_range(values, levels), *_wrong_sides(values, geometry)]
        found += [*array_findings(values, geometry, levels), *_unseen_targets(values, geometry, levels)]
    for finding in found:
        trial = f"In trial {first_trial + values.trials[finding.row]}: " * bool(values.drawn)
        if moments := values.moments:  # what moves through such a place cannot be refused
            trial = f"In frame {moments.frame[finding.row]} of episode {moments.episode[finding.row]}: "
            yield finding._replace(message=trial + finding.message, severity=Severity.DOUBTFUL)
            continue
        yield finding._replace(message=trial + finding.message)


def band_findings(ofdm: Numerology) -> Iterator[Finding]:
    share = ofdm.sample_rate_hz / ofdm.carrier_hz
    band = f"a band of {ofdm.sample_rate_hz:.4g} Hz (ofdm.subcarriers × ofdm.spacing_hz)"
    if share >= 2:
        message = (
            f"ofdm.carrier_hz: {band} is wider than a carrier of {ofdm.carrier_hz:g} Hz allows, since it would reach "
            "below 0 Hz. The unit is Hz: write 5.89e9 for 5.89 GHz."
        )
        yield Finding("band", Severity.IMPOSSIBLE, share, message)
    elif share > _WIDE_BAND:
        message = (
            f"ofdm.carrier_hz is low for {band}. The model gives every subcarrier the carrier's Doppler shift and path "
            f"loss, which at the lowest one are wrong by {share / (2 - share):.0%} and "
            f"{-2 * to_db(1 - share / 2):.1f} dB."
        )
        yield Finding("band", Severity.DOUBTFUL, share, message)


def cells_crossed(closing_mps: FloatArray, ofdm: Numerology) -> FloatArray:
    """How many range cells a target moves in one frame."""
    return np.abs(closing_mps) * frame_duration_s(ofdm) / ofdm.range_cell_m


def migration_findings(closing_mps: FloatArray, ofdm: Numerology) -> Iterator[Finding]:
    """For ``[trial, device, target]``. A moving echo's peak is the mean over the frame of a sinc that slides."""
    row, device, target = at = largest_at(np.abs(closing_mps))
    if (cells := float(cells_crossed(closing_mps[at], ofdm))) <= _NOTICED_CELLS:
        return
    offset = max(cells / 2 - 1, 0)  # the highest ripple is one cell inside each end of the way
    peak = special.sici(np.pi * (cells / 2 + np.array([offset, -offset])))[0].sum() / (np.pi * cells)
    bias = f", and miss the range at mid-frame by about {offset * ofdm.range_cell_m:.2g} m" * (offset > 0)
    message = (
        f"Target {target} crosses {cells:.3g} range cells of device {device} within one frame, and the model keeps its "
        f"delay constant. On a moving echo this receiver would lose {-2 * to_db(peak):.1f} dB{bias}. Use at most "
        f"{max(1, int(ofdm.symbols * _NOTICED_CELLS / cells))} ofdm.symbols, or a narrower band."
    )
    yield Finding("migration", Severity.DOUBTFUL, cells, message, row)


def uplink_rounding(values: TrialValues, snr_db: FloatArray) -> Iterator[Finding]:
    """For the SNRs ``[trial, device]`` at full power. A design turns the others down to the weakest device's level."""
    weakest_db = snr_db.min(-1).max()
    if values.scenario.precision == "single" and weakest_db > _SINGLE_PRECISION_DB:
        message = (
            f"The weakest uplink has an SNR of {weakest_db:.0f} dB. That is {weakest_db - _SINGLE_PRECISION_DB:.0f} dB "
            f"past the dynamic range that {_ROUNDS}."
        )
        yield Finding("uplink rounding", Severity.DOUBTFUL, weakest_db, message)


def _strong_echoes(values: TrialValues, geometry: Geometry, levels: RadarLevels) -> Iterator[Finding]:
    """An endless metal wall at the range d has the cross-section πd². A point that has more is in the near field."""
    for table, paths in (("targets", levels.paths.echoes), ("clutter", levels.paths.clutter)):
        if not paths.power.size:
            continue
        gain, delay_s = own_paths(paths.power), own_paths(paths.delay_s)
        range_m = delay_s * values.ofdm.sample_rate_hz * values.ofdm.range_cell_m
        over_wall = own_paths(cross_sections_m2(values, geometry, table)) / (np.pi * range_m**2)
        excess = gain if (impossible := gain.max() > 1) else over_wall
        row, device, body = at = largest_at(excess)
        if excess[at] <= 1:
            continue
        distance_m = np.broadcast_to(range_m, np.broadcast_shapes(range_m.shape, excess.shape))[at]
        where = f"{table}.{body} is {distance_m:.3g} m from device {device}, where the radar equation makes its echo"
        message = f"{where} {to_db(excess[at]):.0f} dB stronger than " + (
            "what was sent. Move it away, or lower its rcs_m2 or radar.antenna_gain_db."
            if impossible
            else "that of an endless metal wall. It is too near, for its cross-section (rcs_m2 or kind), to be a point."
        )
        yield Finding(f"echo of {table}", Severity(bool(impossible)), float(excess[at]), message, row)


def _amplifying_links(values: TrialValues, geometry: Geometry, levels: RadarLevels) -> Iterator[Finding]:
    scenario, gains = values.scenario, {}
    if levels.paths.direct is not None:
        gains["devices.positions_m, radar.direct_isolation_db: a direct link"] = levels.paths.direct.power.sum(-1)
    if scenario.radar.leakage_db is not None:
        gains["radar.leakage_db, which is negative for a loss: the leakage"] = values.linear("radar.leakage_db")
    if scenario.uplink.path_loss_exponent:
        exponent = values.number("uplink.path_loss_exponent")[:, None]
        subject = "uplink.access_point_m is too near a device for uplink.path_loss_exponent: the uplink"
        gains[subject] = path_gain(geometry.access_point_distance_m, values.ofdm, exponent)
    for subject, gain in gains.items():
        if gain[at := largest_at(gain)] > 1:
            message = f"{subject} would arrive {to_db(gain[at]):.3g} dB stronger than it was sent."
            yield Finding(subject, Severity.IMPOSSIBLE, float(gain[at]), message, at[0])


def _aliased_speeds(geometry: Geometry, ofdm: Numerology) -> Iterator[Finding]:
    row, device, target = at = largest_at(np.abs(geometry.closing_mps))
    speed_mps, fastest_mps = geometry.closing_mps[at], unambiguous_velocity_mps(ofdm)
    if abs(speed_mps) > fastest_mps and ofdm.symbols > 1:
        message = (
            f"Target {target} closes on device {device} at {speed_mps:.4g} m/s, {abs(speed_mps) / fastest_mps:.3g} "
            f"times the unambiguous ±{fastest_mps:.4g} m/s, so it appears at "
            f"{(speed_mps + fastest_mps) % (2 * fastest_mps) - fastest_mps:.4g} m/s. Raise ofdm.spacing_hz."
        )
        yield Finding("aliasing", Severity.DOUBTFUL, abs(speed_mps) / fastest_mps, message, row)


def _far_targets(values: TrialValues, geometry: Geometry) -> Iterator[Finding]:
    radar, at = values.scenario.radar, largest_at(geometry.range_m)
    reach_m, farthest_m = receiver_for(values.scenario).reach_m, geometry.range_m[at]
    if radar.kind != "custom" and farthest_m > reach_m:
        message = (
            f"A target is {farthest_m:.0f} m from a device, and the receiver searches {reach_m:.0f} m. "
            "Set radar.max_range_m to search past the prefix."
        )
        yield Finding("reach", Severity.DOUBTFUL, farthest_m - reach_m, message, at[0])


def _unseen_targets(values: TrialValues, geometry: Geometry, levels: RadarLevels) -> Iterator[Finding]:
    """Those that the receiver's own settings hide. With draws, a target counts only if all devices lose it."""
    scenario, receiver, ofdm = values.scenario, receiver_for(values.scenario), values.ofdm
    if scenario.radar.kind == "custom":
        return
    static = (len(scenario.clutter) + (scenario.radar.leakage_db is not None)) * (not scenario.radar.clutter_removal)
    if receiver.detects and (count := len(scenario.targets) + static) > receiver.most_reports:
        message = (
            f"Each device hears {count} echoes{', with the clutter and any leakage' * bool(static)}, and reports at "
            f"most {receiver.most_reports}. Raise radar.max_targets."
        )
        yield Finding("most targets", Severity.DOUBTFUL, count, message)
    loss = receiver.clutter_loss(geometry.closing_mps)[0]
    frame_mw = levels.echo_mw * receiver.antennas * ofdm.symbols * ofdm.used_count
    erased = (loss > _ERASING_LOSS) & (frame_mw / loss <= WEAK_FRAME_SNR * levels.noise_mw[:, None, None])
    row, target = largest_at(count_by_target := erased.sum(1))
    if count_by_target[row, target] >= (scenario.device_count if values.drawn else 1):
        devices = np.flatnonzero(erased[row, :, target])
        where = (
            "every device"
            if len(devices) == scenario.device_count
            else f"device{'s' * (len(devices) > 1)} {', '.join(map(str, devices))}"
        )
        fastest_mps = np.abs(np.broadcast_to(geometry.closing_mps, erased.shape)[row, devices, target]).max()
        message = (
            f"radar.clutter_removal erases target {target} at {where}, since it closes at no more than "
            f"{round(fastest_mps, 6):.2g} m/s in a velocity cell of {ofdm.velocity_cell_mps:.3g} m/s. A target that "
            "hovers or crosses looks like clutter. Turn the removal off, or lengthen the frame for a slow one."
        )
        yield Finding("erased", Severity.DOUBTFUL, len(devices), message, row)


def _wrong_sides(values: TrialValues, geometry: Geometry) -> Iterator[Finding]:
    axes = geometry.devices.position_m.shape[-1]
    for index, target in enumerate(values.scenario.targets if axes == 3 or values.scenario.radar.target_side_m else ()):
        origin_m, normal, sided = assumed_sides(values, geometry, target.height_known)
        behind_m = ((origin_m - geometry.targets.position_m[:, index]) * normal).sum(-1) * sided
        if behind_m[row := int(behind_m.argmax())] > _SAME_PLACE_M:
            message = (
                f"Target {index} is {behind_m[row]:.3g} m behind the devices, seen from the side that fusion takes it "
                "to be on, so its position comes out mirrored. Set radar.target_side_m to a point on its side."
            )
            yield Finding("side", Severity.DOUBTFUL, float(behind_m[row]), message, row)


def _dynamic_range(values: TrialValues, levels: RadarLevels) -> Iterator[Finding]:
    """Rounding adds a noise of its own. Where the noise is off, it is measured against the weakest echo."""
    scenario, noise_mw = values.scenario, levels.noise_mw[:, None]
    floor_mw = levels.interference_mw + (noise_mw if noise_mw.all() else levels.echo_mw.min(-1))
    range_db = to_db(levels.total_mw / floor_mw)
    row, device = at = largest_at(range_db)
    if scenario.precision == "single":
        most_db, limit = _SINGLE_PRECISION_DB, _ROUNDS
    elif receiver_for(scenario).fits_scene:
        most_db, limit = _SCENE_RECEIVER_DB, "its receiver searches, so it may overlook a weak echo"
    else:
        return
    if range_db[at] > most_db:
        floor = "noise" if noise_mw.all() else "weakest echo"
        message = (
            f"Device {device} receives {range_db[at]:.0f} dB more than its {floor}. "
            f"That is {range_db[at] - most_db:.0f} dB past the dynamic range that {limit}."
        )
        yield Finding("dynamic range", Severity.DOUBTFUL, float(range_db[at]), message, row)
