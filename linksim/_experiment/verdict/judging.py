"""Whether a measured figure is shown to keep its limit, shown to miss it, or neither."""

import math
from collections.abc import Callable
from typing import Any

from linksim._experiment.statistics.means import Interval
from linksim._experiment.statistics.tally import Tally

_FALSE_MISSES = 0.05  # the chance that any interval of a run leaves out its true value; half of that is on each side


def limit_count(tally: Tally) -> int:
    """How many limits a run is judged by, AirComp's among them."""
    per_target = sum(int((tally.limits(q.limit_key) < math.inf).sum()) for q in tally.quantities)
    if "detected" in tally.means:
        per_target += int((tally.limits("max_miss_rate") < 1).sum())
    return 1 + per_target * len(tally.scenario.targets)


def joint_confidence(tally: Tally) -> float:
    """Intervals of this confidence all hold together with 95% (Bonferroni's correction)."""
    return 1 - _FALSE_MISSES / limit_count(tally)


def status_of(interval: Callable[[float], Interval], index: Any, limit: float, confidence: float) -> str:
    """One miss fails a run, so it takes the joint ``confidence``. A pass needs every limit, so 95% serves for each."""
    if interval(0.95)[1][index] <= limit or limit == math.inf:
        return "met"
    return "missed" if interval(confidence)[0][index] > limit else "undecided"
