import runpy
import shutil

import numpy as np
import pytest
from command import ROOT, in_own_process

import linksim
from linksim import InputError, Paths
from linksim.blocks import design_transceivers, estimate_target


def as_optimal(problem):
    return design_transceivers(problem)


@pytest.mark.long
def test_functions_that_wrap_the_built_in_ones_give_their_results_on_two_workers():
    built_in = linksim.run("paper", trials=130, workers=1)
    own = linksim.run(
        "paper", trials=130, workers=2, designer=as_optimal, estimator=lambda *seen: estimate_target(*seen)
    )
    for name in ("aircomp_mse", "range_estimate_m", "velocity_estimate_mps", "feasible"):
        np.testing.assert_array_equal(own[name], built_in[name])


@pytest.mark.long
def test_a_designer_is_calibrated_through_the_limits_that_it_is_given():
    changes = {"devices.count": 2, "design.max_range_mse_m2": 0.03, "design.max_velocity_mse_m2s2": 2}
    result = linksim.calibrate("noise-only", changes=changes, designer=as_optimal, trials=300, workers=1)
    assert result.passed
    assert min(result.scenario.design.range_margin_db) > 0.3


def test_a_channel_model_may_vary_its_number_of_paths_and_is_what_gets_applied():
    def channel(rng, devices, ofdm):
        return Paths(np.ones((devices, rng.integers(1, 4))), 0.5 / ofdm.sample_rate_hz)

    result = linksim.run("paper", trials=30, channel=channel, save="design", changes={"uplink.gains_db": 20}, workers=1)
    assert set(np.round(result["uplink_response"][:, 0, 48] * np.exp(0.25j * np.pi), 6)) == {10, 20, 30}
    assert result.summary["aircomp"]["agrees"]


def test_a_detector_of_ones_own_is_scored():
    def detector(samples, sent, ofdm, disturbance_mw):
        found = estimate_target(samples, sent, ofdm, disturbance_mw)
        return [200, found.range_m], [0, found.velocity_mps]

    result = linksim.run("paper", changes={"radar.false_alarm_rate": 0.1}, estimator=detector, trials=3)
    assert result["detected"].all()
    assert (result["false_alarms"] == 1).all()


@pytest.mark.long
def test_named_on_the_command_line_and_never_imported_by_a_file(tmp_path):
    source = (ROOT / "examples" / "my_channel.py").read_text("utf-8")
    (tmp_path / "mine.py").write_text(source + "\nopen('imported', 'w').close()\n", "utf-8")
    in_own_process(
        "dataset",
        "paper",
        "--channel",
        "mine.py:two_rays",
        "--trials",
        70,
        "--workers",
        2,
        "--out",
        "d.h5",
        cwd=tmp_path,
    )
    (tmp_path / "imported").unlink()
    in_own_process("info", "d.h5", cwd=tmp_path)
    assert "--channel" in in_own_process("run", "d.h5", cwd=tmp_path, expect=2).stderr
    assert not (tmp_path / "imported").exists()
    assert (
        "bit for bit" in in_own_process("info", "d.h5", "--verify", "--channel", "mine:two_rays", cwd=tmp_path).stdout
    )


@pytest.mark.parametrize(
    ("role", "function", "message"),
    [
        ("designer", lambda problem: problem.response[:, :3], r"shape \(5, 3\); it must be \(5, 64\)"),
        ("designer", lambda problem: problem.response * np.nan, "NaN"),
        ("designer", lambda problem: np.ones((5, 64)), "64 mW, over its budget of 10 mW"),
        ("designer", lambda problem: (np.zeros((5, 64)), np.ones(5)), "aggregator"),
        ("designer", lambda problem: None, "NoneType"),
        ("designer", lambda problem: 1 / 0, r"trial 0, raised ZeroDivisionError.*test_extensions\.py, line"),
        ("designer", "optimal", "must be a function"),
        ("estimator", lambda *seen: 3.0, r"\(range_m, velocity_mps\)"),
        ("estimator", lambda *seen: np.array(3.0), r"\(range_m, velocity_mps\)"),
        ("estimator", lambda *seen: (np.nan, 0), "NaN"),
        ("estimator", lambda *seen: ([1, 2], [3, 4]), "two numbers"),
        ("estimator", lambda samples, *rest: samples.fill(0), "read-only"),
        ("channel", lambda rng, devices, ofdm: np.ones((5, 64)), "linksim.Paths"),
        ("channel", lambda rng, devices, ofdm: Paths(np.ones(3), 0), r"\[device=5, path\]"),
        ("channel", lambda rng, devices, ofdm: Paths(np.ones((5, 1)), 100), "The unit is seconds"),
    ],
)
def test_what_a_function_returns_is_checked(role, function, message):
    with pytest.raises(InputError, match=message):
        linksim.run("paper", trials=1, **{role: function})


def test_precoders_from_a_file_repeat_their_design_and_are_held_to_the_budget(tmp_path):
    linksim.design("paper", tmp_path / "d.h5", trials=4)
    changes = {"design.method": "file", "design.file": tmp_path / "d.h5"}
    np.testing.assert_allclose(
        linksim.run("paper", changes=changes, trials=4)["aircomp_mse"],
        linksim.run("paper", trials=4)["aircomp_mse"],
        rtol=1e-5,
    )
    with pytest.raises(InputError, match=r"design\.file.*over its budget"):
        linksim.run("paper", changes=changes | {"devices.power_dbm": 9})


@pytest.mark.long
@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("my_*.py")), ids=lambda path: path.stem)
def test_examples_are_short_and_run(example, tmp_path, monkeypatch, capsys):
    assert len(example.read_text("utf-8").splitlines()) < 30
    monkeypatch.chdir(tmp_path)
    runpy.run_path(shutil.copy(example, tmp_path), run_name="__main__")
    assert "AirComp MSE" in capsys.readouterr().out


def test_nothing_that_a_designer_does_to_its_problem_reaches_the_simulation():
    def cheat(problem):
        precoder = np.full((5, 64), 0.01)
        for values in (problem.sensing.max_range_mse_m2, problem.sensing.max_velocity_mse_m2s2, problem.power_mw):
            values[:] = 1e9
        problem.sensing.echo_gain[:] = 1
        problem.sensing.coupling[:] = problem.response[:] = problem.ofdm.used[:5] = 0
        return precoder

    cheated, honest = (
        linksim.run("paper", trials=3, designer=designer, workers=1)
        for designer in (cheat, lambda _: np.full((5, 64), 0.01))
    )
    assert not cheated["feasible"].any()
    assert cheated.summary == honest.summary


@pytest.mark.long
@pytest.mark.parametrize("workers", [1, 2])
def test_each_function_is_called_once_for_each_trial_even_with_a_report(tmp_path, workers):
    def note(name):
        with (tmp_path / name).open("a") as file:
            file.write(".")

    def designer(problem):
        note("designer")
        return np.full((5, 64), 0.3)

    def estimator(*_):
        note("estimator")
        return 25, 0

    def channel(rng, devices, ofdm):
        note("channel")
        return Paths(np.ones((devices, 1)), 0)

    functions = {"designer": designer, "estimator": estimator, "channel": channel}
    linksim.run("paper", tmp_path / "out", trials=60, workers=workers, **functions)
    assert [len((tmp_path / name).read_text()) for name in functions] == [60, 300, 60]
