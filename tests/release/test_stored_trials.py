"""A scenario that states its keys gives the trials that each release gave."""

import re
import tomllib

import numpy as np
import pytest
from command import ROOT
from pinned import ROUNDS, ROUNDS_OF_1_2_0, round_errors, sensed_round, simulate, thinned

from linksim._experiment.running.corrections import corrections_since, tolerances_since
from linksim._random.streams import Streams, TrialStream

CASES = {path.stem: path for path in sorted((ROOT / "tests" / "fixtures").glob("release_*/*.npz"))}
ROUNDING = 2e-5  # of a variable's largest value; a processor with half the SIMD lanes changes them by 2e-6 at most
SEARCH_ROUNDING = 2e-4  # the same after a search under limits, which a processor without FMA changes by 1e-5
SEARCHED = ("receiver-design", "array-optimal-with-limits", "many-devices", "broadcast")
# Their pilots met a moving channel, which 1.2.0 corrected. The cases "…-on-a-timeline" hold the rest.
CORRECTED = ("vehicular", "drawn-structure")
SOLVER_TOLERANCE = 0.1  # standard deviations: the last step that the release's fusion would take
FUSED = {
    "target_position_estimate_m": "target_position_crlb_m2",
    "target_velocity_estimate_mps": "target_velocity_crlb_m2s2",
}
ESTIMATED = {
    "range_estimate_m": "range_crlb_m2",
    "velocity_estimate_mps": "velocity_crlb_m2s2",
    "angle_estimate_deg": "angle_crlb_deg2",
}
STREAMS = {
    "uplink": "paper",
    "csi": "impaired-radio",
    "pilot noise": "uplink-array",
    "oscillator": "beacon",
    "beacon noise": "beacon",
    "beacon phase noise": "beacon",
    "earlier phase noise": "beacon",
    "echo phase": "paper",
    "cross-section": "echo-multipath",
    "log-normal cross-section": "target-kinds",
    "echo multipath": "echo-multipath",
    "leakage": "echo-multipath",
    "clutter": "street",
    "direct": "paper",
    "direct direction": "device-arrays",
    "presence": "detection",
    "motion": "episodes",
    "data": "paper",
    "phase noise": "impaired-radio",
    "uplink noise": "paper",
    "radar noise": "paper",
}


def replay(case):
    with np.load(CASES[case]) as file:
        stored = dict(file)
    return stored, simulate(tomllib.loads(str(stored.pop("scenario"))))


def differing(stored, result, rounding=ROUNDING):
    def same(name, old, new):
        if (old.shape, old.dtype) != (new.shape, new.dtype) or old.dtype.kind not in "fc":
            return old.dtype == new.dtype and np.array_equal(old, new)
        largest = np.max(np.abs(old), where=np.isfinite(old), initial=1e-6 * name.endswith("_deg"))  # 0° is rounding
        return np.allclose(new, old, rtol=0, atol=rounding * largest, equal_nan=True)

    return [name for name, old in stored.items() if name not in FUSED and not same(name, old, thinned(result[name]))]


@pytest.mark.parametrize("case", CASES)
def test_the_trials_repeat(case):
    stored, result = replay(case)
    if case in CORRECTED:
        corrected = {name for one in corrections_since("1.1.0", result.scenario) for name in one.variables}
        assert {"aircomp_mse"} < set(differing(stored, result)) <= corrected
        assert {"uplink_response", "data"} <= set(stored) - corrected
        return
    if CASES[case].parent.name == "release_1_2_0":
        assert not differing({name: stored[name] for name in stored.keys() & ESTIMATED.keys()}, result)
    if "angle_deg" in stored:  # the release stopped before its weights had settled, by this much on so short a frame
        for name, bound in ESTIMATED.items():
            moved = np.abs(thinned(result[name]) - stored.pop(name)) / np.sqrt(stored[bound])
            assert np.nanmax(moved) < 0.6 and np.nanmedian(moved) < 0.11
    elif tolerances := tolerances_since("1.1.0", result.scenario):  # the fit of a scene takes other steps
        for name in stored.keys() & ESTIMATED.keys():
            assert np.array_equal(np.isnan(stored[name]), np.isnan(thinned(result[name])))
            moved = np.abs(thinned(result[name]) - stored.pop(name)) / np.sqrt(stored[ESTIMATED[name]])
            assert np.nanmax(moved) < SOLVER_TOLERANCE
        for name in (name for name in [*stored] if name.startswith(("detection_", "fused_"))):
            tolerance = tolerances["range_estimate_m" if name.endswith("_m") else "velocity_estimate_mps"]
            np.testing.assert_allclose(thinned(result[name]), stored.pop(name), rtol=0, atol=tolerance / 2)
    assert not differing(stored, result, SEARCH_ROUNDING if case.startswith(SEARCHED) else ROUNDING)
    # The release weighted a fluctuating target's views by their mean strength, and ignored the matched filter's loss.
    if case not in ("street", "echo-multipath", "matched") and "angle_deg" not in stored:
        for name, bound in FUSED.items():
            moved, known = np.linalg.norm(result[name] - stored[name], axis=-1), ~np.isnan(stored[name][..., 0])
            assert (moved < SOLVER_TOLERANCE * np.sqrt(np.einsum("...ii", stored[bound])))[known].all()


def test_rounds_of_own_values_repeat():
    stored = np.load(ROOT / "tests" / "fixtures" / "release_1_1_0" / "round_errors.npy")
    np.testing.assert_allclose(round_errors(), stored, rtol=0, atol=ROUNDING * np.abs(stored).max())


@pytest.mark.parametrize("name", ROUNDS | ROUNDS_OF_1_2_0)
def test_sensed_rounds_repeat(name):
    (path,) = (ROOT / "tests" / "fixtures").glob(f"release_*/rounds/{name}.npz")
    with np.load(path) as stored:
        assert not differing(stored, sensed_round(name), SEARCH_ROUNDING)


@pytest.mark.long
@pytest.mark.parametrize("stream", STREAMS)
def test_the_stored_trials_would_show_a_change_in_each_stream(stream, monkeypatch):
    def renamed(streams, name):
        return TrialStream(streams.seed, name + "!" * (name == stream), streams.trials)

    monkeypatch.setattr(Streams, "__call__", renamed)
    assert differing(*replay(STREAMS[stream]))


def test_every_stream_has_stored_trials():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "linksim").rglob("*.py"))
    assert set(re.findall(r'(?:streams|own|lasting)\("([^"]+)"\)', source)) == set(STREAMS)
