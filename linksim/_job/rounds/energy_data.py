"""The energy scheme's data: dealing each real number to a pair of resource elements, as often as it is repeated.

A device sends √x on the first element of the pair if x is above 0, and √-x on the second if it is below, with a random
phase of its own. The access point subtracts the two energies. The numbers are shuffled and cut into *blocks* that fill
a frame, and each repeat of a block has a frame, and so a channel, of its own. The repeats of the last, shorter block
share frames. Spare pairs carry other numbers again, which keeps the frame's power, and the access point ignores them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray, IntArray
from linksim._random.streams import Streams
from linksim._waveform.numerology import Numerology

_PHASORS = np.exp(2j * np.pi * np.arange(256) / 256)  # one for each random byte


class Blocks(NamedTuple):
    numbers: int
    pairs: int  # in a frame
    repeats: int

    @property
    def frames(self) -> int:
        return -(-self.numbers * self.repeats // self.pairs)

    def block_of(self, frame: int) -> slice:
        start = frame // self.repeats * self.pairs
        return slice(start, min(start + self.pairs, self.numbers))

    def carried(self, frame: int) -> tuple[IntArray, int]:
        """The number in each pair of the frame, and how many of the first pairs the access point reads."""
        block = self.block_of(frame)
        size, before = block.stop - block.start, frame % self.repeats * self.pairs
        place, read = before + np.arange(self.pairs), min(size * self.repeats - before, self.pairs)
        return np.r_[block.start + place[:read] % size, place[read:] % self.numbers], read


@dataclass(frozen=True)
class EnergyData:
    """A ``DataSource`` of ``rows[device, number]``, whose first frame is the trial ``first``."""

    rows: FloatArray
    blocks: Blocks
    first: int
    elements: IntArray  # the used resource elements, shuffled: those for numbers above 0, and then those for below
    turns: IntArray  # [frame]: how far that list is rotated
    ofdm: Numerology

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.rows, np.complex64)

    @cached_property
    def power(self) -> FloatArray:
        return np.array([np.abs(row).mean(dtype=float) for row in self.rows])

    @property
    def covariance(self) -> FloatArray:
        """The random phases leave no correlation, whatever the values are."""
        return np.diag(self.power)

    @cached_property
    def energy_variance(self) -> float:
        sent = [
            2 * (row @ row) / len(row) / power**2 - 1 for row, power in zip(self.rows, self.power, strict=True) if power
        ]
        return float(np.mean(sent or 1.0))

    @cached_property
    def joint_energy(self) -> FloatArray:
        blocks = np.array_split(self.rows, -(-self.blocks.numbers // self.blocks.pairs), 1)
        return np.array(sum(one @ one.T for one in map(_energies_of, blocks)), float) / (2 * self.blocks.numbers)

    def energies(self, frame: int) -> FloatArray:
        """|C|² as ``[device, 2·pair]``."""
        return _energies_of(self.rows.take(self.blocks.carried(frame)[0], 1))

    def places(self, frame: int) -> IntArray:
        """Where those are in a flattened grid."""
        return np.roll(self.elements, self.turns[frame])[: 2 * self.blocks.pairs]

    def draw(self, streams: Streams, data: ComplexArray) -> ComplexArray:
        (frames, devices), size = data.shape[:2], data[0, 0].size
        phases = streams("data").words((frames, devices, -(-size // 8))).view(np.uint8)[..., :size]
        phasors, amplitudes = (
            _PHASORS.astype(self.dtype),
            np.zeros((devices, 2 * self.blocks.pairs + 1), self.rows.dtype),
        )
        for grids, own_phases, trial in zip(data, phases, streams.trials, strict=True):
            np.sqrt(self.energies(trial - self.first), out=amplitudes[:, :-1])
            source = np.full(size, -1)  # the last amplitude is 0
            source[self.places(trial - self.first)] = np.arange(2 * self.blocks.pairs)
            np.multiply(phasors.take(own_phases), amplitudes.take(source, 1), out=grids.reshape(devices, size))
        return data

    def first_frame_alone(self) -> "EnergyData":
        pairs = self.blocks.pairs
        return replace(self, rows=self.rows.take(self.blocks.carried(0)[0], 1), blocks=Blocks(pairs, pairs, 1))


def _energies_of(numbers: FloatArray) -> FloatArray:
    """A number has two elements for its power."""
    energies = np.concatenate([numbers, -numbers], 1)
    energies *= 2
    return np.maximum(energies, 0, out=energies)
