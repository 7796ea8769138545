"""Equal power allocation (EPA): the whole budget, spread evenly, with each phase set to cancel the channel's."""

import numpy as np

from linksim._aircomp.schemes.prediction import predicted_mse
from linksim._base.arrays import ComplexArray, FloatArray, as_batch
from linksim._base.jit import kernel
from linksim._design.limits import flat_spectrum_mw
from linksim._design.problem import Convergence, DesignProblem, Solution, aims_of
from linksim._design.scaling import INSIDE_BUDGET


def design_equal_power(problem: DesignProblem, history: bool) -> Solution:
    leading, core = problem.batch_shape, problem.response.shape[-2:]
    tone_power_mw = flat_spectrum_mw(problem)
    response = as_batch(problem.response, leading, core, complex)
    amplitude = as_batch(np.sqrt(tone_power_mw) * INSIDE_BUDGET, leading, core, float)
    precoder, aggregator = np.empty_like(response), np.empty((len(response), core[1]), complex)
    noise_mw = as_batch(problem.noise_mw, leading, (), float)
    _align_and_aggregate(response, amplitude, aims_of(problem), noise_mw, precoder, aggregator)
    steps = None
    if history:
        errors = predicted_mse(response, precoder, aggregator, noise_mw, problem.ofdm, weights=problem.weights)
        steps = [Convergence(np.array([mse]), np.array([1]), np.array([-1])) for mse in errors]
    precoder, aggregator = precoder.reshape(leading + core), aggregator.reshape(leading + core[1:])
    return Solution(precoder, aggregator, history=steps, flat_power_mw=tone_power_mw)


@kernel()
def _align_and_aggregate(
    response: ComplexArray,
    amplitude: FloatArray,
    aim: FloatArray,
    noise_mw: FloatArray,
    precoder: ComplexArray,
    aggregator: ComplexArray,
) -> None:
    entries, devices, tones = response.shape
    coherent, received = np.empty(tones), np.empty(tones)
    for entry in range(entries):
        for n in range(tones):
            coherent[n], received[n] = 0.0, noise_mw[entry]
        for k in range(devices):
            for n in range(tones):
                channel, magnitude = response[entry, k, n], amplitude[entry, k, n]
                gain = np.sqrt(channel.real**2 + channel.imag**2)
                scale = magnitude / gain if gain > 0 else 0.0
                precoder[entry, k, n] = complex(channel.real * scale if gain > 0 else magnitude, -channel.imag * scale)
                coherent[n] += aim[k] * gain * magnitude
                received[n] += (gain * magnitude) ** 2
        for n in range(tones):
            aggregator[entry, n] = coherent[n] / received[n] if received[n] > 0 else 0.0
