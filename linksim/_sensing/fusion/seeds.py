"""Proposing groups of detections: the fewest devices that fix a position make a *seed*, which the others may join."""

import itertools
import math
from functools import cache

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray, IntArray
from linksim._sensing.fusion.groups import Groups, Pool
from linksim._sensing.fusion.location import closed_form
from linksim._sensing.fusion.model import Views, predict
from linksim._sensing.model.inverses import loaded_inverse

_MOST_SETS = 24  # of devices that seeds are made from, in one round
_GATE = 25.0  # squared standard deviations; a true detection of three quantities is outside once in 65,000 times
_VALUES_AT_ONCE = 2**19


def proposed_groups(pool: Pool, unused: BoolArray, frames: IntArray, fastest_mps: float) -> Groups:
    """The distinct groups of ``unused[frame, device, detection]`` in which some device joins a seed."""
    devices, most = unused.shape[1:]
    seeds = _all_seeds(pool, unused, frames)
    step, found = max(1, _VALUES_AT_ONCE // (devices * most * 8)), [np.zeros((0, 1 + devices), int)]
    for start in range(0, len(seeds), step):
        frame, (device, detection) = seeds[start : start + step, 0], np.split(seeds[start : start + step, 1:], 2, -1)
        member = np.full((len(frame), devices), -1)
        np.put_along_axis(member, device, detection, -1)
        at = frame[:, None], device
        views = Views._make([*(v[at] for v in pool.views[:3]), *(v[*at, detection] for v in pool.views[3:])])
        for state in closed_form(views, pool.hints.of_frames(frame))[:2]:
            real = np.isfinite(state[:, 0])
            joined = _nearest(pool, unused, frame[real], state[real], views.of_frames(real), fastest_mps)
            groups = Groups(frame[real], np.where(member[real] >= 0, member[real], joined))
            found.append(np.column_stack(groups)[groups.size > pool.seed_size])
    distinct = np.unique(np.concatenate(found), axis=0)
    return Groups(distinct[:, 0], distinct[:, 1:])


def seed_groups(pool: Pool, unused: BoolArray, frames: IntArray) -> Groups:
    """The seeds themselves."""
    seeds = _all_seeds(pool, unused, frames)
    (device, detection), member = np.split(seeds[:, 1:], 2, -1), np.full((len(seeds), unused.shape[1]), -1)
    np.put_along_axis(member, device, detection, -1)
    return Groups(seeds[:, 0], member)


def _all_seeds(pool: Pool, unused: BoolArray, frames: IntArray) -> IntArray:
    return np.concatenate([_seeds(frame, unused[frame], pool.seed_size) for frame in frames])


def _seeds(frame: int, unused: BoolArray, size: int) -> IntArray:
    """Rows of the frame, the seed's devices, and their detections."""
    listed = {device: np.flatnonzero(row).tolist() for device, row in enumerate(unused) if row.any()}
    heard = list(listed)
    rows = [
        (frame, *devices, *detections)
        for devices in ([heard[i] for i in chosen] for chosen in _sets(len(heard), size))
        for detections in itertools.product(*map(listed.get, devices))  # type: ignore[arg-type]
    ]
    return np.array(rows, int).reshape(-1, 1 + 2 * size)


@cache
def _sets(count: int, size: int) -> list[tuple[int, ...]]:
    """All sets, or a fixed random choice of them."""
    if math.comb(count, size) <= _MOST_SETS:
        return list(itertools.combinations(range(count), size))
    rng = np.random.default_rng(0)
    return [tuple(rng.choice(count, size, replace=False)) for _ in range(_MOST_SETS)]


def _nearest(
    pool: Pool, unused: BoolArray, frame: IntArray, state: FloatArray, seed: Views, fastest_mps: float
) -> IntArray:
    """``[seed, device]``: the detection that is nearest to what the seed predicts, or -1 if none is in the gate."""
    count, axes = len(frame), state.shape[-1] // 2
    if not count:
        return np.zeros((0, unused.shape[1]), int)
    values, slopes = predict(state, seed)
    free = np.tile(np.arange(axes) < pool.free_axes, 2)
    rows = (slopes * free * np.sqrt(seed.weight)[..., None]).reshape(count, -1, 2 * axes)
    # A seed may say nothing of some direction. A target is then still within its range, and slower than the fastest.
    farthest_m = seed.measured[..., 0].max(-1, keepdims=True)
    prior = np.where(np.arange(2 * axes) < axes, 1 / (farthest_m**2 + 1), fastest_mps**-2.0)
    covariance = loaded_inverse(rows.mT @ rows + prior[..., None] * np.eye(2 * axes)) * np.outer(free, free)
    errors = ((seed.measured - values) * np.sqrt(seed.weight)).reshape(count, -1, 1)
    state = state + (covariance @ (rows.mT @ errors))[..., 0] * (np.arange(2 * axes) >= axes)

    views = pool.views.of_frames(frame)
    values, slopes = predict(state, views)
    spread = ((slopes @ covariance[:, None]) * slopes).sum(-1)[:, :, None]
    distance = ((views.measured - values[:, :, None]) ** 2 * views.weight / (1 + views.weight * spread)).sum(-1)
    distance[~unused[frame]] = np.inf
    return np.where(distance.min(-1) < _GATE, distance.argmin(-1), -1)
