"""Groups of detections, at most one from each device, and how well one target explains each group."""

from typing import NamedTuple

import numpy as np
from scipy import special

from linksim._base.arrays import Array, BoolArray, FloatArray, IntArray
from linksim._sensing.fusion.location import Hints, locate
from linksim._sensing.fusion.model import SPEED, Views, predict

_FALSE_REJECTIONS = 1e-4
_SUSPECTS = 4  # the members with the largest errors, each of which is left out in turn


class Groups(NamedTuple):
    frame: IntArray  # [group]
    member: IntArray  # [group, device]: the index of its detection, or -1

    def rows(self, chosen: Array) -> "Groups":
        return Groups(self.frame[chosen], self.member[chosen])

    @property
    def size(self) -> IntArray:
        return (self.member >= 0).sum(-1)


class Fit(NamedTuple):
    misfits: FloatArray  # [group, device]: weighted squared errors, or inf where the group fixes no position
    freedom: IntArray  # [group]: the measurements beyond those that the state needs

    @property
    def misfit(self) -> FloatArray:
        return self.misfits.sum(-1)

    @property
    def passes(self) -> BoolArray:
        """The chi-square test."""
        return self.misfit <= special.chdtri(np.maximum(self.freedom, 1), _FALSE_REJECTIONS)


class Pool(NamedTuple):
    """All detections, under one set of hints. The views' numbers are ``[frame, device, detection, quantity]``."""

    views: Views
    hints: Hints

    def with_floor(self, floor: FloatArray) -> "Pool":
        """``floor[quantity]`` is a standard deviation that is added, for the errors that no receiver reports."""
        weight = self.views.weight
        return Pool(self.views._replace(weight=weight / (1 + weight * floor**2)), self.hints)

    @property
    def free_axes(self) -> int:
        return self.views.line.shape[-1] - (self.hints.vertical is not None)

    @property
    def seed_size(self) -> int:
        """How many devices fix a position, up to its mirror image."""
        return self.free_axes - (self.views.weight.shape[-1] > 2)

    def views_of(self, groups: Groups) -> Views:
        frame, member = groups
        at = frame[:, None], np.arange(member.shape[1]), member
        measured, weight = (values[at] * (member >= 0)[..., None] for values in self.views[3:])
        return Views._make([*(values[frame] for values in self.views[:3]), measured, weight])

    def fit(self, groups: Groups) -> Fit:
        if not len(groups.frame):
            return Fit(np.zeros(groups.member.shape), groups.frame)
        views = self.views_of(groups)
        state = locate(views, self.hints.of_frames(groups.frame))
        errors = (views.measured - predict(np.nan_to_num(state), views)[0]) ** 2 * views.weight
        errors[np.isnan(state[:, -1]), :, SPEED] = 0
        counts = (views.weight > 0).sum(1)
        freedom = counts.sum(-1) - self.free_axes - np.minimum(counts[:, SPEED], self.free_axes)
        return Fit(np.where(np.isnan(state[:, :1]), np.inf, errors.sum(-1)), freedom)

    def without_outliers(self, groups: Groups, least_gain: float = 0.0) -> tuple[Groups, Fit]:
        """While a group fails its test, drop the member without which it fits best.

        That must remove the share ``least_gain`` of the misfit, and leave a group that can still be tested.
        """
        groups, fit = Groups(groups.frame, groups.member.copy()), self.fit(groups)
        rows = np.arange(len(groups.frame))
        while len(rows := rows[~fit.passes[rows] & (groups.size[rows] > self.seed_size + 1)]):
            errors = np.where(groups.member[rows] >= 0, fit.misfits[rows], -1)
            suspects = np.argsort(-errors, kind="stable")[:, :_SUSPECTS]
            fewer = groups.rows(rows.repeat(suspects.shape[1]))
            fewer.member[np.arange(suspects.size), suspects.ravel()] = -1
            tried = self.fit(fewer)
            best = tried.misfit.reshape(suspects.shape).argmin(-1) + suspects.shape[1] * np.arange(len(rows))
            gains = tried.misfit[best] < (1 - least_gain) * fit.misfit[rows]
            gains &= fewer.size[best] < groups.size[rows]
            rows, best = rows[gains], best[gains]
            groups.member[rows], fit.misfits[rows], fit.freedom[rows] = (
                fewer.member[best],
                *(one[best] for one in tried),
            )
        return groups, fit
