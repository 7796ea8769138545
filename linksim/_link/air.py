"""Carrying a transmission over a batch's paths, for the uplink and the radar alike."""

from typing import NamedTuple

from linksim._base.arrays import ComplexArray
from linksim._channel.kernel_paths import KernelPaths, prepare_paths
from linksim._channel.oscillator import propagate_with_carriers, with_offsets
from linksim._channel.paths import Paths
from linksim._channel.propagation import add_arrivals
from linksim._link.radios import Offsets, Radios
from linksim._link.transmit import Transmission
from linksim._waveform.numerology import Numerology


class PreparedChannel(NamedTuple):
    """The paths ``[trial, receiver, source, path]`` with the oscillators' offsets."""

    paths: Paths | KernelPaths  # phase noise needs the first form, and everything else takes the second


def prepare_channel(paths: Paths, radios: Radios, to_devices: bool, ofdm: Numerology) -> PreparedChannel:
    """The receivers are the devices' antennas, or else the access point, whose oscillator is the reference."""
    if sources := radios.offsets:
        antennas = paths.shape[1] // sources.cfo_hz.shape[1]
        receivers = Offsets(*(values.repeat(antennas, 1) if to_devices else 0 * values[:, :1] for values in sources))
        paths = with_offsets(paths, *sources, *receivers)
    return PreparedChannel(prepare_paths(paths, paths.shape[:1], ofdm) if radios.linewidth_hz is None else paths)


def add_received(noise: ComplexArray, sent: Transmission, channel: PreparedChannel, ofdm: Numerology) -> ComplexArray:
    """``samples[trial, receiver, sample]``: every path's arrival, added to the ``noise``, which is used up."""
    if isinstance(channel.paths, KernelPaths):
        return add_arrivals(noise, sent.radiated, sent.samples, channel.paths, ofdm)
    assert sent.carriers is not None
    return noise + propagate_with_carriers(sent.radiated, channel.paths, sent.carriers, ofdm)
