"""The error budget, the cures that a verdict names, and the offset that a frame can bear."""

import numpy as np
import pytest

import linksim

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
LINK = {"design.bound": "none", "radar.interference": "none", "uplink.pilot_symbols": 2, "design.max_aircomp_mse": 0.03}
PPM, BEACON = {"impairments.oscillator_ppm": 2}, {"impairments.oscillator_ppm": 2, "uplink.beacon_symbols": 16}
AGED = {"uplink.doppler_hz": 100, "uplink.csi_age_s": 1e-3}


def run(changes, trials=40):
    return linksim.run("paper", changes=LINK | changes, trials=trials, workers=1)


@pytest.mark.parametrize(
    ("fault", "source", "cure"),
    [
        (PPM, "the carrier offsets", {"uplink.beacon_symbols": 16}),
        (PPM | {"uplink.beacon_symbols": 3}, "that the beacon leaves", {"uplink.beacon_power_dbm": 30}),
        (BEACON | {"impairments.oscillator_ppm": 14}, "that the beacon leaves", {"impairments.oscillator_ppm": 10}),
        ({"impairments.phase_noise_linewidth_hz": 200}, "phase noise", {"impairments.phase_noise_linewidth_hz": 1}),
        (
            {"uplink.pilot_symbols": 0, "impairments.timing_offset_s": 1e-7},
            "the clock offsets",
            {"uplink.pilot_symbols": 2},
        ),
        (
            BEACON | {"uplink.taps": 17, "uplink.noise_dbm": -50, "design.max_aircomp_mse": 1e-4},
            "the clocks as the beacon sets them",
            {"ofdm.cyclic_prefix": 24},
        ),
        ({"uplink.pilot_symbols": 1}, "the channel estimate", {"uplink.pilot_symbols": 2}),
        (AGED | {"uplink.doppler_hz": 60}, "ageing", {"uplink.csi_age_s": 0, "ofdm.symbols": 8}),
        ({"impairments.iq_phase_deg": 40}, "the radios' impairments", {"impairments.iq_phase_deg": 1}),
    ],
)
def test_a_failing_verdict_names_the_source_and_a_key_that_cures_it(fault, source, cure):
    failed = run(fault).summary
    reason = failed["aircomp"]["limit_reason"]
    assert failed["aircomp"]["status"] == "missed" and reason in failed["verdict"]["reasons"]
    assert source in reason and all(key in reason for key in cure)
    assert run(fault | cure).summary["aircomp"]["status"] == "met"


def test_a_prediction_that_misses_the_ageing_names_the_allowance():
    verdict = run(AGED | {"design.max_aircomp_mse": None, "uplink.csi_age_s": 3e-4}).summary["verdict"]
    assert verdict["status"] == "missed" and "design.allow_for_drift = true" in " ".join(verdict["reasons"])


def test_each_part_of_the_budget_is_what_its_fault_adds():
    faults = {
        "offsets": {"impairments.oscillator_ppm": 0.03},
        "channel_variation": {"uplink.doppler_hz": 100},
        "distortion": {"impairments.iq_phase_deg": 10},
    }
    base = {"uplink.noise_dbm": -30}
    result = run(base | {key: value for fault in faults.values() for key, value in fault.items()}, 150)
    aircomp, none = result.summary["aircomp"], run(base, 150)["aircomp_mse"].mean()
    assert sum(aircomp["budget"].values()) == pytest.approx(aircomp["mse"]["value"])
    parts = aircomp["budget"] | {"offsets": aircomp["from_offsets"]}
    parts["distortion"] = parts["impairments"] - parts["offsets"]
    for name, fault in faults.items():
        added = run(base | fault, 150)["aircomp_mse"].mean() - none
        assert parts[name] == pytest.approx(added, rel=0.1), name
    assert all(f"From {row}" in str(result) for row in ("offsets", "channel knowledge", "channel variation (ageing)"))


@pytest.mark.parametrize(
    ("fault", "part"), [({"impairments.oscillator_ppm": 0.2}, "impairments"), (AGED, "channel_variation")]
)
def test_what_a_design_gives_up_to_drift_is_charged_to_that_drift(fault, part):
    quiet = {"uplink.noise_dbm": -40}
    aircomp = run(quiet | fault | {"design.allow_for_drift": True}).summary["aircomp"]
    assert sum(aircomp["budget"].values()) == pytest.approx(aircomp["mse"]["value"])
    assert aircomp["budget"][part] == pytest.approx(aircomp["mse"]["value"] - run(quiet)["aircomp_mse"].mean(), rel=0.1)


def test_the_bearable_offset_adds_a_tenth_of_the_limit():
    quiet = {"uplink.noise_dbm": -50, "uplink.csi_age_s": 2e-4}
    budget = linksim.budget("paper", changes=LINK | quiet)
    figures = budget.summary["link_budget"]
    result = run(quiet | {"impairments.oscillator_ppm": figures["bearable_oscillator_ppm"]}, 300)
    assert result.summary["aircomp"]["from_offsets"] == pytest.approx(0.003, rel=0.1)
    assert np.sqrt(np.mean(result["residual_cfo_hz"] ** 2)) == pytest.approx(figures["bearable_cfo_hz"], rel=0.05)
    assert "Carrier offset that the frame can bear" in str(budget)


def test_the_budget_foretells_the_offset_that_a_beacon_leaves():
    unfaded = BEACON | {"uplink.model": "rician", "uplink.k_factor_db": 30, "ofdm.symbols": 4}
    expected = linksim.budget("paper", changes=LINK | unfaded).summary["link_budget"]["uplink"][0]["residual_cfo_hz"]
    assert run(unfaded, 300).summary["aircomp"]["residual_cfo"]["rms_hz"] == pytest.approx(expected, rel=0.06)


def test_a_stored_run_and_a_sweep_keep_the_offsets(tmp_path):
    result = linksim.run("paper", tmp_path / "run", changes=LINK | BEACON, trials=5, workers=1)
    assert linksim.load(tmp_path / "run").summary["aircomp"] == result.summary["aircomp"]
    sweep = linksim.sweep("paper", over={"uplink.beacon_symbols": [0, 16]}, changes=LINK | PPM, trials=5, workers=1)
    assert sweep["aircomp_mse_offsets"][1] == pytest.approx(result.summary["aircomp"]["from_offsets"])
    assert sweep["residual_cfo_rms_hz"][0] > 100 * sweep["residual_cfo_rms_hz"][1]


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("vehicular", {"design.allow_for_drift": True}),
        ("impaired-radio", {"design.max_aircomp_mse": 0.045, "design.max_range_mse_m2": 0.02}),
    ],
)
def test_the_bundled_failures_are_delivered_with_the_settings_that_their_files_name(name, settings):
    assert linksim.run(name, trials=400).summary["verdict"]["status"] == "missed"
    assert linksim.run(name, changes=settings, trials=400).summary["verdict"]["status"] == "met"
