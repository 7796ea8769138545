import numpy as np
import pytest
from command import linksim_command, strict_json
from reference import assert_mean, complex_normal
from sigmf import sigmffile

import linksim
from linksim.blocks import Numerology, Paths, modulate, propagate, range_crlb_m2


def test_an_exported_trial_is_valid_and_gives_the_runs_estimate(tmp_path):
    for path in linksim.export("paper", tmp_path / "x", trial=2):
        recording = sigmffile.fromfile(str(path))
        recording.validate()
        assert len(recording.get_annotations()) >= 50
    run = linksim.run("paper", trials=3, save="samples")
    np.testing.assert_array_equal(
        sigmffile.fromfile(str(tmp_path / "x" / "device1_received")).read_samples(), run["radar_samples"][2, 1]
    )
    done = linksim_command(
        "estimate", "x/device1_received.sigmf-meta", "x/device1_transmitted.sigmf-meta", "--json", cwd=tmp_path
    )
    (found,) = strict_json(done.stdout)["targets"]
    assert found["range_m"] == pytest.approx(run["range_estimate_m"][2, 1, 0], abs=1e-4)
    assert found["velocity_mps"] == pytest.approx(run["velocity_estimate_mps"][2, 1, 0], abs=1e-3)
    # The bound rests on a measured SINR: at 30 dB over the frame, that has a standard error of 5%.
    assert found["range_crlb_m2"] == pytest.approx(run["range_crlb_m2"][2, 1, 0], rel=0.2)


def test_a_scene_keeps_its_receiver_through_export(tmp_path):
    changes = {"radar.interference": "none"}
    linksim.export("street", tmp_path, changes=changes)
    found = linksim.estimate(tmp_path / "device0_received", tmp_path / "device0_transmitted")
    truth = linksim.design("street", changes=changes, trials=1)["range_m"][0, 0]
    assert sorted(target["range_m"] for target in found.targets) == pytest.approx(sorted(truth), abs=0.2)


@pytest.mark.long
@pytest.mark.parametrize("jammed", [False, True])
def test_a_capture_of_unknown_disturbance_attains_the_bound_that_it_reports(rng, jammed):
    ofdm, ratios, bounds = Numerology(), [], []
    disturbance = np.where(jammed & (np.abs(ofdm.indices) < 12), 50.0, 1.0)
    for _ in range(400):
        sent = complex_normal(rng, 50, 64).astype(np.complex64)
        echo = propagate(sent[None], Paths([[[1]]], 2 * 40 / 299792458, 400), ofdm)[0]
        heard = np.concatenate([np.zeros(7), echo + modulate(complex_normal(rng, 50, 64) * disturbance**0.5, ofdm)])
        (found,) = linksim.estimate(heard.astype(np.complex64), modulate(sent, ofdm), offset=7).targets
        ratios.append((found["range_m"] - 40) ** 2 / found["range_crlb_m2"])
        bounds.append(found["range_crlb_m2"])
    assert_mean(ratios, 1.0)
    # Weights measured from 50 symbols flatter the bound by 1/50.
    assert np.mean(bounds) == pytest.approx(range_crlb_m2(1 / disturbance, ofdm), rel=0.03)


def test_noise_alone_is_not_passed_off_as_a_target(rng):
    with pytest.warns(linksim.LinksimWarning, match="no higher than noise"):
        linksim.estimate(complex_normal(rng, 4000), complex_normal(rng, 50, 64))


def test_captures_that_do_not_fit(tmp_path, rng):
    sent = modulate(complex_normal(rng, 50, 64), Numerology())
    for received, reference, message in (
        (sent[:100], sent, "needs a row of 4000"),
        (sent, sent[:-1], "not whole symbols"),
        (sent, complex_normal(rng, 4000), "cyclic prefix"),
        (sent * 0, sent, "every sample"),
        (sent.real, sent, "complex"),
    ):
        with pytest.raises(linksim.InputError, match=message):
            linksim.estimate(received, reference)
    linksim.export("paper", tmp_path)
    with pytest.raises(linksim.InputError, match="sample rate"):
        linksim.estimate(
            tmp_path / "device0_received", tmp_path / "device0_transmitted", changes={"ofdm.spacing_hz": 15e3}
        )
