"""Impossible input is refused by every command, and what is outside the model gets a warning that says by how much."""

import re
import warnings

import h5py
import numpy as np
import pytest
from reference import simulate

import linksim
from linksim import InputError, LinksimWarning, Numerology
from linksim._job.extensions import Extensions
from linksim._job.job import Job
from linksim._link.checks.validity import migration_findings

ONE = {"devices.positions_m": [[0, 0]], "devices.ring_radius_m": None}
TOO_NEAR = ONE | {"radar.antenna_gain_db": 20, "targets.0.position_m": [0.05, 0]}
FAST = ONE | {
    "ofdm": {"subcarriers": 256, "cyclic_prefix": 128, "spacing_hz": 8e6, "carrier_hz": 77e9, "symbols": 2048},
    "radar.noise_figure_db": 10,
    "uplink.gains_db": 20,
    "targets.0.position_m": [8, 0],
    "targets.0.velocity_mps": [-700, 0],
}
COMMANDS = {
    "budget": linksim.budget,
    "run": linksim.run,
    "design": linksim.design,
    "validate": linksim.validate,
    "calibrate": linksim.calibrate,
    "dataset_size": linksim.dataset_size,
    "dataset": lambda *arguments, **options: linksim.dataset(*arguments, "d.h5", **options),
    "export": lambda *arguments, **options: linksim.export(*arguments, "sigmf", **options),
    "sweep": lambda *arguments, **options: linksim.sweep(*arguments, over={"uplink.taps": [1, 2]}, **options),
}


def warnings_of(changes, scenario="paper", command=linksim.budget, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        said = command(scenario, changes=changes, **options).summary["warnings"]
    assert said == [str(warning.message) for warning in caught if warning.category is LinksimWarning]
    assert all(warning.filename == __file__ for warning in caught)
    return said


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_refuses_an_echo_stronger_than_what_was_sent(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="43 dB stronger than what was sent"):
        COMMANDS[command]("paper", changes=TOO_NEAR)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ofdm.carrier_hz": 5890}, r"^ofdm.carrier_hz.*wider than a carrier of 5890 Hz allows[^\n]*$"),
        ({"clutter": [{"position_m": [25.01, 0]}]}, r"clutter.0 is 0.01 m from device 0"),
        ({"radar.leakage_db": 70}, "70 dB stronger than it was sent"),
        ({"radar.direct_isolation_db": -100}, "a direct link"),
        ({"uplink.path_loss_exponent": 2, "uplink.access_point_m": [25.002, 0], "uplink.noise_dbm": -99}, "too near"),
        ({"draws.targets.0.position_m": {"low": [24.9, 0.01], "high": [25.1, 0.02]}}, r"In trial \d+: targets.0"),
    ],
)
def test_the_impossible_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        simulate(changes, trials=50)


def test_estimate_asks_too():
    grid = np.ones((4, 64), complex)
    with pytest.raises(InputError, match="wider than a carrier"):
        linksim.estimate(linksim.blocks.modulate(grid, Numerology(symbols=4)), grid, changes={"ofdm.carrier_hz": 5890})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"ofdm.carrier_hz": 20e6}, "wrong by 33% and 2.5 dB"),
        (ONE | {"targets.0.position_m": [1, 0]}, "5 dB stronger than that of an endless metal wall"),
        ({"targets.0.velocity_mps": [2000, 0]}, r"1.26 times the unambiguous ±1591 m/s, so it appears at -1181"),
        ({"radar.leakage_db": 0, "radar.interference": "none", "radar.noise_dbm": -130}, "122 dB more.*12 dB past"),
        (
            {"radar.leakage_db": 0, "radar.interference": "none", "radar.noise_dbm": -np.inf, "targets.rcs_m2": 1},
            "weakest echo",
        ),
        ({"uplink.noise_dbm": -150}, "SNR of 142 dB.*32 dB past.*single precision"),
        (FAST, r"crosses 3.67 range cells"),
    ],
)
def test_outside_the_model_is_a_warning_with_a_figure(changes, words):
    (said,) = (one for one in warnings_of(changes | {"design.bound": "none"}) if not one.startswith("The leakage"))
    assert re.search(words, said), said


@pytest.mark.parametrize("name", linksim.bundled_scenarios())
def test_the_bundled_scenarios_are_inside_the_model(name):
    assert Job.read(linksim.load_scenario(name), Extensions.of({})).findings == []
    if not linksim.load_scenario(name).track:
        assert warnings_of({}, name) == []


@pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
def test_the_dynamic_range_that_is_warned_of_is_where_rounding_shows():
    def ratio(snr_db, precision):
        changes = ONE | {"targets.0.position_m": [25, 0], "targets.0.velocity_mps": [0, 0], "precision": precision}
        summary = simulate(changes | {"radar.noise_dbm": -112.8 - snr_db}, trials=300).summary
        return summary["sensing"][0]["velocity"]["ratio"], bool(summary["warnings"])

    (inside, quiet), (outside, warned), (double, calm) = (
        ratio(108, "single"),
        ratio(130, "single"),
        ratio(130, "double"),
    )
    assert (quiet, warned, calm) == (False, True, False)
    assert inside == pytest.approx(double, rel=0.1) and outside > 3 * double


@pytest.mark.parametrize("cells", [0.8, 1.7, 3.8, 9])
def test_the_cost_of_migration_is_that_of_a_moving_echo(cells):
    ofdm = Numerology(256, 32, 512, 2e6, 77e9)
    speed_mps = cells * ofdm.range_cell_m / (ofdm.symbols * ofdm.symbol_period_s)
    (finding,) = migration_findings(np.full((1, 1, 1), speed_mps), ofdm)
    moving = np.exp(2j * np.pi * np.outer(np.linspace(-0.5, 0.5, ofdm.symbols) * cells, ofdm.indices) / 256).mean(0)
    profile = np.abs(np.fft.fft(moving, 256 * 100)) / 256
    assert float(re.search(r"lose ([\d.]+) dB", finding.message)[1]) == pytest.approx(
        -20 * np.log10(profile.max()), abs=0.1
    )
    said = re.search(r"about ([\d.]+) m", finding.message)
    offset_cells = abs(np.fft.fftfreq(profile.size)[profile.argmax()]) * 256
    assert (float(said[1]) / ofdm.range_cell_m if said else 0) == pytest.approx(offset_cells, abs=0.15)


def test_errors_that_leave_out_migration_meet_no_limit():
    with pytest.warns(LinksimWarning, match="range cells"):
        summary = simulate(FAST, trials=5).summary
    (view,) = summary["sensing"]
    assert view["range"]["mse"]["high"] < 1e-3 * view["range"]["limit"]
    assert (view["range"]["status"], summary["verdict"]["status"]) == ("undecided", "undecided")


@pytest.mark.long
def test_a_rare_draw_after_the_first_trials_is_reported_too(tmp_path):
    changes = {"draws.targets.0.velocity_mps": {"distribution": "normal", "mean": 0, "std": 450}, "ofdm.symbols": 4}
    changes |= {"design.bound": "none", "devices.count": 1}
    assert not warnings_of(changes)
    (said,) = warnings_of(changes, command=linksim.run, trials=6000, out=tmp_path, workers=1)
    stored = linksim.load(tmp_path)
    assert said.startswith(f"In trial {np.abs(stored['velocity_mps']).argmax()}:")
    assert stored.summary["warnings"] == [said]


def test_a_stored_run_that_would_now_be_refused_still_opens_and_says_why(tmp_path):
    path = simulate(ONE | {"targets.0.position_m": [20, 0]}, trials=2, out=tmp_path).path
    with h5py.File(path, "r+") as file:
        file.attrs["scenario"] = linksim.load_scenario(path, TOO_NEAR).to_toml()
        file.attrs["input_facts"] = "{}"
    result = linksim.load(path)
    assert "stronger than what was sent" in result.summary["warnings"][0]
    assert result.plot_range_doppler().images
