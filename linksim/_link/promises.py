"""What a design promises before any sample is sent: its predicted error and its bounds."""

from dataclasses import dataclass

from linksim._aircomp.prediction import predicted_mse
from linksim._base.arrays import Array, FloatArray
from linksim._design.problem import Transceivers
from linksim._link.radar_scene import RadarState
from linksim._link.uplink import UplinkState
from linksim._link.yardsticks import Illumination
from linksim._waveform.numerology import Numerology


@dataclass(frozen=True)
class Plan:
    """A batch's channels, and the design made for them."""

    uplink: UplinkState
    radar: RadarState
    design: Transceivers
    light: Illumination


def design_variables(plan: Plan, noise_mw: float, covariance: Array | None, ofdm: Numerology) -> dict[str, Array]:
    """The channels, the transceivers and the predicted AirComp error. ``covariance`` is that of users' own data."""
    uplink, design = plan.uplink, plan.design

    def predicted(covariance: Array | None) -> FloatArray:
        arrays = uplink.believed, design.precoder, design.aggregator
        return predicted_mse(
            *arrays, noise_mw, ofdm, response_error_variance=uplink.error_variance, covariance=covariance
        )

    variables = {
        "uplink_response": uplink.response,
        "uplink_response_estimate": None if uplink.error_variance is None else uplink.estimate,
        "precoder": design.precoder,
        "aggregator": design.aggregator,
        "radar_disturbance_mw": plan.light.disturbance_mw,
        "feasible": design.feasible,
        "aircomp_mse_predicted": predicted(covariance),
        "aircomp_mse_predicted_white": None if covariance is None else predicted(None),
        "aircomp_mse_lower_bound": design.lower_bound,
        "power_dual": design.dual,
        "range_dual": design.range_dual,
    }
    return {name: values for name, values in variables.items() if values is not None}
