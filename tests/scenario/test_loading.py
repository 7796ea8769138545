import numpy as np
import pytest
from reference import assert_mean

import linksim
from linksim import InputError, load_scenario

TEXT = '# µs and m²\nseed = 7\n[uplink]\nnoise_dbm = -inf\nfile = "h.npy"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    scenario = load_scenario(tmp_path / "s.toml")
    assert (scenario.seed, scenario.uplink.noise_dbm) == (7, -np.inf)
    assert (scenario.uplink.model, scenario.uplink.file) == ("file", str(tmp_path / "h.npy"))


@pytest.mark.parametrize("name", linksim.bundled_scenarios())
def test_resolved_toml_gives_the_same_scenario(tmp_path, name):
    scenario = load_scenario(name)
    (tmp_path / "s.toml").write_text(scenario.to_toml(), "utf-8")
    assert load_scenario(tmp_path / "s.toml") == scenario


def test_dotted_keys():
    changes = {
        "targets[0].position_m.1": 3,
        "targets.rcs_m2": np.float64(2),
        "radar.false_alarm_rate": None,
        "devices.count": 3,
    }
    scenario = load_scenario("street", changes)
    assert scenario.targets[0].position_m == (-10, 3)
    assert [target.rcs_m2 for target in scenario.targets] == [2, 2, 2]
    assert (scenario.radar.false_alarm_rate, scenario.device_count) == (None, 3)
    assert scenario.replace({"devices.positions_m": [[1, 2]]}).device_count == 1


def test_setting_a_drawn_key_fixes_it():
    assert "radar.noise_dbm" not in load_scenario("random-geometry", {"radar.noise_dbm": -100}).draws


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"uplink.noise_db": 1}, r"uplink.noise_db: unknown key. Did you mean uplink.noise_dbm\?"),
        ({"power_dbm": 1}, r"Did you mean devices.power_dbm\?"),
        ({"radar": {"estimater": "ml"}}, r"radar.estimater: unknown key. Did you mean radar.estimator\?"),
        ({"targets": [{"rcs": 1}]}, r"targets.0.rcs: unknown key. Did you mean targets.rcs_m2\?"),
        ({"design.method": "two_phase"}, r"design.method: .*Did you mean two-phase\?"),
        ({"radar.noise_dbm": np.nan}, "radar.noise_dbm: .*NaN"),
        ({"radar.noise_dbm": np.inf}, "radar.noise_dbm: "),
        ({"devices.power_dbm": [1, 2, np.nan, 4, 5]}, "devices.power_dbm.2: .*NaN"),
        ({"devices.power_dbm": "ten"}, "devices.power_dbm: must be a number"),
        ({"devices.power_dbm": True}, "devices.power_dbm: must be a number"),
        ({"devices.power_dbm": 1e4}, "devices.power_dbm: must be at most 200"),
        ({"devices.power_dbm": [1, 2]}, "devices.power_dbm: 2 values for 5 devices"),
        ({"impairments.adc_bits": 0}, "impairments.adc_bits: must be at least 1"),
        ({"design.max_range_mse_m2": 0}, "design.max_range_mse_m2: must be above 0"),
        ({"devices.positions_m": [[1, 2, 3, 4]]}, "devices.positions_m.0: must have 2 or 3"),
        ({"devices.positions_m": [[0, 0], [5, 5]]}, "targets.0.position_m is on device 0"),
        ({"devices.positions_m": [[5, 5], [5, 5]]}, "devices 0 and 1 are in one place"),
        ({"devices.positions_m": [[5, 5]], "devices.count": 2}, "devices.count is 2"),
        ({"targets": {"rcs_m2": 1}}, r"\[\[targets\]\]"),
        ({"targets.3.rcs_m2": 1}, "the list's length is 1"),
        ({"targets.0.swerling": 2}, "targets.0.swerling: .*0, 1, 3"),
        ({"trials": 0}, "trials: must be at least 1"),
        ({"trials": 2.5}, "trials: must be a whole number"),
        ({"ofdm.subcarriers": 10**9}, "ofdm.subcarriers: must be at most 32768"),
        ({"ofdm.subcarriers": 32768, "ofdm.symbols": 60000}, "ofdm.symbols.* past the limit of 33,554,432"),
        ({"devices.count": 1000}, "devices.count"),
        ({"ofdm.cyclic_prefix": 65}, "ofdm.cyclic_prefix: 65 is longer"),
        ({"ofdm.null_subcarriers": [32]}, "ofdm.null_subcarriers: 32 .* -32 to 31"),
        ({"uplink.model": "tdl-a", "uplink.delay_spread_s": 100}, "uplink.delay_spread_s: .*100e-9"),
        ({"uplink.model": "file"}, "uplink.file: "),
        ({"uplink.model": "file", "uplink.file": "nowhere.npy"}, "nowhere.npy"),
        ({"design.method": "custom"}, "--designer"),
        (
            {"design.max_velocity_mse_m2s2": 0.01},
            r"design.max_velocity_mse_m2s2: .* best that it can reach is 0\.11\d+",
        ),
        ({"design.max_range_mse_m2": 0.005, "design.method": "sca"}, r"design.max_range_mse_m2: .* is 0\.0064\d+"),
        ({"draws.ofdm.symbols": {"low": 1, "high": 5}}, "ofdm.symbols sets the shape"),
        ({"draws.design.method": {"low": 1, "high": 5}}, "not numeric"),
        ({"draws.radar.noise": {"low": 1, "high": 5}}, "radar.noise_dbm"),
        ({"draws.radar.noise_dbm": {"low": 5, "high": 1}}, "low must not be above high"),
        ({"draws.radar.noise_dbm": {"distribution": "normal", "mean": 1}}, "takes std and mean"),
        ({"draws.targets.0.rcs_m2": {"distribution": "normal", "mean": 1, "std": 1}}, "narrow it with low and high"),
    ],
)
def test_bad_input_names_the_key_and_writes_nothing(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        linksim.run("paper", tmp_path / "out", changes=changes)
    assert not list(tmp_path.iterdir())


def test_unreadable_scenarios(tmp_path):
    (tmp_path / "s.toml").write_text("seed = 1\n[ofdm\n")
    with pytest.raises(InputError, match=r"s\.toml is not valid TOML.*line 2"):
        load_scenario(tmp_path / "s.toml")
    with pytest.raises(InputError, match="Did you mean paper"):
        load_scenario("papr")


def test_drawn_values_follow_their_distributions_and_reach_the_simulation():
    draws = {
        "draws.uplink.taps": {"low": 1, "high": 3},
        "draws.devices.power_dbm": {"distribution": "normal", "mean": 10, "std": 5, "low": 10},
    }
    result = linksim.design("random-geometry", changes=draws | {"design.method": "epa"}, trials=400, workers=1)
    assert_mean(np.log(result["drawn_targets_0_rcs_m2"]), np.log(90) / 2)
    assert_mean(result["drawn_targets_0_velocity_mps"] ** 2, 100)
    assert_mean(result["drawn_devices_power_dbm"] - 10, 5 * np.sqrt(2 / np.pi))
    assert set(result["drawn_uplink_taps"]) == {1, 2, 3}
    assert set(result["drawn_radar_noise_dbm"]) == {-120, -115, -112}
    offsets = result["drawn_devices_positions_m"] - result["drawn_targets_0_position_m"][:, None]
    np.testing.assert_allclose(result["range_m"][..., 0], np.linalg.norm(offsets, axis=-1))
    np.testing.assert_allclose(
        (np.abs(result["precoder"][:, 0]) ** 2).sum(-1), 10 ** (result["drawn_devices_power_dbm"] / 10)
    )
    assert result.to_xarray()["drawn_uplink_gains_db"].dims == ("trial", "device")
