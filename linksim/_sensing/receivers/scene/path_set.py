"""The delays and Dopplers that a fit moves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# Chosen by trial. ``tests/sensing/test_scene_receiver.py`` judges it on echoes past the prefix.
ARRIVAL_TOLERANCE = 0.25  # samples from a whole delay within which either arrival may be the true one


class PathSet(NamedTuple):
    """A value for each path in the units of ``echo_model``, and the Doppler that the static response shares."""

    delay: tuple[float, ...] = ()
    doppler: tuple[float, ...] = ()
    arrival: tuple[int, ...] = ()
    common_doppler: float = 0.0

    def extended(self, delay: float, relative_doppler: float) -> "PathSet":
        doppler, arrival = relative_doppler + self.common_doppler, math.ceil(delay)
        return PathSet((*self.delay, delay), (*self.doppler, doppler), (*self.arrival, arrival), self.common_doppler)

    def without(self, path: int) -> "PathSet":
        return PathSet._make([*(values[:path] + values[path + 1 :] for values in self[:3]), self.common_doppler])

    def arriving(self, path: int, arrival: int) -> "PathSet":
        return self._replace(arrival=(*self.arrival[:path], arrival, *self.arrival[path + 1 :]))

    def moved(self, step: Sequence[float], max_delay: float) -> "PathSet":
        """After a step in all delays, then all Dopplers, and then the common Doppler if it has one."""
        count = len(self.delay)
        delays = tuple(min(max(delay + step[i], -1.0), max_delay) for i, delay in enumerate(self.delay))
        dopplers = tuple(doppler + step[count + i] for i, doppler in enumerate(self.doppler))
        arrivals = tuple(
            min(max(arrival, math.ceil(delay - ARRIVAL_TOLERANCE)), math.ceil(delay + ARRIVAL_TOLERANCE))
            for arrival, delay in zip(self.arrival, delays, strict=True)
        )
        return PathSet(delays, dopplers, arrivals, self.common_doppler + sum(step[2 * count :]))
