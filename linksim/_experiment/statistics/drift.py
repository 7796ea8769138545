"""The statistics of the uplink's timeline and of its oscillators."""

from collections.abc import Mapping

import numpy as np

from linksim._base.arrays import Array
from linksim._experiment.statistics.conditions import Conditions
from linksim._experiment.statistics.diagnoses import Adder
from linksim._link.channels.uplink import largest_doppler_hz
from linksim._link.checks.drift import phase_variances
from linksim._link.preamble.timeline import timeline_of
from linksim._scenario.geometry import geometry_at
from linksim._scenario.trial_values import TrialValues


def add_drift(add: Adder, block: Mapping[str, Array], conditions: Conditions) -> None:
    residual_hz = block.get("residual_cfo_hz")
    columns: dict[str, Array] = {}
    for values in conditions.batches:
        own = {"air_time_s": timeline_of(values).air_time_s}
        if "aircomp_mse_offsets" in block:
            variances = phase_variances(values, None if residual_hz is None else residual_hz[values.trials])
            own |= {f"turned_by_{name}": variance for name, variance in variances.items()}
        for name, column in own.items():
            columns.setdefault(name, np.empty(len(block["feasible"])))[values.trials] = column
    if residual_hz is not None:
        columns["residual_cfo_hz2"] = (residual_hz**2).mean(-1)
    if "residual_cfo_crlb_hz2" in block:
        columns["residual_cfo_crlb_hz2"] = block["residual_cfo_crlb_hz2"].mean(-1)
    for name, column in columns.items():
        add(name, column)


def channel_moves(values: TrialValues) -> bool:
    """Whether it may. A summary is made without the user's files and functions."""
    kind = values.scenario.uplink.kind
    if kind.startswith(("v2v", "paths", "custom", "file")):
        return kind != "file"
    return bool(largest_doppler_hz(values, geometry_at(values)).any())
