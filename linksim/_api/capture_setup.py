"""What a recording's numerology is, and where each of its values came from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import fft

from linksim._base.arrays import ComplexArray, IntArray
from linksim._base.errors import InputError, warn
from linksim._capture.framing import Framing, standard_prefixes, symbol_starts
from linksim._io.recordings.sigmf_files import Recording
from linksim._scenario.loading import ScenarioSource, load_scenario
from linksim._scenario.scenario import Scenario
from linksim._waveform.numerology import Numerology

Sources = dict[str, str]  # by the name of each [ofdm] key
DEFAULT = "default"
_PREFIX_MISMATCH = 0.1  # of the power in the reference's prefixes


def settings_for(
    heard: Recording, sent: Recording, scenario: ScenarioSource | None, changes: Mapping[str, Any]
) -> tuple[Scenario, Sources]:
    """A key comes from the changes, else the scenario, else the recordings, which must not contradict it."""
    stated = {**sent.extra, **heard.extra} if scenario is None else {}
    base = load_scenario(
        {name: stated[name] for name in ("ofdm", "radar") if name in stated} if scenario is None else scenario
    )
    given = "the recording" if scenario is None else "the scenario"
    sources = {name: given if name in base.ofdm.model_fields_set else DEFAULT for name in type(base.ofdm).model_fields}
    sources |= {key.removeprefix("ofdm."): "--set" for key in changes if key.startswith("ofdm.")}
    settings = load_scenario(base, changes)
    rate_hz, carrier_hz = heard.sample_rate_hz or sent.sample_rate_hz, heard.carrier_hz or sent.carrier_hz
    for name, value in (("spacing_hz", rate_hz and rate_hz / settings.ofdm.subcarriers), ("carrier_hz", carrier_hz)):
        if value and sources[name] == DEFAULT:
            settings = load_scenario(settings, {f"ofdm.{name}": value})
            sources[name] = "the sample rate" if name == "spacing_hz" else "the recording"
    for name, recording in (("received", heard), ("reference", sent)):
        _require_matching_radio(name, recording, settings.numerology)
    if assumed := [name for name in ("spacing_hz", "carrier_hz") if sources[name] == DEFAULT]:
        ofdm = settings.ofdm
        scales = {
            "spacing_hz": "Ranges and speeds scale with the spacing",
            "carrier_hz": "Speeds scale with the carrier",
        }
        warn(
            f"Nothing gives {' or '.join(f'ofdm.{name}' for name in assumed)}, so this numerology is assumed: "
            f"{ofdm.subcarriers} subcarriers {ofdm.spacing_hz / 1e3:g} kHz apart, at {ofdm.carrier_hz / 1e9:g} GHz. "
            f"{scales[assumed[0]]}, and no check can tell a wrong one. Give yours with --scenario, --set or --rate."
        )
    return settings, sources


def with_antennas(
    settings: Scenario, heard: Recording, scenario: ScenarioSource | None, changes: Mapping[str, Any]
) -> tuple[Scenario, dict[str, tuple[Any, str]]]:
    """The recording's channels are its antennas, unless a number is given. Also what is assumed of them, and whence."""

    def source(name: str) -> str:
        given = "the recording" if scenario is None else "the scenario"
        is_default = getattr(settings.radar, name) == type(settings.radar).model_fields[name].default
        stated = scenario is None and name in heard.extra.get("radar", ())
        return "--set" if f"radar.{name}" in changes else DEFAULT if is_default and not stated else given

    counted_by = source("antennas")
    if heard.has_antennas and counted_by == DEFAULT:
        settings, counted_by = load_scenario(settings, {"radar.antennas": len(heard.samples)}), "the recording"
    assumed = {
        "antennas": (settings.radar.antennas, counted_by),
        "spacing_wavelengths": (settings.radar.spacing_wavelengths, source("spacing_wavelengths")),
        "antenna_order": ("along the line, as given", DEFAULT),
        "calibration": ("taken as equal", DEFAULT),
    }
    return settings, assumed if settings.radar.antennas > 1 else {}


def _require_matching_radio(name: str, recording: Recording, ofdm: Numerology) -> None:
    if (rate_hz := recording.sample_rate_hz) and abs(rate_hz / ofdm.sample_rate_hz - 1) > 1e-6:
        raise InputError(
            f"{name}: its sample rate is {rate_hz:g} Hz, and ofdm.subcarriers × ofdm.spacing_hz is "
            f"{ofdm.sample_rate_hz:g} Hz. Make ofdm.subcarriers the length of a symbol without its prefix, in the "
            "recording's samples, and ofdm.spacing_hz the true spacing; or resample the recording."
        )
    if (carrier_hz := recording.carrier_hz) and abs(carrier_hz / ofdm.carrier_hz - 1) > 1e-6:
        raise InputError(
            f"{name}: its carrier is {carrier_hz:g} Hz, and the scenario's is {ofdm.carrier_hz:g} Hz. If the signal is "
            f"centred in the recording, --set ofdm.carrier_hz={carrier_hz:.10g}."
        )


def prefix_pattern(prefixes: str | int | Sequence[int] | None, ofdm: Numerology) -> tuple[int, ...]:
    if prefixes is None:
        return (ofdm.cyclic_prefix,)
    if isinstance(prefixes, str) and prefixes.lower() in ("lte", "nr"):
        if pattern := standard_prefixes(ofdm):
            return pattern
        raise InputError(
            f"--prefixes {prefixes} needs a spacing of 15 kHz times a power of two, and an ofdm.subcarriers that is a "
            f"multiple of 128: the DFT's length, with the unused subcarriers. They are {ofdm.spacing_hz:g} Hz and "
            f"{ofdm.subcarriers}."
        )
    lengths = np.ravel(prefixes)
    if (
        lengths.dtype.kind not in "iu"
        or not lengths.size
        or not 0 <= lengths.min() <= lengths.max() <= ofdm.subcarriers
    ):
        raise InputError(
            f"--prefixes takes lte, nr, or whole lengths from 0 to {ofdm.subcarriers} that repeat, as in 80,72,72."
        )
    return tuple(lengths.tolist())


def reference_grid(
    reference: Recording, ofdm: Numerology, prefixes: tuple[int, ...], order: str
) -> tuple[ComplexArray, Framing, bool]:
    """The centred grid ``[symbol, subcarrier]``, how it was sent, and whether it came as samples, which show both."""
    values, tones = reference.samples, ofdm.subcarriers
    if not values.any():
        raise InputError("reference: every sample is 0.")
    if reference.recorded is not None:
        raise InputError("reference: samples were lost from it (core:global_index). Give the whole transmitted frame.")
    if values.ndim == 2 and tones in values.shape and (values.shape[1] == tones or values.shape[1] > 1):
        if values.shape[1] != tones:
            warn(f"reference: its shape is {values.shape}, so it is read as [subcarrier, symbol].")
            values = values.T
        return fft.fftshift(values, -1) if order == "fft" else values, Framing(prefixes), False
    advice = "Set ofdm.subcarriers to the DFT's length, and the prefix with ofdm.cyclic_prefix or --prefixes."
    if values.size not in values.shape:
        raise InputError(f"reference: its shape {values.shape} is neither [sample] nor [symbol, {tones}]. {advice}")
    standard = standard_prefixes(ofdm) or ()
    others = [(*standard[turn:], *standard[:turn]) for turn in range(len(standard))]
    others += [(prefix,) for prefix in range(1, tones + 1) if not values.size % (tones + prefix)]
    samples, patterns = values.ravel(), [prefixes, *others]
    for sign in (1, -1):  # half a subcarrier's shift makes a prefix the negative of its symbol's end
        mismatches = np.array([_prefix_mismatch(samples, pattern, tones, sign) for pattern in patterns])
        if mismatches.min() < _PREFIX_MISMATCH:
            pattern = patterns[int(np.argmax(mismatches <= 2 * mismatches.min() + 1e-9))]
            bodies = samples[_bodies(len(samples), pattern, tones)]
            bodies = bodies if sign > 0 else bodies * np.exp(-1j * np.pi * np.arange(tones) / tones)
            return fft.fftshift(fft.fft(bodies, norm="ortho"), -1), Framing(pattern, half_shift=sign < 0), True
    starts = symbol_starts(prefixes, values.size // tones + 1, tones)
    stated = f"{tones} + {' or '.join(map(str, dict.fromkeys(prefixes)))} samples"
    if values.size not in starts:
        raise InputError(f"reference: its shape {values.shape} is not whole symbols of {stated}. {advice}")
    raise InputError(
        f"reference: its symbols of {stated} do not start with a cyclic prefix. Is it the transmitted frame? {advice}"
    )


def _bodies(length: int, prefixes: tuple[int, ...], tones: int) -> IntArray:
    """``[symbol, sample]``: where the symbols lie without their prefixes. It is empty unless they fill the length."""
    ends = symbol_starts(prefixes, length // tones, tones)[1:]
    return ends[ends <= length * (length in ends), None] + np.arange(-tones, 0)


def _prefix_mismatch(samples: ComplexArray, prefixes: tuple[int, ...], tones: int, sign: int) -> float:
    """The power by which these prefixes differ from their symbols' ends, over the samples' power."""
    if not (bodies := _bodies(len(samples), prefixes, tones)).size:
        return np.inf
    copies = np.delete(np.arange(len(samples)), bodies.ravel())
    difference = np.sum(np.abs(samples[copies] - sign * samples[copies + tones]) ** 2) / max(len(copies), 1)
    return float(difference / np.mean(np.abs(samples) ** 2))
