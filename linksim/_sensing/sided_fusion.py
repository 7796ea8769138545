"""Fusion where the ranges alone do not fix a position, as for devices that are all mounted at one height.

Two hints can settle it: the target's height, and the side of the devices' plane or line that it is on. The fit is made
in a frame whose axes are those that the devices span, then the normal to them, and then the vertical if it is known.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray
from linksim._sensing.fusion import fuse_views
from linksim._sensing.fusion_kernels import FLAT, refine_frames

_NEARLY_FLAT = 0.2  # a given side applies to a layout that is thinner than this share of its extent


class Frames(NamedTuple):
    """Each frame's coordinates: x' = rotation·(x - origin)."""

    origin_m: FloatArray  # [frame, axis]
    rotation: FloatArray  # [frame, axis, axis]
    sided: BoolArray  # [frame]: whether the target is taken to be where the normal points


def frames_of(position_m: FloatArray, height_known: bool, side_m: FloatArray | None) -> Frames:
    """For the devices at ``[frame, device, axis]``. Without ``side_m``, only a level plane has a side: the floor's."""
    axes = position_m.shape[-1]
    free, origin_m = axes - height_known, position_m.mean(1)
    offset_m = (position_m - origin_m[:, None])[..., :free]
    squares, directions = (array[..., ::-1] for array in np.linalg.eigh(offset_m.mT @ offset_m))
    thin = squares[:, -1] <= (FLAT if side_m is None else _NEARLY_FLAT) ** 2 * squares[:, 0]
    if side_m is None:
        towards = np.where(origin_m[:, -1] > 0, -1, 1) * directions[:, -1, -1]
        sided = thin & (free == 3) & (np.abs(towards) > 1 - FLAT)
    else:
        towards = ((side_m - origin_m)[:, :free] * directions[..., -1]).sum(-1)
        sided = thin & (towards**2 > FLAT**2 * squares[:, 0])
    rotation = np.tile(np.eye(axes), (len(position_m), 1, 1))
    rotation[:, :free, :free] = directions.mT
    rotation[:, free - 1] *= np.where(towards < 0, -1, 1)[:, None]
    return Frames(origin_m, rotation, sided)


def fuse_with_hints(
    devices: FloatArray, views: FloatArray, vertical: FloatArray | None, side_m: FloatArray | None
) -> FloatArray:
    """The target's position and then its velocity, ``[frame, 2·axis]``. It is NaN where they are not fixed.

    Args:
        devices: Their positions and then their velocities, ``[frame, device, 2·axis]``.
        views: The ranges, the closing speeds and the variances of both, ``[frame, 4, device]``.
        vertical: The known height and vertical speed, ``[frame, 2]``.
        side_m: A point on the target's side, ``[frame, axis]``.
    """
    position_m, velocity_mps = np.split(devices, 2, -1)
    states = np.concatenate(fuse_views(position_m, velocity_mps, *views.swapaxes(0, 1)), -1)
    if vertical is None and side_m is None and (position_m.shape[-1] == 2 or not np.isnan(states).any()):
        return states
    frames = frames_of(position_m, vertical is not None, side_m)
    for sided in (True, False)[: 1 + (vertical is not None)]:
        if (chosen := frames.sided == sided).any():
            origin_m, rotation = frames.origin_m[chosen], frames.rotation[chosen]
            local = [(position_m[chosen] - origin_m[:, None]) @ rotation.mT, velocity_mps[chosen] @ rotation.mT]
            known = None if vertical is None else vertical[chosen] - origin_m[:, 2:] * [1, 0]
            found = (
                _fit(np.concatenate(local, -1), views[chosen], known, sided).reshape(len(origin_m), 2, -1) @ rotation
            )
            states[chosen] = np.concatenate([found[:, 0] + origin_m, found[:, 1]], -1)
    return states


def _fit(devices: FloatArray, views: FloatArray, vertical: FloatArray | None, sided: bool) -> FloatArray:
    """A target that the ranges put on the wrong side is put in the devices' plane, which is the nearest allowed."""
    axes = devices.shape[-1] // 2
    free = axes - (vertical is not None)
    start = np.zeros((len(devices), 2 * axes))
    if vertical is not None:
        start[:, [2, 5]] = vertical
    start[:, :free] = _trilaterate(devices[..., :axes], views, start[:, free:axes], free - sided)[:, :free]
    states = _refined(devices, views, start, free)
    if sided:
        # Across the plane the cost is flat, so a fit that ends beside it says nothing of the speed through it.
        in_plane = ~(states[:, free - 1] > 0) | (start[:, free - 1] == 0)
        start[:, free - 1] = 0
        states[in_plane] = _refined(devices[in_plane], views[in_plane], start[in_plane], free - 1)
    return states


def _trilaterate(position_m: FloatArray, views: FloatArray, height_m: FloatArray, spanned: int) -> FloatArray:
    """The coordinates on the spanned axes, and then the distance from them.

    With d the known difference in height, (|p_k|² + d² - r_k²)/2 = p_k·p - |p|²/2 is linear in p and in |p|².
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.nan_to_num(np.maximum(views[:, 2], 1e-30) ** -0.25) * np.isfinite(views[:, 0])
    vertical_m2 = ((position_m[..., position_m.shape[-1] - height_m.shape[-1] :] - height_m[:, None]) ** 2).sum(-1)
    along_m = position_m[..., :spanned]
    known = ((along_m**2).sum(-1) + vertical_m2 - np.where(weights > 0, views[:, 0], 0) ** 2) / 2
    design = np.concatenate([along_m, np.ones_like(along_m[..., :1])], -1) * weights[..., None]
    solution = (np.linalg.pinv(design) @ (known * weights)[..., None])[..., 0]
    across_m2 = -2 * solution[:, -1] - (solution[:, :-1] ** 2).sum(-1)
    found = np.concatenate([solution[:, :-1], np.sqrt(np.maximum(across_m2, 0))[:, None]], -1)
    fixed = np.linalg.matrix_rank(design, rtol=FLAT * 1e-3) > spanned
    return np.where(fixed[:, None], found, np.nan)


def _refined(devices: FloatArray, views: FloatArray, start: FloatArray, free: int) -> FloatArray:
    solvable, (count, size) = np.isfinite(start).all(-1), devices.shape[1:]
    states, found = np.full_like(start, np.nan), start[solvable]
    scratch = np.empty((2, count)), np.empty((size + 1, size + 1)), np.empty((2, size + 1))
    refine_frames(devices[solvable], views[solvable], free, *scratch, found)
    states[solvable] = found
    return states
