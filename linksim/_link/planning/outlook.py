"""The errors that the designer expects, from what it knows."""

from typing import NamedTuple

from linksim._aircomp.schemes.prediction import predicted_mse
from linksim._base.arrays import Array, FloatArray
from linksim._design.problem import Transceivers
from linksim._link.channels.scene import Knowledge
from linksim._waveform.numerology import Numerology


class Predictions(NamedTuple):
    aircomp_mse: FloatArray  # [trial]
    aircomp_mse_white: FloatArray | None  # the same for independent data, where the data are not


def predict(
    design: Transceivers, knowledge: Knowledge, covariance: Array | None, weights: FloatArray | None, ofdm: Numerology
) -> Predictions:
    """``covariance`` is that of users' own data."""
    uplink = knowledge.uplink

    def aircomp_mse(covariance: Array | None) -> FloatArray:
        arrays = uplink.mmse_estimate, design.precoder, design.aggregator, uplink.noise_mw
        return predicted_mse(
            *arrays, ofdm, response_error_variance=uplink.error_variance, covariance=covariance, weights=weights
        )

    return Predictions(aircomp_mse(covariance), None if covariance is None else aircomp_mse(None))
