"""Designing for the devices that take part in a round. Those of weight 0 are silent, and need no design."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from linksim._base.arrays import Array, BoolArray
from linksim._design.problem import DesignProblem, Solution, aims_of

# The axes that count devices, from the last one.
_PROBLEM = {"power_mw": (-1,), "response_error_variance": (-2,), "weights": (-1,)}
_LIMITS = {
    "echo_gain": (-1,),
    "max_range_mse_m2": (-1,),
    "max_velocity_mse_m2s2": (-1,),
    "coupling": (-3, -2),
    "noise_rise": (-2,),
}
_RECEIVER = dict.fromkeys(("range_m", "velocity_mps", "relative_gain", "guard"), (-2,))
_ZERO_FOR_THE_SILENT = {"precoder": -2, "flat_power_mw": -2, "dual": -1, "range_dual": -1, "tone_dual": -2}


def among_participants(problem: DesignProblem, solve: Callable[[DesignProblem], Solution]) -> Solution:
    """Have the smaller problem solved, and return the design for all devices."""
    if (sends := aims_of(problem) > 0).all():
        return solve(problem)
    sensing = problem.sensing
    if sensing is not None:
        receiver = sensing.receiver and replace(sensing.receiver, **_chosen(sensing.receiver, _RECEIVER, sends))
        sensing = replace(sensing, receiver=receiver, **_chosen(sensing, _LIMITS, sends))
    response = problem.response.compress(sends, -2 - (problem.antennas > 1))
    design = solve(replace(problem, response=response, sensing=sensing, **_chosen(problem, _PROBLEM, sends)))

    whole: dict[str, Any] = {}
    for name, axis in _ZERO_FOR_THE_SILENT.items():
        if (values := getattr(design, name)) is not None:
            whole[name] = np.insert(values, np.cumsum(sends)[~sends], 0, axis)
    share = sends.mean() ** 2  # every MSE is over K²
    for name in ("lower_bound", "mse_without_limits"):
        if (values := getattr(design, name)) is not None:
            whole[name] = values * share
    number = np.append(np.flatnonzero(sends), -1)  # -1 stands for all devices
    history = design.history and [
        replace(steps, mse=steps.mse * share, device=number[steps.device]) for steps in design.history
    ]
    return replace(design, history=history, **whole)


def _chosen(owner: object, axes: Mapping[str, tuple[int, ...]], sends: BoolArray) -> dict[str, Any]:
    """The owner's arrays without the silent devices. An axis that only broadcasts stays as it is."""
    chosen: dict[str, Array] = {}
    for name, own_axes in axes.items():
        if (values := getattr(owner, name)) is not None:
            for axis in own_axes:
                if values.ndim >= -axis and values.shape[axis] > 1:
                    values = values.compress(sends, axis)
            chosen[name] = values
    return chosen
