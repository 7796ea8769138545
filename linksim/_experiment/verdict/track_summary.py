"""The tracks of episodes: their errors against the posterior bound, and how well they keep to their targets."""

import math
from collections.abc import Iterator
from typing import Any

from linksim._experiment.statistics.means import measured, quotient
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.detection_summary import count_against_limit
from linksim._experiment.verdict.judging import Judged
from linksim._link.episodes.motion import track_of
from linksim._scenario.scenario import tabled_targets

Entry = dict[str, Any]
_OVERCONFIDENT = 1.5  # a NEES that is surely above this gets a remark


def track_summary(tally: Tally) -> tuple[Entry, list[Judged]]:
    scenario, means, track = tally.scenario, tally.means, track_of(tally.scenario)
    limit = float(tally.limits("max_ghosts")[0])
    why = " They are tracks that follow no target, such as those that coast on after theirs has left."
    ghosts, reason = count_against_limit(means["ghost_tracks"], (), limit, "ghosts", why, tally)
    return {
        "frames": track.frames,
        "interval_s": track.interval_s,
        "knowledge": scenario.design.knowledge or "tracks",
        "search_share": float(means["searching"].value),
        "gospa_m": measured(means["gospa_m"], means["gospa_m"].positive_interval()) | {"cutoff": track.gospa_cutoff_m},
        "ghosts_per_frame": ghosts,
        "targets": [_followed(tally, target) for target in range(len(scenario.targets))],
    }, [Judged(None, None, "ghosts", ghosts["status"], reason)] * (limit < math.inf)


def _followed(tally: Tally, target: int) -> Entry:
    means, misses = tally.means, tally.means["tracked_miss"]
    position, velocity, nees = (means[name] for name in ("tracked_position_mse", "tracked_velocity_mse", "nees"))
    switches, wait, pcrb = means["identity_switches"], means["time_to_confirm_s"], means["tracked_pcrb"].value[target]
    low, high = wait.interval()
    return {
        "target": target,
        "present_frames": int(misses.count[target]),
        "miss_rate": measured(misses, misses.rate_interval(), target),
        "position": {
            "mse": measured(position, position.positive_interval(), target),
            "pcrb": float(pcrb),
            "ratio": float(quotient(position.value[target], pcrb)),
        },
        "velocity": {"mse": measured(velocity, velocity.positive_interval(), target)},
        "nees": measured(nees, nees.positive_interval(), target),
        "identity_switches": measured(switches, switches.count_interval(), target),
        "time_to_confirm_s": measured(wait, (low.clip(0), high), target),
        "has_table": target in tabled_targets(tally.scenario),
    }


def track_remarks(tracks: Entry) -> Iterator[str]:
    if doubted := [one for one in tracks["targets"] if one["nees"]["low"] > _OVERCONFIDENT]:
        which = f"target{'s' * (len(doubted) > 1)} {', '.join(str(one['target']) for one in doubted)}"
        yield (
            f"The tracker is too sure of {which}: the squared errors are up to "
            f"{max(one['nees']['value'] for one in doubted):,.1f} times what its covariance says. Either the motion is "
            "rougher than track.process_noise_m2s3 allows, or the reports are worse than their variances."
        )
