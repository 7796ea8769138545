"""Every channel is a list of paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.errors import InputError
from linksim._waveform.numerology import Numerology

WHOLE_SAMPLE_TOLERANCE = 1e-13  # relative: a delay this near a whole sample misses it only by rounding


@dataclass(frozen=True, init=False)
class Paths:
    """A channel, as a list of paths. Each adds a delayed and Doppler-shifted copy of the signal x.

        y(t) = Σ gain · x(t - delay_s) · exp(j2π · doppler_hz · t)

    The three arrays are broadcast to one shape, whose last axis is the path.

    Args:
        gain: The complex amplitude gains at time 0. A gain of zero is no path.
        delay_s: The delays, which need not be whole samples.
        doppler_hz: The Doppler shifts, positive when the path is getting shorter.

    Source:
        The paper, equations (6) and (12), with a Doppler phase that advances every sample.

    Example:
        >>> from linksim.blocks import Paths
        >>> Paths(gain=[1, 0.5j], delay_s=[0, 300e-9]).doppler_hz
        array([0., 0.])
    """

    gain: ComplexArray
    delay_s: FloatArray
    doppler_hz: FloatArray

    def __init__(self, gain: ArrayLike, delay_s: ArrayLike, doppler_hz: ArrayLike = 0.0) -> None:
        fields = np.array(gain, complex, ndmin=1, copy=None), np.asarray(delay_s, float), np.asarray(doppler_hz, float)
        if not fields[0].shape == fields[1].shape == fields[2].shape:
            fields = _broadcast(*fields)
        for name, values in zip(("gain", "delay_s", "doppler_hz"), fields, strict=True):
            object.__setattr__(self, name, values)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape that the three arrays share."""
        return self.gain.shape

    def __getitem__(self, index: Any) -> "Paths":
        return Paths(self.gain[index], self.delay_s[index], self.doppler_hz[index])

    def scaled(self, factor: ArrayLike) -> "Paths":
        """The same paths with their gains times ``factor``."""
        return Paths(self.gain * np.asarray(factor), self.delay_s, self.doppler_hz)

    def at_time(self, time_s: float) -> "Paths":
        """The same channel, with time counted from ``time_s``."""
        return self.scaled(np.exp(2j * np.pi * self.doppler_hz * time_s)) if time_s else self


def _broadcast(*fields: Any) -> Any:
    try:
        shape = np.broadcast(*fields).shape
    except ValueError:
        raise InputError(
            f"Paths: gain, delay_s and doppler_hz have shapes {[f.shape for f in fields]}, which do not broadcast."
        ) from None
    return tuple(field if field.shape == shape else np.broadcast_to(field, shape) for field in fields)


def paths_from(paths: Paths, time_s: FloatArray) -> Paths:
    """As ``Paths.at_time``, with a time for each channel."""
    if not (time_s.any() and paths.doppler_hz.any()):
        return paths
    return Paths(np.exp(2j * np.pi * paths.doppler_hz * time_s) * paths.gain, paths.delay_s, paths.doppler_hz)


def join_paths(*groups: Paths) -> Paths:
    """One list of all the groups' paths. Their leading axes are broadcast."""
    leading = np.broadcast_shapes(*(group.shape[:-1] for group in groups))

    def joined(name: str) -> Any:
        return np.concatenate([np.broadcast_to(getattr(g, name), (*leading, g.shape[-1])) for g in groups], axis=-1)

    return Paths(joined("gain"), joined("delay_s"), joined("doppler_hz"))


def stack_paths(lists: list[Paths]) -> Paths:
    """The lists along a new first axis. Shorter ones are padded with paths of no gain."""
    count = max(paths.shape[-1] for paths in lists)
    padded = [join_paths(paths, Paths(np.zeros(count - paths.shape[-1]), 0.0)) for paths in lists]
    return Paths([p.gain for p in padded], [p.delay_s for p in padded], [p.doppler_hz for p in padded])


def delay_samples(delay_s: ArrayLike, ofdm: Numerology) -> FloatArray:
    """A delay in samples. One that misses a whole number only by rounding is that number."""
    samples = np.asarray(delay_s) * ofdm.sample_rate_hz
    whole = np.rint(samples)
    return np.where(np.abs(samples - whole) <= WHOLE_SAMPLE_TOLERANCE * np.maximum(np.abs(whole), 1), whole, samples)


def frequency_response(paths: Paths, ofdm: Numerology, time_s: float = 0.0) -> ComplexArray:
    """The channel's gain on each subcarrier at one instant.

        H_n = Σ gain · exp(-j2π·n·Δf·delay_s) · exp(j2π·doppler_hz·time_s)

    Args:
        paths: ``[..., path]``.
        ofdm: The numerology.
        time_s: The instant, counted from the start of the frame.

    Returns:
        H, ``[..., subcarrier]``.

    Source:
        The paper, after its equation (7), without its factor 1/√L and with each path's own delay.

    Example:
        >>> from linksim.blocks import Numerology, Paths, frequency_response
        >>> response = frequency_response(Paths([1, 0.5j], [0, 300e-9]), Numerology())
        >>> complex(response[32 + 8].round(4))  # subcarrier +8
        (1.3536-0.3536j)
    """
    gain = paths.at_time(time_s).gain
    # Delays that are shared along an axis need their phase ramps only once.
    delay_s = paths.delay_s[tuple(slice(None) if step else slice(1) for step in paths.delay_s.strides[:-1])]
    if delay_s.size == delay_s.shape[-1]:
        return np.ascontiguousarray(gain) @ tone_ramps(delay_s.ravel(), ofdm)
    if delay_s.shape[-2] == 1:  # the same product as above, so that a trial is rounded alike in any batch
        return np.ascontiguousarray(gain) @ tone_ramps(delay_s[..., 0, :], ofdm)
    return (np.ascontiguousarray(gain)[..., None, :] @ tone_ramps(delay_s, ofdm))[..., 0, :]


def tone_ramps(delay_s: FloatArray, ofdm: Numerology) -> ComplexArray:
    """The response ``[..., subcarrier]`` of a unit path at each delay."""
    return np.exp(-2j * np.pi * ofdm.spacing_hz * delay_s[..., None] * ofdm.indices)
