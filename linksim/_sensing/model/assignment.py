"""Global assignment: pairing rows with columns, one to one, at the least total cost."""

import numpy as np
import scipy

from linksim._base.arrays import BoolArray, FloatArray, IntArray


def assign(cost: FloatArray, allowed: BoolArray, unassigned: float | None = None) -> IntArray:
    """Each row's column in ``cost[..., row, column]``, or -1. Leaving a row out costs more than any allowed pair.

    By default the costs are at most 1, and as many rows as possible are paired.
    """
    unassigned = cost.shape[-2] + 1 if unassigned is None else unassigned
    index = (allowed * np.arange(1, cost.shape[-1] + 1)).max(-1, initial=0) - 1
    contested = (allowed.sum(-1) > 1).any(-1) | (allowed.sum(-2) > 1).any(-1)
    for at in map(tuple, np.argwhere(contested)):
        rows, columns = scipy.optimize.linear_sum_assignment(np.where(allowed[at], cost[at], unassigned))
        index[at] = -1
        index[*at, rows] = np.where(allowed[at][rows, columns], columns, -1)
    return index
