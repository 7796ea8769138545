"""The objects that stand for a scenario's choices. Whoever needs to know of a choice asks its object."""

from linksim._aircomp.schemes.beam import Beam
from linksim._aircomp.schemes.coherent import CoherentScheme
from linksim._aircomp.schemes.scheme import Scheme
from linksim._design.problem import Solution
from linksim._scenario.scenario import Scenario, false_alarm_rate
from linksim._sensing.receivers.choice import choose_receiver
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.receivers.settings import ReceiverSettings
from linksim._waveform.numerology import Numerology


def receiver_for(scenario: Scenario) -> Receiver:
    radar, rate = scenario.radar, false_alarm_rate(scenario)
    settings = ReceiverSettings(
        rate, radar.window, radar.clutter_removal, radar.max_range_m, radar.max_targets, radar.estimator != "matched"
    )
    # A broadcast is of use only against interference. The cooperative receiver does not know that there is none.
    idle = scenario.device_count == 1 or (radar.cancellation == "broadcast" and radar.interference == "none")
    return choose_receiver(scenario.numerology, settings, radar.antennas, "none" if idle else radar.cancellation)


def scheme_for(design: Solution, ofdm: Numerology) -> Scheme:
    return CoherentScheme(design.precoder, design.aggregator, Beam.of(design.aggregator), ofdm)
