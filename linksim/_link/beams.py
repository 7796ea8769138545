"""The beam stage: an array and its aggregator W, seen as one antenna with the weight ‖W‖.

The beam W/‖W‖ leaves the noise as it is. So every later formula for one antenna holds for the beam's output, and only
the simulation of the samples needs the antennas themselves.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import ComplexArray
from linksim._design.array.scaling import unit_length
from linksim._design.problem import Transceivers
from linksim._link.channels.scene import Channels, Knowledge


class UplinkArray(NamedTuple):
    response: ComplexArray  # [trial, device, antenna, subcarrier]
    estimate: ComplexArray
    aggregator: ComplexArray  # [trial, antenna, subcarrier]
    beam: ComplexArray  # the same at unit length


def through_beam(
    channels: Channels, knowledge: Knowledge, design: Transceivers
) -> tuple[Channels, Knowledge, Transceivers, UplinkArray]:
    truth, known, beam = channels.uplink, knowledge.uplink, unit_length(design.aggregator.mT).mT

    def combined(response: ComplexArray) -> ComplexArray:
        return (response * beam[:, None]).sum(-2)

    variance = known.error_variance
    if known.error_covariance is not None:
        variance = np.abs((beam[:, None] * (known.error_covariance @ beam[:, None].conj())).sum(-2))
    elif variance is not None:
        variance = (variance * np.abs(beam[:, None]) ** 2).sum(-2)
    return (
        channels._replace(
            uplink=truth._replace(
                response=combined(truth.response), response_at_pilots=combined(truth.response_at_pilots)
            )
        ),
        knowledge._replace(
            uplink=known._replace(
                estimate=combined(known.estimate),
                mmse_estimate=combined(known.mmse_estimate),
                error_variance=variance,
                error_covariance=None,
            )
        ),
        replace(design, aggregator=np.linalg.norm(design.aggregator, axis=-2) + 0j),
        UplinkArray(truth.response, known.estimate, design.aggregator, beam),
    )
