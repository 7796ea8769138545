"""The scoring of AirComp: the measured error, and where it comes from.

The same frame's error is measured with the causes added one at a time, and each cause gets the increase. So the
parts sum to the measured MSE exactly, and a small one can be negative in a single frame. A cause that the scenario
does not have costs no work, and its part is exactly zero.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.schemes.aggregation import mean_square_error
from linksim._aircomp.schemes.scheme import Scheme
from linksim._base.arrays import BoolArray, ComplexArray, FloatArray
from linksim._channel.estimation import ChannelEstimate
from linksim._channel.paths import Paths
from linksim._channel.propagation.arrivals import propagate
from linksim._link.channels.uplink import UplinkChannels
from linksim._link.stages.radios import Radios
from linksim._link.stages.transmit import Transmission
from linksim._link.stages.uplink import UplinkReception
from linksim._waveform.numerology import Numerology


class AirCompError(NamedTuple):
    """``[trial]``: the MSE, and its parts."""

    mse: FloatArray
    misalignment: FloatArray
    channel_knowledge: FloatArray
    noise: FloatArray
    channel_variation: FloatArray
    impairments: FloatArray


class ErrorBudget(NamedTuple):
    """A misalignment is a device's share in the estimate, less the wanted w/K, as ``[trial, device, subcarrier]``."""

    less_wanted: ComplexArray | None  # -w/K, where there are weights w
    expected_misalignment: ComplexArray  # with the designer's MMSE estimate of H
    true_misalignment: ComplexArray | None  # with the H that the pilots met; None if that is known exactly
    varies: BoolArray
    impaired: bool
    paths: Paths | None  # to send the frames again through ideal radios, where nothing simpler tells the causes apart


def prepare_budget(
    channels: UplinkChannels,
    known: ChannelEstimate,
    scheme: Scheme,
    weights: FloatArray | None,
    radios: Radios,
    dtype: np.dtype[Any],
) -> ErrorBudget:
    share = 1 / scheme.precoder.shape[1]
    wanted = share if weights is None else share * weights[:, None]

    def misalignment(shares: ComplexArray) -> ComplexArray:
        return (shares - wanted).astype(dtype, order="C")

    return ErrorBudget(
        None if weights is None else misalignment(np.zeros_like(scheme.precoder)),
        misalignment(scheme.shares(known.mean)),
        None if known.error_variance is None else misalignment(scheme.shares(channels.response_at_pilots)),
        channels.varies,
        radios.impair_uplink,
        channels.paths if radios.impair_uplink and channels.varies.any() else None,
    )


def score_aircomp(
    sent: Transmission, received: UplinkReception, scheme: Scheme, budget: ErrorBudget, ofdm: Numerology
) -> AirCompError:
    data, misalignment = sent.data, budget.expected_misalignment
    measured = with_noise = with_variation = mean_square_error(data, budget.less_wanted, received.mean_estimate, ofdm)
    aligned = with_csi_error = mean_square_error(data, misalignment, None, ofdm)
    if budget.true_misalignment is not None:
        misalignment = budget.true_misalignment
        with_csi_error = mean_square_error(data, misalignment, None, ofdm)
    if received.noise is not None:
        noise = scheme.receive(received.noise)
        with_noise = np.where(
            budget.varies | budget.impaired, mean_square_error(data, misalignment, noise, ofdm), measured
        )
        if budget.impaired:
            with_variation = with_noise
        if budget.paths is not None:
            ideal = scheme.receive(propagate(sent.intended, budget.paths, ofdm) + received.noise)
            with_variation = np.where(
                budget.varies,
                mean_square_error(data, budget.less_wanted, np.ascontiguousarray(ideal, data.dtype), ofdm),
                with_noise,
            )
    return AirCompError(
        measured,
        aligned,
        with_csi_error - aligned,
        with_noise - with_csi_error,
        with_variation - with_noise,
        measured - with_variation,
    )
