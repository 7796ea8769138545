"""What a line of antennas at a device cannot do."""

from collections.abc import Iterator

import numpy as np

from linksim._channel.antennas import ENDFIRE_DEG
from linksim._link.checks.findings import Finding, Severity, largest_at
from linksim._link.checks.radar_levels import RadarLevels
from linksim._scenario.geometry import Geometry
from linksim._scenario.trial_values import TrialValues

_MOST_LISTED = 6


def array_findings(values: TrialValues, geometry: Geometry, levels: RadarLevels) -> Iterator[Finding]:
    """It cannot tell front from back, its ends or its grating lobes apart, or more nulls than it has symbols."""
    antennas, ofdm = values.scenario.radar.antennas, values.ofdm
    if antennas == 1:
        return
    offset_m = geometry.targets.position_m[:, None] - geometry.devices.position_m[:, :, None]
    off_deg = np.degrees(
        np.abs(np.angle((offset_m[..., 0] + 1j * offset_m[..., 1]) * np.exp(-1j * geometry.heading_rad[..., None])))
    )
    off_deg = np.where(off_deg > 90, off_deg, np.abs(geometry.angle_deg)) * offset_m[..., :2].any(-1)
    row, device, target = at = largest_at(off_deg)
    if off_deg[at] > ENDFIRE_DEG:
        effect = (
            "behind its array, so the true and the estimated angle are those of its mirror image in front, and one "
            "device alone puts it there"
            if off_deg[at] > 90
            else "near the end of its array, where the angle's error is large, and its sign can flip"
        )
        where = f"Target {target} is {off_deg[at]:.0f}° from the heading of device {device} (devices.headings_deg)"
        message = f"{where}. That is {effect}."
        yield Finding("heading", Severity.DOUBTFUL, float(off_deg[at]), message, row)
    yield from _grating_lobes(values, geometry)
    nulls = min(values.scenario.device_count - 1, antennas - 1)
    if ofdm.symbols < 2 * nulls + 2 and (levels.interference_mw > levels.noise_mw[:, None]).any():
        message = (
            f"An array learns its nulls from the {ofdm.symbols} ofdm.symbols of one frame, and {nulls} nulls need "
            f"at least {2 * nulls + 2}. Expect errors well above the bounds, which take the covariance as known."
        )
        yield Finding("few snapshots", Severity.DOUBTFUL, nulls, message)


def _grating_lobes(values: TrialValues, geometry: Geometry) -> Iterator[Finding]:
    """Those of the target that is farthest from broadside, which has some if any target does."""
    line = values.scenario.radar.line
    row, device, target = at = largest_at(np.abs(geometry.angle_deg))
    if others := line.other_angles_deg(angle_deg := float(geometry.angle_deg[at])):
        reported = min([angle_deg, *others], key=abs)
        which = "the right one" if reported == angle_deg else f"{reported:.1f}°"
        message = (
            f"With radar.spacing_wavelengths = {line.spacing:g}, device {device} cannot tell target {target} at "
            f"{angle_deg:.1f}° from one at {listed_angles(others)}. It reports the angle within "
            f"±{line.unambiguous_deg:.1f}°, which is {which}."
        )
        yield Finding("grating lobes", Severity.DOUBTFUL, abs(angle_deg) / line.unambiguous_deg, message, row)


def listed_angles(angles_deg: list[float]) -> str:
    *first, last = (f"{angle:.1f}°" for angle in angles_deg[:_MOST_LISTED])
    more = len(angles_deg) - _MOST_LISTED
    return (
        f"{', '.join([*first, last])} or {more} more"
        if more > 0
        else " or ".join(filter(None, [", ".join(first), last]))
    )
