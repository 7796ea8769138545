"""The sensing constraints of the matched filter, with their derivatives.

Each has a profile c over the tones: 1 for velocity, the squared distance from the centroid for range, or that of a
sidelobe. With the device's amplitudes x and disturbances D, the information is U²/V, where U = Σ c·x and V = Σ c·D.
For a fixed profile, U ≥ √(V·target) is a second-order cone, which is convex.
"""

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.jit import kernel
from linksim._design.solvers.operating_point import RANGE, Iterate, ScaledProblem


@kernel(inline=True, allocates=False, inner=True)
def matched_gradient(
    scaled: ScaledProblem, point: Iterate, kind: int, k: int, own: FloatArray, others: FloatArray
) -> None:
    """The violation's gradient is ``own[tone]`` for device k, and ``others[tone]``·coupling·x for each other device."""
    profile, amplitude, tones = point.profile[kind, k], point.amplitude[k], len(own)
    signal = noise = total = moment = 1e-100
    for n in range(tones):
        disturbance = 1 / point.inverse_disturbance[k, n]
        signal, noise, total = (
            signal + profile[n] * amplitude[n],
            noise + profile[n] * disturbance,
            total + amplitude[n],
        )
        moment += disturbance * (scaled.position[n] - point.centre[k])
    scale = 2 / np.sqrt(noise * scaled.target[kind, k])
    shift = moment / total if kind == RANGE else 0.0  # the centroid moves with the amplitudes, and V with it
    for n in range(tones):
        own[n] = -scale * (profile[n] + signal / noise * shift * (scaled.position[n] - point.centre[k]))
        others[n] = scale * signal / noise * profile[n]


@kernel(inline=True, allocates=False, inner=True)
def add_matched_curvature(
    scaled: ScaledProblem,
    point: Iterate,
    multiplier: FloatArray,
    blocks: FloatArray,
    gradient: FloatArray,
    lanes: FloatArray,
) -> None:
    """Only V curves, along each other device's own amplitudes. ``lanes[2, tone]`` is scratch space."""
    devices, tones = gradient.shape
    for k in range(devices):
        for kind in range(1, len(multiplier)):
            worth = multiplier[kind, k]
            if worth > 0 and scaled.target[kind, k] > 0:
                matched_gradient(scaled, point, kind, k, lanes[0], lanes[1])
                for n in range(tones):
                    gradient[k, n] += worth * lanes[0, n]
                for j in range(scaled.coupling.shape[1]):
                    for n in range(tones):
                        curvature = worth * lanes[1, n] * scaled.coupling[k, j, n]
                        gradient[j, n] += curvature * point.amplitude[j, n]
                        blocks[j, j, n] += curvature


@kernel(inline=True, allocates=False, inner=True)
def fill_matched_row(
    scaled: ScaledProblem, point: Iterate, kind: int, k: int, lanes: FloatArray, row: FloatArray
) -> None:
    """``row[device, tone]`` gets the gradient of one violation."""
    matched_gradient(scaled, point, kind, k, lanes[0], lanes[1])
    for j in range(len(row)):
        for n in range(row.shape[1]):
            coupled = scaled.coupling[k, j, n] * point.amplitude[j, n] if scaled.coupling.shape[1] else 0.0
            row[j, n] = lanes[0, n] if j == k else lanes[1, n] * coupled
