"""The radar receiver, as the simulator, the predictor, the designer, the checks and ``estimate`` all know it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Literal

import numpy as np

from linksim._base.arrays import BoolArray, FloatArray
from linksim._channel.antennas import ONE_ANTENNA, AntennaLine
from linksim._sensing.model.windows import Window
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.receivers.single.estimator import inverse_weights
from linksim._sensing.reports import RadarCapture, Reports, Spectrum
from linksim._sensing.theory.bounds import SILENCE_MW, matched_variances
from linksim._sensing.theory.joint_bound import clutter_removal_loss
from linksim._sensing.theory.receiver_error import ErrorPredictor, KnownEchoes
from linksim._waveform.numerology import Numerology, unambiguous_velocity_mps

Cancellation = Literal["none", "cooperative", "broadcast"]
OwnEstimator = Callable[[int, int], FloatArray]  # the ranges, speeds and any angles of a frame and a device


@dataclass(frozen=True)
class Receiver(ABC):
    """Get one from ``choose_receiver``."""

    ofdm: Numerology
    settings: ReceiverSettings = field(default_factory=ReceiverSettings)
    line: AntennaLine = ONE_ANTENNA
    cancellation: Cancellation = "none"
    measures_disturbance: bool = False  # with one antenna: in each frame, in place of being told it

    # Whether it fits echoes one after another and subtracts them. Such a receiver searches a map that may have a
    # window, compares peaks between the map's points, and has a dynamic range of its own.
    fits_scene: ClassVar[bool]

    @abstractmethod
    def receive(self, capture: RadarCapture) -> Reports:
        """What every device finds in every frame."""

    @abstractmethod
    def measure(self, capture: RadarCapture, estimator: OwnEstimator) -> Reports:
        """A user's estimates, with the gains and the variances that fusion needs."""

    @property
    @abstractmethod
    def search_end(self) -> float:
        """The last delay that is searched, in samples, which are also range cells."""

    @property
    def antennas(self) -> int:
        return self.line.antennas

    @property
    def reach_m(self) -> float:
        return self.search_end * self.ofdm.range_cell_m

    @property
    def window(self) -> Window:
        """The one that the search really uses."""
        return self.settings.window if self.fits_scene else "none"

    @property
    def detects(self) -> bool:
        """Whether it tests its peaks. If not, it reports the strongest."""
        return self.settings.false_alarm_rate is not None

    @property
    def most_reports(self) -> int:
        return self.settings.max_targets if self.detects else 1

    def covers(self, range_m: FloatArray, closing_mps: FloatArray) -> BoolArray:
        """Whether its search has an echo's true place."""
        is_unambiguous = (np.abs(closing_mps) <= unambiguous_velocity_mps(self.ofdm)) | (self.ofdm.symbols == 1)
        return (range_m <= self.reach_m + self.ofdm.range_cell_m / 2) & is_unambiguous

    def known_spectrum(
        self, power_mw: FloatArray, disturbance_mw: FloatArray, crlbs: FloatArray, noise_mw: FloatArray
    ) -> Spectrum:
        """``crlbs`` are the spectrum's ``unit_crlbs``, which the weighted receiver attains."""
        variances = crlbs
        if not self.settings.weighted:
            variances = np.stack(matched_variances(power_mw, disturbance_mw + SILENCE_MW, self.ofdm), -1)
        noise_mw = noise_mw[:, None] * np.ones(power_mw.shape[1])
        return Spectrum(power_mw, disturbance_mw, *inverse_weights(disturbance_mw, self.ofdm), variances, noise_mw)

    def clutter_loss(self, closing_mps: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The factors by which clutter removal raises the range and the velocity variance of each target."""
        if not self.settings.clutter_removal:
            return np.ones(1), np.ones(1)
        return clutter_removal_loss(closing_mps, self.ofdm)

    @property
    def measuring_loss(self) -> float:
        """The factor on the variances of weights that are measured on the same M symbols, which is M/(M - 1)."""
        symbols = self.ofdm.symbols - self.settings.clutter_removal
        return symbols / (symbols - 1) if self.measures_disturbance and self.settings.weighted else 1.0

    def error_predictor(self, echo_mw: FloatArray, disturbance_mw: FloatArray, echoes: KnownEchoes) -> ErrorPredictor:
        """For the echo's mean power ``echo_mw[..., device, subcarrier]``, against that noise plus interference."""
        return ErrorPredictor(self, echo_mw, disturbance_mw, echoes)
