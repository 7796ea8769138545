"""The radios' impairments in each trial, in linear units. One that is off is None, and costs no work."""

from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.units import from_db
from linksim._scenario.trial_values import TrialValues

# What moves a device's carrier or clock. A beacon does, since its corrections have errors.
CARRIER_KEYS = (
    "impairments.cfo_hz",
    "impairments.oscillator_ppm",
    "impairments.phase_noise_linewidth_hz",
    "uplink.beacon_symbols",
)
OSCILLATOR_KEYS = *CARRIER_KEYS, "impairments.timing_offset_s"
DISTORTION_KEYS = tuple(
    f"impairments.{name}"
    for name in ("amplifier_backoff_db", "iq_gain_db", "iq_phase_deg", "adc_bits", "access_point_adc_bits")
)


class Offsets(NamedTuple):
    """Each device's carrier frequency offset (CFO), and how late its clock is."""

    cfo_hz: FloatArray
    timing_s: FloatArray


class IqImbalance(NamedTuple):
    amplitude_ratio: FloatArray
    phase_rad: FloatArray


class Amplifier(NamedTuple):
    saturation_mw: FloatArray
    smoothness: FloatArray


class Adc(NamedTuple):
    bits: FloatArray
    backoff: FloatArray


class Radios(NamedTuple):
    """Arrays are ``[trial, device]``, with one device for the access point."""

    offsets: Offsets | None
    linewidth_hz: FloatArray | None  # of the phase noise
    iq: IqImbalance | None
    amplifier: Amplifier | None
    oversampling: int
    device_adc: Adc | None
    access_point_adc: Adc | None

    @property
    def drift(self) -> bool:
        return self.offsets is not None or self.linewidth_hz is not None

    @property
    def distort_uplink(self) -> bool:
        return any(fault is not None for fault in (self.iq, self.amplifier, self.access_point_adc))

    @property
    def impair_uplink(self) -> bool:
        return self.drift or self.distort_uplink


def tolerance_hz(values: TrialValues) -> FloatArray:
    """``[trial, device]``: ``impairments.oscillator_ppm`` at the carrier."""
    return values.per_device("impairments.oscillator_ppm") * (1e-6 * values.ofdm.carrier_hz)


def radios_of(values: TrialValues) -> Radios:
    """As they are before any beacon."""
    faults = values.scenario.impairments

    def of(name: str) -> FloatArray:
        return values.for_every_trial(values.per_device(f"impairments.{name}"))

    def is_on(*names: str) -> bool:
        return any(np.any(getattr(faults, name)) for name in names)

    offsets = amplifier = device_adc = access_point_adc = None
    if is_on("cfo_hz", "oscillator_ppm", "timing_offset_s") or values.scenario.uplink.beacon_symbols:
        cfo_hz = of("cfo_hz")
        if is_on("oscillator_ppm"):
            cfo_hz = cfo_hz + tolerance_hz(values) * (2 * values.streams.lasting("oscillator").random(cfo_hz.shape) - 1)
        offsets = Offsets(cfo_hz, of("timing_offset_s"))
    if faults.amplifier_backoff_db is not None:
        saturation_mw = from_db(of("amplifier_backoff_db")) * values.power_mw / values.ofdm.subcarriers
        amplifier = Amplifier(saturation_mw, of("amplifier_smoothness"))
    if faults.adc_bits is not None:
        device_adc = Adc(of("adc_bits"), from_db(of("adc_backoff_db")))
    if is_on("adc_bits", "access_point_adc_bits"):
        bits = of("access_point_adc_bits" if faults.access_point_adc_bits else "adc_bits")
        access_point_adc = Adc(bits.max(-1, keepdims=True), from_db(of("adc_backoff_db"))[:, :1])
    return Radios(
        offsets,
        of("phase_noise_linewidth_hz") if is_on("phase_noise_linewidth_hz") else None,
        IqImbalance(np.sqrt(from_db(of("iq_gain_db"))), np.radians(of("iq_phase_deg")))
        if is_on("iq_gain_db", "iq_phase_deg")
        else None,
        amplifier,
        faults.oversampling,
        device_adc,
        access_point_adc,
    )
