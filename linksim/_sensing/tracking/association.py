"""Which report goes with which track: gating, global assignment at each device, and a test of the whole update."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray, IntArray
from linksim._channel.antennas import AntennaLine
from linksim._sensing.fusion.model import RANGE, SINE, Views, predict
from linksim._sensing.model.assignment import assign
from linksim._sensing.tracking.filter import Update, update
from linksim._sensing.tracking.tracks import Tracks

_GATE = 25.0  # squared standard deviations; a true report of three quantities is outside once in 65,000 times
_FLOOR_CELLS = 0.01  # in the tests alone, for errors that no receiver reports
_ROUNDING_CELLS = 1e-6  # the least error of any report
_NEAR_DEVIATIONS = 2.0  # a device that is so near a track cannot tell it in which direction to move
_TENTATIVE_COST, _UNASSIGNED_COST = 1e3, 2e3  # a confirmed track has the first choice


class Heard(NamedTuple):
    """One frame's reports."""

    views: Views  # their numbers are [episode, device, detection, quantity]
    cell: FloatArray  # [quantity]: the resolution
    line: AntennaLine


class Pairs(NamedTuple):
    """Each track's reports."""

    views: Views  # [track, device]
    report: IntArray  # [track, device]: its index, or -1
    merged: BoolArray  # [track, device]: whether the device has one report for this track and another
    near: BoolArray  # [track, device, detection]: the reports within its cell


def associate(tracks: Tracks, heard: Heard) -> Pairs:
    """The pairs with the highest likelihood. A report that two tracks share is trusted only to their distance."""
    views, episodes = heard.views.of_frames(tracks.episode), len(heard.views.weight)
    expected, slopes = predict(tracks.state, views)
    innovation = views.measured - expected[:, :, None]
    if len(heard.cell) > SINE:
        innovation[..., SINE] = heard.line.nearest_alias(innovation[..., SINE])
    exists, variance = views.weight[..., RANGE] > 0, 1 / np.maximum(views.weight, 1e-30)
    near = exists & (((innovation / heard.cell) ** 2).sum(-1) < 1)
    neighbours, apart = _neighbours(tracks, expected, heard.cell, episodes)
    merged = (neighbours > 0) & (near.sum(-1) <= neighbours) & near.any(-1)
    variance += (apart * merged[..., None] + (_ROUNDING_CELLS * heard.cell) ** 2)[:, :, None]

    own = (variance + (_FLOOR_CELLS * heard.cell) ** 2)[..., None] * np.eye(len(heard.cell))
    spread = (slopes @ tracks.covariance[:, None] @ slopes.mT)[:, :, None] + own
    exists &= (expected[..., RANGE] ** 2 > _NEAR_DEVIATIONS**2 * tracks.spread_m2[:, None])[..., None]
    distance, cost = np.full((2, *exists.shape), np.inf)
    at = np.nonzero(exists & (innovation**2 < _GATE * np.diagonal(spread, axis1=-2, axis2=-1)).all(-1))
    distance[at] = np.vecdot(innovation[at], np.linalg.solve(spread[at], innovation[at][..., None])[..., 0])
    cost[at] = distance[at] + np.linalg.slogdet(spread[at])[1] + _TENTATIVE_COST * ~tracks.confirmed[at[0]]
    table = tracks.by_slot(np.where(distance < _GATE, cost, np.inf), episodes, np.inf).swapaxes(1, 2)
    report = assign(table, table < np.inf, _UNASSIGNED_COST)[tracks.episode, :, tracks.slot]

    chosen = *np.indices(report.shape, sparse=True), report
    weight = (report >= 0)[..., None] / variance[chosen]
    own_views = views._replace(measured=expected + innovation[chosen], weight=weight)
    return Pairs(own_views, report, merged, near)


def fit(state: FloatArray, covariance: FloatArray, pairs: Pairs, cell: FloatArray) -> Update:
    """The filter's update. While some report is outside its gate afterwards, the worst leaves the ``pairs``."""
    views, rows = pairs.views, np.arange(len(state))
    found = update(state, covariance, views)
    while True:
        weight = views.weight[rows]
        misfit = (found.residual[rows] ** 2 * weight / (1 + weight * (_FLOOR_CELLS * cell) ** 2)).sum(-1)
        fails = misfit.max(-1) > _GATE
        if not len(rows := rows[fails]):
            return found
        worst = misfit[fails].argmax(-1)
        views.weight[rows, worst], pairs.report[rows, worst] = 0, -1
        for kept, new in zip(found, update(state[rows], covariance[rows], views.of_frames(rows)), strict=True):
            kept[rows] = new


def _neighbours(tracks: Tracks, expected: FloatArray, cell: FloatArray, episodes: int) -> tuple[IntArray, FloatArray]:
    """``[track, device]``: the other tracks within its cell, and their squared distance in each quantity."""
    squares = (tracks.by_slot(expected, episodes, np.nan)[tracks.episode] - expected[:, None]) ** 2
    within = (squares / cell**2).sum(-1) < 1
    within[np.arange(len(expected)), tracks.slot] = False
    return within.sum(1), np.max(squares, 1, where=within[..., None], initial=0)
