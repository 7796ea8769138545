"""Matching detections, fused targets and tracks to the true targets. No receiver uses this."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import Array, BoolArray, FloatArray, IntArray
from linksim._base.errors import InputError
from linksim._channel.antennas import AntennaLine
from linksim._sensing.model.assignment import assign
from linksim._waveform.numerology import Numerology

FUSED_GATE = 6.0  # standard deviations
_CROSSING_S = 1.0  # a difference in velocity counts as the distance that it makes in this time


class DetectionScore(NamedTuple):
    """What ``score_detections`` finds. All but ``false_alarms`` are ``[..., target]``."""

    detected: BoolArray
    false_alarms: IntArray
    range_error_m: FloatArray
    velocity_error_mps: FloatArray
    detection: IntArray


def score_detections(
    range_m: ArrayLike,
    velocity_mps: ArrayLike,
    true_range_m: ArrayLike,
    true_velocity_mps: ArrayLike,
    ofdm: Numerology,
    *,
    angles: tuple[ArrayLike, ArrayLike, int] | tuple[ArrayLike, ArrayLike, int, float] | None = None,
) -> DetectionScore:
    """Score any detector as the simulator scores its own. A detection may match a target if

        (Δrange / range cell)² + (Δvelocity / velocity cell)² ≤ 1

    The pairs are one to one: as many as possible, and then those with the least sum of that distance.

    Args:
        range_m: The detections, ``[..., detection]``, padded with NaN.
        velocity_mps: Their closing speeds, likewise.
        true_range_m: ``[..., target]``, with NaN for a target that is not there.
        true_velocity_mps: Likewise.
        ofdm: The numerology.
        angles: With an array: the detections' angles in degrees, the true ones, the number of antennas L and, if
            it is not 0.5, their spacing s in wavelengths. The distance then has the third term (Δsine · L·s)², in which
            angles that the array cannot tell apart count as equal.

    Returns:
        A named tuple. ``false_alarms`` counts the detections that match nothing, as ``[...]``. The others are
        ``[..., target]``: ``detected``; ``range_error_m`` and ``velocity_error_mps``, which are NaN for a miss; and the
        index of the matching ``detection``, which is -1 for a miss.

    Source:
        The manual's page on radar scenes.

    Example:
        >>> from linksim.blocks import Numerology, score_detections
        >>> score = score_detections([41.0, 200.0], [3.0, 0.0], [40.0, 90.0], [3.0, 3.0], Numerology())
        >>> score.detected.tolist(), int(score.false_alarms), score.range_error_m.tolist()
        ([True, False], 1, [1.0, nan])
    """
    try:
        found, truth = (
            np.broadcast_arrays(*(np.array(one, float, ndmin=1) for one in pair))
            for pair in ((range_m, velocity_mps), (true_range_m, true_velocity_mps))
        )
        errors = [one[..., None, :] - true[..., None] for one, true in zip(found, truth, strict=True)]
        cost = (errors[0] / ofdm.range_cell_m) ** 2 + (errors[1] / ofdm.velocity_cell_mps) ** 2
        if angles is not None:
            angle_deg, true_deg = (np.array(one, float, ndmin=1) for one in angles[:2])
            cost = cost + AntennaLine(*angles[2:]).beams_between(true_deg[..., None], angle_deg[..., None, :]) ** 2
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The detections must be numbers [..., detection], and the truth [..., target] ({error})."
        ) from None
    index = assign(cost, cost <= 1)
    false_alarms = ((~np.isnan(found[0])).sum(-1) - (index >= 0).sum(-1)).astype(np.int32)
    range_error_m, velocity_error_mps = (matched(one, index) - true for one, true in zip(found, truth, strict=True))
    return DetectionScore(index >= 0, false_alarms, range_error_m, velocity_error_mps, index)


def match_fused(fused: FloatArray, truth: FloatArray, position_crlb_m2: FloatArray, ofdm: Numerology) -> IntArray:
    """``[frame, target]``: the index of each target's fused state, or -1.

    A pair may match within a range cell, or within six times the root of the bound if that is more. A state with no
    velocity, as from one array alone, is the worse match.
    """
    apart_m2, apart_m2s2, gate_m2 = _distances(fused, truth, position_crlb_m2, ofdm)
    share = apart_m2 / gate_m2
    return assign((share + np.fmin(apart_m2s2 / ofdm.velocity_cell_mps**2, 1)) / 2, share <= 1)


def matched(values: Array, index: IntArray) -> FloatArray:
    """``values[..., index]``, with NaN for -1."""
    values = np.broadcast_to(values, (*np.broadcast_shapes(values.shape[:-1], index.shape[:-1]), values.shape[-1]))
    return np.take_along_axis(np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], -1), index, -1)


def match_tracks(
    tracks: FloatArray, truth: FloatArray, position_bound_m2: FloatArray, cutoff_m: float, ofdm: Numerology
) -> IntArray:
    """``[frame, target]``: the index of each target's track, or -1.

    A pair may match within the cut-off, or within the gate of ``match_fused`` if that is wider. The velocities tell
    targets apart as they cross.
    """
    apart_m2, apart_m2s2, gate_m2 = _distances(tracks, truth, position_bound_m2, ofdm)
    gate_m2 = np.maximum(gate_m2, cutoff_m**2)
    squares_m2 = apart_m2 + apart_m2s2 * _CROSSING_S**2
    return assign(squares_m2 / (squares_m2 + gate_m2), apart_m2 < gate_m2, unassigned=1.0)


def gospa_m(tracks_m: FloatArray, truth_m: FloatArray, cutoff_m: float) -> FloatArray:
    """``[frame]``, from positions ``[frame, track or target, axis]`` that are padded with NaN.

    GOSPA with p = 2 and α = 2 (Rahmathullah, García-Fernández and Svensson, arXiv:1601.05585) is the root of the
    matched pairs' squared distances, plus half the squared cut-off for each miss and each false track.
    """
    squares = ((truth_m[:, :, None] - tracks_m[:, None]) ** 2).sum(-1)
    index = assign(squares, squares < cutoff_m**2, unassigned=cutoff_m**2)
    unmatched = sum(np.isfinite(one[..., 0]).sum(-1) for one in (tracks_m, truth_m)) - 2 * (index >= 0).sum(-1)
    return np.sqrt(np.nansum(matched(squares, index[..., None]), (1, 2)) + unmatched * cutoff_m**2 / 2)


def _distances(
    found: FloatArray, truth: FloatArray, position_bound_m2: FloatArray, ofdm: Numerology
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """``[frame, target, found]``: the squares of the distances in position and in velocity, and of the gate."""
    apart_m2, apart_m2s2 = (part.sum(-1) for part in np.split((truth[:, :, None] - found[:, None]) ** 2, 2, -1))
    spread_m2 = np.nan_to_num(np.einsum("ftaa->ft", position_bound_m2), posinf=0)
    return apart_m2, apart_m2s2, np.maximum(ofdm.range_cell_m**2, FUSED_GATE**2 * spread_m2)[..., None]
