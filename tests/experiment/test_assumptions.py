"""A result says which idealisations it rests on, and no longer names one that is lifted."""

import re

import pytest

import linksim
from linksim._scenario.keys import schema_key, schema_keys

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")


def assumed(changes):
    return " ".join(linksim.design("paper", changes=changes, trials=1, workers=1).summary["assumptions"])


@pytest.mark.parametrize(
    ("key", "changes"),
    [
        ("radar.direct_isolation_db", {"radar.direct_isolation_db": 0, "design.method": "epa"}),
        ("radar.direct_isolation_db", {"devices.count": 1}),
        ("radar.leakage_db", {"radar.leakage_db": -150}),
        ("impairments.oscillator_ppm", {"impairments.cfo_hz": 5}),
        ("impairments.adc_bits", {"impairments.adc_bits": 12}),
        ("impairments.phase_noise", {"draws": {"impairments.phase_noise_linewidth_hz": {"low": 0, "high": 1}}}),
        ("uplink.pilot_symbols", {"uplink.pilot_symbols": 1}),
        ("uplink.pilot_symbols", {"uplink.csi_error_db": 0}),
        ("uplink.doppler_hz", {"uplink.doppler_hz": 10}),
        ("uplink.doppler_hz", {"devices.velocities_mps": [[1, 0]] * 5}),
        ("radar.echo_paths", {"radar.echo_paths": 2}),
        ("targets.N.swerling", {"targets.0.swerling": 1}),
        ("design.bound", {"design.bound": "none"}),
        ("design.bound", {"design.method": "epa"}),
        ("radar.disturbance", {"radar.disturbance": "estimated"}),
        ("radar.disturbance", {"radar.antennas": 2}),
        ("No clutter", {"clutter": [{}]}),
    ],
)
def test_one_that_is_lifted_is_not_listed(key, changes):
    assert key in assumed({}) and key not in assumed(changes)


def test_those_that_a_choice_brings_are_listed_with_keys_that_exist():
    changes = {
        "clutter": [{}],
        "radar.antennas": 2,
        "radar.cancellation": "cooperative",
        "radar.interference": "echoes",
    }
    changes |= {"targets.0.position_m": [0, 0, -2], "targets.0.height_known": True, "design.method": "epa"}
    text = assumed(changes)
    assert all(
        name in text
        for name in ("Static clutter", "Perfect arrays", "free downlink", "Perfect isolation", "Known heights")
    )
    keys = re.findall(r"[a-z]+(?:\.N)?\.[a-z_]{4,}", text + assumed({}))
    assert len(keys) > 20 and all(
        schema_key(key.replace(".N.", ".0.")) in schema_keys(linksim.Scenario) for key in keys
    )


def test_they_stand_under_the_headline_everywhere_and_are_no_warnings(tmp_path):
    result = linksim.run("paper", tmp_path, trials=2, workers=1)
    page, (headline, short, *_) = (tmp_path / "report.html").read_text("utf-8"), repr(result).splitlines()
    assert headline == result.summary["verdict"]["headline"] and not result.summary["warnings"]
    assert short.startswith("It assumes 60 dB of isolation (radar.direct_isolation_db), no leakage (radar.leakage_db)")
    assert page.index("Ideal radios: they have no") < page.index("Range error")
    assert linksim.load(tmp_path).summary["assumptions"] == result.summary["assumptions"]


def test_own_values_are_not_called_independent_and_a_sweep_lists_what_all_points_share(rng):
    air = linksim.AirComp("paper")
    air.compute(rng.normal(size=(5, 100)), sense=True)
    assert "devices.data" not in " ".join(air.report().summary["assumptions"])
    shared = " ".join(
        linksim.sweep("paper", over={"uplink.pilot_symbols": [0, 1]}, trials=2, workers=1).summary["assumptions"]
    )
    assert "Ideal radios" in shared and "uplink.pilot_symbols" not in shared
