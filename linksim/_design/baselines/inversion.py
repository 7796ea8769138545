"""Channel inversion and truncated inversion: every signal that is sent arrives at one level √η, times its weight.

    B_kn = w_k·√η / H_kn where |H_kn|² reaches the threshold, and 0 elsewhere;  W_n = 1/√η

The device that needs most of its budget sets η. Both take the channel estimate as true, and know no sensing limits.
"""

from dataclasses import replace

import numpy as np

from linksim._aircomp.schemes.prediction import predicted_mse
from linksim._base.arrays import FloatArray
from linksim._design.problem import Convergence, DesignProblem, Solution
from linksim._design.scaling import INSIDE_BUDGET, ScaledUplink, scale_uplink


def design_inversion(problem: DesignProblem, history: bool, threshold: float | FloatArray | None = None) -> Solution:
    """Without a ``threshold`` on |H|², each entry gets the one with the least predicted MSE."""
    uplink = scale_uplink(problem)
    power_gain = uplink.gain**2 * (uplink.noise_mw[:, None] / uplink.power_mw)[..., None]
    heard = uplink.gain > 1e-14 * uplink.gain.max((1, 2), keepdims=True)  # the rest are nulls of the channel
    needed = np.divide(uplink.aim[:, None], uplink.gain, out=np.zeros_like(power_gain), where=heard)
    if threshold is None:
        least = _best_thresholds(uplink, power_gain * heard, needed**2)
    else:
        least = np.broadcast_to(threshold, problem.batch_shape).ravel() * (1 - 1e-12)
    needed *= power_gain >= least[:, None, None]
    weight = np.sqrt((needed**2).sum(-1).max(-1))
    precoder = uplink.precoder(needed / np.where(weight > 0, weight, 1)[:, None, None])
    aggregator = uplink.aggregator(weight[:, None] / INSIDE_BUDGET * np.ones(needed.shape[-1]))
    design = Solution(precoder, aggregator)
    if not history:
        return design
    arrays = problem.response, precoder, aggregator, problem.noise_mw
    errors = predicted_mse(*arrays, problem.ofdm, weights=problem.weights).ravel()
    return replace(design, history=[Convergence(np.array([mse]), np.array([1]), np.array([-1])) for mse in errors])


def _best_thresholds(uplink: ScaledUplink, power_gain: FloatArray, needed: FloatArray) -> FloatArray:
    """Lower the threshold past one gain at a time: each step saves that device's w², and may raise the noise."""
    entries, _, tones = power_gain.shape
    order = np.argsort(-power_gain, -1)
    gains = np.take_along_axis(power_gain, order, -1).reshape(entries, -1)
    spent = np.take_along_axis(needed, order, -1).cumsum(-1).reshape(entries, -1)
    order = np.argsort(-gains, -1, kind="stable")
    gains, spent = np.take_along_axis(gains, order, -1), np.take_along_axis(spent, order, -1)
    cost = tones * np.maximum.accumulate(spent, -1) - (uplink.aim[order // tones] ** 2 * (gains > 0)).cumsum(-1)
    cost[:, :-1][gains[:, :-1] == gains[:, 1:]] = np.inf  # no threshold lies between equal gains
    return gains[np.arange(entries), cost.argmin(-1)]
