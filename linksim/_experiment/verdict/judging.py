"""Whether a measured figure is shown to keep its limit, shown to miss it, or neither."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._experiment.statistics.means import Interval
from linksim._experiment.statistics.tally import Tally
from linksim._experiment.verdict.reasons import Reason
from linksim._scenario.drawing import label_name
from linksim._scenario.scenario import false_alarm_rate

_FALSE_MISSES = 0.05  # the chance that any interval of a run leaves out its true value; half of that is on each side
MANY_ALARMS = 3  # times the rate that was asked for


class Judged(NamedTuple):
    """One limit that is set. The network's have no ``device``, and those on false alarms and ghosts no ``target``."""

    device: int | None
    target: int | None
    subject: str
    status: str
    reason: Reason | None


def false_alarm_limits(tally: Tally) -> FloatArray:
    """``[device]``."""
    given = tally.limits("max_false_alarms")
    return np.where(np.isnan(given), MANY_ALARMS * asked_false_alarms(tally), given)


def asked_false_alarms(tally: Tally) -> float:
    drawn = tally.means.get(label_name("radar.false_alarm_rate"))
    return (false_alarm_rate(tally.scenario) or math.nan) if drawn is None else float(drawn.value)


def limit_count(tally: Tally) -> int:
    """How many limits a run is judged by, AirComp's among them."""

    def finite(limits: FloatArray) -> int:
        return int((limits < math.inf).sum())

    targets, detects = len(tally.scenario.targets), "false_alarms" in tally.means
    count = (
        1
        + targets * finite(tally.limits("max_position_error_m")[:1])
        + (detects or bool(tally.scenario.track)) * finite(tally.limits("max_ghosts")[:1])
    )
    if tally.scenario.design.judge == "network":
        return count
    count += targets * sum(finite(tally.limits(q.limit_key)) for q in tally.quantities)
    return count + detects * (
        targets * int((tally.limits("max_miss_rate") < 1).sum()) + finite(false_alarm_limits(tally))
    )


def joint_confidence(tally: Tally) -> float:
    """Intervals of this confidence all hold together with 95% (Bonferroni's correction)."""
    return 1 - _FALSE_MISSES / limit_count(tally)


def status_of(interval: Callable[[float], Interval], index: Any, limit: float, confidence: float) -> str:
    """One miss fails a run, so it takes the joint ``confidence``. A pass needs every limit, so 95% serves for each."""
    if interval(0.95)[1][index] <= limit or limit == math.inf:
        return "met"
    return "missed" if interval(confidence)[0][index] > limit else "undecided"
