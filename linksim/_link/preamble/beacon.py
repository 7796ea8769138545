"""The beacon: the access point's first antenna sends it, and each device sets its carrier and its clock by it."""

from typing import Any, NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._channel.estimation import pilot_symbol
from linksim._channel.paths import Paths, frequency_response, paths_from
from linksim._channel.radios.front_end import iq_imbalance, quantise
from linksim._channel.radios.synchronisation import hear_beacon, offset_crlb_hz2
from linksim._link.preamble.slots import phase_walk, sent_alone, slot_of
from linksim._link.preamble.timeline import Timeline
from linksim._link.radios import Offsets, Radios
from linksim._random.streams import Streams
from linksim._scenario.trial_values import TrialValues


class Synchronised(NamedTuple):
    radios: Radios  # with the offsets that are left
    crlb_hz2: FloatArray | None  # [trial, device]: on the carrier's, or None without a beacon


def beacon_tone_mw(values: TrialValues) -> FloatArray:
    """``[trial]``: its power on each used subcarrier."""
    is_given = values.scenario.uplink.beacon_power_dbm is not None
    return (values.linear("uplink.beacon_power_dbm") if is_given else values.power_mw.mean(-1)) / values.ofdm.used_count


def beacon_snr(gain: FloatArray, values: TrialValues) -> FloatArray:
    """``[trial, device]``: summed over the subcarriers, whose mean power gain is ``gain``."""
    heard_mw = gain * (beacon_tone_mw(values) * values.ofdm.used_count)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(heard_mw > 0, heard_mw / values.noise_mw("uplink")[:, None], 0.0)


def synchronise(
    radios: Radios, uplink: Paths, timeline: Timeline, values: TrialValues, streams: Streams, dtype: np.dtype[Any]
) -> Synchronised:
    """``uplink[trial, antenna, device, path]`` is reciprocal. A device cannot tell a Doppler shift from its own offset,
    nor the delay of the first path from its own clock's, so it doubles both."""
    ofdm, symbols = values.ofdm, values.scenario.uplink.beacon_symbols
    if not symbols:
        return Synchronised(radios, None)
    assert radios.offsets is not None
    (cfo_hz, late_s), slot = radios.offsets, slot_of(ofdm, symbols + 2)  # it also listens a symbol before and after
    tone_mw, noise_mw = beacon_tone_mw(values), values.for_every_trial(values.noise_mw("uplink"))
    paths = paths_from(uplink[:, 0], timeline.beacon_start_s[:, None, None] - ofdm.symbol_period_s)
    as_heard = Paths(
        np.sqrt(tone_mw)[:, None, None] * paths.gain,
        paths.delay_s - late_s[..., None],
        paths.doppler_hz - cfo_hz[..., None],
    )
    grid = np.pad(np.tile(pilot_symbol(ofdm).astype(dtype), (symbols, 1)), ((1, 1), (0, 0)))
    samples = sent_alone(grid[None, None], as_heard, slot)
    if radios.linewidth_hz is not None:
        phase = phase_walk(radios.linewidth_hz, streams("beacon phase noise").single_normal(samples.shape), ofdm)
        samples *= np.exp(-1j * phase.astype(samples.real.dtype))
    samples += streams("beacon noise").gaussian(samples.shape, dtype, noise_mw)
    if radios.iq:
        samples = iq_imbalance(samples, *(one[..., None] for one in radios.iq))
    if radios.device_adc:
        samples = quantise(samples, *(one[..., None] for one in radios.device_adc))
    heard = hear_beacon(samples.reshape(*cfo_hz.shape, slot.symbols, -1), (noise_mw / tone_mw)[:, None], ofdm)

    response = frequency_response(paths, ofdm, slot.symbols * ofdm.symbol_period_s / 2).compress(ofdm.used, -1)
    crlb_hz2 = offset_crlb_hz2(beacon_snr((np.abs(response) ** 2).mean(-1), values), symbols, ofdm)
    return Synchronised(
        radios._replace(offsets=Offsets(cfo_hz + heard.frequency_hz, late_s + heard.arrival_s)), crlb_hz2
    )
