"""The statistics of the tracks in whole episodes."""

from collections.abc import Mapping

import numpy as np

from linksim._base.arrays import Array, BoolArray, FloatArray, IntArray
from linksim._experiment.statistics.diagnoses import Adder
from linksim._link.channels.presence import where_present


def add_tracks(add: Adder, frames: Mapping[str, Array]) -> None:
    """What each frame adds."""
    for name in ("gospa_m", "ghost_tracks", "searching"):
        add(name, frames[name])
    error_m = frames["target_position_tracked_m"] - frames["target_position_m"]
    tracked, bound_m2 = frames["target_track_id"] >= 0, np.einsum("ftaa->ft", frames["target_position_pcrb_m2"])
    add("tracked_miss", where_present(~tracked, frames.get("present")))
    add("tracked_position_mse", (error_m**2).sum(-1))
    add("tracked_velocity_mse", ((frames["target_velocity_tracked_mps"] - frames["target_velocity_mps"]) ** 2).sum(-1))
    add("tracked_pcrb", np.where(tracked, bound_m2, np.nan))
    # The errors in the tail bunch as those at a high percentile do.
    add("large_error", where_present(~((error_m**2).sum(-1) < 2 * bound_m2), frames.get("present")))
    add("nees", _normalised_error(error_m, frames["target_position_tracked_covariance_m2"]))


def episode_counts(block: Mapping[str, Array], interval_s: float) -> dict[str, FloatArray]:
    """``[episode, target]``. The time to confirm is the mean over a target's entries, and NaN if none got a track."""
    ids, there = block["target_track_id"].swapaxes(0, 1), np.isfinite(block["target_position_m"][..., 0]).swapaxes(0, 1)
    frame, tracked = np.arange(len(ids))[:, None, None], ids >= 0
    last_tracked, last_absent = _last_before(tracked), _last_before(~there)
    switches = tracked & (last_tracked >= 0) & (ids != np.take_along_axis(ids, last_tracked, 0))
    is_first = tracked & (last_tracked <= last_absent)
    with np.errstate(invalid="ignore"):
        waits_s = ((frame - last_absent - 1) * is_first).sum(0) * interval_s / is_first.sum(0)
    return {"identity_switches": switches.sum(0) * 1.0, "time_to_confirm_s": waits_s}


def _last_before(holds: BoolArray) -> IntArray:
    """The last earlier frame in which it held, or -1."""
    last = np.maximum.accumulate(np.where(holds, np.arange(len(holds))[:, None, None], -1))
    return np.concatenate([np.full_like(last[:1], -1), last[:-1]])


def _normalised_error(error_m: FloatArray, covariance_m2: FloatArray) -> FloatArray:
    """The NEES, eᵀ·P⁻¹·e, over the number of axes that are not known."""
    nees, at = np.full(error_m.shape[:-1], np.nan), np.isfinite(error_m[..., 0])
    is_free = np.diagonal(covariance_m2[at], axis1=1, axis2=2) > 0
    error, padded = error_m[at] * is_free, covariance_m2[at] + ~is_free[..., None] * np.eye(error_m.shape[-1])
    nees[at] = np.vecdot(error, np.linalg.solve(padded, error[..., None])[..., 0]) / is_free.sum(-1)
    return nees
