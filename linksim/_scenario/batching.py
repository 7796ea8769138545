"""Drawing the values of many trials, and sorting the trials into batches that can be simulated together."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import InputError
from linksim._random.streams import TrialStream
from linksim._scenario.checks import check_scenario, check_values, plan_values
from linksim._scenario.drawing import draw_shape, label_name, with_values
from linksim._scenario.geometry import geometry_at
from linksim._scenario.scenario import Scenario, entropy_of
from linksim._scenario.trial_values import Moments, TrialValues

_BATCH_VALUES = 2**20  # in the largest array of a batch's channels and designs
_MOST_IN_BATCH = 384
_SHARED_KEYS = ("ofdm.", "radar.false_alarm_rate", "radar.spacing", "uplink.spacing")  # a batch has one value of these


def batch_size(scenario: Scenario) -> int:
    return min(max(1, _BATCH_VALUES // plan_values(scenario)), _MOST_IN_BATCH)


def batches(scenario: Scenario, trials: range) -> Iterator[TrialValues]:
    """Every trial once, with its drawn values checked."""
    drawn = {
        key: draw.sample(
            *draw_shape(scenario, key), TrialStream(entropy_of(scenario), label_name(key), trials).generators()
        )
        for key, draw in scenario.draws.items()
    }
    for rows in _alike_rows(drawn, len(trials)):
        first = _checked_trial(scenario, trials, drawn, rows[0]) if drawn else scenario
        size = batch_size(first)
        for start in range(0, len(rows), size):
            some = rows[start : start + size]
            own = _checked_trial(scenario, trials, drawn, some[0]) if drawn and start else first
            values = TrialValues(own, [trials[row] for row in some], {key: drawn[key][some] for key in drawn})
            if drawn and len(some) > 1:
                try:
                    check_values(values)
                except InputError:
                    for row in some:  # to name the trial
                        _checked_trial(scenario, trials, drawn, row)
                    raise
            yield values


def stored_values(scenario: Scenario, block: Mapping[str, Array], count: int) -> Iterator[TrialValues]:
    """The values of ``count`` simulated trials, from their labels. Each batch's ``trials`` are rows of ``block``.

    Episodes come as their frames. A target that is not there stands where the scenario has it.
    """
    drawn = {key: block[label_name(key)] for key in scenario.draws}
    for rows in _alike_rows(drawn, count):
        first = with_values(scenario, {key: values[rows[0]] for key, values in drawn.items()}) if drawn else scenario
        values = TrialValues(first, rows, {key: values[rows] for key, values in drawn.items()})
        if scenario.track:
            start, position_m = geometry_at(values).targets, block["target_position_m"][rows]
            there, velocity_mps = np.isfinite(position_m), block["target_velocity_mps"][rows]
            bodies = np.where(there, position_m, start.position_m), np.where(there, velocity_mps, start.velocity_mps)
            values.moments = Moments(block["episode"][rows], block["frame"][rows], *bodies, there[..., 0])
        yield values


def _alike_rows(drawn: Mapping[str, Array], count: int) -> list[list[int]]:
    """Trials are alike if they share the numerology and every integer, such as a tap count, and if the same keys are
    zero in them, since zero switches a feature off. So a trial's result never depends on its batch."""
    traits = [
        values.reshape(count, -1)
        if values.dtype.kind == "i" or key.startswith(_SHARED_KEYS)
        else values.reshape(count, -1).any(-1, keepdims=True)
        for key, values in drawn.items()
    ]
    if not traits:
        return [list(range(count))]
    groups: dict[bytes, list[int]] = {}
    for row, trait in enumerate(np.concatenate(traits, -1, dtype=float)):
        groups.setdefault(trait.tobytes(), []).append(row)
    return list(groups.values())


def _checked_trial(scenario: Scenario, trials: Sequence[int], drawn: Mapping[str, Array], row: int) -> Scenario:
    try:
        return check_scenario(with_values(scenario, {key: values[row] for key, values in drawn.items()}))
    except InputError as error:
        raise InputError(f"draws: trial {trials[row]} drew values that cannot be used. {error}") from None
