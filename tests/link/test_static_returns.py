"""What the budget and the design say of leakage, clutter, nulls and a broadcast, against what a run measures."""

import numpy as np
import pytest
from reference import complex_normal, over_bound, simulate

import linksim
from linksim import blocks
from linksim._link.checks.static_returns import _distortions
from linksim._scenario.trial_values import TrialValues

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning", "error::RuntimeWarning")
FAST = {"targets.0.velocity_mps": [150, 220], "radar.clutter_removal": True}
MOVING = {"devices.velocities_mps": [[0, 80]] * 5, "clutter": [{"position_m": [0, 60], "rcs_m2": 3e3}]}


def warnings_of(changes, command=linksim.budget):
    return " ".join(command("paper", changes=changes, trials=1, workers=1).summary["warnings"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"radar.leakage_db": -80}, "Set radar.clutter_removal = true"),
        ({"clutter": [{}]}, "clutter at device 1 is 16 dB above its weakest echo"),
        (FAST | MOVING, "since the device moves"),
        (FAST | {"radar.leakage_db": -40, "impairments.adc_bits": 8}, "the converter has a range of 41 dB"),
        (FAST | {"radar.leakage_db": -60, "impairments.amplifier_backoff_db": 6}, "impairments.amplifier_backoff_db"),
        (FAST | {"radar.leakage_db": -60, "impairments.iq_phase_deg": 3}, "IQ imbalance"),
    ],
)
def test_what_ruins_a_run_is_warned_of_beforehand(changes, words):
    assert words in warnings_of(changes) and words in warnings_of(changes, linksim.design)
    assert over_bound(simulate(changes, trials=20), "range").mean() > 5


@pytest.mark.parametrize(
    "changes",
    [
        {"radar.leakage_db": -140},
        FAST | {"radar.leakage_db": -40},
        FAST | {"clutter": [{"rcs_m2": 30}], "radar.interference": "none", "impairments.adc_bits": 10},
    ],
)
def test_what_does_no_harm_is_not(changes):
    assert not warnings_of(changes) and over_bound(simulate(changes, trials=40), "range").mean() < 1.4


def test_the_budget_shows_the_levels_and_leakage_past_any_converter():
    result = linksim.budget("paper", changes=FAST | {"radar.leakage_db": -5})
    shown, echo = result.summary["link_budget"]["static_returns"][0], result.summary["link_budget"]["echoes"][0]
    assert shown["leakage_dbm"] == pytest.approx(5) and shown["over_noise_db"] == pytest.approx(120 - 10 * np.log10(64))
    assert shown["leakage_over_echo_db"] == pytest.approx(shown["over_noise_db"] - echo["snr_db"])
    assert "puts 5 dBm into the receiver" in result.summary["warnings"][0] and "Leakage and clutter" in repr(result)


@pytest.mark.parametrize(
    ("faults", "through"),
    [
        ({"adc_bits": 6}, lambda x: blocks.quantise(x, 6, 10**1.2)),
        ({"adc_bits": 14, "adc_backoff_db": 9}, lambda x: blocks.quantise(x, 14, 10**0.9)),
        ({"amplifier_backoff_db": 5}, lambda x: blocks.rapp_amplifier(x, 10**0.5, 2)),
    ],
)
def test_a_faults_range_is_what_its_samples_show(rng, faults, through):
    output = through(samples := complex_normal(rng, 10**6))
    left = output - samples * np.vdot(samples, output) / np.vdot(samples, samples)
    ((_, share),) = _distortions(TrialValues(linksim.load_scenario({"impairments": faults})))
    assert share.mean() == pytest.approx(np.mean(np.abs(left) ** 2), rel=0.08)


@pytest.mark.parametrize("antennas", [3, 8])
def test_the_budget_of_an_array_allows_for_its_nulls(antennas):
    changes = {
        "radar.antennas": antennas,
        "radar.direct_isolation_db": 0,
        "design.method": "epa",
        "targets.0.swerling": 0,
    }
    budget = linksim.budget("paper", changes=changes).summary["link_budget"]["echoes"]
    bounds = np.median(linksim.design("paper", changes=changes, trials=30)["velocity_crlb_m2s2"][..., 0], 0)
    assert np.abs(np.log([one["flat_velocity_crlb_m2s2"] for one in budget] / bounds)).max() < np.log(3)


def test_a_broadcast_over_a_weak_uplink_gets_a_warning():
    broadcast = {"radar.cancellation": "broadcast"}
    assert not warnings_of(broadcast) and "rests on a weak uplink" in warnings_of(broadcast | {"uplink.noise_dbm": -5})
