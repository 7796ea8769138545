import json
import tomllib

import numpy as np
import pytest
from command import linksim_command
from hall import hall
from reference import assert_mean, simulate

import linksim
from linksim import InputError, LinksimWarning
from linksim._aircomp.schemes.prediction import unfaded_mse
from linksim._link.link import Link
from linksim.blocks import DesignProblem, Numerology, design_transceivers

FIGURES = {"uplink.noise_figure_db": 5, "radar.noise_figure_db": 7}


def test_a_noise_figure_gives_thermal_noise_that_follows_the_spacing():
    scenario = linksim.load_scenario("paper", {"radar.noise_figure_db": 7})
    assert scenario.radar.noise_dbm == pytest.approx(-115.04, abs=0.005)
    assert linksim.load_scenario(tomllib.loads(scenario.to_toml())) == scenario
    assert linksim.load_scenario(scenario.model_dump(exclude_none=True)) == scenario
    narrow, wide = (
        linksim.budget(hall(FIGURES | {"ofdm.spacing_hz": hz})).summary["link_budget"] for hz in (15e3, 960e3)
    )
    for part in ("uplink", "echoes"):
        assert narrow[part][0]["snr_db"] - wide[part][0]["snr_db"] == pytest.approx(18.06, abs=0.005)


def test_the_samples_have_the_noise_of_each_trials_figure_and_spacing():
    draws = {"radar.noise_figure_db": {"low": 0, "high": 20}, "uplink.noise_figure_db": {"low": 0, "high": 20}}
    draws["ofdm.spacing_hz"] = {"distribution": "choice", "values": [60e3, 240e3]}
    result = simulate({"draws": draws, "devices.power_dbm": -200}, trials=12, save="samples")
    for section in ("radar", "uplink"):
        thermal_mw = 1.380649e-20 * 290 * result["drawn_ofdm_spacing_hz"]
        power_mw = (np.abs(result[f"{section}_samples"].astype(complex)) ** 2).reshape(12, -1)
        assert_mean(power_mw / (thermal_mw * 10 ** (result[f"drawn_{section}_noise_figure_db"] / 10))[:, None], 1)


def test_the_two_ways_to_give_a_noise_replace_each_other_and_cannot_both_be_written():
    assert linksim.load_scenario("factory-hall", {"radar.noise_dbm": -100}).radar.noise_dbm == -100
    assert "radar.noise_dbm" not in linksim.load_scenario("random-geometry", {"radar.noise_figure_db": 3}).draws
    with pytest.raises(InputError, match="both set the noise"):
        linksim.load_scenario({"radar": {"noise_dbm": -100, "noise_figure_db": 7}})


@pytest.mark.parametrize(
    ("scenario", "changes", "words"),
    [
        ({"ofdm": {"spacing_hz": 30e3}}, {}, "radar.noise_dbm is still -115.*7.2 dB less"),
        ("paper", {"uplink.path_loss_exponent": 2}, "uplink.noise_dbm is still -20"),
        ("paper", {"uplink.gains_db": -80}, "uplink.noise_dbm is still -20"),
        (hall(), {"ofdm.spacing_hz": 60e3}, "uplink.noise_dbm and radar.noise_dbm stayed the same"),
    ],
)
def test_a_noise_meant_for_another_link_gets_a_warning(scenario, changes, words):
    with pytest.warns(LinksimWarning, match=words):
        linksim.budget(scenario, changes=changes)
    assert not linksim.budget(scenario, changes=changes | FIGURES | {"precision": "double"}).summary["warnings"]


def test_a_sweep_over_the_spacing_warns_once_without_noise_figures():
    over = {"ofdm.spacing_hz": [15e3, 30e3, 60e3]}
    with pytest.warns(LinksimWarning, match="stayed the same"):
        assert len(linksim.sweep(hall(), over=over, trials=1, workers=1).summary["warnings"]) == 1
    assert not linksim.sweep(hall(FIGURES), over=over, trials=1, workers=1).summary["warnings"]


def test_the_frames_figures_are_the_textbook_ones_and_nothing_is_simulated(monkeypatch):
    monkeypatch.delattr(Link, "set_up")
    budget, c = linksim.budget("factory-hall").summary["link_budget"], 299792458
    period_s = (612 + 44) / (612 * 30e3)
    expected = {
        "range_resolution_m": c / (2 * 612 * 30e3),
        "velocity_resolution_mps": c / (2 * 3.5e9 * 56 * period_s),
        "unambiguous_range_m": c / (2 * 30e3),
        "unambiguous_velocity_mps": c / (4 * 3.5e9 * period_s),
        "prefix_range_m": c * 44 / (2 * 612 * 30e3),
    }
    assert {name: budget[name] for name in expected} == pytest.approx(expected)
    loss_db = 20 * np.log10(4 * np.pi * 3.5e9 / c) + 21.5 * np.log10(np.linalg.norm([25, 15, 5]))
    assert budget["uplink"][0]["gain_db"] == pytest.approx(-loss_db)


def test_the_levels_are_those_of_simulated_samples_at_equal_power():
    changes = {"radar.direct_isolation_db": 30, "devices.power_dbm": [4, 7, 10, 13, 16], "radar.echo_paths": 1}
    changes |= {"ofdm.symbols": 8, "uplink.gains_db": [0, 3, -3, 1, 0], "clutter": [{}]}
    result = simulate(changes, trials=400, save="grids,design")
    budget = result.summary["link_budget"]
    assert budget == linksim.budget(result.scenario).summary["link_budget"]
    for k, (uplink, echo) in enumerate(zip(budget["uplink"], budget["echoes"], strict=True)):
        assert echo["snr_db"] == pytest.approx(result["echo_snr_db"][:, k].mean())
        assert_mean(
            result["radar_disturbance_mw"][:, k].mean(-1) / 10**-11.5, 10 ** ((echo["snr_db"] - echo["sinr_db"]) / 10)
        )
        heard = np.abs(result["uplink_response"][:, k] * result["precoder"][:, k]) ** 2
        assert_mean(heard.mean(-1) / 0.01, 10 ** (uplink["snr_db"] / 10))


def test_the_reachable_errors_are_the_runs_bounds_and_the_edge_of_refusal():
    changes = {"radar.interference": "echoes", "radar.clutter_removal": True, "ofdm.null_subcarriers": [-32, 0]}
    result = simulate(changes, trials=1)
    for name in ("range_crlb_m2", "velocity_crlb_m2s2"):
        flat = [echo[f"flat_{name}"] for echo in result.summary["link_budget"]["echoes"]]
        np.testing.assert_allclose(flat, result[name].ravel(), rtol=1e-6)
    best = linksim.budget("paper").summary["link_budget"]["echoes"][0]["best_range_crlb_m2"]
    assert not linksim.budget("paper", changes={"design.max_range_mse_m2": 1.01 * best}).summary["warnings"]
    with pytest.warns(LinksimWarning, match="A run would be refused"):
        linksim.budget("paper", changes={"design.max_range_mse_m2": 0.99 * best})


def test_the_unfaded_aircomp_mse_is_the_designers_optimum(rng):
    gain = rng.exponential(size=(20, 6)) ** 3 * (rng.random((20, 6)) > 0.1)
    design = design_transceivers(DesignProblem(Numerology(1, 0), np.sqrt(gain)[..., None], np.ones(6), 0.1))
    np.testing.assert_allclose(unfaded_mse(gain, np.full(1, 0.1)), design.lower_bound, rtol=1e-5)
    assert unfaded_mse(np.array([[1.0, 2.0]]), np.zeros(1)) == pytest.approx(0, abs=1e-20)


def test_the_command_prints_the_tables_that_a_report_has(tmp_path):
    printed = linksim_command("budget", "random-geometry", cwd=tmp_path).stdout
    assert not list(tmp_path.iterdir())
    summary = json.loads(linksim_command("budget", "random-geometry", "--json", cwd=tmp_path).stdout)
    linksim.run("random-geometry", tmp_path, trials=100, workers=1)
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in (
        "Unambiguous speed",
        "median over the first 100",
        f"{summary['link_budget']['echoes'][2]['sinr_db']:.1f}",
    ):
        assert text in printed and text in page
