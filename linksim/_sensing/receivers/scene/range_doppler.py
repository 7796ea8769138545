"""The range-Doppler map of a residual, its highest peak, and how often noise alone would reach that peak."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.jit import kernel
from linksim._sensing.model.echo_model import power
from linksim._sensing.model.windows import Window
from linksim._sensing.receivers.scene import frame_tiles
from linksim._sensing.receivers.scene.frame_tiles import Tiles, column_energy, to_matrix
from linksim._sensing.receivers.scene.known_grid import KnownGrid
from linksim._sensing.receivers.scene.map_transforms import map_transforms
from linksim._sensing.theory.cfar import SearchRegion, search_region
from linksim._simd import lanes

# Four points a cell see at least cos(π/8) = 0.92 of a peak, so the grid alone can put a higher sidelobe above it. The
# rest is an allowance for noise.
_RIVAL_SIDELOBE = 0.8


class Peak(NamedTuple):
    """``statistic`` is the peak's ``power`` over the noise level."""

    delay: float
    doppler: float
    power: float
    statistic: float
    region: SearchRegion

    def passes_cfar(self, false_alarm_rate: float, noise_gain: float = 1.0) -> bool:
        """Whether noise, raised by ``noise_gain``, peaks this high at most ``false_alarm_rate`` times per frame."""
        return self.region.false_alarms(self.statistic / noise_gain) <= false_alarm_rate


class RangeDopplerSearch:
    """Correlates residual grids with ``sent`` over delays from 0 to ``max_delay`` and all unambiguous Dopplers.

    The residuals are already scaled by ``scale[subcarrier]``. The map has ``oversampling`` points per cell on each
    axis. ``past_prefix`` correlates with the true delayed signal, in place of each symbol's cyclic shift.
    ``compares_lobes`` interpolates every peak before it chooses, where the spectrum has high sidelobes.

    The noise level is the map's variance that follows from the residual's power on each subcarrier, so it holds
    for coloured interference and for the floor that random data raise under a target.
    """

    def __init__(
        self,
        sent: KnownGrid,
        max_delay: float,
        *,
        past_prefix: bool,
        scale: FloatArray | None = None,
        window: Window = "none",
        oversampling: int = 4,
        compares_lobes: bool = False,
    ) -> None:
        self.past_prefix, self._compares_lobes = past_prefix, compares_lobes
        self._sent, self._model, self._window, self._oversampling = sent, sent.model, window, oversampling
        self._map = map_transforms(sent.ofdm, max_delay, window, oversampling)
        self._delays, self._arrivals, self._bins = self._map.delays, self._map.arrivals, self._map.bins
        self._across = self._map.across if scale is None else self._map.across * scale
        self._sent_energy = sent.tone_energy if window == "none" else power(self._map.along) @ power(sent.matrix)

    def strongest(
        self, residual: Tiles, noise_floor: float, notched: bool, earlier: Sequence[Peak] = ()
    ) -> Peak | None:
        """The highest peak, or None when the map is empty.

        No subcarrier's noise power counts as less than ``noise_floor``. ``notched`` says that static returns have been
        projected out of the residual; each Doppler is then normalised by what is left of its reference.
        ``earlier`` are the peaks of this search that have been fitted and subtracted.
        """
        symbols = self._sent.ofdm.symbols
        if symbols <= notched:
            return None
        noise, heard, level = self._noise(residual, noise_floor, notched)
        if not level > 0:
            return None
        profiles, weights = self.profiles(residual, self._across / math.sqrt(level)), self._map.unweighted
        if self.past_prefix:
            profiles *= (self._late_level(noise) ** -0.5).astype(np.float32)
        if notched:
            weights = 1 / np.sqrt(np.maximum(1 - self._static_energy @ (noise / level).astype(np.float32), 1e-5))
        # Centred, since the projection may have left static returns past the prefix.
        spectra, highest = self._map.spectra(profiles, weights, centred=notched)
        cells = spectra.T
        column, row = divmod(highest, len(cells))
        if earlier and sum(self._blank_remnant(cells, peak, level) for peak in earlier):
            row, column = divmod(int(np.abs(cells).argmax()), self._bins)

        region = search_region(heard, self._model.indices, self._delays.item(-1), symbols, self._window, notched)
        has_rivals = any(correlation > _RIVAL_SIDELOBE for correlation, _ in region.sidelobes)
        row, column, statistic = _interpolated(spectra, row, column, self._compares_lobes and has_rivals)
        cycles_per_symbol = ((column + 0.5) / self._bins + 0.5) % 1 - 0.5 if symbols > 1 else 0.0
        return Peak(row / self._oversampling, cycles_per_symbol * symbols, statistic * level, statistic, region)

    def strongest_late_static(
        self, residual: Tiles, noise_floor: float, skipped: Sequence[int], crowded: bool
    ) -> tuple[int, float]:
        """The arrival past the prefix with the most static power, other than ``skipped``, and that power over noise.

        The static returns inside the prefix have been projected out of the residual. In a ``crowded`` one, other
        devices' late paths may raise the noise in each body's first samples, which is where a late return shows.
        """
        ofdm = self._model.ofdm
        noise, _, level = self._noise(residual, noise_floor, notched=False)
        level /= float(power(self._map.along).mean())
        if not level > 0:
            return 0, 0.0
        static = self.profiles(residual, self._across / math.sqrt(level)).sum(0)
        cyclic_share = np.clip(1 - (self._arrivals - ofdm.cyclic_prefix) / ofdm.subcarriers, 0, 1) ** 2
        open_delay = (cyclic_share < 1) & ~np.isin(self._arrivals, skipped)
        ratio = power(static) / np.where(open_delay, (1 - cyclic_share) * self._late_level(noise), np.inf)
        if crowded:
            leading = column_energy(self._sent.transforms.to_body(residual)).cumsum() / np.arange(
                1, ofdm.subcarriers + 1
            )
            late_samples = np.clip(self._arrivals - ofdm.cyclic_prefix, 1, ofdm.subcarriers)
            ratio /= np.maximum(leading[late_samples - 1] / max(leading[-1], noise_floor), 1)
        return int(self._arrivals[ratio.argmax()]), float(ratio.max())

    def _blank_remnant(self, cells: ComplexArray, peak: Peak, level: float) -> bool:
        """Blank a subtracted peak that is still there, lest it count twice; true if it was.

        The fit has no window and models inter-carrier interference, so it can leave a peak of noise standing.
        It stands if it keeps half its height. Two cells on each side are blanked, which is a Hann window's main lobe.
        """
        row, reach = round(peak.delay * self._oversampling), 2 * self._oversampling
        column = round(peak.doppler * self._bins / self._model.ofdm.symbols - 0.5)
        if stands := abs(cells.item(row, column % self._bins)) ** 2 * level > peak.power / 4:
            cells[max(row - reach, 0) : row + reach + 1, np.arange(column - reach, column + reach + 1) % self._bins] = 0
        return stands

    def _noise(self, residual: Tiles, noise_floor: float, notched: bool) -> tuple[FloatArray, FloatArray, float]:
        """On each subcarrier, the variance that a unit reference picks up from one resource element, and that which the
        map gets from all of them. Last comes the sum of those."""
        snapshots = self._sent.ofdm.symbols - notched
        return _noise_levels(residual, snapshots, float(noise_floor), self._across, self._sent_energy)

    def profiles(self, grid: Tiles, weights: FloatArray) -> ComplexArray:
        """``[symbol, delay]``: each symbol's weighted correlation with the delayed transmission."""
        if not self.past_prefix:
            return self._map.profiles(grid, self._sent.tiles, weights)
        body = self._sent.transforms.to_body(grid * weights[:, None, None])
        body, spectra = to_matrix(body, self._sent.ofdm.symbols).astype(np.complex64), self._history_spectra
        lags = fft.ifft(spectra * fft.fft(body, spectra.shape[-1]))
        advance = -np.arange(len(self._delays)) % self._oversampling
        return np.ascontiguousarray(lags[advance, :, self._arrivals - self._arrivals[-1]].T)

    @cached_property
    def _history_spectra(self) -> ComplexArray:
        """``[fraction, symbol, bin]``: conjugate spectra of all the sent samples that can reach each body."""
        ofdm, longest = self._model.ofdm, int(self._arrivals[-1])
        span = ofdm.subcarriers + longest
        streams = [
            self._model.stream(self._sent.matrix, -k / self._oversampling, longest) for k in range(self._oversampling)
        ]
        histories = sliding_window_view(np.array(streams, np.complex64), span, axis=1)
        return fft.fft(histories[:, ofdm.cyclic_prefix :: ofdm.symbol_samples], fft.next_fast_len(span)).conj()

    def _late_level(self, noise: FloatArray) -> FloatArray:
        """``[delay]``: the map's variance relative to that inside the prefix.

        A late body is two pieces of different symbols, which smears the reference's spectrum over the noise's. A
        piece of length e gives Σ (e - |l|)·κ(l) over the lags |l| < e, where κ is the product of their correlations.
        """
        ofdm = self._model.ofdm
        correlation = (fft.fft(self._sent_energy) * fft.fft(noise).conj()).real
        correlation[1:] *= 2
        piece = np.concatenate([[0.0], correlation.cumsum().cumsum()])
        split = np.maximum(self._arrivals % ofdm.symbol_samples - ofdm.cyclic_prefix, 0)
        arrived = np.concatenate([[0.0], power(self._map.along).cumsum()])
        reached = ofdm.symbols - np.maximum(self._arrivals - ofdm.cyclic_prefix, 0) / ofdm.symbol_samples
        share = np.interp(reached, np.arange(ofdm.symbols + 1), arrived) / arrived[-1]
        return np.maximum((piece[split] + piece[ofdm.subcarriers - split]) / piece[-1] * share, 1e-6)

    @cached_property
    def _static_energy(self) -> FloatArray:
        """``[bin, subcarrier]``: the part of each Doppler's reference energy that a static return explains."""
        total = self._sent.tone_energy
        shares = power(self._sent.matrix) / np.sqrt(np.where(total > 0, total, 1.0))
        return power(self._map.spectra(shares.astype(np.complex64), self._map.unweighted, centred=False)[0])


@kernel(frame_tiles, lanes)
def _noise_levels(
    residual: Tiles, snapshots: int, floor: float, across: FloatArray, sent_energy: FloatArray
) -> tuple[FloatArray, FloatArray, float]:
    noise, heard, level = column_energy(residual), np.empty(len(across)), 0.0
    for n in range(len(across)):
        noise[n] = across[n] ** 2 * max(noise[n] / snapshots, floor)
        heard[n] = noise[n] * sent_energy[n]
        level += heard[n]
    return noise, heard, level


@kernel(allocates=False)
def _interpolated(spectra: ComplexArray, row: int, column: int, any_row: bool) -> tuple[float, float, float]:
    """The delay's row, the bin and the power of a peak of ``spectra[bin, row]``, between the map's points.

    With ``any_row``, it is the highest peak in that bin once each has been interpolated.
    """
    (bins, rows), line, highest = spectra.shape, spectra[column], -1.0
    for i in range(rows if any_row else 0):
        height = abs(line[i])
        if 0 < i < rows - 1 and height >= max(abs(line[i - 1]), abs(line[i + 1])):
            height += _vertex(abs(line[i - 1]), abs(line[i]), abs(line[i + 1]))[1]
        if height > highest:
            row, highest = i, height
    height, row_offset, row_rise = abs(line[row]), 0.0, 0.0
    if 0 < row < rows - 1:
        row_offset, row_rise = _vertex(abs(line[row - 1]), height, abs(line[row + 1]))
    offset, rise = _vertex(abs(spectra[column - 1, row]), height, abs(spectra[(column + 1) % bins, row]))
    return row + row_offset, column + offset, (height + row_rise + rise) ** 2


@kernel(allocates=False, inner=True)
def _vertex(before: float, peak: float, after: float) -> tuple[float, float]:
    """How far from the middle point a parabola through three points peaks, and how much higher."""
    curvature = 2 * peak - before - after
    offset = (after - before) / (2 * curvature) if curvature > 0 and before > 0 and after > 0 else 0.0
    return offset, offset * (after - before) / 4
