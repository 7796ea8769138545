"""A round of the energy scheme."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy import special

from linksim._aircomp.values.functions import EnergyMajority, FunctionChoice, FunctionMaker, Mean, Sum
from linksim._aircomp.values.message import Coding, Encoded, row_of
from linksim._base.arrays import FloatArray, IntArray
from linksim._base.errors import InputError, warn
from linksim._base.units import to_db
from linksim._job.job import Job
from linksim._job.rounds.energy_data import Blocks, EnergyData
from linksim._job.rounds.energy_sums import EnergySums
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
from linksim._link.planning.design import Goal

_FUNCTIONS: dict[str, FunctionMaker] = {"mean": Mean, "sum": Sum, "majority": EnergyMajority}
_NO_PREAMBLE = {
    "uplink.pilot_symbols": 0,
    "uplink.beacon_symbols": 0,
    "uplink.csi_age_s": 0,
    "uplink.csi_error_db": None,
    "design.allow_for_drift": False,
}
_MOST_REPEATS = 10_000
_FORECAST_VOTES, _MOST_DRAWS = 100_000, 8  # a vote's predicted error is a mean over so many, as far as the draws allow
_LEAST_AIM = 1e-12  # of a device that has only zeros to send, but takes part
_BY_CHANCE = 1e-5  # that flat Rayleigh fading takes a device's gain in a round further from its mean


def without_preamble(job: Job) -> Job:
    """The scheme needs no beacon, pilots or gap, so it sends none."""
    return replace(job, scenario=job.scenario.replace(_NO_PREAMBLE))


class EnergyTransport:
    """A ``Transport``, for a ``job`` that is ``without_preamble``."""

    def __init__(self, job: Job, function: FunctionChoice, repeats: Any, sensing: bool) -> None:
        ofdm, receiver = job.scenario.numerology, job.preview[0].receiver
        if not isinstance(function, str) or function not in _FUNCTIONS:
            named = f'"{function}"' if isinstance(function, str) else "your own pair"
            raise InputError(f'function: scheme="energy" computes "mean", "sum" and "majority", and not {named}.')
        if not isinstance(repeats, Integral) or not 1 <= int(repeats) <= _MOST_REPEATS:
            raise InputError(f"repeats must be a whole number from 1 to {_MOST_REPEATS:,}, not {repeats!r}.")
        if ofdm.symbols * ofdm.used_count < 2:
            raise InputError('scheme="energy" needs two resource elements in a frame. Raise ofdm.symbols.')
        if sensing and receiver.cancellation == "broadcast":
            raise InputError(
                'radar.cancellation = "broadcast" does not work with scheme="energy", whose estimate shows no phases. '
                'Set it to "none": the random phases already leave the devices\' signals uncorrelated.'
            )
        self.job, self.function, self._repeats = job, _FUNCTIONS[function], int(repeats)
        self.coding = Coding(1, False, real_dtype(job))

    def aims(self, weights: FloatArray, sizes: FloatArray) -> FloatArray:
        """All numbers have full power, so only what a device really adds can hold the others back."""
        return np.maximum(sizes, _LEAST_AIM) * (weights > 0)

    def deliver(self, parts: Sequence[Encoded], aims: FloatArray, first: int, sensing: bool) -> Delivery:
        rng, goal, sensed = round_generator(self.job, first), Goal(weights_for(aims), scheme="energy"), None
        data, order, headroom = self._deal(parts, aims, first, rng)
        draws = min(-(-_FORECAST_VOTES // len(order)), _MOST_DRAWS) * (self.function is EnergyMajority)
        sums, trials = EnergySums(data, sensing, draws, rng), range(first, first + data.blocks.frames)
        sent, variables = send(self.job, trials, data, goal, lambda *batch: partial(sums.add, *batch), sensing)
        self._warn_of_gains(sums.gains[aims > 0], np.flatnonzero(aims), len(trials))
        if sensing:
            link = link_of(self.job, first, data.first_frame_alone(), goal)
            wanted = (aims / aims.sum()).astype(data.rows.dtype) @ data.rows
            independent = np.arange(len(trials)) % self._repeats == 0
            sensed = Sensed(variables | sums.errors(wanted, link), independent, float(np.mean(wanted**2)), link)
        return Delivery(sums.arrival(order, headroom), headroom, sent, sensed)

    def _deal(
        self, parts: Sequence[Encoded], aims: FloatArray, first: int, rng: np.random.Generator
    ) -> tuple[EnergyData, IntArray, float]:
        """The data, the number at each place in them, and the headroom."""
        ofdm = self.job.scenario.numerology
        elements = rng.permutation(np.flatnonzero(np.tile(ofdm.used, ofdm.symbols)))
        blocks = Blocks(sum(part.size for part in parts), len(elements) // 2, self._repeats)
        order = np.arange(blocks.numbers, dtype=np.min_scalar_type(-blocks.numbers - 1))
        rng.shuffle(order)
        rows, most = np.zeros((len(aims), blocks.numbers), self.coding.dtype), 0.0
        for k in list(parts[0].rows):
            row_of(k, parts, aims[k]).take(order, out=rows[k])
        for frame in range(blocks.frames):
            if not frame % blocks.repeats or blocks.block_of(frame).stop == blocks.numbers:
                most = max(most, float(np.abs(rows.take(blocks.carried(frame)[0], 1)).mean(1).max()))
        if (headroom := excess_power(most, blocks.pairs)) > 1:
            rows /= headroom
        turns = rng.integers(len(elements), size=blocks.frames)
        return EnergyData(rows, blocks, first, elements, turns, ofdm), order, headroom

    def _warn_of_gains(self, gains: FloatArray, devices: IntArray, frames: int) -> None:
        """``gains`` are those that the devices had over those that they scaled by, summed over the frames."""
        if not gains.all():
            warn(f"Device {devices[gains.argmin()]} does not reach the access point at all, so its part is missing.")
        elif self.job.scenario.uplink.kind == "custom":
            chances = np.minimum(special.gammainc(frames, gains), special.gammaincc(frames, gains))
            if chances[worst := chances.argmin()] < _BY_CHANCE:
                warn(
                    'scheme="energy" takes your own uplink.model to have a mean gain of 1, but device '
                    f"{devices[worst]} had {to_db(gains[worst] / frames):+.0f} dB, which scales its part of the sum. "
                    "Give its gain as uplink.gains_db."
                )
