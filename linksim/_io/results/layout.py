"""The variables of result files and datasets: their axes, units and meaning."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from linksim._base.errors import InputError, did_you_mean

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
FORMAT_VERSION, EPISODES_FORMAT_VERSION = 1, 2  # only a file with a frame axis has the second


class Variable(NamedTuple):
    axes: tuple[str, ...]  # after the trial
    units: str
    description: str
    group: str = "always"
    since: str = "1.0.0"  # the release that added it
    only_feeds_summary: bool = False  # so an older dataset lacks it without a warning


_VIEW = ("device", "target")
_TONES = ("device", "subcarrier")
_ARRAY = ("device", "antenna", "subcarrier")
_GRID = ("symbol", "subcarrier")
_VECTOR = ("target", "axis")
_MATRIX = ("target", "axis", "other_axis")
_LIST = ("device", "detection")

_OF_EPISODES = {
    "device_position_m": (("device", "axis"), "m", "Where each device is"),
    "searching": ((), "1", "Whether the devices searched at full power, in place of designing for targets"),
    "detection_range_variance_m2": (_LIST, "m^2", "The variance that the receiver reports with a range"),
    "detection_velocity_variance_m2s2": (_LIST, "m^2/s^2", "The same for a closing speed"),
    "detection_angle_variance_deg2": (_LIST, "deg^2", "The same for an array's angle"),
    "detection_gain": (_LIST, "1", "The measured power gain of each detection"),
    "track_id": (("track",), "1", "Each confirmed track's number in its episode; -1 for none"),
    "track_position_m": (("track", "axis"), "m", "Its position; NaN for none"),
    "track_velocity_mps": (("track", "axis"), "m/s", "Its velocity vector"),
    "target_track_id": (("target",), "1", "The track that follows the target; -1 for none"),
    "target_position_tracked_m": (_VECTOR, "m", "That track's position; NaN for none"),
    "target_velocity_tracked_mps": (_VECTOR, "m/s", "Its velocity vector"),
    "target_position_tracked_covariance_m2": (_MATRIX, "m^2", "The covariance that the tracker gives that position"),
    "target_position_pcrb_m2": (_MATRIX, "m^2", "Posterior bound on the position's covariance"),
    "gospa_m": ((), "m", "GOSPA of the confirmed tracks' positions"),
    "ghost_tracks": ((), "1", "Confirmed tracks that follow no target"),
}

VARIABLES = {
    "aircomp_mse": Variable((), "1", "Measured AirComp MSE of the frame"),
    "aircomp_mse_predicted": Variable((), "1", "AirComp MSE that the designer expects"),
    "aircomp_mse_predicted_white": Variable((), "1", "The same by the paper's formula for white data (with readings)"),
    "aircomp_mse_lower_bound": Variable((), "1", "Certified least MSE for independent data (method optimal)"),
    "aircomp_mse_without_limits": Variable(
        (), "1", "The least MSE without the sensing limits (method optimal, with limits)", since="1.1.0"
    ),
    "aircomp_mse_misalignment": Variable((), "1", "Part of the measured MSE from W·H·B ≠ 1 on the estimated channel"),
    "aircomp_mse_channel_knowledge": Variable((), "1", "Part from the error in the channel estimate"),
    "aircomp_mse_noise": Variable((), "1", "Part from the access point's noise"),
    "aircomp_mse_channel_variation": Variable((), "1", "Part from ageing, Doppler and paths past the prefix"),
    "aircomp_mse_impairments": Variable((), "1", "Part from the radios' impairments"),
    "aircomp_mse_offsets": Variable(
        (), "1", "Of that, the part from carrier and clock offsets and phase noise (with any of them)", since="1.2.0"
    ),
    "digital_rate_bps": Variable(
        ("device",), "bit/s", "Rate of an ideal digital uplink, by formula", since="1.2.0", only_feeds_summary=True
    ),
    "residual_cfo_hz": Variable(
        ("device",), "Hz", "Carrier offset in the data (with a beacon or oscillator_ppm)", since="1.2.0"
    ),
    "residual_cfo_crlb_hz2": Variable(
        ("device",), "Hz^2", "Bound on its variance, from the beacon's SNR (with a beacon)", since="1.2.0"
    ),
    "feasible": Variable(("device",), "1", "Whether what design.bound names meets the limits, margins included"),
    "present": Variable(
        ("target",), "1", "Whether the target is there (with a presence); if not, its truth is NaN", since="1.1.0"
    ),
    "range_m": Variable(_VIEW, "m", "True range"),
    "range_estimate_m": Variable(_VIEW, "m", "Estimated range; NaN for a missed target"),
    "range_crlb_m2": Variable(_VIEW, "m^2", "Exact bound on the range variance, with interference"),
    "range_crlb_paper_m2": Variable(_VIEW, "m^2", "The paper's bound on the range variance"),
    "range_mse_predicted_m2": Variable(
        _VIEW, "m^2", "Range MSE that the designer expects of the receiver (bound receiver)", since="1.1.0"
    ),
    "velocity_mps": Variable(_VIEW, "m/s", "True closing speed, positive when approaching"),
    "velocity_estimate_mps": Variable(_VIEW, "m/s", "Estimated closing speed; NaN for a missed target"),
    "velocity_crlb_m2s2": Variable(_VIEW, "m^2/s^2", "Exact bound on the velocity variance, with interference"),
    "velocity_crlb_paper_m2s2": Variable(_VIEW, "m^2/s^2", "The paper's bound on the velocity variance"),
    "velocity_mse_predicted_m2s2": Variable(
        _VIEW, "m^2/s^2", "Velocity MSE that the designer expects of the receiver (bound receiver)", since="1.1.0"
    ),
    "angle_deg": Variable(_VIEW, "deg", "True angle from the array's broadside (with radar.antennas)", since="1.1.0"),
    "fit_settled": Variable(
        ("device",), "1", "False where an array's fit did not settle (with radar.antennas)", since="1.2.0"
    ),
    "angle_estimate_deg": Variable(_VIEW, "deg", "Estimated angle; NaN for a missed target", since="1.1.0"),
    "angle_crlb_deg2": Variable(
        _VIEW, "deg^2", "Exact bound on the angle's variance, with interference", since="1.1.0"
    ),
    "echo_snr_db": Variable(_VIEW, "dB", "Own echo over noise in one resource element, averaged over the used tones"),
    "echo_sinr_db": Variable(_VIEW, "dB", "The same over noise and interference"),
    "detected": Variable(_VIEW, "1", "Whether a detection matched the target (with detection)"),
    "false_alarms": Variable(("device",), "1", "Detections that matched no target (with detection)"),
    "detection_range_m": Variable(_LIST, "m", "Range of each detection, strongest first, padded with NaN"),
    "detection_velocity_mps": Variable(_LIST, "m/s", "Closing speed of each detection, padded with NaN"),
    "detection_angle_deg": Variable(_LIST, "deg", "Angle of each detection (with radar.antennas)", since="1.1.0"),
    "fused_position_m": Variable(
        ("fused", "axis"), "m", "Each target that fusion found, padded with NaN (with detection)", since="1.1.0"
    ),
    "fused_velocity_mps": Variable(("fused", "axis"), "m/s", "Its velocity vector", since="1.1.0"),
    "ghosts": Variable((), "1", "Fused targets that match no true one (with detection)", since="1.1.0"),
    "target_position_m": Variable(_VECTOR, "m", "True position"),
    "target_position_estimate_m": Variable(
        _VECTOR, "m", "Position of the fused target that matches; NaN if there is none"
    ),
    "target_position_crlb_m2": Variable(_MATRIX, "m^2", "Bound on the fused position's covariance"),
    "target_velocity_mps": Variable(_VECTOR, "m/s", "True velocity vector"),
    "target_velocity_estimate_mps": Variable(_VECTOR, "m/s", "Its velocity vector"),
    "target_velocity_crlb_m2s2": Variable(_MATRIX, "m^2/s^2", "Bound on the fused velocity's covariance"),
    **{
        name: Variable(axes, units, f"{description} (with [track])", since="1.2.0")
        for name, (axes, units, description) in _OF_EPISODES.items()
    },
    "papr_db": Variable(("device", "symbol"), "dB", "Peak-to-average power into the amplifier (with an amplifier)"),
    "uplink_response": Variable(
        _TONES, "1", "True H as applied, at the frame's start; 0 on null subcarriers", "design"
    ),
    "uplink_response_estimate": Variable(_TONES, "1", "The estimate of H (with imperfect knowledge)", "design"),
    "uplink_array_response": Variable(_ARRAY, "1", "True H at each antenna (with an array)", "design", "1.1.0"),
    "uplink_array_response_estimate": Variable(
        _ARRAY, "1", "Its estimate (with imperfect knowledge)", "design", "1.1.0"
    ),
    "array_aggregator": Variable(
        _ARRAY[1:], "1/sqrt(mW)", "Aggregator W of each antenna (with an array)", "design", "1.1.0"
    ),
    "tone_dual": Variable(_TONES, "mW", "The certificate's c (optimal, with an array)", "design", "1.1.0"),
    "precoder": Variable(_TONES, "sqrt(mW)", "Precoder B", "design"),
    "aggregator": Variable(("subcarrier",), "1/sqrt(mW)", "Aggregator W", "design"),
    "radar_disturbance_mw": Variable(_TONES, "mW", "Radar noise plus interference, as the receiver knows it", "design"),
    "power_dual": Variable(("device",), "1/mW", "Price ν of each power budget in the certificate (optimal)", "design"),
    "range_dual": Variable(("device",), "1/mW", "Price of each range limit in the certificate (optimal)", "design"),
    "data": Variable(("device", *_GRID), "1", "Data symbols C", "samples"),
    "uplink_samples": Variable(("sample",), "sqrt(mW)", "Samples at the access point", "samples"),
    "uplink_array_samples": Variable(
        ("antenna", "sample"), "sqrt(mW)", "Samples at each antenna (with an array)", "samples", "1.1.0"
    ),
    "radar_samples": Variable(
        ("device", "sample"), "sqrt(mW)", "Samples at each device, or at its first antenna", "samples"
    ),
    "radar_array_samples": Variable(
        ("device", "radar_antenna", "sample"),
        "sqrt(mW)",
        "Samples at each antenna of each device (with radar.antennas)",
        "samples",
        "1.1.0",
    ),
    "transmitted_samples": Variable(("device", "sample"), "sqrt(mW)", "Samples out of each amplifier", "transmitted"),
    "uplink_grid": Variable(_GRID, "sqrt(mW)", "Demodulated grid at the access point", "grids"),
    "radar_grid": Variable(("device", *_GRID), "sqrt(mW)", "Demodulated grid at each device", "grids"),
    "mean_estimate": Variable(_GRID, "1", "The access point's estimate of the mean, W·Y/K", "grids"),
    "range_doppler_map": Variable(
        ("device", "map_velocity", "map_range"), "1", "Echo power gain, after any clutter removal", "maps"
    ),
    "reading_index": Variable(("slot",), "1", "Which reading each slot of the frame carried", "readings"),
    "reading_mean_estimate": Variable(("slot",), "as read", "The devices' mean as received", "readings"),
}

AXES = {
    "trial": ("1", "Index of the trial"),
    "frame": ("1", "Index of the frame in its episode"),
    "device": ("1", "Index of the device"),
    "track": ("1", "Slot of the track"),
    "antenna": ("1", "Index of the access point's antenna"),
    "radar_antenna": ("1", "Index of the device's antenna"),
    "target": ("1", "Index of the target"),
    "subcarrier": ("1", "Centred index of the subcarrier"),
    "symbol": ("1", "Index of the OFDM symbol"),
    "sample": ("1", "Index of the sample in the frame"),
    "axis": ("1", "x, y and z as 0, 1 and 2"),
    "other_axis": ("1", "Second index of a covariance"),
    "detection": ("1", "Rank of the detection"),
    "fused": ("1", "Index of the fused target"),
    "map_velocity": ("m/s", "Closing speed of the map's bin"),
    "map_range": ("m", "Range of the map's bin"),
    "slot": ("1", "Place of a reading in the frame"),
}

GROUPS = tuple(dict.fromkeys(variable.group for variable in VARIABLES.values() if variable.group != "always"))


def is_label(name: str) -> bool:
    """A drawn value's. It holds for a whole trial, and so has no frame axis."""
    return name.startswith("drawn_")


def with_frames(layout: Mapping[str, Variable]) -> dict[str, Variable]:
    """As the variables are in episodes."""
    return {name: one if is_label(name) else one._replace(axes=("frame", *one.axes)) for name, one in layout.items()}


def is_always_kept(name: str) -> bool:
    """As the labels of drawn values are."""
    return name not in VARIABLES or VARIABLES[name].group == "always"


def select_variables(save: str | Sequence[str]) -> frozenset[str]:
    """The variables that are always kept, and those of the named groups or names. A string lists them with commas."""
    words = [word.strip() for word in (save.split(",") if isinstance(save, str) else save) if word.strip()]
    for word in words:
        if word not in (*GROUPS, *VARIABLES, "all", "none"):
            near = did_you_mean(word, [*GROUPS, *VARIABLES])
            hint = near if near.startswith("Did") else f"The groups are {', '.join(GROUPS)}, all and none."
            raise InputError(f"--save: there is no group or variable {word!r}. {hint}")
    chosen = {"always", *words}
    return frozenset(name for name, variable in VARIABLES.items() if chosen & {name, variable.group, "all"})
