"""Scenario keys as the words that a figure's axis or legend shows."""

from typing import Any

from linksim._experiment.studies.sweeping import label_of
from linksim._scenario.keys import schema_key, split_key, unit_of

_NAMES = {
    "ofdm.subcarriers": "Subcarriers N",
    "ofdm.symbols": "Symbols M",
    "ofdm.cyclic_prefix": "Cyclic prefix in samples",
    "ofdm.spacing_hz": "Subcarrier spacing",
    "ofdm.carrier_hz": "Carrier frequency",
    "devices.count": "Devices K",
    "devices.power_dbm": "Transmit power",
    "devices.ring_radius_m": "Radius of the devices' ring",
    "devices.data": "Data",
    "uplink.model": "Channel model",
    "uplink.k_factor_db": "Rician K-factor",
    "uplink.delay_spread_s": "Delay spread",
    "uplink.doppler_hz": "Largest Doppler shift",
    "uplink.gains_db": "Uplink gain",
    "uplink.antennas": "Antennas at the access point",
    "uplink.csi_error_db": "CSI error",
    "uplink.csi_age_s": "Age of the CSI",
    "uplink.pilot_symbols": "Pilot symbols",
    "uplink.beacon_symbols": "Beacon symbols",
    "uplink.beacon_power_dbm": "Beacon power",
    "radar.antennas": "Antennas at each device",
    "radar.spacing_wavelengths": "Spacing of the devices' antennas",
    "uplink.spacing_wavelengths": "Spacing of the access point's antennas",
    "radar.estimator": "Estimator",
    "radar.direct_isolation_db": "Isolation of the direct links",
    "radar.false_alarm_rate": "False alarms asked for in a frame",
    "radar.max_range_m": "Searched range",
    "targets.rcs_m2": "Cross-section",
    "targets.kind": "Kind",
    "targets.heading_deg": "Heading",
    "targets.swerling": "Swerling case",
    "targets.process_noise_m2s3": "True process noise",
    "track.frames": "Frames in an episode",
    "track.interval_s": "Time between frames",
    "track.process_noise_m2s3": "Tracker's process noise q",
    "design.method": "Method",
    "design.max_range_mse_m2": "Range MSE limit η",
    "design.max_velocity_mse_m2s2": "Velocity MSE limit ξ",
    "design.max_angle_mse_deg2": "Angle MSE limit",
    "design.max_aircomp_mse": "AirComp MSE limit",
    "design.max_miss_rate": "Miss rate limit",
    "design.max_false_alarms": "False alarm limit",
    "design.max_position_error_m": "Position error limit",
    "design.max_ghosts": "Ghost limit",
    "design.allow_for_drift": "Allowing for drift",
    "impairments.oscillator_ppm": "Oscillator tolerance",
    "impairments.cfo_hz": "Carrier frequency offset",
}
_ACRONYMS = {"adc", "iq", "rcs"}


def axis_label(key: str) -> str:
    """``uplink.noise_dbm`` as "Uplink noise (dBm)"."""
    return _name(key) + f" ({_unit(key)})" * bool(_unit(key))


def value_label(key: str, value: Any) -> str:
    """A word stands alone, and any other value comes after its key's name."""
    if isinstance(value, str):
        return value
    shown = f"{value:.10g}" if isinstance(value, float) else label_of(value)
    return f"{_name(key)} = {shown} {_unit(key)}".strip()


def _unit(key: str) -> str:
    return "" if unit_of(key) == "1" else unit_of(key).replace("^2", "²").replace("^3", "³")


def _name(key: str) -> str:
    table, *rest = split_key(key)
    if table in ("targets", "clutter") and rest and rest[0].isdigit():
        axis = f", {'xyz'[int(rest[2])]}" if rest[2:] in (["0"], ["1"], ["2"]) else ""
        return f"{_name(schema_key(key)).removeprefix('Target ').capitalize()} of {table.rstrip('s')} {rest[0]}{axis}"
    if key in _NAMES:
        return _NAMES[key]
    is_plain = table in ("design", "impairments") or rest[:1] == ["parameters"]
    parts = rest[rest[0] == "parameters" :] if rest and is_plain else [table.replace("targets", "target"), *rest]
    words = " ".join(parts).replace("_", " ").split()
    words = words[:-1] if _unit(key) and len(words) > 1 else words
    text = " ".join(word.upper() if word in _ACRONYMS else word for word in words)
    return text[0].upper() + text[1:]
