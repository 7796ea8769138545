"""The scoring of AirComp: the measured error, and where it comes from.

The same frame's error is measured with the causes added one at a time, and each cause gets the increase. So the
parts sum to the measured MSE exactly, and a small one can be negative in a single frame. A cause that the scenario
does not have costs no work, and its part is exactly zero.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.schemes.aggregation import mean_square_error
from linksim._base.arrays import BoolArray, ComplexArray, FloatArray
from linksim._channel.paths import Paths
from linksim._channel.propagation.arrivals import propagate
from linksim._design.problem import Transceivers
from linksim._link.channels.uplink import UplinkChannels, UplinkKnowledge
from linksim._link.stages.radios import Radios
from linksim._link.stages.transmit import Transmission
from linksim._link.stages.uplink import UplinkReception, estimate_mean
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
    """A misalignment is (W·H·B - w)/K, as ``[trial, device, subcarrier]``."""

    less_wanted: ComplexArray | None  # -w/K, where there are weights w
    expected_misalignment: ComplexArray  # with the designer's MMSE estimate of H
    true_misalignment: ComplexArray | None  # with the H that the pilots met; None if that is known exactly
    aggregator: ComplexArray  # [trial, antenna, subcarrier]
    varies: BoolArray
    impaired: bool
    paths: Paths | None  # to send the frames again through ideal radios, where nothing simpler tells the causes apart


def prepare_budget(
    channels: UplinkChannels,
    knowledge: UplinkKnowledge,
    design: Transceivers,
    aggregator: ComplexArray,
    weights: FloatArray | None,
    radios: Radios,
    dtype: np.dtype[Any],
) -> ErrorBudget:
    share = 1 / design.precoder.shape[1]
    weighted = (design.aggregator * share)[:, None] * design.precoder
    wanted = share if weights is None else share * weights[:, None]

    def misalignment(response: ComplexArray | float) -> ComplexArray:
        return (weighted * response - wanted).astype(dtype, order="C")

    return ErrorBudget(
        None if weights is None else misalignment(0.0),
        misalignment(knowledge.mmse_estimate),
        None if knowledge.error_variance is None else misalignment(channels.response_at_pilots),
        aggregator.astype(dtype),
        channels.varies,
        radios.impair_uplink,
        channels.paths if radios.impair_uplink and channels.varies.any() else None,
    )


def score_aircomp(sent: Transmission, received: UplinkReception, budget: ErrorBudget, ofdm: Numerology) -> AirCompError:
    data, devices, misalignment = sent.data, sent.data.shape[1], budget.expected_misalignment
    measured = with_noise = with_variation = mean_square_error(data, budget.less_wanted, received.mean_estimate, ofdm)
    aligned = with_csi_error = mean_square_error(data, misalignment, None, ofdm)
    if budget.true_misalignment is not None:
        misalignment = budget.true_misalignment
        with_csi_error = mean_square_error(data, misalignment, None, ofdm)
    if received.noise is not None:
        noise = estimate_mean(received.noise, budget.aggregator, devices, ofdm)
        with_noise = np.where(
            budget.varies | budget.impaired, mean_square_error(data, misalignment, noise, ofdm), measured
        )
        if budget.impaired:
            with_variation = with_noise
        if budget.paths is not None:
            ideal = estimate_mean(
                propagate(sent.intended, budget.paths, ofdm) + received.noise, budget.aggregator, devices, ofdm
            )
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
