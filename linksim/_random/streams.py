"""Random numbers that depend on the seed, a name and the trial's index alone."""

import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import Array, ComplexArray, FloatArray, aligned_empty
from linksim._random.gaussian import fill_gaussian, words_needed
from linksim._random.raw_bits import BitSource, bit_source, raw_words

_SINGLE = np.dtype(np.complex64)


@lru_cache(maxsize=256)
def _first_state(seed: int, name: str, *key: int) -> Any:
    return np.random.PCG64(_seed_sequence(seed, name, *key)).state


def _seed_sequence(seed: int, name: str, *key: int) -> np.random.SeedSequence:
    return np.random.SeedSequence(seed, spawn_key=(zlib.crc32(name.encode()), *key))


class TrialStream:
    """A source of random arrays whose first axis is a list of trials.

    Each draw has a PCG64 sequence of its own, seeded by the name, the draw's place in the order of draws and
    its size. Trial t takes the t-th block of that sequence, so a run of consecutive trials is one jump and one call.
    """

    def __init__(self, seed: int, name: str, trials: Sequence[int]) -> None:
        self._seed, self._name, self._trials, self._draws = seed, name, trials, 0

    def words(self, size: tuple[int, ...]) -> Array:
        """Uniform 64-bit integers."""
        runs = self._next_draw(size, math.prod(size[1:]))
        return np.concatenate([raw_words(source, (run.stop - run.start, *size[1:])) for run, source in runs])

    def random(self, size: tuple[int, ...]) -> FloatArray:
        """Uniform on [0, 1)."""
        return (self.words(size) >> np.uint64(11)) * 2.0**-53

    def standard_normal(self, size: tuple[int, ...]) -> FloatArray:
        """Real Gaussian values, drawn in single precision whatever the waveform's."""
        return self.single_normal(size).astype(float)

    def single_normal(self, size: tuple[int, ...]) -> FloatArray:
        """The same values, left in single precision."""
        count = math.prod(size[1:])
        pairs = self.gaussian((size[0], (count + 1) // 2), _SINGLE, variance=2.0)
        return pairs.view(np.float32)[:, :count].reshape(size)

    def gaussian(self, size: tuple[int, ...], dtype: np.dtype[Any], variance: ArrayLike = 1.0) -> ComplexArray:
        """Circular Gaussian values, with one variance or one for each trial."""
        return self.fill_gaussian(aligned_empty(size, dtype), variance)

    def fill_gaussian(self, values: ComplexArray, variance: ArrayLike = 1.0) -> ComplexArray:
        """The same, into a contiguous array."""
        variances = np.empty(len(values))
        variances[:] = variance
        if not np.count_nonzero(variances):
            values.fill(0)
            return values
        for run, source in self._next_draw(values.shape, words_needed(math.prod(values.shape[1:]))):
            fill_gaussian(source, values[run], variances[run])
        return values

    def generators(self) -> list[np.random.Generator]:
        """An ordinary generator for each trial, for code that draws as it goes."""
        return [np.random.default_rng(_seed_sequence(self._seed, self._name, trial)) for trial in self._trials]

    def _next_draw(self, size: tuple[int, ...], words_per_trial: int) -> Iterator[tuple[slice, BitSource]]:
        """Each run of consecutive trials, with the generator at its first word."""
        trials = self._trials
        if size[0] != len(trials):
            raise ValueError(f"a draw of shape {size} does not start with the {len(trials)} trials")
        state = _first_state(self._seed, self._name, self._draws, words_per_trial)
        self._draws += 1
        starts = [i for i in range(1, len(trials)) if trials[i] != trials[i - 1] + 1]
        for start, stop in pairwise([0, *starts, len(trials)]):
            yield slice(start, stop), bit_source(state, trials[start] * words_per_trial)


@dataclass(frozen=True)
class Streams:
    """The named streams of some trials. A name's numbers do not depend on which other names are in use."""

    seed: int
    trials: Sequence[int]
    antenna: int = 0
    episodes: Sequence[int] | None = None  # that of each trial, where the trials are frames

    @property
    def lasting(self) -> "Streams":
        """For what is drawn once in an episode."""
        return self if self.episodes is None else Streams(self.seed, self.episodes, self.antenna)

    def __call__(self, name: str) -> TrialStream:
        return TrialStream(self.seed, f"{name} at antenna {self.antenna}" if self.antenna else name, self.trials)

    def of_antennas(self, count: int) -> list["Streams"]:
        """Each antenna has streams of its own, and the first has those of a radio with one antenna."""
        return [self, *(replace(self, antenna=antenna) for antenna in range(1, count))]
