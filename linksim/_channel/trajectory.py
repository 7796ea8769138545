"""A path through given positions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from linksim._base.arrays import BoolArray, FloatArray

_SAME_S = 1e-6


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Between its rows it follows a cubic that is smooth and never overshoots them (PCHIP)."""

    stretches: tuple[FloatArray, ...]  # without gaps, each as [row, time and then the axes]

    @cached_property
    def _curves(self) -> list[Any]:
        return [scipy.interpolate.PchipInterpolator(rows[:, 0], rows[:, 1:]) for rows in self.stretches]

    def at(self, time_s: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Positions, velocities, and whether it is there. Where it is not, they are those of a row beside the gap."""
        starts_s, ends_s = np.array([rows[[0, -1], 0] for rows in self.stretches]).T
        stretch = np.maximum(np.searchsorted(starts_s, time_s + _SAME_S) - 1, 0)
        within_s = np.clip(time_s, starts_s[stretch], ends_s[stretch])
        states = np.empty((2, len(time_s), self.stretches[0].shape[1] - 1))
        for index in np.unique(stretch):
            states[:, stretch == index] = [self._curves[index](within_s[stretch == index], order) for order in (0, 1)]
        return states[0], states[1], np.abs(within_s - time_s) <= _SAME_S
