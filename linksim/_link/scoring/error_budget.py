"""The scoring of AirComp: the measured error, and where it comes from.

The same frame's error is measured with the causes added one at a time, and each cause gets the increase. So the
parts sum to the measured MSE exactly, and a small one can be negative in a single frame. A cause that the scenario
does not have costs no work, and its part is exactly zero.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim._aircomp.schemes.aggregation import mean_square_error
from linksim._aircomp.schemes.coherent import CoherentScheme
from linksim._base.arrays import BoolArray, ComplexArray, FloatArray
from linksim._channel.estimation import ChannelEstimate
from linksim._channel.paths import Paths
from linksim._channel.propagation.arrivals import propagate
from linksim._channel.radios.front_end import quantise
from linksim._link.channels.scene import Scene
from linksim._link.radios import Radios
from linksim._link.stages.transmit import Transmission
from linksim._link.stages.uplink import UplinkReception
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import precode


class AirCompError(NamedTuple):
    """``[trial]``: the MSE, and its parts."""

    mse: FloatArray
    misalignment: FloatArray
    channel_knowledge: FloatArray
    noise: FloatArray
    channel_variation: FloatArray
    impairments: FloatArray
    offsets: FloatArray  # the oscillators' and the clocks' part of the impairments


class Hedge(NamedTuple):
    """A design that allows for drift aims short on purpose. That much of its misalignment is charged to the drift."""

    misalignment: ComplexArray  # against that shorter aim
    fading_share: FloatArray  # [trial]: the rest is the oscillators'


class ErrorBudget(NamedTuple):
    """A misalignment is a device's share in the estimate, less the wanted w/K, as ``[trial, device, subcarrier]``."""

    less_wanted: ComplexArray | None  # -w/K, where there are weights w
    expected_misalignment: ComplexArray  # with the designer's MMSE estimate of H
    true_misalignment: ComplexArray | None  # with a noiseless measurement in its place; None if there is no error
    undistorted_misalignment: ComplexArray | None  # with that of ideal front ends, where the pilots were distorted
    hedge: Hedge | None
    varies: BoolArray
    radios: Radios
    # Where nothing simpler tells the causes apart, the frames are sent again over the paths. The oscillators then stand
    # still at what the designer expected of them, which is a factor on each subcarrier.
    paths: Paths
    still_oscillators: ComplexArray | None


def prepare_budget(
    scene: Scene, known: ChannelEstimate, scheme: CoherentScheme, weights: FloatArray | None, dtype: np.dtype[Any]
) -> ErrorBudget:
    share, oscillators, hedge = 1 / scheme.precoder.shape[1], scene.sounding.of_radios, None
    wanted, expected = share if weights is None else share * weights[:, None], scheme.shares(known.mean)

    def misalignment(shares: ComplexArray) -> ComplexArray:
        return (shares - wanted).astype(dtype, order="C")

    def misalignment_with(response: ComplexArray) -> ComplexArray:
        if known.allowance is not None:
            undrifted, of_fading, of_oscillators, _ = known.allowance
            response = (response - undrifted) * (of_fading * of_oscillators)[..., None, None] + known.mean
        return misalignment(scheme.shares(response))

    if known.allowance is not None:
        *_, of_oscillators, unforeseen = known.allowance
        oscillators = None if oscillators is None else oscillators * of_oscillators[..., None]
        lost = np.abs(expected) * unforeseen
        by_oscillators = np.minimum(np.abs(expected) * (1 - np.abs(of_oscillators[..., None]) ** 2), lost)
        fading_share = 1 - by_oscillators.sum((1, 2)) / np.maximum(lost.sum((1, 2)), 1e-300)
        hedge = Hedge(misalignment(expected + wanted * unforeseen), fading_share * scene.uplink.varies)
    were_distorted = scene.radios.distort_uplink and scene.sounding.estimate is not None
    return ErrorBudget(
        None if weights is None else misalignment(np.zeros_like(scheme.precoder)),
        misalignment(expected),
        None if known.error_variance is None else misalignment_with(scene.sounding.noiseless),
        misalignment_with(scene.sounding.undistorted) if were_distorted else None,
        hedge,
        scene.uplink.varies,
        scene.radios,
        scene.uplink.paths,
        oscillators,
    )


def score_aircomp(
    sent: Transmission, received: UplinkReception, scheme: CoherentScheme, budget: ErrorBudget, ofdm: Numerology
) -> AirCompError:
    data, misalignment, radios = sent.data, budget.expected_misalignment, budget.radios

    def error_of(estimate: ComplexArray) -> FloatArray:
        return mean_square_error(data, budget.less_wanted, np.ascontiguousarray(estimate, data.dtype), ofdm)

    def with_received_noise(misalignment: ComplexArray) -> FloatArray:
        assert received.noise is not None
        return mean_square_error(data, misalignment, scheme.receive(received.noise), ofdm)

    def without_offsets(grid: ComplexArray) -> ComplexArray:
        grid = grid if budget.still_oscillators is None else precode(grid, budget.still_oscillators)
        assert received.noise is not None  # it is kept apart wherever the radios are imperfect
        return propagate(grid, budget.paths, ofdm) + received.noise

    measured = with_noise = with_variation = with_distortion = error_of(received.mean_estimate)
    aligned = with_csi_error = mean_square_error(data, misalignment, None, ofdm)
    if budget.true_misalignment is not None:
        misalignment = budget.true_misalignment
        with_csi_error = mean_square_error(data, misalignment, None, ofdm)
    if received.noise is not None:
        with_noise = np.where(budget.varies | radios.impair_uplink, with_received_noise(misalignment), measured)
    if radios.impair_uplink:
        with_variation = with_noise
        if budget.varies.any():
            varied = error_of(scheme.receive(without_offsets(sent.intended)))
            if budget.undistorted_misalignment is not None:  # what distorted pilots do to these frames is not variation
                varied += with_noise - with_received_noise(budget.undistorted_misalignment)
            with_variation = np.where(budget.varies, varied, with_noise)
    if radios.drift:
        with_distortion = with_variation
        if radios.distort_uplink:
            samples, adc = without_offsets(sent.radiated), radios.access_point_adc
            with_distortion = error_of(
                scheme.receive(quantise(samples, *(one[..., None] for one in adc)) if adc else samples)
            )
    for_fading = for_oscillators = np.zeros_like(aligned)
    if budget.hedge is not None:
        hedged = aligned - mean_square_error(data, budget.hedge.misalignment, None, ofdm)
        for_fading, for_oscillators = (
            hedged * budget.hedge.fading_share,
            hedged * (1 - budget.hedge.fading_share) * radios.drift,
        )
    return AirCompError(
        measured,
        aligned - for_fading - for_oscillators,
        with_csi_error - aligned,
        with_noise - with_csi_error,
        with_variation - with_noise + for_fading,
        measured - with_variation + for_oscillators,
        measured - with_distortion + for_oscillators,
    )
