"""Taking the bias out of a design.

An MMSE aggregator shrinks the sum, and a weak device's part most. Where values are dealt to the subcarriers at random,
device k's part is on average scaled by g_k, the mean of W·H·B over the subcarriers, over its weight. So each device
scales its precoder by G/g_k, and the access point divides by G. G is as large as the budgets allow.
"""

from dataclasses import replace

import numpy as np

from linksim._base.arrays import ComplexArray
from linksim._base.errors import warn
from linksim._design.problem import DesignProblem, Solution, aims_of
from linksim._design.scaling import INSIDE_BUDGET

_UNHEARD = 1e-6


def without_bias(problem: DesignProblem, design: Solution, response: ComplexArray) -> Solution:
    """``response[..., device, antenna, subcarrier]`` is the mean of H, given what is known of it. The aggregator
    has an axis of antennas too."""
    through = ((design.aggregator[..., None, :, :] * response).sum(-2) * design.precoder).real
    aim = aims_of(problem)
    gain = through.sum(-1) / (problem.ofdm.used_count * np.where(aim > 0, aim, 1))
    if not ((heard := gain > _UNHEARD) | (aim == 0)).all():
        warn("unbiased: in some frames a device does not reach the access point at all, so its part is still missing.")
    gain, power_mw = np.where(heard, gain, 1.0), np.where(heard, (np.abs(design.precoder) ** 2).sum(-1), 1.0)
    level = np.min(gain * np.sqrt(problem.power_mw / power_mw), -1, keepdims=True, where=heard, initial=np.inf)
    level = np.where(level < np.inf, level * INSIDE_BUDGET, 1.0)
    precoder = design.precoder * np.where(heard, level / gain, 1.0)[..., None]
    return replace(design, precoder=precoder, aggregator=(design.aggregator.T / level[..., 0].T).T, flat_power_mw=None)
