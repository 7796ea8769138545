"""Why a design is infeasible, in words."""

import math
from typing import Any

from linksim._experiment.statistics.quantities import DESIGNED
from linksim._experiment.statistics.tally import Tally

_WHY = {
    "neighbours": "Another target is so close in range and speed that it lifts the error above that of a lone echo",
    "past_reach": "The target is past the end of the search (radar.max_range_m)",
    "removed": "The target is so slow that radar.clutter_removal takes its echo",
    "correlation": "The other devices' data are correlated with its own (radar.cancellation)",
    "interference": "The other devices' signals interfere (radar.direct_isolation_db)",
    "fading": "The echo sometimes fades into the noise, which detection would count as a miss (radar.false_alarm_rate)",
    "outliers": "A wrong peak wins too often at this power (devices.power_dbm)",
    "noise": "The echo is too weak against the noise (devices.power_dbm)",
}


def infeasible_limits(tally: Tally) -> list[dict[str, Any]]:
    """The most frequent first. Each trial counts once for a device, under the limit that it misses by most."""
    aimless, entries = f' The method "{tally.method}" does not aim at the limits.', []
    if tally.scheme == "energy":
        aimless = " The energy scheme turns down each device that adds little, or has a stronger uplink than the rest."
    for found, trials in sorted(tally.infeasible.trials.items(), key=lambda pair: (-pair[1], pair[0])):
        excess = tally.infeasible.worst[found]
        size = f", by up to {excess:,.3g} times" if 1.005 < excess < 1e3 else ""
        why = f"{_WHY[found.cause]}." + aimless * (
            not tally.aims_at_limits and found.cause in ("interference", "outliers", "noise")
        )
        share = f"{trials:,} of {tally.frames:,} {tally.counted}"
        key = f"design.{DESIGNED[found.quantity].limit_key}"
        entries.append(
            {"device": found.device, "target": found.target, "limit": key, "trials": trials, "cause": found.cause}
            | {"over_limit": excess if excess > 1 else math.nan}
            | {"reason": f"Device {found.device} misses {key} for target {found.target} in {share}{size}. {why}"}
        )
    return entries
