"""Matching detections to the true targets. No receiver uses this."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from linksim._base.arrays import IntArray
from linksim._waveform.numerology import Numerology


def match_detections(
    range_m: ArrayLike,
    velocity_mps: ArrayLike,
    true_range_m: ArrayLike,
    true_velocity_mps: ArrayLike,
    ofdm: Numerology,
    gate_cells: float = 1.0,
    beams_apart: ArrayLike = 0.0,
) -> IntArray:
    """``index[target]`` of the detection that belongs to each target, or -1 for a miss.

    A pair may match when √((Δrange / range cell)² + (Δvelocity / velocity cell)²) is at most ``gate_cells``.
    With an array, ``beams_apart[target, detection]`` is a third term under that root.
    The assignment is one to one, with as many pairs as possible and then the least sum of squared distances.
    Detections that are left over are false alarms.
    """
    range_cells = np.subtract.outer(np.atleast_1d(true_range_m), range_m) / ofdm.range_cell_m
    velocity_cells = np.subtract.outer(np.atleast_1d(true_velocity_mps), velocity_mps) / ofdm.velocity_cell_mps
    cost = (range_cells**2 + velocity_cells**2 + np.square(beams_apart)) / gate_cells**2
    allowed = cost <= 1
    # One forbidden pair costs more than all the allowed ones together.
    targets, chosen = scipy.optimize.linear_sum_assignment(np.where(allowed, cost, len(cost) + 1))
    index = np.full(len(cost), -1)
    index[targets] = np.where(allowed[targets, chosen], chosen, -1)
    return index
