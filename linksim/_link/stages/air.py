"""Carrying a transmission over a batch's paths, for the uplink and the radar alike."""

from linksim._base.arrays import ComplexArray
from linksim._channel.paths import Paths
from linksim._channel.propagation.arrivals import add_arrivals
from linksim._channel.propagation.kernel_paths import KernelPaths, prepare_paths
from linksim._channel.radios.oscillator import add_with_carriers, with_offsets
from linksim._link.radios import Offsets, Radios
from linksim._link.stages.transmit import Transmission
from linksim._waveform.numerology import Numerology


def prepare_channel(paths: Paths, radios: Radios, to_devices: bool, ofdm: Numerology) -> KernelPaths:
    """The paths ``[trial, receiver, source, path]`` with the oscillators' offsets.

    The receivers are the devices' antennas, or else the access point, whose oscillator is the reference.
    """
    antennas = paths.shape[1] // paths.shape[2] if to_devices else 1
    if sources := radios.offsets:
        receivers = Offsets(*(values.repeat(antennas, 1) if to_devices else 0 * values[:, :1] for values in sources))
        paths = with_offsets(paths, *sources, *receivers)
    return prepare_paths(paths, paths.shape[:1], ofdm)._replace(antennas=antennas)


def add_received(noise: ComplexArray, sent: Transmission, channel: KernelPaths, ofdm: Numerology) -> ComplexArray:
    """``samples[trial, receiver, sample]``: every path's arrival, added to the ``noise``, which is used up."""
    if sent.carriers is None:
        return add_arrivals(noise, sent.radiated, sent.samples, channel, ofdm)
    return add_with_carriers(noise, sent.radiated, channel, sent.carriers, ofdm)
