"""Clutter removal for a batch of views: the same projection at every antenna, of the samples and of their model.

A static return from past the prefix is a cyclic shift of each symbol, like one from inside it, but for the first few
samples of the body. Those *heads* hold the symbol before. So its subspace is kept as heads, which are small.
"""

import numpy as np

from linksim._base.arrays import ComplexArray, IntArray
from linksim._sensing.model.tone_sums import mti_filter
from linksim._sensing.receivers.scene.mti import CELL_DELAYS
from linksim._waveform.numerology import Numerology

_MOST_VALUES = 2**22  # of one view's heads
_LEAST_SIZE = 1e-7  # of a direction, over the largest


class StaticReturns:
    """Those inside the prefix, and for each view those of the arrivals past it that have been found."""

    def __init__(self, sent: ComplexArray, ofdm: Numerology) -> None:
        self._sent, self._ofdm = sent, ofdm
        self.late_arrivals: list[list[int]] = [[] for _ in sent]
        self._late: dict[int, tuple[ComplexArray, ComplexArray]] = {}  # a basis of heads, and the transform to them

    def removed(self, grids: ComplexArray, views: IntArray) -> ComplexArray:
        """From ``grids[view, grid, symbol, subcarrier]``."""
        grids = mti_filter(grids, self._sent[views])
        for rows, view in zip(grids, views, strict=True):
            if view in self._late:
                basis, to_heads = self._late[view]
                heads = (rows @ to_heads).reshape(len(rows), -1) @ basis.conj().T @ basis
                rows -= mti_filter(heads.reshape(*rows.shape[:2], -1) @ to_heads.conj().T, self._sent[view])
        return grids

    def add_late(self, view: int, arrivals: list[int]) -> bool:
        """Take in the delays within a sample before each of these; true if that leaves most of the frame free."""
        ofdm, sent, arrivals = self._ofdm, self._sent[view].astype(complex), [*self.late_arrivals[view], *arrivals]
        length, directions = min(max(arrivals) - ofdm.cyclic_prefix, ofdm.subcarriers), len(arrivals) * len(CELL_DELAYS)
        if directions > sent.size // 4 or directions * ofdm.symbols * length > _MOST_VALUES:
            return False
        to_heads = self._ramps(np.arange(length)).T / np.sqrt(ofdm.subcarriers)
        wrong = np.pad(sent[:-1], [(1, 0), (0, 0)]) * self._ramps(np.array(ofdm.cyclic_prefix)) - sent
        heads = [
            wrong
            @ (self._ramps(-arrival - offset)[:, None] * to_heads)
            * (np.arange(length) < arrival - ofdm.cyclic_prefix)
            for arrival in arrivals
            for offset in CELL_DELAYS
        ]
        _, sizes, basis = np.linalg.svd(np.reshape(heads, (directions, -1)), full_matrices=False)
        basis = basis[sizes > _LEAST_SIZE * sizes[0]]

        # They are made orthonormal once what the prefix's own returns explain has been taken out of them.
        energy = (np.abs(sent) ** 2).sum(0)
        unit = sent / np.sqrt(np.where(energy > 0, energy, 1))
        shared = np.array([np.vecdot(to_heads, unit.conj().T @ one.reshape(ofdm.symbols, -1)) for one in basis])
        left, mixtures = np.linalg.eigh(np.eye(len(basis)) - shared @ shared.conj().T)
        basis = (mixtures[:, left > _LEAST_SIZE] / np.sqrt(left[left > _LEAST_SIZE])).conj().T @ basis
        self._late[view] = basis.astype(self._sent.dtype), to_heads.astype(self._sent.dtype)
        self.late_arrivals[view] = arrivals
        return True

    def _ramps(self, samples: np.ndarray) -> ComplexArray:
        """``[..., subcarrier]``: the phases at these times."""
        return np.exp(2j * np.pi / self._ofdm.subcarriers * np.multiply.outer(samples, self._ofdm.indices))
