"""A scenario's values in a batch of trials, as arrays whose first axis is the trial."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import Array, BoolArray, FloatArray, IntArray
from linksim._base.units import from_db, thermal_noise_dbm
from linksim._random.streams import Streams
from linksim._scenario.keys import get_value, plain, set_value, split_key
from linksim._scenario.scenario import Scenario, entropy_of


class Moments(NamedTuple):
    """Where a batch's trials are frames of episodes: which they are, and the targets as ``[frame, target, axis]``."""

    episode: IntArray
    frame: IntArray
    position_m: FloatArray
    velocity_mps: FloatArray
    present: BoolArray


class TrialValues:
    """The trial axis of a value that is not drawn has length 1, so that what follows from it is worked out once.

    The trials share all that shapes the simulation (see ``batching.batches``). ``scenario`` is that of the first of
    them: read choices, sizes and switches from it, and every other number through the methods here.
    """

    def __init__(
        self,
        scenario: Scenario,
        trials: Sequence[int] = range(1),
        drawn: Mapping[str, Array] | None = None,
        moments: Moments | None = None,
    ) -> None:
        self.scenario, self.trials, self.drawn, self.moments = scenario, trials, drawn or {}, moments
        self.ofdm = scenario.numerology
        # The scenario's tables, with an array over the trials in place of each number that is drawn.
        self._tree = plain(scenario.model_dump())
        for key, values in self.drawn.items():
            set_value(self._tree, split_key(key), _nested(np.moveaxis(values, 0, -1)), key)  # a word's is its index

    def of_rows(self, rows: IntArray) -> "TrialValues":
        if len(rows) == len(self.trials):
            return self
        moments = self.moments and Moments._make(values[rows] for values in self.moments)
        drawn = {key: values[rows] for key, values in self.drawn.items()}
        return TrialValues(self.scenario, [self.trials[row] for row in rows], drawn, moments)

    @property
    def streams(self) -> Streams:
        return Streams(entropy_of(self.scenario), self.trials, episodes=self.moments and self.moments.episode.tolist())

    @property
    def time_s(self) -> FloatArray:
        """``[trial]``: since the episode began."""
        track = self.scenario.track
        return self.moments.frame * track.interval_s if self.moments and track else np.zeros(1)

    def number(self, key: str) -> FloatArray:
        """``[trial]``."""
        return _stacked(get_value(self._tree, key))

    def per_device(self, key: str) -> FloatArray:
        """``[trial, device]``, whether the key has one value or one for each device."""
        values = _stacked(get_value(self._tree, key))
        return values.reshape(len(values), -1) * np.ones(self.scenario.device_count)

    def linear(self, key: str) -> FloatArray:
        """``[trial]``: a key in dB as a power ratio, or one in dBm in mW."""
        return from_db(self.number(key))

    def of_each(self, table: str, name: str) -> FloatArray:
        """``[trial, target]`` of ``"targets"``, or the same of ``"clutter"``."""
        return _stacked([entry[name] for entry in self._tree[table]])

    def points(self, key: str) -> list[list[Any]]:
        """The coordinates under a key such as ``targets.position_m``, point by point, for ``stack_points``."""
        table, name = key.split(".")
        section = self._tree[table]
        return [entry[name] for entry in section] if isinstance(section, list) else section[name] or []

    @property
    def power_mw(self) -> FloatArray:
        """``[trial, device]``: the power budgets."""
        return from_db(self.per_device("devices.power_dbm"))

    def noise_dbm(self, section: str) -> FloatArray:
        """``[trial]``: the noise on one subcarrier of the ``"uplink"`` or the ``"radar"``."""
        if (key := f"{section}.noise_figure_db") in self.drawn:
            return thermal_noise_dbm(self.ofdm.spacing_hz, self.number(key))
        return self.number(f"{section}.noise_dbm")

    def noise_mw(self, section: str) -> FloatArray:
        return from_db(self.noise_dbm(section))

    def for_every_trial(self, values: Array) -> Array:
        """The values with a trial axis of full length."""
        return np.broadcast_to(values, (len(self.trials), *values.shape[1:]))


def stack_points(points: list[list[Any]], axes: int) -> FloatArray:
    """``[trial, point, axis]``, with 0 for the coordinates that a point lacks."""
    return _stacked([[*point, 0, 0, 0][:axes] for point in points]) if points else np.zeros((1, 0, axes))


def _nested(values: Array) -> Any:
    return values if values.ndim == 1 else [_nested(part) for part in values]


def _stacked(value: Any) -> FloatArray:
    if not isinstance(value, list):
        return np.array(value, float, ndmin=1)
    if not any(isinstance(item, list | np.ndarray) for item in value):
        return np.array([value], float)
    return np.stack(np.broadcast_arrays(*map(_stacked, value)), 1)
