"""Targets that come and go. The design, and all that a receiver is told, are settled as if every one were there,
except in an episode.
"""

import numpy as np

from linksim._base.arrays import Array, BoolArray
from linksim._random.streams import Streams
from linksim._scenario.scenario import Scenario, targets_come_and_go
from linksim._scenario.trial_values import TrialValues


def draw_presence(values: TrialValues, streams: Streams) -> BoolArray | None:
    """``[trial, target]``, or None if the scenario gives no target a presence."""
    if not targets_come_and_go(values.scenario):
        return None
    if values.moments:
        return values.moments.present
    probability = np.nan_to_num(values.of_each("targets", "presence"), nan=1.0)
    return streams("presence").random((len(streams.trials), probability.shape[1])) < probability


def is_never_there(scenario: Scenario, target: int) -> bool:
    return scenario.targets[target].presence == 0 and f"targets.{target}.presence" not in scenario.draws


def where_present(values: Array, present: BoolArray | None, axis: int = -1) -> Array:
    """NaN for the targets, along ``axis``, that are not there."""
    if present is None:
        return values
    shape = [len(present), *[1] * (values.ndim - 1)]
    shape[axis] = -1
    return np.where(present.reshape(shape), values, np.nan)
