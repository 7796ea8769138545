"""The transmit stage: the scheme's encoding, each device's front end, and OFDM modulation."""

from typing import NamedTuple

import numpy as np

from linksim._aircomp.schemes.scheme import Scheme
from linksim._base.arrays import ComplexArray, FloatArray
from linksim._base.units import to_db
from linksim._channel.radios.oscillator import PHASE_STEPS, Carriers
from linksim._channel.radios.transmit_chain import distorted
from linksim._link.radios import Radios
from linksim._link.stages.buffers import Buffers
from linksim._random.streams import Streams
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import modulate_into


class Transmission(NamedTuple):
    """Grids are ``[trial, device, symbol, subcarrier]``."""

    data: ComplexArray  # C
    precoder: ComplexArray  # B
    intended: ComplexArray  # X = B·C, which is all that a device knows of its own signal
    radiated: ComplexArray  # X after the front end: a memoryless, band-limited distortion of a symbol is again one
    samples: ComplexArray  # [trial, device, sample]
    carriers: Carriers | None  # the oscillators, where they have phase noise
    papr_db: FloatArray | None  # [trial, device, symbol], into the amplifier


def transmit(
    data: ComplexArray, scheme: Scheme, radios: Radios, ofdm: Numerology, streams: Streams, buffers: Buffers
) -> Transmission:
    papr_db = carriers = None
    intended = radiated = scheme.encode(data, buffers.grid)
    if radios.iq or radios.amplifier:
        radiated, papr = distorted(intended, radios.oversampling, radios.iq, radios.amplifier, ofdm)
        papr_db = to_db(papr).astype(np.float32) if radios.amplifier else None
    if radios.linewidth_hz is not None:
        normals = streams("phase noise").single_normal((*data.shape[:2], ofdm.frame_samples * PHASE_STEPS))
        carriers = Carriers(radios.linewidth_hz, normals, ofdm, data.dtype)
    samples = modulate_into(buffers.transmitted, radiated, ofdm)
    return Transmission(data, scheme.precoder, intended, radiated, samples, carriers, papr_db)
