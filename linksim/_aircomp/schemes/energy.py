"""The scheme without phases: the devices' energies add, if each sends with a random phase of its own.

Every device scales by its mean gain alone. So nobody needs H, pilots or a common phase, and the fading stays in the
estimate as an error that only repeats average away (A. Şahin, "Distributed learning over a wireless network with
non-coherent majority vote computation", arXiv:2209.04692).
"""

from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate, precode_into


class EnergyMoments(NamedTuple):
    """Of one frame's estimates, over the random phases, the noise and the subcarrier that an element falls on."""

    shares: FloatArray  # [device]: the mean factor on its energy
    covariance: FloatArray  # [device, device]: of those factors, with the beats between the two devices
    noise: float  # the energy that it adds
    antennas: int

    def of(self, energies: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the variance of the estimate, from the ``energies[device, element]`` that were sent."""
        signal = self.shares.astype(energies.dtype) @ energies
        variance = np.einsum("ke,ke->e", self.covariance.astype(energies.dtype) @ energies, energies)
        return signal + self.noise, np.maximum(variance, 0) + (2 * signal + self.noise) * (self.noise / self.antennas)


class EnergyScheme(NamedTuple):
    """A ``Scheme`` whose estimate is that of Σ w·|C|²/K, with the noise's energy on top."""

    precoder: ComplexArray  # flat, and real
    weight: FloatArray  # [trial]: on the mean of the antennas' energies
    ofdm: Numerology

    def in_precision(self, dtype: np.dtype[Any]) -> "EnergyScheme":
        return self._replace(precoder=self.precoder.astype(dtype))

    def encode(self, data: ComplexArray, grid: ComplexArray) -> ComplexArray:
        return precode_into(grid, data, self.precoder)

    def receive(self, samples: ComplexArray) -> FloatArray:
        return self.energies(demodulate(samples, self.ofdm))

    def energies(self, grids: ComplexArray) -> FloatArray:
        """From ``grids[trial, antenna, symbol, subcarrier]``."""
        scaled = grids * np.sqrt(self.weight).astype(grids.real.dtype)[:, None, None, None]
        return (scaled.real**2 + scaled.imag**2).mean(1)

    def redrawn(
        self,
        trial: int,
        sent: ComplexArray,
        response: ComplexArray,
        noise_mw: float,
        draws: int,
        rng: np.random.Generator,
    ) -> FloatArray:
        """``[draw, symbol, subcarrier]``: estimates by the formula Y = Σ H·X + Z, with the subcarriers, phases and
        noise drawn anew. For few devices and little fading, no simple distribution gives a vote's error."""
        (devices, antennas, tones), real = response.shape, sent.real.dtype
        channel = response[..., rng.choice(np.flatnonzero(self.ofdm.used), (draws, tones))]
        channel = channel * np.exp(2j * np.pi * rng.random((devices, 1, draws, tones)))
        grids = sent.T @ channel.astype(sent.dtype).reshape(devices, -1, tones).transpose(2, 0, 1)
        noise = rng.standard_normal(2 * (grids.size // draws + 1), real).view(sent.dtype)  # each draw meets it shifted
        grids += np.resize(noise * real.type(np.sqrt(noise_mw / 2)), grids.shape)
        return self._replace(weight=self.weight[trial, None]).energies(grids.reshape(tones, -1, antennas, draws).T)

    def moments(self, trial: int, response: ComplexArray, noise_mw: float) -> EnergyMoments:
        """For ``response[device, antenna, subcarrier]``."""
        (devices, antennas, _), tones = response.shape, self.ofdm.used_count
        arrival = response * (self.precoder[trial, :, None] * np.sqrt(self.weight[trial] / antennas))
        gain, beats = (arrival.real**2 + arrival.imag**2).sum(1), np.zeros((devices, devices))
        for antenna in range(antennas):
            products = (arrival * arrival[:, antenna, None].conj()).reshape(devices, -1)
            beats += (products @ products.conj().T).real
        np.fill_diagonal(beats, 0)
        shares = gain.sum(-1) / tones
        covariance = (gain @ gain.T + beats) / tones - np.outer(shares, shares)
        return EnergyMoments(shares, covariance, float(noise_mw * self.weight[trial]), antennas)


def equal_arrivals(mean_gain: FloatArray, power_mw: FloatArray, aims: FloatArray, ofdm: Numerology) -> EnergyScheme:
    """Arrivals in proportion to the ``aims[device]``, as strong as the weakest device can make them. A device that
    cannot be heard at all sends at full power, for its radar."""
    full_mw, heard = power_mw / ofdm.used_count * (aims > 0), (mean_gain > 0) & (aims > 0)
    needed = np.where(heard, aims / np.where(heard, mean_gain, 1), 1)
    level_mw = np.where(heard, full_mw / needed, np.inf).min(-1)
    level_mw = np.where(level_mw < np.inf, level_mw, 1)
    tone_mw = np.where(heard, level_mw[:, None] * needed, full_mw)
    return EnergyScheme(np.sqrt(tone_mw)[..., None] * (ofdm.used + 0j), 1 / (level_mw * len(aims)), ofdm)
