"""The tracks of a batch of episodes, as one list."""

from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import Array, BoolArray, FloatArray, IntArray
from linksim._sensing.tracking.brightness import Brightness


class Tracks(NamedTuple):
    episode: IntArray  # its row in the batch
    slot: IntArray  # its column in the episode's outputs
    id: IntArray  # -1 until it is confirmed
    state: FloatArray
    covariance: FloatArray
    level: BoolArray  # whether it has one of the heights that are known
    reports: IntArray  # that it has taken so far
    frames: IntArray  # in which it took any
    silence: FloatArray  # frames since the last of those
    brightness: Brightness

    @classmethod
    def new(
        cls,
        episode: IntArray,
        slot: IntArray,
        state: FloatArray,
        covariance: FloatArray,
        level: BoolArray,
        devices: int,
    ) -> "Tracks":
        none = np.zeros(len(episode), int)
        return cls(
            episode,
            slot,
            none - 1,
            state,
            covariance,
            level,
            none,
            none,
            1.0 * none,
            Brightness.unknown(len(none), devices),
        )

    @property
    def confirmed(self) -> BoolArray:
        return self.id >= 0

    @property
    def axes(self) -> int:
        return self.state.shape[1] // 2

    @property
    def spread_m2(self) -> FloatArray:
        """The expected squared error of the position."""
        return np.trace(self.covariance[:, : self.axes, : self.axes], axis1=1, axis2=2)

    def of_rows(self, rows: Array) -> "Tracks":
        return _mapped(lambda values: values[rows], self)

    def followed_by(self, others: "Tracks") -> "Tracks":
        return _mapped(lambda *both: np.concatenate(both), self, others)

    def by_slot(self, values: Array, episodes: int, fill: Any, slots: int | None = None) -> Array:
        """``[episode, slot, ...]`` from ``values[track, ...]``."""
        table = np.full((episodes, slots or self.slot.max(initial=0) + 1, *values.shape[1:]), fill, values.dtype)
        table[self.episode, self.slot] = values
        return table


def _mapped(change: Any, *records: Any) -> Any:
    fields = zip(*records, strict=True)
    return type(records[0])._make(
        _mapped(change, *each) if isinstance(each[0], tuple) else change(*each) for each in fields
    )
