"""What a sweep says where outliers rule, and its table and figures for a paper."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import linksim
from linksim._experiment.studies.pairing import _difference
from linksim._report.latex import latex_table
from linksim._report.tables import Table

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")


def with_outliers(rng, size, rate):
    return size * rng.chisquare(1, (30, 8)) + 1e6 * rng.random((30, 8)) ** 2 * (rng.random((30, 8)) < rate)


def test_ranks_decide_where_outliers_leave_the_interval_open(rng):
    found = [_difference(with_outliers(rng, 3, 0.015), with_outliers(rng, 1, 0)) for _ in range(50)]
    assert all(one["lower"] == "second" for one in found) and sum(one["test"] == "ranks" for one in found) > 30


def test_ranks_seldom_part_equal_methods_and_never_contradict_the_mean(rng):
    equal = [_difference(with_outliers(rng, 1, 0.02), with_outliers(rng, 1, 0.02)) for _ in range(500)]
    assert np.mean([one["lower"] is not None for one in equal]) < 0.06
    usually_better = [_difference(with_outliers(rng, 0.1, 0.015), with_outliers(rng, 1, 0)) for _ in range(50)]
    assert not any(one["lower"] == "first" and one["value"] > 0 for one in usually_better)


def test_a_sweep_names_the_better_method_and_writes_latex(tmp_path):
    changes = {"devices.power_dbm": -2, "design.max_velocity_mse_m2s2": 20, "design.max_range_mse_m2": 3}
    for _ in range(2):  # its own table is no obstacle
        sweep = linksim.sweep(
            "paper",
            tmp_path,
            over={"design.method": ["inversion", "optimal"]},
            changes=changes,
            trials=30,
            workers=1,
        )
    assert sweep.summary["differences"][0]["velocity_mse_m2s2"]["lower"] == "second"
    assert "velocity_mse_m2s2_lower" in (tmp_path / "sweep_differences.csv").read_text("utf-8")
    table = (tmp_path / "sweep.tex").read_text("utf-8")
    assert table.count(r"\\") == 3 and "optimal & $" in table and "(m$^2$)" in table


def test_users_text_stays_text_in_latex():
    rows = [{"a_b": r"[x] 5% & \input{y} ~^#$" + "\nö 猫", "n": "1.5e-07"}, {"a_b": "*", "n": "–"}]
    lines = latex_table(Table("", rows)).splitlines()
    assert lines[1] == r"\begin{tabular}{lr}" and lines[3] == r"a\_b & n \\" and lines[6] == r"{*} & -- \\"
    assert lines[5] == (
        r"{[}x] 5\% \& \textbackslash{}input\{y\} \textasciitilde{}\textasciicircum{}\#\$ ö (U+732B) & "
        r"$1.5 \times 10^{-7}$ \\"
    )


def test_bounds_have_entries_of_their_own_and_infeasible_marks_lie_behind():
    over = {"radar.direct_isolation_db": [0, 60], "design.method": ["epa", "inversion"]}
    ax = linksim.sweep("paper", over=over, trials=3, workers=1).plot("range_mse_m2", ax=Figure().add_subplot())
    lines = {line.get_label(): line for line in ax.lines}
    assert {"epa", "epa: exact bound", "inversion", "inversion: exact bound"} < set(lines)
    ring, markers = (
        lines["Infeasible trials"],
        [one for one in ax.lines if one.get_markersize() == 4 and len(one.get_xdata())],
    )
    assert (
        ring.get_markerfacecolor() == "none"
        and all(ring.get_zorder() < one.get_zorder() for one in markers)
        and markers
    )
