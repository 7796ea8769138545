"""The devices' transmitters and the receivers, with whatever impairments the scenario turns on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.streams import TrialStream
from linksim._base.units import from_db, to_db
from linksim._channel.front_end import band_limit, iq_imbalance, oversample, peak_to_average, quantise, rapp_amplifier
from linksim._channel.oscillator import draw_phase_noise, phasors, propagate_with_carriers, with_offsets
from linksim._channel.paths import Paths
from linksim._channel.propagation import add_arrivals
from linksim._channel.routes import Routes, routes_of
from linksim._scenario.scenario import Scenario, per_device
from linksim._waveform.ofdm import modulate


@dataclass(frozen=True)
class Emission:
    """What leaves the antennas. A memoryless, band-limited distortion of an OFDM symbol is again one."""

    grid: ComplexArray  # [trial, device, symbol, subcarrier]
    samples: ComplexArray  # [trial, device, sample]
    carriers: ComplexArray | None  # [trial, device, sample, step], with phase noise
    papr_db: FloatArray | None  # [trial, device, symbol], into the amplifier


class Airway(NamedTuple):
    """The ways from every source to every receiver in a ``part`` of a batch."""

    routes: Routes
    part: slice
    paths: Paths  # [trial, receiver, source, path] of the whole batch, with the oscillators' offsets
    ideal_paths: Paths  # without them

    def of_frames(self, part: slice) -> "Airway":
        return Airway(self.routes.of_frames(part), part, self.paths, self.ideal_paths)


class Radios:
    def __init__(self, scenario: Scenario, power_mw: FloatArray) -> None:
        faults, self._ofdm = scenario.impairments, scenario.numerology
        self._cfo_hz = per_device(faults.cfo_hz, scenario)
        self._late_s = per_device(faults.timing_offset_s, scenario)
        self._linewidth_hz = per_device(faults.phase_noise_linewidth_hz, scenario)
        self._iq_ratio = np.sqrt(from_db(per_device(faults.iq_gain_db, scenario)))[:, None]
        self._iq_rad = np.radians(per_device(faults.iq_phase_deg, scenario))[:, None]
        self._has_offsets = bool(self._cfo_hz.any() or self._late_s.any())
        self._has_phase_noise = bool(self._linewidth_hz.any())
        self._has_iq = bool((self._iq_ratio != 1).any() or self._iq_rad.any())
        self._oversampling = faults.oversampling
        self._saturation_mw = None
        if faults.amplifier_backoff_db is not None:
            backoff = from_db(per_device(faults.amplifier_backoff_db, scenario))
            self._saturation_mw = (backoff * power_mw / self._ofdm.subcarriers)[:, None, None]
        self._smoothness = per_device(faults.amplifier_smoothness, scenario)[:, None, None]
        self._bits = None if faults.adc_bits is None else per_device(faults.adc_bits, scenario)[:, None]
        self._access_point_bits = faults.access_point_adc_bits or (None if self._bits is None else self._bits.max())
        self._adc_backoff = from_db(faults.adc_backoff_db)
        self._distorts = self._has_iq or self._saturation_mw is not None
        self.impaired = bool(self._has_offsets or self._distorts or self._has_phase_noise or self._access_point_bits)

    def to_access_point(self, paths: Paths) -> Airway:
        """From ``paths[trial, device, path]``."""
        return self._airway(paths[:, None], np.zeros(1), np.zeros(1))

    def to_devices(self, paths: Paths) -> Airway:
        """From ``paths[trial, receiver, source, path]``."""
        return self._airway(paths, self._cfo_hz, self._late_s)

    def _airway(self, ideal: Paths, receiver_hz: FloatArray, receiver_s: FloatArray) -> Airway:
        paths = with_offsets(ideal, self._cfo_hz, self._late_s, receiver_hz, receiver_s) if self._has_offsets else ideal
        return Airway(routes_of(paths, paths.shape[:1], self._ofdm), slice(None), paths, ideal)

    def transmit(self, grid: ComplexArray, stream: TrialStream) -> Emission:
        ofdm, papr_db, carriers = self._ofdm, None, None
        if self._distorts:
            waveform = oversample(grid, self._oversampling, ofdm)
            if self._has_iq:
                waveform = iq_imbalance(waveform, self._iq_ratio[..., None], self._iq_rad[..., None])
            if self._saturation_mw is not None:
                papr_db = to_db(peak_to_average(waveform)).astype(np.float32)
                waveform = rapp_amplifier(waveform, self._saturation_mw, self._smoothness)
            grid = np.ascontiguousarray(band_limit(waveform, ofdm))
        if self._has_phase_noise:
            carriers = phasors(draw_phase_noise(self._linewidth_hz, grid.shape[:2], ofdm, stream), grid)
        return Emission(grid, modulate(grid, ofdm), carriers, papr_db)

    def at_access_point(self, emission: Emission, airway: Airway, noise: ComplexArray) -> ComplexArray:
        """``samples[trial, sample]``. It uses up ``noise``."""
        samples = self._arrivals(emission, airway, noise[:, None])[:, 0]
        return quantise(samples, self._access_point_bits, self._adc_backoff) if self._access_point_bits else samples

    def at_devices(self, emission: Emission, airway: Airway, noise: ComplexArray) -> ComplexArray:
        """``samples[trial, device, sample]``. It uses up ``noise``."""
        samples = self._arrivals(emission, airway, noise)
        if emission.carriers is not None:
            samples *= emission.carriers[..., 0].conj()
        if self._has_iq:
            samples = iq_imbalance(samples, self._iq_ratio, self._iq_rad)
        return samples if self._bits is None else quantise(samples, self._bits, self._adc_backoff)

    def _arrivals(self, emission: Emission, airway: Airway, noise: ComplexArray) -> ComplexArray:
        if emission.carriers is None:
            return add_arrivals(noise, emission.grid, emission.samples, airway.routes, self._ofdm)
        return noise + propagate_with_carriers(emission.grid, airway.paths[airway.part], emission.carriers, self._ofdm)
