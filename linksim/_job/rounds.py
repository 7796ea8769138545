"""One round of users' own values: dealing them to the slots of as many frames as they need, and sending those.

A slot is the real or the imaginary part of a used resource element. The order of the slots and a sign for each are
drawn anew in every round, and known to all. So every value meets every subcarrier alike, and smooth values do not make
a waveform of pulses. Spare slots repeat values with signs that are each device's own, which keeps every frame at full
power and adds no correlation. The access point ignores them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.values.message import Encoded
from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray
from linksim._job.job import Job
from linksim._job.variables import Variables, trial_variables
from linksim._link.link import Link, Plan, Waveforms
from linksim._link.planning.design import Goal
from linksim._random.streams import Streams
from linksim._scenario.scenario import entropy_of
from linksim._waveform.numerology import Numerology

_CHANCE_DEVIATIONS = 6  # a frame's power may exceed its budget as far as chance takes that of Gaussian data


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


class Delivery(NamedTuple):
    """The weighted mean of the devices' numbers, in their own order."""

    received: FloatArray
    expected: FloatArray  # its predicted mean and standard deviation, from what the designer knew
    spread: FloatArray
    air_time_s: float
    sensed: list[tuple[Link, Variables]]  # each batch of frames, if they drove the radar


def deal(parts: Sequence[Encoded], job: Job, first: int) -> Dealt:
    """The parts' rows are used up, so that the values are not held twice."""
    scenario, count = job.scenario, sum(part.size for part in parts)
    ofdm, dtype = scenario.numerology, np.finfo(job.preview[0].source.dtype).dtype
    per_frame = 2 * ofdm.symbols * ofdm.used_count
    shape, (rng,) = (-(-count // per_frame), per_frame), Streams(entropy_of(scenario), [first])("data").generators()
    order = np.arange(shape[0] * per_frame, dtype=np.min_scalar_type(-shape[0] * per_frame - 1))
    rng.shuffle(order)
    gains = _signs(rng, len(order)) * dtype.type(0.5**0.5)
    slots, carried = np.zeros((scenario.device_count, len(order)), dtype), order % count
    for k in list(parts[0].rows):
        np.multiply(np.concatenate([part.rows.pop(k) for part in parts]).take(carried), gains, out=slots[k])
    spare = np.flatnonzero(order >= count)
    slots[:, spare] *= _signs(rng, len(slots), len(spare))
    slots = slots.reshape(-1, *shape)
    covariance, most = np.zeros((len(slots), len(slots))), 0.0
    for frame in slots.swapaxes(0, 1):
        products = (frame @ frame.T) * (2 / per_frame)
        covariance, most = covariance + products / shape[0], max(most, float(products.diagonal().max()))
    headroom = np.sqrt(most) if most > 1 + _CHANCE_DEVIATIONS * np.sqrt(2 / per_frame) else 1.0
    if headroom > 1:
        slots /= headroom
        gains /= headroom
    data = RoundData(slots, first, covariance / headroom**2, ofdm)
    return Dealt(data, order.reshape(shape), gains.reshape(shape), count, float(headroom))


def deliver(dealt: Dealt, job: Job, goal: Goal, sensing: bool) -> Delivery:
    numbers, air_time_s, sensed = np.empty((3, dealt.order.size), dealt.gains.dtype), 0.0, []
    for link in job.links(dealt.trials):
        link = replace(link, source=dealt.data, goal=goal)
        setup = link.set_up(sensing=sensing)
        collector = _Collector(dealt, link, setup.plan, numbers)
        measured = link.simulate(setup, collector.take, sensing)
        air_time_s += link.values.for_every_trial(setup.scene.timeline.air_time_s).sum()
        if sensing:
            variables = trial_variables(link, setup, measured, job.variables)
            sensed.append((link, variables | {"aircomp_mse_predicted": collector.predicted_mse}))
    received, expected, spread = numbers[:, : dealt.length]
    return Delivery(received, expected, np.abs(spread, out=spread), air_time_s, sensed)


def _signs(rng: np.random.Generator, *shape: int) -> Array:
    return rng.integers(2, size=shape, dtype=np.int8) * 2 - 1


class _Collector:
    """It reads each frame's estimate, and predicts it: these very data through the scheme, as far as H is known."""

    def __init__(self, dealt: Dealt, link: Link, plan: Plan, numbers: FloatArray) -> None:
        scheme, known, devices = plan.scheme, plan.knowledge.uplink, link.values.scenario.device_count
        self._dealt, self._numbers, self._ofdm, self._done = dealt, numbers, link.values.ofdm, 0
        self._shares = scheme.shares(known.mean).astype(dealt.data.dtype)
        self._noise, self._unknown = scheme.noise_variance(known.noise_mw), scheme.share_variance(known)
        weights = np.ones(devices) if link.goal.weights is None else link.goal.weights
        self._wanted = (weights / devices).astype(dealt.data.dtype)
        self.predicted_mse = np.empty(len(link.values.trials))

    def take(self, waveforms: Waveforms) -> None:
        frames = zip(waveforms.streams.trials, waveforms.sent.data, waveforms.uplink.mean_estimate, strict=True)
        for row, (trial, data, estimate) in enumerate(frames, self._done):
            expected, variance = (data * self._shares[row, :, None]).sum(0), self._noise[row]
            if self._unknown is not None:
                variance = variance + (np.abs(data) ** 2 * self._unknown[row, :, None]).sum(0)
            errors = np.abs(expected - np.tensordot(self._wanted, data, 1)) ** 2 + variance
            self.predicted_mse[row] = errors[:, self._ofdm.used].mean()
            spread = np.broadcast_to(np.sqrt(variance / 2) * (1 + 1j), data.shape[1:])
            self._store(trial - self._dealt.data.first, np.array([estimate, expected, spread], data.dtype))
        self._done += len(waveforms.streams.trials)

    def _store(self, frame: int, grids: Array) -> None:
        slots = grids.compress(self._ofdm.used, -1).reshape(3, -1).view(self._numbers.dtype)
        self._numbers[:, self._dealt.order[frame]] = slots / self._dealt.gains[frame]
