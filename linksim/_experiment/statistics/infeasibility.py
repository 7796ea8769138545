"""For each trial and device whose design is infeasible: which limit it misses, for which target, and why.

It reads only what every result stores, so a loaded file gives the same answer.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array, FloatArray
from linksim._base.units import from_db
from linksim._experiment.statistics.conditions import Conditions
from linksim._experiment.statistics.means import quotient
from linksim._experiment.statistics.quantities import DESIGNED
from linksim._link.choices import receiver_for
from linksim._scenario.geometry import geometry_at
from linksim._scenario.scenario import fluctuations_of
from linksim._scenario.trial_values import TrialValues
from linksim._sensing.theory.joint_bound import expected_joint_loss

_MATTERS = 2.0  # a factor on the error that is worth naming
_BY_OUTLIERS = 3.0  # the prediction over the bound


class Shortfall(NamedTuple):
    device: int
    target: int
    quantity: int  # of ``DESIGNED``
    cause: str


class Infeasibility:
    def __init__(self, correlated: bool) -> None:
        self.correlated = correlated  # whether the devices' data may be
        self.trials: Counter[Shortfall] = Counter()
        self.worst: dict[Shortfall, float] = defaultdict(float)  # the error over the design's aim

    def add(self, block: Mapping[str, Array], conditions: Conditions) -> None:
        for values in conditions.batches:
            if (infeasible := ~block["feasible"][values.trials]).any() and values.scenario.targets:
                excess, causes = _excess_and_causes(block, conditions, values, self.correlated)
                for row, device in np.argwhere(infeasible).tolist():
                    quantity, target = np.unravel_index(excess[:, row, device].argmax(), excess[:, 0, 0].shape)
                    at = quantity, row, device, target
                    self.trials[found := Shortfall(device, int(target), int(quantity), str(causes[at]))] += 1
                    self.worst[found] = max(self.worst[found], float(excess[at]))


def _excess_and_causes(
    block: Mapping[str, Array], conditions: Conditions, values: TrialValues, correlated: bool
) -> tuple[FloatArray, Array]:
    """Both are ``[quantity, trial, device, target]``. Neighbours count only where a device's lone echoes are within."""
    scenario, rows, receiver = values.scenario, values.trials, receiver_for(values.scenario)

    def both(pattern: str) -> FloatArray:
        return np.array([block[pattern.format(q=q)][rows] for q in DESIGNED])

    predicts = "range_mse_predicted_m2" in block
    bounds = both("{q.name}_crlb_paper_{q.square}" if scenario.design.bound == "paper" else "{q.name}_crlb_{q.square}")
    aims = [
        conditions.limits[q.limit_key][rows] / from_db(values.per_device(f"design.{q.name}_margin_db"))[..., None]
        for q in DESIGNED
    ]
    held, removal, by_neighbours = (
        both("{q.name}_mse_predicted_{q.square}") if predicts else bounds,
        conditions.clutter_loss[:, rows],
        _neighbours_loss(values),
    )
    lone = np.nan_to_num(quotient(held if predicts else quotient(held, by_neighbours), aims), posinf=np.inf)
    crowded = (lone.max((0, 3), keepdims=True) <= 1) & (by_neighbours > 1)
    with np.errstate(invalid="ignore"):
        excess = np.where(
            crowded & np.isfinite(aims), np.nan_to_num(lone * by_neighbours, nan=np.inf, posinf=np.inf), lone
        )
    fluctuates = np.array([*map(bool, fluctuations_of(scenario))])
    is_above_bound = predicts & (held > _BY_OUTLIERS * bounds) & (receiver.antennas == 1)
    causes = {
        "neighbours": crowded,
        "past_reach": predicts & (block["range_m"][rows] > conditions.reach_m[rows]),
        "removed": (removal > _MATTERS) & ~(quotient(lone, removal) > 1),
        "correlation": is_above_bound & correlated,
        "interference": (scenario.design.bound != "paper")
        & (block["echo_snr_db"][rows] > block["echo_sinr_db"][rows] + 3),
        "fading": predicts & fluctuates & (not receiver.detects),
        "outliers": is_above_bound & ~fluctuates,
    }
    return excess, np.select([np.broadcast_to(held, excess.shape) for held in causes.values()], list(causes), "noise")


def _neighbours_loss(values: TrialValues) -> FloatArray:
    """On a flat spectrum, beyond that by clutter removal."""
    receiver, geometry, ofdm = receiver_for(values.scenario), geometry_at(values), values.ofdm
    if len(values.scenario.targets) == 1 or values.scenario.design.bound == "paper":
        return np.ones(1)
    places = geometry.range_m, geometry.closing_mps, geometry.sines_of(geometry.targets)
    flat = np.ones((*places[0].shape[:2], ofdm.subcarriers))
    loss = expected_joint_loss(
        flat, np.broadcast_arrays(*places), receiver.line, ofdm, receiver.settings.clutter_removal
    )
    lone = np.array([one * np.ones_like(places[1]) for one in receiver.clutter_loss(places[1])])
    return np.nan_to_num(quotient(loss, lone), nan=1.0, posinf=np.inf)
