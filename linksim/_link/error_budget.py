"""Where the measured AirComp error comes from.

The same frame's error is measured with the causes added one at a time, and each cause gets the increase. So the
parts sum to the measured MSE exactly, and a small one can be negative in a single frame.
"""

from dataclasses import dataclass

from linksim._aircomp.aggregation import aggregate, mean_square_error, measured_mse
from linksim._base.arrays import ComplexArray, FloatArray
from linksim._channel.propagation import propagate
from linksim._link.frames import Frames
from linksim._waveform.numerology import Numerology


@dataclass(frozen=True)
class ErrorBudget:
    """Which causes the scenario has. One that is absent costs no work, and its part is exactly zero."""

    ofdm: Numerology
    estimated: bool
    varies: bool
    impaired: bool

    @property
    def needs_noise(self) -> bool:
        """Otherwise the noise's part is all that the others leave."""
        return self.impaired or self.varies

    def split(
        self, measured: FloatArray, frames: Frames, data: ComplexArray, sent: ComplexArray, noise: ComplexArray
    ) -> dict[str, FloatArray]:
        """Each cause's part of ``measured[trial]``."""
        ofdm, devices = self.ofdm, data.shape[1]
        aligned = known = mean_square_error(data, frames.believed_mismatch, None, ofdm)
        if self.estimated:
            known = mean_square_error(data, frames.sounded_mismatch, None, ofdm)
        noisy = ideal = measured
        if self.needs_noise:
            added = aggregate(noise, frames.aggregator, devices, ofdm)
            noisy = mean_square_error(data, frames.sounded_mismatch, added, ofdm)
        if self.impaired:
            ideal = noisy
        if self.impaired and self.varies:
            with_ideal_radios = propagate(sent, frames.uplink.ideal_paths[frames.uplink.part], ofdm)[:, 0] + noise
            ideal = measured_mse(aggregate(with_ideal_radios, frames.aggregator, devices, ofdm), data, ofdm)
        return {
            "aircomp_mse_misalignment": aligned,
            "aircomp_mse_channel_knowledge": known - aligned,
            "aircomp_mse_noise": noisy - known,
            "aircomp_mse_channel_variation": ideal - noisy,
            "aircomp_mse_impairments": measured - ideal,
        }
