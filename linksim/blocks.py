"""The link's blocks, each usable alone on plain arrays, in the order that a signal meets them.

Powers are linear and in mW, and amplitudes are in √mW. Subcarrier axes are centred and ascending. A shape such as
``[..., symbol, subcarrier]`` allows any leading axes, and a waveform keeps the precision that it came in. Input that
makes no sense raises ``InputError`` or gives NaN.

"The paper" is B. Dong, B. Cao and Q. Zhang, "Integrated Sensing, Communication, and Computation Over-the-Air in OFDM
Systems", arXiv:2503.05241.
"""

from linksim._aircomp.schemes.aggregation import aggregate, measured_mse
from linksim._aircomp.schemes.prediction import predicted_mse
from linksim._channel.models.fading import TapProfile, draw_fading, standard_profile, uniform_profile
from linksim._channel.models.measured import fit_paths
from linksim._channel.paths import Paths, frequency_response
from linksim._channel.propagation.arrivals import propagate
from linksim._channel.radios.front_end import iq_imbalance, quantise, rapp_amplifier
from linksim._design.aggregator import best_aggregator
from linksim._design.methods import design_transceivers
from linksim._design.problem import DesignProblem, SensingLimits, Transceivers
from linksim._sensing.fusion.blocks import fuse_views, fusion_crlb
from linksim._sensing.matching import score_detections
from linksim._sensing.model.periodogram import map_axes, range_doppler_map
from linksim._sensing.receivers.scene.detection import find_targets
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._sensing.receivers.single.estimator import estimate_target, matched_estimate
from linksim._sensing.theory.bounds import paper_crlbs, range_crlb_m2, velocity_crlb_m2s2
from linksim._sensing.theory.cfar import detection_probability
from linksim._sensing.theory.joint_bound import joint_crlbs
from linksim._waveform.numerology import Numerology
from linksim._waveform.ofdm import demodulate, modulate, precode
from linksim._waveform.qam import qam_constellation

__all__ = [  # noqa: RUF022
    "Numerology", "qam_constellation", "precode", "modulate", "demodulate",
    "DesignProblem", "SensingLimits", "Transceivers", "design_transceivers", "best_aggregator",
    "Paths", "TapProfile", "uniform_profile", "standard_profile", "draw_fading", "fit_paths",
    "frequency_response", "propagate", "rapp_amplifier", "iq_imbalance", "quantise",
    "aggregate", "measured_mse", "predicted_mse",
    "estimate_target", "matched_estimate", "ReceiverSettings", "find_targets", "range_doppler_map", "map_axes",
    "range_crlb_m2", "velocity_crlb_m2s2", "paper_crlbs", "joint_crlbs", "detection_probability",
    "score_detections", "fuse_views", "fusion_crlb",
]  # fmt: skip
