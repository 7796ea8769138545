"""Means and their confidence intervals, gathered block by block in constant memory."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from linksim._base.arrays import Array

Interval = tuple[Array, Array]


class Mean:
    """The running mean over the first axis. NaN values are left out, and an infinite one makes it infinite."""

    def __init__(self) -> None:
        self.count: Any = 0
        self._mean: Any = 0.0
        self._squares: Any = 0.0  # of the deviations from the mean
        self._infinite: Any = 0.0

    def add(self, block: ArrayLike) -> None:
        values = np.ascontiguousarray(np.moveaxis(np.asarray(block), 0, -1), float)  # numpy sums a last axis fastest
        finite = np.isfinite(values)
        if finite.all():
            count, mean = np.full(values.shape[:-1], values.shape[-1]), values.sum(-1) / values.shape[-1]
            deviations = values - mean[..., None]
        else:
            count = finite.sum(-1)
            mean = np.where(finite, values, 0).sum(-1) / np.maximum(count, 1)
            deviations = np.where(finite, values - mean[..., None], 0)
            with np.errstate(invalid="ignore"):
                self._infinite = self._infinite + np.where(np.isinf(values), values, 0).sum(-1)
        squares = np.square(deviations, out=deviations).sum(-1)
        share, shift = count / np.maximum(self.count + count, 1), mean - self._mean
        self._squares = self._squares + squares + shift**2 * self.count * share
        self._mean, self.count = self._mean + shift * share, self.count + count

    @property
    def value(self) -> Array:
        return np.where((self.count > 0) | (self._infinite != 0), self._mean + self._infinite, np.nan)

    def half_width(self, confidence: float = 0.95) -> Array:
        """Student's t times the standard error; NaN from fewer than two values."""
        freedom = np.where(self.count > 1, self.count - 1, np.nan)
        quantile = -special.stdtrit(freedom, (1 - confidence) / 2)
        return quantile * np.sqrt(self._squares / (freedom * (freedom + 1)))

    def interval(self, confidence: float = 0.95) -> Interval:
        half = self.half_width(confidence)
        return self.value - half, self.value + half

    def positive_interval(self, confidence: float = 0.95) -> Interval:
        """For skewed positive values such as squared errors: the t interval of the mean's logarithm."""
        factor = np.exp(np.minimum(self.half_width(confidence) / np.where(self.value > 0, self.value, 1), 50))
        return self.value / factor, self.value * factor

    def square_interval(self, confidence: float = 0.95) -> Interval:
        """For squared errors. A few often lie close by chance, so the upper end is at least the chi-square one."""
        low, high = self.positive_interval(confidence)
        count = np.maximum(self.count, 1)
        return low, np.maximum(high, self.value * count / special.chdtri(count, (1 + confidence) / 2))

    def _bunch(self, confidence: float) -> Array:
        """The variance of a count over its mean."""
        return np.maximum(np.nan_to_num(quotient(self._squares, (self.count - 1) * self.value), posinf=1), 1)

    def count_interval(self, confidence: float = 0.95) -> Interval:
        """For counts: Poisson's exact interval, widened where they come in bunches."""
        bunch = self._bunch(confidence)
        events, scale = self.value * self.count / bunch, bunch / np.maximum(self.count, 1)
        low = np.where(events > 0, special.gammaincinv(np.maximum(events, 1e-9), (1 - confidence) / 2), 0 * events)
        return low * scale, special.gammaincinv(events + 1, (1 + confidence) / 2) * scale

    def rate_interval(self, confidence: float = 0.95) -> Interval:
        """For values that are 0 or 1: Wilson's interval."""
        z2_over_n = special.ndtri((1 + confidence) / 2) ** 2 / self.independent_count(confidence)
        rate = self.value
        centre, half = rate + z2_over_n / 2, np.sqrt(np.maximum(z2_over_n * rate * (1 - rate), 0) + z2_over_n**2 / 4)
        return np.clip((centre - half) / (1 + z2_over_n), 0, rate), np.clip((centre + half) / (1 + z2_over_n), rate, 1)

    def independent_count(self, confidence: float) -> Array:
        """Of values that are 0 or 1."""
        return np.maximum(self.count, 1)


class EpisodeMean(Mean):
    """Over the frames of whole episodes, which follow each other in each block. Only the episodes are independent.

    The mean is a ratio of sums over the episodes, whose variance follows by the delta method. Where few events show how
    they bunch, they are taken to come ``bunch`` frames at a time. The intervals of rates and counts are those of as
    many independent frames as give that variance (Korn and Graubard, Survey Methodology 24, 1998).
    """

    def __init__(self, frames: int, bunch: int) -> None:
        super().__init__()
        self._frames, self._unseen_bunch = frames, min(bunch, frames)
        self._centre: Any = None  # near the mean, against rounding
        self._moments: Any = 0.0  # over the episodes, of their sums s and counts n: those with any, s², s·n and n²

    def add(self, block: ArrayLike) -> None:
        super().add(block)
        values = np.asarray(block, float)
        values = values.reshape(len(values) // self._frames, self._frames, *values.shape[1:])
        self._centre, finite = self._mean if self._centre is None else self._centre, np.isfinite(values)
        sums, counts = np.where(finite, values - self._centre, 0).sum(1), finite.sum(1)
        self._moments = self._moments + np.array([counts > 0, sums**2, sums * counts, counts**2]).sum(1)

    def half_width(self, confidence: float = 0.95) -> Array:
        return self._quantile(confidence) * np.sqrt(self._variance)

    @property
    def _variance(self) -> Array:
        (episodes, squares, products, counts), shift = self._moments, self._mean - self._centre
        scatter = np.maximum(squares - 2 * shift * products + shift**2 * counts, 0)
        return quotient(scatter * episodes, (episodes - 1) * self.count**2)

    def _quantile(self, confidence: float) -> Array:
        return -special.stdtrit(np.where(self._moments[0] > 1, self._moments[0] - 1, np.nan), (1 - confidence) / 2)

    def _widening(self, confidence: float) -> Array:
        """For the few episodes that the variance is from. One alone says next to nothing."""
        return np.nan_to_num(self._quantile(confidence) / special.ndtri((1 + confidence) / 2), nan=1e3) ** 2

    def _effect(self, events: Array, confidence: float) -> Array:
        """The variance over that of independent frames, as if there were one more event, in an unseen bunch."""
        effect = (np.nan_to_num(self._variance) * self.count**2 + self._unseen_bunch) / (events + 1)
        return np.maximum(effect * self._widening(confidence), 1)

    def _bunch(self, confidence: float) -> Array:
        return self._effect(self._mean * self.count, confidence)

    def independent_count(self, confidence: float) -> Array:
        return np.maximum(self.count, 1) / self._effect(self._mean * (1 - self._mean) * self.count, confidence)


class Distribution:
    """The percentiles of positive values ``[trial, column]``, to 0.3%. NaN is left out, and infinity counts."""

    _EDGES = np.geomspace(1e-6, 1e6, 9601)

    def __init__(self, columns: int) -> None:
        self._counts: list[Counter[int]] = [Counter() for _ in range(columns)]

    def add(self, block: Array) -> None:
        for counts, values in zip(self._counts, block.T, strict=True):
            counts.update(np.searchsorted(self._EDGES, values[~np.isnan(values)]).tolist())

    def within(self, column: int, shares: ArrayLike) -> Array:
        """The least values that these shares of all do not exceed, with infinity for a share above 1."""
        bins = sorted(counts := self._counts[column])
        below = np.cumsum([counts[one] for one in bins])
        at = np.searchsorted(below, np.multiply(shares, counts.total()) - 1e-9)
        return np.append(self._EDGES, np.inf)[np.append(bins, len(self._EDGES)).astype(int)[at]]


def ratio_interval(top: Mean, bottom: Mean, difference: Mean, floor: float, confidence: float) -> tuple[float, ...]:
    """The ratio of two paired means, each with ``floor`` added, and its interval by the delta method."""
    ratio = (top.value + floor) / (bottom.value + floor)
    widths = [mean.half_width(confidence) ** 2 for mean in (top, bottom, difference)]
    half = np.sqrt(np.maximum(np.dot([1 - ratio, ratio**2 - ratio, ratio], widths), 0))  # of top - ratio·bottom
    factor = np.exp(np.minimum(half / (top.value + floor), 50))
    return float(ratio), float(ratio / factor), float(ratio * factor)


def measured(mean: Mean, interval: Interval, index: Any = ()) -> dict[str, float]:
    """One entry as it stands in summaries."""
    return {"value": float(mean.value[index]), "low": float(interval[0][index]), "high": float(interval[1][index])}


def quotient(top: ArrayLike, bottom: ArrayLike) -> Array:
    """Division that gives NaN or infinity in silence."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.true_divide(top, bottom)
