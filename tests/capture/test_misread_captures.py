"""Each usual mistake is found by trying it, and named. What nothing explains loses its error bars."""

import numpy as np
import pytest
from radio import NR, NR_PREFIXES, WIFI, C, assert_found, echo, noisy, qpsk
from reference import assert_mean, complex_normal

import linksim

pytestmark = pytest.mark.filterwarnings("ignore::linksim.LinksimWarning")
CELL_M = C / 40e6


def said(result):
    return " ".join(result.summary["warnings"])


@pytest.fixture
def grid(rng):
    return qpsk(rng, 100, 64)


def test_a_sound_capture_gets_no_warning_and_shows_what_was_used(grid, rng):
    result = linksim.estimate(noisy(rng, echo(grid, 90, 10)), grid, WIFI, changes={"ofdm.cyclic_prefix": 16})
    assert_found(result, 90, 10)
    assert not said(result)
    sources = {name: entry["source"] for name, entry in result.summary["numerology"].items()}
    assert [sources[name] for name in ("subcarriers", "prefixes", "symbols", "spacing_hz")] == [
        "default", "--set", "the reference", "the scenario"
    ]  # fmt: skip
    assert result.summary["searched"]["range_m"] == pytest.approx([0, 16 * CELL_M])
    assert "312500" in repr(result) and "-7,647.8 to 7,647.8 m/s" in repr(result)


def test_an_assumed_numerology_is_a_warning(grid, rng):
    assert "156.25 kHz apart, at 5.89 GHz" in said(linksim.estimate(noisy(rng, echo(grid, 90, 10)), grid))


@pytest.mark.parametrize("power", [1e-4, 10])
@pytest.mark.parametrize(
    ("range_m", "speed", "options", "spoil", "words"),
    [
        (150, 10, {}, None, "past the prefix"),
        (16.6 * CELL_M, 10, {}, None, ""),
        (18.3 * CELL_M, 10, {}, None, "past the prefix"),
        (5000, -300, {}, None, "past the prefix"),
        (-40, 10, {"latency": 30}, lambda y: y[30:], "before it was said"),
        (50, 9000, {}, None, "past the unambiguous"),
        (50, -31000, {}, None, "past the unambiguous"),
        (50, 10, {}, np.conj, "I and Q swapped"),
        (50, 10, {"prefixes": 8}, None, "a prefix of 8 samples"),
        (50, 10, {"prefixes": 17}, None, "a prefix of 17 samples"),
        (900, 10, {"prefixes": 8}, None, "a prefix of 8 samples"),
    ],
)
def test_the_cause_is_tried_and_named(grid, rng, power, range_m, speed, options, spoil, words):
    samples = noisy(rng, echo(grid, range_m, speed, extra=900, **options), power)
    result = linksim.estimate(spoil(samples) if spoil else samples, grid, WIFI)
    assert_found(result, range_m, speed)
    assert words in said(result)


def test_an_odd_prefix_is_read_off_the_samples(grid, rng):
    result = linksim.estimate(noisy(rng, echo(grid, 50, 10, prefixes=11)), grid, WIFI)
    assert_found(result, 50, 10)
    assert result.summary["numerology"]["prefixes"] == {"value": [11], "source": "found by trying"}


@pytest.mark.parametrize("tones", [64, 63])
@pytest.mark.parametrize("stored", ["fft", "centred"])
def test_the_other_subcarrier_order(rng, tones, stored):
    scenario = {"ofdm": WIFI["ofdm"] | {"subcarriers": tones}}
    grid = qpsk(rng, 40, tones) * (np.abs(np.arange(tones) - tones // 2) < 27)
    samples, reference = noisy(rng, echo(grid, 50, 10)), np.fft.ifftshift(grid, -1) if stored == "fft" else grid
    for order in ("fft", "centred"):
        result = linksim.estimate(samples, reference, scenario, order=order)
        assert_found(result, 50, 10)
        assert (f"--order {stored}" in said(result)) == (order != stored)


@pytest.mark.parametrize("turn", [0, 5])
@pytest.mark.parametrize("form", ["stated", "found", "samples"])
def test_unequal_prefixes(rng, form, turn):
    grid, pattern = qpsk(rng, 70, 256), np.roll(NR_PREFIXES, turn)
    reference = echo(grid, 0, 0, pattern, NR) if form == "samples" else grid
    prefixes = (pattern if turn else "nr") if form == "stated" else None
    result = linksim.estimate(noisy(rng, echo(grid, 160, 150, pattern, NR)), reference, NR, prefixes=prefixes)
    assert_found(result, 160, 150)
    assert bool(said(result)) == (form != "stated")
    assert result.summary["numerology"]["prefixes"]["value"] == pattern.tolist()


def test_lte_has_a_longer_prefix_every_seventh_symbol_and_one_slot_cannot_show_it(rng):
    lte = {"ofdm": {"subcarriers": 128, "cyclic_prefix": 9, "spacing_hz": 15e3, "carrier_hz": 2.6e9}}
    grid = qpsk(rng, 28, 128)
    samples = noisy(rng, echo(grid, 200, 20, [10] + [9] * 6, lte))
    assert_found(linksim.estimate(samples, grid, lte, prefixes="lte"), 200, 20)
    assert "would add 78.1 m" in said(linksim.estimate(samples, grid[:7], lte))
    with pytest.raises(linksim.InputError, match="15 kHz times a power of two"):
        linksim.estimate(samples, grid[:, :64], WIFI, prefixes="nr")


@pytest.mark.long
@pytest.mark.parametrize("changes", [{}, {"radar.clutter_removal": True}, {"radar.false_alarm_rate": 1e-4}])
@pytest.mark.parametrize("latency", [165.4, 123456.7])
def test_the_latency_as_given_or_from_the_leakage(grid, rng, changes, latency):
    place = {"extra": int(latency) + 500, "latency": latency}
    alone = noisy(rng, echo(grid, 40, 400, **place))
    given = linksim.estimate(alone, grid, WIFI, changes=changes, latency=latency)
    measured = linksim.estimate(alone + 30 * echo(grid, 0, 0, **place), grid, WIFI, changes=changes, latency="leakage")
    for result in (given, measured):
        assert_found(result, 40, 400)
        assert len(result.targets) == 1 and not said(result)
    assert measured.summary["numerology"]["latency_samples"]["value"] == pytest.approx(latency, abs=0.01)
    with pytest.raises(linksim.InputError, match="strongest arrival closes at 400 m/s"):
        linksim.estimate(alone, grid, WIFI, latency="leakage")


def test_of_a_looped_frame_the_first_whole_one_is_taken(grid, rng):
    samples = noisy(rng, echo(np.tile(grid, (4, 1)), 40, 10))[3000:]
    assert_found(linksim.estimate(samples, grid, WIFI), 40 + 5000 * CELL_M, 10)


@pytest.mark.long
@pytest.mark.parametrize(
    ("mask", "ambiguities"),
    [
        (np.arange(100)[:, None] < 20, {}),
        (np.arange(100)[:, None] % 14 == 2, {"velocity_mps": 1092.5}),
        (np.arange(64) % 8 == 1, {"range_m": 8 * CELL_M}),
        (
            (np.arange(100)[:, None] % 4 == 0) & (np.arange(64) % 4 == 0),
            {"velocity_mps": 3823.9, "range_m": 16 * CELL_M},
        ),
    ],
)
def test_a_sparse_reference_attains_the_bounds_of_what_was_sent_and_gives_its_ambiguities(rng, mask, ambiguities):
    ratios = []
    for _ in range(125):
        grid = qpsk(rng, 100, 64) * mask
        result = linksim.estimate(noisy(rng, echo(grid, 20, 10), 0.001), grid, WIFI)
        (found,) = result.targets
        errors = np.array([found["range_m"] - 20, found["velocity_mps"] - 10])
        ratios += list(errors**2 / [found["range_crlb_m2"], found["velocity_crlb_m2s2"]])
        assert result.summary["bounds_hold"] and len(result.summary["warnings"]) == len(ambiguities)
    assert_mean(ratios, 1, sigmas=3)
    first = {name: offsets[0] for name, offsets in result.summary["ambiguities"].items() if offsets}
    assert first == pytest.approx(ambiguities, rel=2e-3)


def test_one_symbol_gives_no_speed(grid, rng):
    result = linksim.estimate(noisy(rng, echo(grid[:1], 30, 10)), grid[:1], WIFI)
    assert result.targets[0]["range_m"] == pytest.approx(30, abs=0.2)
    assert result.targets[0]["velocity_crlb_m2s2"] is None and "unknown" in repr(result)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda y, grid, rng: y + 0.5 * echo(grid, 58, 40), "another echo"),
        (lambda y, grid, rng: y + 3 * echo(grid, 700, 0), "outside the search"),
        (lambda y, grid, rng: np.r_[np.delete(y, range(5000, 5005)), y[:5]], "unexplained"),
        (lambda y, grid, rng: y * np.exp(1j * np.cumsum(rng.normal(size=len(y))) / 100), "unexplained"),
        (lambda y, grid, rng: y * np.repeat(qpsk(rng, 100) * 0.5 + 1, 80), "unexplained"),
        (lambda y, grid, rng: complex_normal(rng, len(y)), "no higher than noise"),
    ],
)
def test_what_no_framing_explains_loses_its_error_bars(grid, rng, spoil, words):
    result = linksim.estimate(noisy(rng, spoil(echo(grid, 50, 10), grid, rng)), grid, WIFI)
    assert words in said(result)
    assert not result.summary["bounds_hold"] and "± ?" in repr(result)


def test_a_second_echo_that_does_not_move_the_first_is_only_named(grid, rng):
    samples = noisy(rng, echo(grid, 20, 10) + 0.05 * echo(grid, 100, 3000))
    result = linksim.estimate(samples, grid, WIFI)
    assert_found(result, 20, 10)
    assert "another echo, at -26 dB" in said(result)
    both = linksim.estimate(samples, grid, WIFI, changes={"radar.false_alarm_rate": 1e-4})
    assert_found(both, 100, 3000, target=1)
    assert not said(both)


@pytest.mark.parametrize("seed", range(30))
def test_sound_captures_of_any_shape_raise_no_alarm(seed):
    rng = np.random.default_rng(seed)
    tones, symbols = int(rng.integers(12, 200)), int(rng.integers(4, 60))
    prefix = int(rng.integers(3, tones // 3))
    scenario = {"ofdm": {"subcarriers": tones, "cyclic_prefix": prefix, "spacing_hz": 100e3, "carrier_hz": 5e9}}
    grid = complex_normal(rng, symbols, tones) * (0.5 + rng.random(tones))
    range_m, speed = rng.uniform(0, prefix) * C / (2e5 * tones), rng.uniform(-300, 300)
    power = symbols * tones / 10 ** rng.uniform(2.2, 8)
    result = linksim.estimate(noisy(rng, echo(grid, range_m, speed, prefix, scenario), power), grid, scenario)
    assert not said(result)
    assert abs(result.targets[0]["range_m"] - range_m) < 4.5 * result.targets[0]["range_crlb_m2"] ** 0.5


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*sparse in frequency")
def test_strong_interference_on_some_subcarriers_does_not_move_the_frame(tmp_path):
    for trial in range(12):
        linksim.export("paper-no-isolation", tmp_path, trial=trial)
        for device in range(5):
            result = linksim.estimate(tmp_path / f"device{device}_received", tmp_path / f"device{device}_transmitted")
            assert result.targets[0]["range_m"] == pytest.approx(25, abs=6)


@pytest.mark.long
@pytest.mark.parametrize("name", ["paper", "paper-no-isolation", "near-far", "vehicular"])
def test_exported_frames_with_interference_raise_no_alarm(name, tmp_path):
    for trial in range(2):
        linksim.export(name, tmp_path, trial=trial)
        for device in range(4):
            result = linksim.estimate(tmp_path / f"device{device}_received", tmp_path / f"device{device}_transmitted")
            assert all("sparse in frequency" in warning for warning in result.summary["warnings"])
