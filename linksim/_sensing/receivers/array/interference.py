"""The interference's covariance across the antennas, learnt from samples that may still hold the device's own echoes.

Echoes of one speed are coherent on each subcarrier, so a covariance that holds them nulls their sum, and none is found.
At any speed, an echo is what was sent times a phasor that turns from symbol to symbol. So the Doppler shifts at which
the samples follow what was sent are found, and are projected out before the covariance is taken.

The test is Hotelling's, on each subcarrier: the share of such a reference that the antennas can form between them. That
is also the share of the echo that the nulls would take, so no null can hide an echo from it.

The constants were chosen by trial, and ``scripts/array_family.py`` judges them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import BoolArray, ComplexArray, FloatArray
from linksim._sensing.model.spatial import Covariance, covariance_of
from linksim._sensing.model.tone_sums import add_mixed, at_tones, outer_sums, tone_energy
from linksim._sensing.receivers.array.spectra import doppler_power

FEWEST_SNAPSHOTS = 4  # with fewer, an echo cannot be told from interference, so nothing is nulled
_TESTED_TONES = 16
_MOST_SHIFTS = 10
_HARMFUL_SHARE = 0.6  # of an echo, which the nulls would take
_DEVIATIONS = 5.0  # of that share in noise alone
_LEAST_LEFT = 0.05  # of a reference's energy, once the shifts that were found are projected out of it


class Interference(NamedTuple):
    covariance: Covariance
    unfitted: FloatArray  # [view]: the whitened power in one resource element of the own echoes that were left out


def learn_interference(
    grids: ComplexArray, sent: ComplexArray, notched: bool, loading: FloatArray, pooled: BoolArray, least: float = 1e-12
) -> Interference:
    """From ``grids[view, antenna, symbol, subcarrier]``, which have no static returns if they are ``notched``.

    The rest is as for ``covariance_of``.
    """
    snapshots = max(sent.shape[-2] - notched, 1)
    if snapshots < FEWEST_SNAPSHOTS:
        return Interference(covariance_of(grids, snapshots, loading, 1.0), np.zeros(len(sent)))
    whole, unfitted = covariance_of(grids, snapshots, loading, least, pooled), np.zeros(len(sent))
    for view, shares, rest in own_echoes(grids, sent, notched, whole):
        own = covariance_of(rest, snapshots - shares.shape[2], whole.loading[view, None], pooled=pooled[view, None])
        for kept, new in zip(whole, own, strict=True):
            kept[view] = new[0]
        unfitted[view] = np.vdot(shares, own.solve(shares)).real / sent[view].size
    return Interference(whole, unfitted)


def own_echoes(
    grids: ComplexArray, sent: ComplexArray, notched: bool, whole: Covariance
) -> Iterator[tuple[int, ComplexArray, ComplexArray]]:
    """Each view with echoes that the nulls of ``whole`` would harm, and the ``_split`` of its grids at their shifts."""
    tones = np.argsort(whole.power / (tone_energy(sent) + 1e-200), kind="stable")[:, :_TESTED_TONES].copy()
    tested = at_tones(grids, tones), at_tones(sent, tones)
    for view, shifts in enumerate(_own_shifts(*tested, notched, whole.loading)):
        if shifts:
            basis = _Basis(sent[view, None], notched)
            yield view, *_split(grids[view, None], np.concatenate([basis.add(np.array([one])) for one in shifts], 1))


class _Basis:
    """On each subcarrier, orthonormal references ``[view, part, symbol, subcarrier]`` for echoes at some shifts."""

    def __init__(self, sent: ComplexArray, notched: bool) -> None:
        self.sent = sent
        self.parts = _unit(sent[:, None][:, : int(notched)].astype(complex))

    def add(self, cycles: FloatArray) -> ComplexArray:
        """Two more parts: a shift of ``cycles[view]`` in each symbol, and its slope, which covers the shifts nearby."""
        time = np.arange(symbols := self.sent.shape[-2])[:, None] - (symbols - 1) / 2
        turned = self.sent * np.exp(2j * np.pi * cycles[:, None, None] * time)
        for reference in (turned, turned * time):
            self.parts = np.concatenate([self.parts, _unit(_split(_unit(reference)[:, None], self.parts)[1], 1e-5)], 1)
        return self.parts[:, -2:]

    def keep(self, views: BoolArray) -> None:
        self.sent, self.parts = self.sent[views], self.parts[views]


def _own_shifts(grids: ComplexArray, sent: ComplexArray, notched: bool, loading: FloatArray) -> list[list[float]]:
    """Each view's, in cycles a symbol. They take at most half of its snapshots."""
    (count, symbols, _), basis, views = sent.shape, _Basis(sent, notched), np.arange(len(sent))
    found: list[list[float]] = [[] for _ in range(count)]
    energy, snapshots = tone_energy(sent) + 1e-200, symbols - notched
    weight = energy > 1e-6 * energy.max(-1, keepdims=True)
    reference = sent.conj() * (energy**-0.5 * (energy > 1e-60)).astype(sent.real.dtype)[:, None]
    for _ in range(min(_MOST_SHIFTS, snapshots // 4)):
        formed = doppler_power(covariance_of(grids, snapshots, loading[views]).whiten(grids), reference)
        left = np.maximum(1 - doppler_power(basis.parts, reference), _LEAST_LEFT) if basis.parts.size else 1
        cycles, harmful = _highest_share(np.minimum(formed / (snapshots * left), 1), weight[views], snapshots)
        if not len(views := views[harmful]):
            break
        for view, shift in zip(views, cycles[harmful], strict=True):
            found[view].append(float(shift))
        basis.keep(harmful)
        grids, reference = _split(grids[harmful], basis.add(cycles[harmful]))[1], reference[harmful]
        snapshots -= 2
    return found


def _highest_share(shares: FloatArray, counted: BoolArray, snapshots: int) -> tuple[FloatArray, BoolArray]:
    """Where ``shares[view, bin, subcarrier]`` peaks, in cycles a symbol, and whether that is an echo in danger."""
    (rows, bins), tones = shares.shape[:2], counted.sum(-1)
    mean, row = (shares @ counted[..., None].astype(shares.dtype))[..., 0] / tones[:, None], np.arange(rows)
    best, usual = mean.argmax(-1), np.sort(mean)[:, bins // 2 - 1 : bins // 2 + 1].mean(-1)  # the median
    before, peak, after = (mean[row, (best + step) % bins] for step in (-1, 0, 1))
    offset = (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-30)
    # Each subcarrier counts by its own excess, since a design may leave an echo only a few clean ones.
    excess = np.maximum(shares[row, best] - usual[:, None], 0) * counted
    is_large = (excess**2).sum(-1) > _HARMFUL_SHARE * (1 - usual) * excess.sum(-1)
    is_sure = (peak - usual) ** 2 * snapshots * tones > _DEVIATIONS**2 * usual * (1 - usual)
    return (best + offset) / bins, is_large & is_sure


def _split(grids: ComplexArray, parts: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The grids' coordinates ``[view, grid, part, subcarrier]`` in the orthonormal parts, and what they leave."""
    shares = outer_sums(grids, parts)
    return shares, add_mixed(grids, -shares, parts)


def _unit(grids: ComplexArray, least: float = 0.0) -> ComplexArray:
    """Of length 1 on each subcarrier, or 0 where that was not above ``least``."""
    length = np.sqrt(tone_energy(grids))[..., None, :]
    return grids / np.where(length > least, length, np.inf)
