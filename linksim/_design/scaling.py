"""Between a problem in physical units and the real, unit-free one that the solvers see.

With each precoder's phase set to cancel its channel's, only magnitudes remain. The solvers work on the used tones,
with ``amplitude`` x = |B|/√P, ``gain`` a = |H|·√P/σ and ``weight`` w = |W|·σ. Each budget is then ‖x‖² ≤ 1, and
the ``cost`` Σ_n [Σ_k (w·a·x - c)² + w²] is the predicted MSE times K² and the number of used tones. The ``aim`` c is
the device's weight in the sum, which is 1 for a plain mean.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import Array, ComplexArray, FloatArray, as_batch
from linksim._design.problem import Convergence, DesignProblem, aims_of

# Amplitudes shrink by this much, so that rounding never takes a sum of powers over its budget.
INSIDE_BUDGET = 1 - 1e-13

# A noiseless uplink is designed as if its weakest tone had this SNR, which moves the MSE by about its inverse square.
_NOISELESS_SNR = 1e8


@dataclass(frozen=True)
class ScaledUplink:
    """A problem's uplink with its leading axes merged: ``gain[entry, device, used tone]``."""

    problem: DesignProblem
    gain: FloatArray
    noise_mw: FloatArray
    power_mw: FloatArray
    phasor: ComplexArray

    @property
    def aim(self) -> FloatArray:
        return aims_of(self.problem)

    @property
    def cost_per_mse(self) -> int:
        return self.problem.ofdm.used_count * self.problem.devices**2

    def precoder(self, amplitude: FloatArray) -> ComplexArray:
        """B on every subcarrier, with the problem's leading axes."""
        return self.on_all_tones(self.phasor * (amplitude * (np.sqrt(self.power_mw) * INSIDE_BUDGET)[..., None]))

    def aggregator(self, weight: FloatArray) -> ComplexArray:
        """W on every subcarrier, with the problem's leading axes."""
        return self.on_all_tones(weight / np.sqrt(self.noise_mw)[:, None] + 0j)

    def unmerged(self, values: Array) -> Array:
        """``values[entry, ...]`` with the problem's leading axes."""
        return values.reshape(self.problem.batch_shape + values.shape[1:])

    def empty_traces(self, steps: int) -> FloatArray:
        """Room for each entry's history: a count in the first row, then rows of cost, phase and device."""
        return np.zeros((len(self.gain), steps + 1, 3))

    def history(self, traces: FloatArray) -> list[Convergence]:
        rows = (trace[1 : 1 + int(trace[0, 0])] for trace in traces)
        return [
            Convergence(row[:, 0] / self.cost_per_mse, row[:, 1].astype(int), row[:, 2].astype(int)) for row in rows
        ]

    def on_all_tones(self, values: Array) -> Array:
        """``values[entry, ..., used tone]`` on every subcarrier, with the problem's leading axes."""
        ofdm = self.problem.ofdm
        if not ofdm.null_subcarriers:
            return self.unmerged(values)
        spread = np.zeros((*values.shape[:-1], ofdm.subcarriers), complex)
        spread[..., ofdm.used] = values
        return self.unmerged(spread)


def scale_uplink(problem: DesignProblem) -> ScaledUplink:
    response = on_used_tones(problem, problem.response, (problem.devices,), complex)
    power_mw = per_entry(problem, problem.power_mw)
    magnitude = np.abs(response)
    heard = magnitude > np.finfo(float).tiny
    phasor = np.where(heard, response.conj() * (1 / np.where(heard, magnitude, 1.0)), 1.0)
    arrival = magnitude * np.sqrt(power_mw)[..., None]
    noise_mw = as_batch(problem.noise_mw, problem.batch_shape, (), float)
    if not noise_mw.any():
        # Gains at the rounding level of the strongest are nulls of the channel, not its weakest tones.
        real = arrival > 1e-14 * arrival.max((1, 2), keepdims=True)
        weakest = arrival.min((1, 2), where=real, initial=np.inf)
        noise_mw = np.where(weakest < np.inf, weakest**2 / (_NOISELESS_SNR * problem.ofdm.used_count), 1.0)
    return ScaledUplink(problem, arrival / np.sqrt(noise_mw)[:, None, None], noise_mw, power_mw, phasor)


def scaled_error(uplink: ScaledUplink) -> FloatArray:
    """The variance of the scaled gain."""
    problem = uplink.problem
    if problem.response_error_variance is None:
        return np.zeros_like(uplink.gain)
    variance = on_used_tones(problem, problem.response_error_variance, (problem.devices,))
    return variance * (uplink.power_mw / uplink.noise_mw[:, None])[..., None]


def per_entry(problem: DesignProblem, values: ArrayLike) -> FloatArray:
    """``values[..., device]`` as ``[entry, device]``."""
    return as_batch(values, problem.batch_shape, (problem.devices,), float)


def on_used_tones(problem: DesignProblem, values: ArrayLike, axes: tuple[int, ...], dtype: type = float) -> Array:
    """``values[..., *axes, subcarrier]`` as ``[entry, *axes, used tone]``."""
    ofdm = problem.ofdm
    merged = as_batch(values, problem.batch_shape, (*axes, ofdm.subcarriers), dtype)
    return merged.compress(ofdm.used, -1) if ofdm.null_subcarriers else merged
