"""One target's state from its views: a closed-form start, the choice between it and its mirror image, and the fit.

Devices in one line, or in 3-D in one plane, cannot tell a target from its mirror image in it. Three hints can settle
that: the target's height, a point on its side, and the way that the arrays face.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array, BoolArray, FloatArray
from linksim._sensing.fusion.model import RANGE, SINE, Views, descend

FLAT = 1e-6  # a layout thinner than this share of its extent is a line or a plane
# A given side applies to a layout that is thinner than this share. It is a convention, and is not derived.
NEARLY_FLAT = 0.2
_CLEAR = 6.0  # standard deviations that rule out the mirror image, wrongly once in 10⁹ times
_BEHIND = 9.0  # what being behind an array adds to the misfit of a mirror image: as much as three standard deviations
_POOR_FIT = 6.0  # misfit for each device, at which the mirror image is tried anyway; a true fit averages under 2


class Sides(NamedTuple):
    """Each frame's plane or line of devices."""

    origin_m: FloatArray  # [frame, axis]
    normal: FloatArray
    sided: BoolArray  # [frame]: whether the target is taken to be where the normal points


class Hints(NamedTuple):
    sides: Sides
    vertical: FloatArray | None  # [frame, 2]: the known height and vertical speed
    rcs_deviation: float = 0.0  # of the logarithm of a target's cross-section, from view to view

    def of_frames(self, frames: Array) -> "Hints":
        sides = Sides._make(values[frames] for values in self.sides)
        return Hints(sides, None if self.vertical is None else self.vertical[frames], self.rcs_deviation)

    @property
    def free(self) -> FloatArray:
        """``[frame, axis, axis]``: the projector on the unknown directions."""
        frames, axes = self.sides.normal.shape
        return np.tile(np.diag([1.0, 1.0, self.vertical is None][:axes]), (frames, 1, 1))


def no_hints(frames: int, axes: int) -> Hints:
    return Hints(Sides(np.zeros((frames, axes)), np.zeros((frames, axes)), np.zeros(frames, bool)), None)


def sides_of(position_m: FloatArray, line: FloatArray, height_known: bool, side_m: FloatArray | None) -> Sides:
    """From arrays ``[frame, device, axis]``. A level plane's side is by default the floor's."""
    free, origin_m = position_m.shape[-1] - height_known, position_m.mean(1)
    offset_m = position_m - origin_m[:, None]
    spans_m = np.concatenate([offset_m, line * np.maximum(np.abs(offset_m).max((1, 2), keepdims=True), 1)], 1)[
        ..., :free
    ]
    squares, directions = np.linalg.eigh(spans_m.mT @ spans_m)
    normal = np.pad(directions[..., 0], [(0, 0), (0, int(height_known))])
    thin = squares[:, 0] <= (FLAT if side_m is None else NEARLY_FLAT) ** 2 * squares[:, -1]
    if side_m is None:
        towards = np.where(origin_m[:, -1] > 0, -1, 1) * normal[:, -1]
        sided = thin & (free == 3) & (np.abs(towards) > 1 - FLAT)
    else:
        towards = np.vecdot(side_m - origin_m, normal)
        sided = thin & (towards**2 > FLAT**2 * squares[:, -1])
    return Sides(origin_m, normal * np.where(towards < 0, -1, 1)[:, None], sided)


class Starts(NamedTuple):
    state: FloatArray  # [frame, 2·axis]: NaN where the views fix no position, even up to a mirror image
    mirror: FloatArray
    sides: Sides  # those of the hints, or else that of the views and their arrays' front
    flat: BoolArray  # the views fit both alike
    clear: BoolArray  # they rule out the mirror image


def closed_form(views: Views, hints: Hints) -> Starts:
    """A start from equations that are linear in p: (|p_k|² - r_k²)/2 = p_k·p + constant, and e_k·p_k + r·sine = e_k·p.

    They fix p in all but its weakest direction. Along that, the mean of the squared ranges gives it up to a sign.
    """
    axes, range_m = views.line.shape[-1], views.measured[..., RANGE]
    free, weight = axes - (hints.vertical is not None), views.weight[..., RANGE]
    weight = np.where(weight > 0, np.maximum(weight, 1e-6 * weight.max(-1, keepdims=True)), 0)
    share = weight / np.maximum(weight.sum(-1, keepdims=True), 1e-300)
    centre_m = (share[:, None] @ views.position_m)[:, 0]
    rows = views.position_m - centre_m[:, None]
    known = (np.einsum("fka,fka->fk", rows, rows) - range_m**2) / 2
    distance_m2, row_weight = -2 * np.vecdot(share, known), weight / (np.vecdot(share, range_m**2)[:, None] + 1e-6)
    known += distance_m2[:, None] / 2
    if views.weight.shape[-1] > SINE:
        of_sine = np.minimum(views.weight[..., SINE] / (range_m**2 + 1e-6), 1e6 * weight)
        known = np.concatenate([known, np.vecdot(views.line, rows) + range_m * views.measured[..., SINE]], 1)
        rows, row_weight = (
            np.concatenate([rows, views.line], 1),
            np.concatenate([row_weight, np.minimum(of_sine, weight)], 1),
        )
    state = np.zeros((len(rows), 2 * axes))
    if hints.vertical is not None:
        state[:, 2], state[:, 5] = hints.vertical[:, 0] - centre_m[:, 2], hints.vertical[:, 1]
        known = known - rows[..., 2] * state[:, 2, None]

    weighted = rows[..., :free].mT * row_weight[:, None]
    sizes, directions = np.linalg.eigh(weighted @ rows[..., :free])
    spanned = sizes > FLAT**2 * sizes[:, -1:] + 1e-20 * weight.sum(-1, keepdims=True)
    along = (directions.mT @ weighted @ known[..., None])[..., 0] / np.where(spanned, sizes, np.inf)
    state[:, :free] = (directions[..., 1:] @ along[:, 1:, None])[..., 0]
    normal, flat = np.pad(directions[..., 0], [(0, 0), (0, axes - free)]), ~spanned[:, 0]
    across_m = np.sqrt(np.maximum(distance_m2 - np.vecdot(state[:, :axes], state[:, :axes]), 0))
    clear = along[:, 0] ** 2 * sizes[:, 0] > _CLEAR**2

    given, front = hints.sides, np.vecdot(share, np.vecdot(views.facing, normal[:, None]))
    towards = np.where(given.sided, np.vecdot(given.normal, normal), np.where(flat, front, along[:, 0]))
    normal *= np.where(towards < 0, -1, 1)[:, None]
    height_m = np.where((clear | (across_m == 0)) & ~given.sided, np.abs(along[:, 0]), across_m)
    state[:, :axes] += centre_m
    state[~spanned[:, 1]] = np.nan
    shift = np.pad(height_m[:, None] * normal, [(0, 0), (0, axes)])
    origin_m, normal = (np.where(given.sided[:, None], *pair) for pair in zip(given, (centre_m, normal), strict=False))
    return Starts(
        state + shift, state - shift, Sides(origin_m, normal, given.sided | flat & (np.abs(front) > 1e-3)), flat, clear
    )


def locate(views: Views, hints: Hints) -> FloatArray:
    """Each frame's state. The velocity, or all of it, is NaN where the views do not fix it."""
    starts, free, (devices, axes) = closed_form(views, hints), hints.free, views.line.shape[1:]
    origin_m, normal, sided = starts.sides
    starts.state[starts.flat & ~sided] = np.nan
    state, misfit = descend(starts.state, views, free, moving=False)

    if len(doubted := np.flatnonzero(~sided & ~starts.flat & (~starts.clear | (misfit > _POOR_FIT * devices)))):
        some = views.of_frames(doubted)
        other, other_misfit = descend(starts.mirror[doubted], some, free[doubted], moving=False)
        better = other_misfit + _behind(other, some) < misfit[doubted] + _behind(state[doubted], some)
        state[doubted[better]], misfit[doubted[better]] = other[better], other_misfit[better]

    state = _with_velocity(state, misfit, views, free)

    # A target that the ranges put on the wrong side is put in the plane. Nothing shows its speed through that.
    height_m, first_m = (np.vecdot(one[:, :axes] - origin_m, normal) for one in (state, starts.state))
    if len(level := np.flatnonzero(sided & ~((height_m > 0) & (first_m > FLAT)))):
        start, some = starts.state[level], views.of_frames(level)
        start[:, :axes] -= first_m[level, None] * normal[level]
        in_plane = free[level] - normal[level, :, None] * normal[level, None]
        state[level] = _with_velocity(*descend(start, some, in_plane, moving=False), some, in_plane)
    return state


def _with_velocity(state: FloatArray, misfit: FloatArray, views: Views, free: FloatArray) -> FloatArray:
    """The closing speeds are linear in the velocity, and say a little about the position too."""
    state, misfit = descend(np.where(misfit[:, None] < np.inf, state, np.nan), views, free, moving=True)
    state[misfit == np.inf, free.shape[-1] :] = np.nan
    return state


def _behind(state: FloatArray, views: Views) -> FloatArray:
    offset_m = state[:, None, : views.line.shape[-1]] - views.position_m
    return _BEHIND * ((np.vecdot(offset_m, views.facing) < 0) & (views.weight[..., RANGE] > 0)).sum(-1)
