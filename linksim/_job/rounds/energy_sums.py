"""The access point's side of a round of the energy scheme: gathering each number's repeats."""

import numpy as np

from linksim._aircomp.schemes.energy import EnergyScheme
from linksim._aircomp.values.message import Arrival
from linksim._base.arrays import FloatArray, IntArray
from linksim._channel.paths import paths_from
from linksim._job.rounds.energy_data import EnergyData
from linksim._job.variables import Variables, aircomp_variables
from linksim._link.channels.uplink import responses_of
from linksim._link.link import Link, Setup, Waveforms
from linksim._link.records import split
from linksim._link.scoring.energy_causes import STEPS, error_parts, estimates_by_cause
from linksim._waveform.numerology import frame_duration_s


class EnergySums:
    """The mean over each number's repeats of half the difference of its energies, and what is predicted of that on the
    channels that they met. For votes, ``draws`` more are made by formula."""

    def __init__(self, data: EnergyData, by_cause: bool, draws: int, rng: np.random.Generator) -> None:
        self._data, self._draws, self._rng, self._by_cause = data, draws, rng, by_cause
        rows = np.zeros((3 + STEPS * by_cause + draws, data.blocks.numbers), data.rows.dtype)
        self._all, self._expected, self._variance, self._received = rows, *rows[:3]
        self.gains = np.zeros(len(data.rows))

    def add(self, link: Link, setup: Setup, waveforms: Waveforms) -> None:
        (streams, sent, received, _), data = waveforms, self._data
        start, unit = int(np.searchsorted(link.values.trials, streams.trials[0])), 0.5 / data.blocks.repeats
        part, grids = [slice(start, start + len(streams.trials))], received.mean_estimate[None]
        (scheme,), (uplink,) = split(setup.plan.scheme, part), split(setup.scene.uplink, part)
        assert isinstance(scheme, EnergyScheme)
        if self._by_cause:
            by_cause = estimates_by_cause(sent, received, scheme, uplink, split(setup.scene.radios, part)[0])
            grids = np.concatenate([grids, by_cause], dtype=grids.dtype)
        response = uplink.response
        if uplink.varies.any():  # the frame's middle stands best for all of it
            response = responses_of(paths_from(uplink.paths, np.array(frame_duration_s(data.ofdm) / 2)), data.ofdm)
        aims = 1.0 if link.goal.weights is None else np.where(link.goal.weights > 0, link.goal.weights, 1)
        for row, trial in enumerate(streams.trials):
            frame, own, channel = trial - data.first, grids[:, row], (response[row], uplink.noise_mw[row])
            if self._draws:
                own = np.concatenate([own, scheme.redrawn(row, sent.intended[row], *channel, self._draws, self._rng)])
            moments = scheme.moments(row, *channel)
            elements = np.vstack(
                [*moments.of(data.energies(frame)), own.reshape(len(own), -1).take(data.places(frame), 1)]
            )
            above, below = np.split(elements * unit, 2, 1)
            below[1] *= -1  # the variances add
            self._add_to(frame, above - below)
            self.gains += moments.shares * len(self.gains) / aims

    def arrival(self, order: IntArray, headroom: float) -> Arrival:
        def in_order(values: FloatArray) -> FloatArray:
            ordered = np.empty_like(values)
            ordered[order] = values
            return ordered

        spread = np.sqrt(self._variance * (0.5 / self._data.blocks.repeats))
        ayes = in_order((self._all[-self._draws :] > 0).mean(0)) if self._draws else None
        return Arrival._make([*(in_order(one * headroom) for one in (self._received, self._expected, spread)), ayes])

    def errors(self, wanted: FloatArray, link: Link) -> Variables:
        """``[frame]``: the errors of the block that each carried, after all of its repeats."""
        blocks = self._data.blocks
        starts = np.arange(0, blocks.numbers, blocks.pairs)

        def of_frames(errors: FloatArray) -> FloatArray:
            of_blocks = np.add.reduceat(errors, starts, -1, float) / np.diff(starts, append=blocks.numbers)
            return of_blocks[..., np.arange(blocks.frames) // blocks.repeats]

        measured = of_frames((self._all[2 : 3 + STEPS] - wanted) ** 2)
        predicted = of_frames((self._expected - wanted) ** 2 + self._variance * (0.5 / blocks.repeats))
        return aircomp_variables(link, error_parts(measured[0], measured[1:])) | {"aircomp_mse_predicted": predicted}

    def _add_to(self, frame: int, values: FloatArray) -> None:
        blocks = self._data.blocks
        block, (carried, read) = blocks.block_of(frame), blocks.carried(frame)
        if block.stop - block.start == blocks.pairs:
            self._all[:, block] += values
        else:
            for line, own in zip(self._all, values, strict=True):
                line[block] += np.bincount(carried[:read] - block.start, own[:read], block.stop - block.start)
