import csv

import numpy as np
import pytest
import xarray

import linksim


def test_a_grid_is_labelled_and_each_point_is_its_own_run(tmp_path):
    over = {"design.method": ["epa", "optimal"], "devices.count": [2, 3], "description": ["=1+1"]}
    result = linksim.sweep(
        "paper", tmp_path, over=over, changes={"devices.positions_m": [[9, 9]]}, trials=30, workers=1
    )
    alone = linksim.run("paper", changes={"devices.count": 3}, trials=30).summary
    with xarray.open_dataset(tmp_path / "sweep.h5", engine="h5netcdf") as stored:
        xarray.testing.assert_equal(stored, result.to_xarray())
        point = stored.sel(design_method="optimal", devices_count=3)
        assert point["aircomp_mse"].item() == alone["aircomp"]["mse"]["value"]
        assert point["range_mse_m2"].sel(device=2).item() == alone["sensing"][2]["range"]["mse"]["value"]
        assert stored["range_mse_m2"].sel(devices_count=2, device=2).isnull().all()
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [(row["design.method"], row["devices.count"]) for row in rows] == [
        (m, k) for m in ("epa", "optimal") for k in "23"
    ]
    assert float(rows[3]["aircomp_mse"]) == alone["aircomp"]["mse"]["value"]
    assert rows[0]["description"] == "'=1+1"
    assert (tmp_path / "aircomp_mse.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "range_mse_m2.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_lists_and_infinities_can_be_swept(tmp_path):
    over = {"targets.0.velocity_mps": [[1, 0], [0, 2]], "radar.noise_dbm": [-np.inf, -115]}
    summary = linksim.sweep("paper", tmp_path, over=over, trials=3, workers=1).summary
    assert summary["over"] == {"targets.0.velocity_mps": ["[1, 0]", "[0, 2]"], "radar.noise_dbm": ["-inf", -115]}


def test_a_key_with_no_effect_is_pointed_out():
    with pytest.warns(linksim.LinksimWarning, match="delay_spread_s: every value gave the same"):
        linksim.sweep("paper", over={"uplink.delay_spread_s": [1e-8, 1e-7]}, trials=2, workers=1)


def test_a_point_out_of_reach_runs_and_is_marked():
    with pytest.warns(linksim.LinksimWarning, match="1 of 2 points"):
        result = linksim.sweep("paper", over={"devices.power_dbm": [-5, 10]}, trials=5, workers=1)
    assert result["infeasible_trials"].tolist() == [5, 0]


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"uplink.taps": [2, 0]}, "At uplink.taps=0"),
        ({"uplink.taps": []}, "needs a list"),
        ({"seed": [1, 1]}, "twice"),
        ({}, "--over"),
    ],
)
def test_a_bad_point_stops_the_sweep_before_it_starts(tmp_path, over, message):
    with pytest.raises(linksim.InputError, match=message):
        linksim.sweep("paper", tmp_path / "out", over=over)
    assert not list(tmp_path.iterdir())
