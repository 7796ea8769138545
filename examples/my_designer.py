"""A designer of your own: invert the channel, but not in its deepest fades.

linksim run paper --designer examples/my_designer.py:truncated_inversion
"""

import numpy as np

import linksim


def truncated_inversion(problem: linksim.DesignProblem, floor: float = 0.1) -> np.ndarray:
    response = problem.response  # [device, subcarrier], as the designer knows it
    gain = np.abs(response) ** 2
    precoder = response.conj() / np.maximum(gain, floor * gain.mean(-1, keepdims=True)) * problem.ofdm.used
    spent_mw = np.sum(np.abs(precoder) ** 2, axis=-1)
    return precoder * np.sqrt(np.min(problem.power_mw / spent_mw))  # linksim adds the best aggregator


if __name__ == "__main__":
    methods = {"design.method": ["custom", "two-phase", "optimal"]}
    print(linksim.sweep("paper", over=methods, designer=truncated_inversion, trials=200))
