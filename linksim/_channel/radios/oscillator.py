"""Each radio's own clock and carrier: offsets, and phase noise."""

from itertools import pairwise
from typing import Any

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._base.jit import kernel
from linksim._channel.paths import Paths
from linksim._channel.propagation.arrivals import add_arrivals
from linksim._channel.propagation.kernel_paths import KernelPaths
from linksim._waveform.numerology import Numerology

PHASE_STEPS = 8  # points of the phase walk in one sample, so that a path's delay is resolved to 1/16 of a sample


def with_offsets(
    paths: Paths, source_hz: FloatArray, source_s: FloatArray, receiver_hz: FloatArray, receiver_s: FloatArray
) -> Paths:
    """The paths ``[..., receiver, source, path]`` as radios with these carrier and clock offsets see them.

    A positive clock offset is late. What a radio sends to itself keeps its delay and its Doppler shift.
    """
    hz, late_s = source_hz[..., None, :, None], source_s[..., None, :, None]
    return Paths(
        np.exp(-2j * np.pi * hz * paths.delay_s) * paths.gain,
        paths.delay_s + (late_s - receiver_s[..., None, None]),
        paths.doppler_hz + (hz - receiver_hz[..., None, None]),
    )


class Carriers:
    """The phasors of oscillators whose phase is a Wiener process, from 0 with variance 2π·linewidth·t.

    ``normals[frame, source, sample·step]`` are its standard Gaussian increments. The linewidth is the full width at
    half power, ``[frame, source]``. Only the steps within a sample that some path needs are worked out.
    """

    def __init__(self, linewidth_hz: FloatArray, normals: FloatArray, ofdm: Numerology, dtype: np.dtype[Any]) -> None:
        self._normals, self._length = normals, ofdm.frame_samples
        self._step_rad = np.sqrt(2 * np.pi * linewidth_hz / (ofdm.sample_rate_hz * PHASE_STEPS))
        self._known = np.zeros((*normals.shape[:2], PHASE_STEPS), bool)
        self._parts = np.empty((*self._known.shape, 2, self._length), np.finfo(dtype).dtype)  # cosines and sines

    def add_carried(self, arrivals: ComplexArray, source: int, delay: FloatArray, onto: ComplexArray) -> None:
        """Move ``arrivals[frame, receiver, sample]``, times the source's phasor ``delay[frame, receiver]`` earlier."""
        whole, step = np.divmod(
            np.rint(-delay.clip(-self._length, self._length) * PHASE_STEPS).astype(int), PHASE_STEPS
        )
        self._work_out(np.arange(len(delay))[:, None], source, step)
        real = self._parts.dtype
        _move_carried(arrivals.view(real), self._parts, source, step, whole, onto.view(real))

    def own_phasors(self) -> ComplexArray:
        """``[frame, source, sample]``, with no delay."""
        self._work_out(..., 0)
        interleaved = np.stack([self._parts[:, :, 0, 0], self._parts[:, :, 0, 1]], -1)
        return interleaved.view(np.result_type(interleaved, 1j))[..., 0]

    def _work_out(self, *index: Any) -> None:
        """The phasors at this index into ``[frame, source, step]``."""
        known = self._known.copy()
        self._known[index] = True
        for frame, source, step in np.argwhere(self._known > known).tolist():
            cosines, sines = self._parts[frame, source, step]
            _fill_walk(self._normals[frame, source], step, self._step_rad.item(frame, source), sines)
            np.cos(sines, out=cosines)
            np.sin(sines, out=sines)


def add_with_carriers(
    samples: ComplexArray, grid: ComplexArray, paths: KernelPaths, carriers: Carriers, ofdm: Numerology
) -> ComplexArray:
    """As ``add_arrivals``, with each path carrying its source's phase at t - τ."""
    shape, arrivals = (*samples.shape[:2], grid.shape[1], -1), np.zeros_like(samples)
    fields = [field.reshape(shape) for field in paths[:5]]
    delay = paths.delay.reshape(shape)
    groups = list(pairwise([0, *np.flatnonzero(np.diff(delay).any((0, 1, 2))) + 1, delay.shape[-1]]))
    for source in range(grid.shape[1]):
        sent = np.ascontiguousarray(grid[:, source, None])
        for first, stop in groups:  # of paths that share a delay
            some = [field[:, :, source, first:stop].reshape(len(grid), -1).copy() for field in fields]
            group = KernelPaths._make([*some, bool(some[3].any()), bool(some[4].any()), paths.antennas])
            if group.any_tap or group.any_exact:
                add_arrivals(arrivals, sent, None, group, ofdm)
                carriers.add_carried(arrivals, source, delay[:, :, source, first], samples)
    return samples


@kernel(allocates=False)
def _fill_walk(normals: FloatArray, step: int, step_rad: float, phase: FloatArray) -> None:
    """``phase[s] = step_rad · Σ normals[1 : 1 + s·PHASE_STEPS + step]``."""
    total = 0.0
    for i in range(step):
        total += normals[1 + i]
    phase[0], later = total * step_rad, normals[1 + step :]
    for s in range(len(phase) - 1):
        rise = 0.0
        for i in range(PHASE_STEPS):
            rise += later[s * PHASE_STEPS + i]
        total += rise
        phase[s + 1] = total * step_rad


@kernel(allocates=False)
def _move_carried(
    arrivals: FloatArray, phasors: FloatArray, source: int, step: IntArray, whole: IntArray, onto: FloatArray
) -> None:
    """The samples are interleaved, and ``arrivals`` is left zero. Outside the frame, the phase stays as at its edge."""
    length = phasors.shape[-1]
    for f in range(len(arrivals)):
        for r in range(arrivals.shape[1]):
            x, y, parts, shift = arrivals[f, r], onto[f, r], phasors[f, source, step[f, r]], whole[f, r]
            first, stop = max(-shift, 0), min(length - shift, length)
            _turn(x, y, parts[0], parts[1], first, 0)
            _turn(x[2 * first :], y[2 * first :], parts[0, first + shift :], parts[1, first + shift :], stop - first, 1)
            _turn(x[2 * stop :], y[2 * stop :], parts[0, length - 1 :], parts[1, length - 1 :], length - stop, 0)


@kernel(inline=True, allocates=False, inner=True)
def _turn(x: FloatArray, y: FloatArray, cosines: FloatArray, sines: FloatArray, count: int, stride: int) -> None:
    for s in range(count):
        real, imag, cosine, sine = x[2 * s], x[2 * s + 1], cosines[s * stride], sines[s * stride]
        y[2 * s] += real * cosine - imag * sine
        y[2 * s + 1] += real * sine + imag * cosine
        x[2 * s] = x[2 * s + 1] = 0
