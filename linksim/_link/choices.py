"""The objects that stand for a scenario's choices. Whoever needs to know of a choice asks its object."""

from dataclasses import replace

from linksim._scenario.scenario import Scenario, false_alarm_rate
from linksim._sensing.receivers.choice import choose_receiver
from linksim._sensing.receivers.receiver import Receiver
from linksim._sensing.receivers.settings import ReceiverSettings


def receiver_for(scenario: Scenario) -> Receiver:
    radar, rate = scenario.radar, false_alarm_rate(scenario)
    settings = ReceiverSettings(
        rate, radar.window, radar.clutter_removal, radar.max_range_m, radar.max_targets, radar.estimator != "matched"
    )
    # A broadcast is of use only against interference. The cooperative receiver does not know that there is none.
    idle = scenario.device_count == 1 or (radar.cancellation == "broadcast" and radar.interference == "none")
    receiver = choose_receiver(scenario.numerology, settings, radar.line, "none" if idle else radar.cancellation)
    return replace(receiver, measures_disturbance=radar.disturbance == "estimated" and radar.antennas == 1)
