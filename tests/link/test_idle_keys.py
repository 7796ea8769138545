import numpy as np
import pytest
from reference import simulate

import linksim

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
SMALL = {
    "ofdm": {"subcarriers": 16, "cyclic_prefix": 8, "symbols": 8},
    "devices": {"count": 3},
    "design": {"max_velocity_mse_m2s2": 1e3, "max_range_mse_m2": 1e3},
}
CASES = [
    ({"uplink.taps": 3}, {"uplink.model": "tdl-a"}, {}),
    ({"uplink.k_factor_db": 3}, {}, {"uplink.model": "rician"}),
    ({"uplink.delay_spread_s": 3e-8}, {}, {"uplink.model": "tdl-b"}),
    ({"uplink.doppler_hz": 30}, {"uplink.model": "v2v-rural-los"}, {}),
    ({"uplink.csi_age_s": 1e-3}, {}, {"uplink.doppler_hz": 30}),
    ({"uplink.access_point_m": [0, 9]}, {}, {"uplink.path_loss_exponent": 2, "uplink.noise_dbm": -100}),
    ({"devices.ring_radius_m": 9}, {"devices.positions_m": [[9, 0], [0, 9]]}, {}),
    ({"radar.direct_isolation_db": 30}, {"radar.interference": "echoes"}, {}),
    ({"radar.echo_spread_s": 3e-7}, {}, {"radar.echo_paths": 1}),
    ({"design.robust": False}, {}, {"uplink.csi_error_db": -10}),
    ({"design.range_margin_db": 25}, {"design.bound": "none"}, {}),
    ({"impairments.amplifier_smoothness": 9}, {}, {"impairments.amplifier_backoff_db": 3}),
    ({"impairments.adc_backoff_db": 3}, {}, {"impairments.adc_bits": 5}),
]


def idle(summary):
    return [warning.split()[0] for warning in summary["warnings"] if "has no effect" in warning]


@pytest.mark.parametrize(("key", "idle_with", "active_with"), CASES)
def test_a_key_gets_the_warning_exactly_where_it_changes_nothing(key, idle_with, active_with):
    for others, is_idle in ((idle_with, True), (active_with, False)):
        before, after = (linksim.run(SMALL, changes=others | own, trials=2, workers=1) for own in ({}, key))
        assert all(np.array_equal(before[name], after[name], equal_nan=True) for name in before) == is_idle
        assert idle(after.summary) == list(key) * is_idle


def test_a_static_file_and_its_keys(tmp_path):
    np.save(tmp_path / "h.npy", np.full((5, 2), 1j))
    changes = {
        "uplink.model": "file",
        "uplink.file": tmp_path / "h.npy",
        "uplink.domain": "taps",
        "uplink.csi_age_s": 1,
    }
    changes |= {"uplink.timing_advance": True, "readings.columns": ["a"], "targets.height_known": True}
    assert set(idle(simulate(changes, trials=1).summary)) == set(list(changes)[3:])


def test_a_sweep_may_need_a_key_for_only_some_points():
    for models, expected in ((["rayleigh", "rician"], []), (["rayleigh", "tdl-a"], ["uplink.k_factor_db"])):
        sweep = linksim.sweep(
            SMALL, over={"uplink.model": models}, changes={"uplink.k_factor_db": 3}, trials=1, workers=1
        )
        assert idle(sweep.summary) == expected


def test_the_summary_and_the_refusal_say_which_columns_became_devices(tmp_path):
    (path := tmp_path / "r.csv").write_text(
        "time,kitchen,hall,garden\n" + "".join(f"{i},{i % 3},{i % 5},{i % 7}.5\n" for i in range(20))
    )
    changes = {"devices.data": "file", "readings.file": path}
    assert "in order: kitchen, hall, garden. Not devices: time." in repr(simulate(changes, SMALL, trials=2))
    with pytest.raises(linksim.InputError, match=r"3 devices \(kitchen, hall, garden\).*leaves out time"):
        simulate(changes)
