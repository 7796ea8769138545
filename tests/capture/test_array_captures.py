"""An array's recordings: every check that one antenna has, and whether each echo is a plane wave."""

import json

import numpy as np
import pytest
from command import linksim_command
from radio import NR, NR_PREFIXES, WIFI, assert_found, echo, noisy, qpsk
from reference import assert_mean, complex_normal

import linksim
from linksim._api.capture_inputs import chain_gains

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning", "error::RuntimeWarning")
DETECT = {"radar.false_alarm_rate": 1e-4}
CABLES = np.exp(1j * np.radians([0, 110, -60, 170]))


def said(result):
    return " ".join(result.summary["warnings"])


def wave(samples, angle_deg, antennas=4, spacing=0.5):
    return np.outer(np.exp(2j * np.pi * spacing * np.arange(antennas) * np.sin(np.radians(angle_deg))), samples)


def heard(rng, samples, power=0.1):
    return np.array([noisy(rng, row, power) for row in samples])


def estimate(samples, grid, scenario=WIFI, changes=None, **options):
    return linksim.estimate(
        samples, grid, scenario, changes={"radar.antennas": len(samples)} | (changes or {}), **options
    )


def assert_angle(result, angle_deg, target=0):
    found = result.targets[target]
    assert found["angle_holds"] and abs(found["angle_deg"] - angle_deg) < 4 * found["angle_crlb_deg2"] ** 0.5 < 5, found


@pytest.fixture
def grid(rng):
    return qpsk(rng, 50, 64)


@pytest.mark.parametrize("power", [1e-3, 10])
@pytest.mark.parametrize(
    ("range_m", "speed", "options", "spoil", "words"),
    [
        (400, 10, {}, None, "past the prefix"),
        (-40, 10, {"latency": 30}, lambda y: y[:, 30:], "before it was said"),
        (50, 9000, {}, None, "past the unambiguous"),
        (50, 10, {}, np.conj, "I and Q swapped"),
        (50, 10, {"prefixes": 8}, None, "a prefix of 8 samples"),
    ],
)
def test_the_usual_mistakes_are_found_as_with_one_antenna(grid, rng, power, range_m, speed, options, spoil, words):
    samples = heard(rng, wave(echo(grid, range_m, speed, extra=900, **options), 25), power)
    result = estimate(spoil(samples) if spoil else samples, grid)
    assert_found(result, range_m, speed)
    assert_angle(result, 25)
    assert words in said(result)


def test_the_other_order_and_nrs_prefixes_and_turn(rng):
    grid = qpsk(rng, 28, 256)
    times_s = (np.cumsum(np.resize(NR_PREFIXES, 28) + 256) - 256) / (256 * 30e3)
    turned = grid * np.exp(-2j * np.pi * 3.5e9 * times_s)[:, None]
    samples = heard(rng, wave(echo(turned, 160, -22, NR_PREFIXES, NR), -40), 0.01)
    result = estimate(samples, np.fft.ifftshift(grid, -1), NR, prefixes="nr")
    assert_found(result, 160, -22)
    assert_angle(result, -40)
    assert "--order fft" in said(result) and "as NR sends it" in said(result)


@pytest.mark.parametrize("changes", [{}, DETECT, {"radar.clutter_removal": True}])
@pytest.mark.parametrize("antennas", [2, 8])
def test_the_leakage_sets_the_zero_whatever_its_phases(grid, rng, changes, antennas):
    place = {"extra": 700, "latency": 165.4}
    leakage = 30 * np.outer(complex_normal(rng, antennas), echo(grid, 0, 0, **place))
    samples = heard(rng, leakage + wave(echo(grid, 40, 400, **place), 25, antennas))
    result = estimate(samples, grid, changes=changes, latency="leakage")
    assert_found(result, 40, 400)
    assert_angle(result, 25)
    assert len(result.targets) == 1 and not said(result)


def test_leakage_that_is_no_plane_wave_does_not_split_a_slow_target(grid, rng):
    samples = heard(rng, 30 * np.outer(CABLES, echo(grid, 0, 0)) + wave(echo(grid, 60, 40), 25))
    result = estimate(samples, grid, changes=DETECT)
    assert [round(one["range_m"]) for one in result.targets] == [0, 60] and "own leakage" in said(result)
    assert_angle(result, 25, target=1)


@pytest.mark.parametrize("changes", [{}, DETECT])
@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda y: y * CABLES[:, None], "phases need calibrating"),
        (lambda y: y * np.exp(1j * np.radians([0, 8, -5, 15]))[:, None], "phases need calibrating"),
        (lambda y: y * (CABLES * [1, 0.6, 1.3, 0.8])[:, None], "gains and phases need calibrating"),
        (lambda y: y * np.c_[[1, 0.6, 1.3, 0.8]], "unequal levels"),
        (lambda y: y[[0, 2, 1, 3]], "antennas 1 and 2 swapped, with the echo at 25.0°"),
        (lambda y: y * np.c_[[1, 0.5, 1, 1]], "weak chain at antenna 1"),
        (lambda y: y * np.c_[[1, 1, 0, 1]], "dead chain at antenna 2, with the echo at 25.0°"),
        (lambda y: np.vstack([noisy(np.random.default_rng(1), 0 * y[0]), y[1:]]), "dead chain at antenna 0"),
    ],
)
def test_a_faulty_chain_is_named_and_only_the_angle_loses_its_error_bar(grid, rng, changes, spoil, words):
    result = estimate(spoil(heard(rng, wave(echo(grid, 60, 10), 25), 0.01)), grid, changes=changes)
    (found,), summary = result.targets, result.summary
    assert words in said(result) and len(summary["warnings"]) == 1
    assert summary["range_and_speed_hold"] and not summary["bounds_hold"] and not found["angle_holds"]
    assert abs(found["range_m"] - 60) < 4 * found["range_crlb_m2"] ** 0.5 < 0.1
    assert abs(found["velocity_mps"] - 10) < 4 * found["velocity_crlb_m2s2"] ** 0.5 < 2
    assert repr(result).count("± ?") == 1


def test_a_weak_echo_shares_the_doubt_that_a_strong_one_shows(grid, rng):
    samples = wave(echo(grid, 30, 10), 25) + 0.03 * wave(echo(grid, 90, 900), -10)
    result = estimate(heard(rng, samples * np.exp(1j * np.radians([0, 3, -2, 5]))[:, None]), grid, changes=DETECT)
    assert [one["angle_holds"] for one in result.targets] == [False, False] and "too weak to show" in said(result)


def test_a_second_echo_in_the_same_place_is_named_or_told_apart(grid, rng):
    samples = heard(rng, wave(echo(grid, 60, 10), 10, 8) + wave(echo(grid, 60, 10), 22, 8))
    assert "second echo at this range and speed, with the two at 10.0° and 22.0°" in said(estimate(samples, grid))
    result = estimate(samples, grid, changes=DETECT)
    assert not said(result) and sorted(round(one["angle_deg"]) for one in result.targets) == [10, 22]


@pytest.mark.parametrize("speeds", [(0, 0, 0), (60, 60, 60), (0, 40, 80), (3000, 3000, 3000)])
@pytest.mark.parametrize("power", [1e-2, 1e-5])
def test_strong_echoes_of_one_speed_are_all_found(grid, rng, speeds, power):
    places = list(zip((20, 55, 100), speeds, (-60, -7.5, 45), strict=True))
    samples = sum((1 - r / 200) * wave(echo(grid, r, speed), angle) for r, speed, angle in places)
    result = estimate(heard(rng, samples, power), grid, changes=DETECT)
    assert len(result.targets) == 3 and not said(result)
    for target, (range_m, speed, angle) in enumerate(places):
        assert_found(result, range_m, speed, target)
        assert_angle(result, angle, target)


def sound_capture(rng):
    """A random array, with other transmitters up to 40 dB over the noise, and chains of unequal noise."""
    antennas, grid = int(rng.choice([2, 3, 4, 8])), qpsk(rng, int(rng.choice([20, 50])), 64)
    truth = rng.uniform(10, 110), rng.uniform(-500, 500), rng.uniform(-60, 60)
    samples = 10 ** rng.uniform(-0.4, 2) * wave(echo(grid, *truth[:2]), truth[2], antennas)
    for _ in range(rng.integers(min(antennas, 3))):
        other = 10 ** rng.uniform(0, 2) * complex_normal(rng, *grid.shape)
        samples += sum(
            np.outer(complex_normal(rng, antennas), echo(other, 7.5 * tap, 0)) for tap in range(rng.integers(1, 4))
        )
    return np.array([noisy(rng, row, rng.uniform(0.5, 1.5)) for row in samples]), grid, truth


@pytest.mark.long
def test_sound_captures_get_no_warning_and_true_error_bars(rng):
    ratios, frames = [], 400
    for _ in range(frames):
        samples, grid, truth = sound_capture(rng)
        result = estimate(samples, grid)
        if "no higher than noise" in said(result) or "too uncertain" in said(result):  # the nulls left too little
            continue
        assert not said(result)
        names = ("range_m", "range_crlb_m2"), ("velocity_mps", "velocity_crlb_m2s2"), ("angle_deg", "angle_crlb_deg2")
        found = result.targets[0]
        ratios += [(found[name] - true) ** 2 / found[bound] for (name, bound), true in zip(names, truth, strict=True)]
    assert len(ratios) > 2.5 * frames
    assert_mean(ratios, 1)
    assert max(ratios) < 25


@pytest.mark.parametrize("mirrored", [False, True])
def test_gains_that_are_measured_at_a_known_angle_mend_another_capture(grid, rng, mirrored):
    def capture(angle_deg, power):
        samples = heard(rng, wave(echo(grid, 60, 10), angle_deg) * (CABLES * [1, 0.6, 1.3, 0.8])[:, None], power)
        return samples.conj() if mirrored else samples

    measured = estimate(capture(-10, 1e-4), grid, known_angle_deg=-10)
    assert measured.targets[0]["angle_deg"] == pytest.approx(-10, abs=1e-3) and "Measured gains" in repr(measured)
    result = estimate(capture(25, 0.1), grid, calibration=measured.calibration)
    assert_angle(result, 25)
    assert result.summary["numerology"]["calibration"]["source"] == "--calibration"


@pytest.mark.parametrize("name", ["gains.csv", "gains.npy"])
def test_the_command_saves_and_takes_the_gains_and_a_file_for_each_antenna(grid, rng, tmp_path, name):
    np.save(tmp_path / "grid.npy", grid)
    for capture, angle_deg in (("known", 0), ("later", 25)):
        for antenna, row in enumerate(
            heard(rng, wave(echo(grid, 60, 10), angle_deg) * CABLES[:, None], 1e-3 + angle_deg / 250)
        ):
            row.astype("c8").tofile(tmp_path / f"{capture}{antenna}.cfile")

    def command(capture, *flags, expect=0):
        files = [*sorted(tmp_path.glob(f"{capture}*")), tmp_path / "grid.npy"]
        return linksim_command(
            "estimate",
            *files,
            "--rate",
            "20e6",
            "--set",
            "ofdm.carrier_hz=2.45e9",
            "--json",
            *flags,
            cwd=tmp_path,
            expect=expect,
        )

    save = "--known-angle", "0", "--save-calibration", tmp_path / name
    command("known", *save)
    assert "exists" in command("known", *save, expect=2).stderr
    summary = json.loads(command("later", "--calibration", tmp_path / name).stdout)
    assert summary["bounds_hold"] and summary["targets"][0]["angle_deg"] == pytest.approx(25, abs=0.2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"calibration": [1, 1j, 1]}, "4 antennas"),
        ({"calibration": [1, 0, 1, 1]}, "antenna 1 has the gain 0"),
        ({"calibration": [1, 1, np.nan, 1]}, "antenna 2"),
        ({"calibration": ["a", "b", "c", 1]}, "one complex gain"),
        ({"known_angle_deg": 120}, "from -90 to 90"),
    ],
)
def test_bad_gains_and_angles_are_refused(grid, rng, options, words):
    with pytest.raises(linksim.InputError, match=words):
        estimate(heard(rng, wave(echo(grid, 60, 10), 25)), grid, **options)


@pytest.mark.parametrize(
    "text", ["antenna,re,im\n2,0.5,-0.5\n0,1,0\n1,0,1\n", "1,0\n0,1\n0.5,-0.5\n", "1+0i;0+1i;0.5-0.5i\n"]
)
def test_a_table_of_gains_is_read_in_the_antennas_order(tmp_path, text):
    (tmp_path / "gains.csv").write_text(text)
    assert chain_gains(tmp_path / "gains.csv", 3).tolist() == [1, 1j, 0.5 - 0.5j]


def test_gains_are_not_measured_on_noise(grid, rng):
    with pytest.raises(linksim.InputError, match="too weak"):
        estimate(heard(rng, wave(0 * echo(grid, 60, 10), 25)), grid, known_angle_deg=25)


@pytest.mark.parametrize(("spacing", "others"), [(0.3, 0), (0.58, 0), (1.93, 3)])
def test_the_spacing_is_a_key_and_its_other_angles_are_given(grid, rng, spacing, others):
    samples = heard(rng, wave(echo(grid, 60, 10), 25, spacing=spacing))
    result = estimate(samples, grid, changes={"radar.spacing_wavelengths": spacing})
    found = result.targets[0]
    assert min(abs(angle - 25) for angle in [found["angle_deg"], *found["other_angles_deg"]]) < 0.3
    assert len(found["other_angles_deg"]) == others and ("could as well come" in said(result)) == bool(others)
    assert result.summary["numerology"]["spacing_wavelengths"] == {"value": spacing, "source": "--set"}
    assert "along the line" in repr(result)


@pytest.mark.parametrize("seed", range(6))
def test_near_the_end_both_signs_are_given(seed):
    grid = qpsk(rng := np.random.default_rng(seed), 50, 64)
    result = estimate(heard(rng, wave(echo(grid, 60, 10), 88), 10), grid)
    found = result.targets[0]
    assert "endfire" in said(result) and not found["angle_holds"]
    assert max(found["angle_deg"], *found["other_angles_deg"]) > 75


def test_an_export_is_read_as_files_as_a_collection_and_as_channels(tmp_path):
    changes = {"radar.antennas": 4, "radar.spacing_wavelengths": 0.4, "devices.headings_deg": 150}
    paths = linksim.export("paper", tmp_path, changes=changes)
    files, sent = sorted(tmp_path.glob("device0_antenna*-meta")), tmp_path / "device0_transmitted.sigmf-meta"
    streams = [{"name": path.stem} for path in files]
    (collection := tmp_path / "all.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    meta = json.loads(files[0].read_text())
    meta["global"] = {key: value for key, value in meta["global"].items() if key != "core:sha512"} | {
        "core:num_channels": 4
    }
    (joined := tmp_path / "joined.sigmf-meta").write_text(json.dumps(meta))
    np.stack([np.fromfile(path.with_suffix(".sigmf-data"), "c8") for path in files], 1).tofile(
        joined.with_suffix(".sigmf-data")
    )
    first, *others = (linksim.estimate(received, sent) for received in (files, files[::-1], collection, joined))
    assert_angle(first, 30)
    assert not said(first) and all(other.targets == first.targets for other in others)
    with pytest.raises(linksim.InputError, match="different devices"):
        linksim.estimate([path for path in paths if "antenna0" in path.name], sent)
    with pytest.raises(linksim.InputError, match="neighbouring"):
        linksim.estimate(files[::2], sent)
    with pytest.raises(linksim.InputError, match="4 channels"):
        linksim.estimate(joined, joined)
