"""What each track's echo powers have been at each device, and what to expect of the next ones.

*Brightness* is the logarithm of gain · range⁴, which the radar equation keeps constant for a steady target. It is taken
as normal about each device's own level, and those levels as normal about a common one.
"""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray

_KEPT = 0.95  # of the past's weight in each frame, so that a turning target's aspect is followed
_PRIOR_FRAMES = 2  # for so long, the spread between the devices stands in for that over time
_LONE_VARIANCE = 1.0  # in place of the spread of a single device
_DEEPEST_VARIANCE = np.pi**2 / 6  # that of Swerling's case 1. More comes from poor measurements.
_MARGIN = 0.3  # standard errors
_MISS_STEP, _MOST_MISSES = np.log(2), 5  # each further miss in a row asks for twice the power


class Brightness(NamedTuple):
    weight: FloatArray  # [track, device]: the number of measurements, less what is forgotten
    level: FloatArray  # their mean
    misses: FloatArray  # in a row
    scatter: FloatArray  # [track]: the weighted sum of the squared innovations
    innovations: FloatArray  # and their number

    @classmethod
    def unknown(cls, tracks: int, devices: int) -> "Brightness":
        return cls(*np.zeros((3, tracks, devices)), *np.zeros((2, tracks)))

    def with_frame(self, brightness: FloatArray, missed: BoolArray) -> "Brightness":
        """``brightness[track, device]`` is NaN where it was not measured."""
        seen, before = np.isfinite(brightness), self.weight * _KEPT
        error, weight = np.where(seen, brightness - self.level, 0), before + seen
        old_share = before / np.maximum(weight, 1e-100)
        return Brightness(
            weight,
            self.level + error * (1 - old_share),
            (self.misses + 1) * missed,
            self.scatter * _KEPT + (error**2 * old_share).sum(-1),
            self.innovations * _KEPT + (seen * np.minimum(2 * old_share, 1)).sum(-1),
        )

    def expected(self) -> tuple[FloatArray, FloatArray]:
        """``[track, device]``: the brightness of the mean echo, and of the steady echo that a design may count on.

        An error's variance goes with 1/gain. So the second is the harmonic mean, also over its own error.
        """
        share = np.minimum(self.weight, 1) + 1e-100
        devices = share.sum(-1, keepdims=True)
        common = (share * self.level).sum(-1, keepdims=True) / devices
        squares = (share * (self.level - common) ** 2).sum(-1, keepdims=True)
        spread = np.where(devices > 1.5, squares / np.maximum(devices - 1, 0.5), _LONE_VARIANCE)
        early = _PRIOR_FRAMES / (1 + self.innovations[:, None] / self.weight.shape[1]) ** 2
        variance = (self.scatter[:, None] + early * spread) / (self.innovations[:, None] + early)
        variance = variance.clip(1e-12, _DEEPEST_VARIANCE)
        chance = variance * (share / np.maximum(self.weight, 1)).sum(-1, keepdims=True) / devices
        between = np.maximum(spread - chance, 0)
        own = between * self.weight / (between * self.weight + variance)
        level = common + own * (self.level - common)
        error = np.sqrt((1 - own) * between + (1 - own) ** 2 * chance / devices)
        doubt = error**2 / 2 + _MARGIN * error + _MISS_STEP * (self.misses - 1).clip(0, _MOST_MISSES)
        return level + variance / 2, level - variance / 2 - doubt
