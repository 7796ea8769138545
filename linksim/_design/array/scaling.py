"""A problem with an antenna array in the units of ``scaling``, and the steps that its methods share.

A *beam* v is conj(W)·σ on one tone, as ``[entry, tone, antenna]``. Through beams of unit length the array is one
antenna with the same noise, so whatever designs for one antenna can choose the powers.
"""

from dataclasses import dataclass, replace

import numpy as np

from linksim._base.arrays import Array, ComplexArray, FloatArray, IntArray
from linksim._channel.antennas import unit_length
from linksim._design.problem import DesignProblem
from linksim._design.scaling import ScaledUplink, on_used_tones, scale_uplink, scaled_error


@dataclass(frozen=True)
class ScaledArray:
    """``gain[entry, tone, device, antenna]``, and each antenna's ``error[entry, device, tone]`` as a variance."""

    problem: DesignProblem
    units: ScaledUplink  # of the gains' lengths, as if each device had a beam of its own
    gain: ComplexArray
    error: FloatArray
    basis: ComplexArray | None  # with more antennas than devices, the gains and beams are coordinates in this

    def rows(self, entries: IntArray) -> "ScaledArray":
        """Some entries, for the steps that use the gains alone."""
        return replace(self, gain=self.gain[entries], error=self.error[entries])

    def arrival(self, beams: ComplexArray) -> ComplexArray:
        """vᴴ·h, as ``[entry, device, tone]``."""
        return (self.gain * beams.conj()[:, :, None]).sum(-1).mT

    def through(self, beams: ComplexArray) -> DesignProblem:
        """The problem of the one antenna that these beams make."""
        units = self.units
        response = self.arrival(unit_length(beams)) * np.sqrt(units.noise_mw[:, None] / units.power_mw)[..., None]
        return replace(self.problem, response=units.on_all_tones(response), antennas=1)

    def aggregator(self, beams: ComplexArray) -> ComplexArray:
        """W, as ``[..., antenna, subcarrier]``."""
        beams = beams if self.basis is None else (self.basis @ beams[..., None])[..., 0]
        return self.units.on_all_tones(beams.conj().mT / np.sqrt(self.units.noise_mw)[:, None, None])

    def best_beams(self, sent: Array) -> ComplexArray:
        """The MMSE beams for the complex amplitudes ``sent[entry, device, tone]``."""
        arrivals = self.gain * sent.mT[..., None]
        return np.linalg.solve(self._received(arrivals, sent), (self.units.aim @ arrivals)[..., None])[..., 0]

    def _received(self, arrivals: ComplexArray, sent: Array) -> ComplexArray:
        """The antennas' covariance on each tone, which the devices' phases do not change."""
        noise = 1 + (self.error * np.abs(sent) ** 2).sum(1) + 1e-14 * (np.abs(arrivals) ** 2).sum((-2, -1))
        return arrivals.mT @ arrivals.conj() + noise[..., None, None] * np.eye(arrivals.shape[-1])

    def cost(self, beams: ComplexArray, sent: ComplexArray) -> FloatArray:
        misalignment = np.abs(self.arrival(beams) * sent - self.units.aim[:, None]) ** 2
        noise = (np.abs(beams) ** 2).sum(-1) * (1 + (self.error * np.abs(sent) ** 2).sum(1))
        return misalignment.sum((1, 2)) + noise.sum(-1)

    def refitted(self, beams: ComplexArray, amplitude: FloatArray, rounds: int) -> tuple[ComplexArray, ComplexArray]:
        """Better beams and phases for the same powers, by alternating the two. The cost never rises."""
        arrivals, heard = self.gain * amplitude.mT[..., None], self.gain.conj()
        shares = np.linalg.solve(self._received(arrivals, amplitude), arrivals.mT * self.units.aim)
        column = beams[..., None]
        for _ in range(rounds):
            phasors = heard @ column  # with their phases, the devices arrive in step through the beams
            phasors[phasors == 0] = 1
            phasors *= 1 / np.abs(phasors)
            column = shares @ phasors
        return column[..., 0], amplitude * phasors[..., 0].mT


def scale_array(problem: DesignProblem) -> ScaledArray:
    units = scale_uplink(replace(problem, response=np.linalg.norm(problem.response, axis=-2), antennas=1))
    response = on_used_tones(problem, problem.response, (problem.devices, problem.antennas), complex)
    gain = response * np.sqrt(units.power_mw / units.noise_mw[:, None])[..., None, None]
    columns, basis = gain.transpose(0, 3, 2, 1), None
    if problem.antennas > problem.devices:  # outside the span of the devices' channels, a beam only gathers noise
        basis, columns = np.linalg.qr(columns)
    return ScaledArray(problem, units, np.ascontiguousarray(columns.mT), scaled_error(units), basis)
