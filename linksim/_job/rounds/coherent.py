"""A round of the coherent scheme: dealing the values to the slots of as many frames as they need, and sending those.

A slot is the real or the imaginary part of a used resource element. The order of the slots and a sign for each are
drawn anew in every round, and known to all. So every value meets every subcarrier alike, and smooth values do not make
a waveform of pulses. Spare slots repeat values with signs that are each device's own, which keeps every frame at full
power and adds no correlation. The access point ignores them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.values.functions import FunctionMaker
from linksim._aircomp.values.message import Arrival, Coding, Encoded, row_of
from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray
from linksim._job.job import Job
from linksim._job.rounds.transport import (
    Delivery,
    Sensed,
    excess_power,
    link_of,
    real_dtype,
    round_generator,
    send,
    weights_for,
)
from linksim._link.link import Link, Setup, Waveforms
from linksim._link.planning.design import WEIGHING_METHODS, Goal
from linksim._random.streams import Streams
from linksim._waveform.numerology import Numerology


@dataclass(frozen=True)
class RoundData:
    """A ``DataSource`` of ``slots[device, frame, slot]``, whose first frame is the trial ``first``."""

    slots: FloatArray
    first: int
    covariance: FloatArray
    ofdm: Numerology
    energy_variance = 1.0  # taken to be that of Gaussian values

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.slots, np.complex64)

    @cached_property
    def power(self) -> FloatArray:
        return np.diagonal(self.covariance).copy()

    @cached_property
    def joint_energy(self) -> FloatArray:
        frames = (np.abs(frame.view(self.dtype)) ** 2 for frame in self.slots.swapaxes(0, 1))
        return np.array(sum(energy @ energy.T / energy.shape[1] for energy in frames), float) / self.slots.shape[1]

    def draw(self, streams: Streams, data: ComplexArray) -> ComplexArray:
        ofdm = self.ofdm
        for frame, trial in zip(data, streams.trials, strict=True):
            symbols = self.slots[:, trial - self.first].view(self.dtype).reshape(len(frame), ofdm.symbols, -1)
            frame[..., ~ofdm.used] = 0
            frame[..., ofdm.used if ofdm.null_subcarriers else slice(None)] = symbols
        return data


class Dealt(NamedTuple):
    data: RoundData
    order: IntArray  # [frame, slot]: the number that each slot carries; from the length on, a repeat
    gains: FloatArray  # [frame, slot]: what that number was multiplied by
    length: int  # of each device's row of numbers
    headroom: float  # at least 1: how much further the values were scaled down, to keep each frame within the budgets

    @property
    def trials(self) -> range:
        return range(self.data.first, self.data.first + len(self.order))


class CoherentTransport(NamedTuple):
    """A ``Transport``."""

    job: Job
    function: FunctionMaker
    unbiased: bool

    @property
    def coding(self) -> Coding:
        return Coding(2, True, real_dtype(self.job))

    def aims(self, weights: FloatArray, sizes: FloatArray) -> FloatArray:
        """A design that knows of weights gets them, raised where a device's numbers would else exceed its budget. So a
        device of little weight keeps the power that its radar needs. Other designs would let it shout."""
        if self.job.scenario.design.kind not in WEIGHING_METHODS:
            return (weights > 0) * 1.0
        return np.clip(sizes, weights, 1)

    def deliver(self, parts: Sequence[Encoded], aims: FloatArray, first: int, sensing: bool) -> Delivery:
        dealt, goal = _deal(parts, aims, self.job, first), Goal(weights_for(aims), self.unbiased)
        numbers, predicted_mse = np.empty((3, dealt.order.size), dealt.gains.dtype), np.empty(len(dealt.trials))
        listener = partial(_Collector, dealt, numbers, predicted_mse)
        (sent, variables), sensed = send(self.job, dealt.trials, dealt.data, goal, listener, sensing), None
        if sensing:
            shares, data = aims / aims.sum(), replace(dealt.data, slots=dealt.data.slots[:, :1].copy())
            sensed = Sensed(
                variables | {"aircomp_mse_predicted": predicted_mse},
                np.ones(len(dealt.trials), bool),
                float(shares @ data.covariance @ shares),
                link_of(self.job, first, data, goal),
            )
        received, expected, spread = numbers[:, : dealt.length]
        return Delivery(Arrival(received, expected, np.abs(spread, out=spread)), dealt.headroom, sent, sensed)


def _deal(parts: Sequence[Encoded], aims: FloatArray, job: Job, first: int) -> Dealt:
    scenario, count = job.scenario, sum(part.size for part in parts)
    ofdm, dtype = scenario.numerology, real_dtype(job)
    per_frame = 2 * ofdm.symbols * ofdm.used_count
    shape, rng = (-(-count // per_frame), per_frame), round_generator(job, first)
    order = np.arange(shape[0] * per_frame, dtype=np.min_scalar_type(-shape[0] * per_frame - 1))
    rng.shuffle(order)
    gains = _signs(rng, len(order)) * dtype.type(0.5**0.5)
    slots, carried = np.zeros((scenario.device_count, len(order)), dtype), order % count
    for k in list(parts[0].rows):
        np.multiply(row_of(k, parts, aims[k]).take(carried), gains, out=slots[k])
    spare = np.flatnonzero(order >= count)
    slots[:, spare] *= _signs(rng, len(slots), len(spare))
    slots = slots.reshape(-1, *shape)
    covariance, most = np.zeros((len(slots), len(slots))), 0.0
    for frame in slots.swapaxes(0, 1):
        products = (frame @ frame.T) * (2 / per_frame)
        covariance, most = covariance + products / shape[0], max(most, float(products.diagonal().max()))
    headroom = np.sqrt(excess_power(most, per_frame))
    if headroom > 1:
        slots /= headroom
        gains /= headroom
    data = RoundData(slots, first, covariance / headroom**2, ofdm)
    return Dealt(data, order.reshape(shape), gains.reshape(shape), count, float(headroom))


def _signs(rng: np.random.Generator, *shape: int) -> Array:
    return rng.integers(2, size=shape, dtype=np.int8) * 2 - 1


class _Collector:
    """It reads each frame's estimate, and predicts it: these very data through the scheme, as far as H is known."""

    def __init__(self, dealt: Dealt, numbers: FloatArray, predicted_mse: FloatArray, link: Link, setup: Setup) -> None:
        scheme, known, devices = setup.plan.coherent, setup.plan.knowledge.uplink, link.values.scenario.device_count
        assert scheme is not None
        self._dealt, self._numbers, self._ofdm, self._done = dealt, numbers, link.values.ofdm, 0
        self._shares = scheme.shares(known.mean).astype(dealt.data.dtype)
        self._noise, self._unknown = scheme.noise_variance(known.noise_mw), scheme.share_variance(known)
        weights = np.ones(devices) if link.goal.weights is None else link.goal.weights
        self._wanted = (weights / devices).astype(dealt.data.dtype)
        self._predicted_mse = predicted_mse

    def __call__(self, waveforms: Waveforms) -> None:
        frames = zip(waveforms.streams.trials, waveforms.sent.data, waveforms.uplink.mean_estimate, strict=True)
        for row, (trial, data, estimate) in enumerate(frames, self._done):
            expected, variance = (data * self._shares[row, :, None]).sum(0), self._noise[row]
            if self._unknown is not None:
                variance = variance + (np.abs(data) ** 2 * self._unknown[row, :, None]).sum(0)
            errors = np.abs(expected - np.tensordot(self._wanted, data, 1)) ** 2 + variance
            self._predicted_mse[trial - self._dealt.data.first] = errors[:, self._ofdm.used].mean()
            spread = np.broadcast_to(np.sqrt(variance / 2) * (1 + 1j), data.shape[1:])
            self._store(trial - self._dealt.data.first, np.array([estimate, expected, spread], data.dtype))
        self._done += len(waveforms.streams.trials)

    def _store(self, frame: int, grids: Array) -> None:
        slots = grids.compress(self._ofdm.used, -1).reshape(3, -1).view(self._numbers.dtype)
        self._numbers[:, self._dealt.order[frame]] = slots / self._dealt.gains[frame]
