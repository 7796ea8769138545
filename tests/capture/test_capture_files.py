import json
import tarfile
from contextlib import nullcontext

import numpy as np
import pytest
from command import linksim_command, strict_json
from radio import WIFI, assert_found, echo, noisy, qpsk

import linksim
from linksim import InputError, LinksimWarning
from linksim._io.recordings.formats import read_recording

pytestmark = pytest.mark.filterwarnings("error")


def write_sigmf(stem, samples, captures=(), annotations=(), **fields):
    samples.astype("<c8").tofile(stem.with_suffix(".sigmf-data"))
    fields = {"core:datatype": "cf32_le", "core:version": "1.2.0"} | {f"core:{k}": v for k, v in fields.items()}
    segments = [[{f"core:{k}": v for k, v in one.items()} for one in part] for part in (captures, annotations)]
    stem.with_suffix(".sigmf-meta").write_text(
        json.dumps({"global": fields, "captures": segments[0], "annotations": segments[1]})
    )
    return stem


@pytest.mark.parametrize("offset", [0, 10**6])
def test_a_gap_in_the_global_index_is_honoured(tmp_path, rng, offset):
    grid = np.tile(qpsk(rng, 1, 64), (100, 1))
    samples = np.delete(noisy(rng, echo(grid, 90, 10)), range(3000, 3363))
    captures = [{"sample_start": offset, "global_index": 77}, {"sample_start": offset + 3000, "global_index": 3440}]
    with pytest.warns(LinksimWarning):
        result = linksim.estimate(write_sigmf(tmp_path / "rx", samples, captures, offset=offset), grid, WIFI)
    assert_found(result, 90, 10)
    assert "363 lost samples" in result.summary["warnings"][0] and "5 of the 100" in result.summary["warnings"][1]


def test_an_index_that_runs_backwards_is_refused_and_a_jump_in_time_is_named(tmp_path):
    samples = np.arange(1, 9) * 1j
    with pytest.raises(InputError, match="backwards"):
        read_recording(
            write_sigmf(tmp_path / "a", samples, [{"sample_start": 0}, {"sample_start": 4, "global_index": 2}])
        )
    times = [{"sample_start": s, "datetime": f"2026-01-01T00:00:0{t}.0Z"} for s, t in ((0, 0), (4, 3))]
    with pytest.warns(LinksimWarning, match="jumps by 3 s at sample 4"):
        read_recording(write_sigmf(tmp_path / "b", samples, times, sample_rate=1e6))


def test_annotations_count_from_the_offset(tmp_path):
    samples, start = np.arange(1, 9) * 1j, [{"sample_start": 500}]
    whole = write_sigmf(tmp_path / "a", samples, start, [{"sample_start": 502, "sample_count": 6}], offset=500)
    np.testing.assert_array_equal(read_recording(whole).samples, samples)
    with pytest.raises(InputError, match="cut short"):
        read_recording(
            write_sigmf(tmp_path / "b", samples, start, [{"sample_start": 502, "sample_count": 7}], offset=500)
        )


@pytest.mark.parametrize(("suffix", "mode"), [(".sigmf", "w"), (".sigmf.gz", "w:gz")])
def test_an_archive_of_several_recordings_is_not_mixed_up(tmp_path, suffix, mode):
    with tarfile.open(path := tmp_path / f"both{suffix}", mode) as archive:
        for name, value in (("tx", 1), ("rx", 2)):
            write_sigmf(tmp_path / name, np.full(4, value * 1j), sample_rate=value * 1e6)
            for part in (".sigmf-data", ".sigmf-meta"):
                archive.add(tmp_path / (name + part), f"{name}/{name}{part}")
    with pytest.raises(InputError, match=r"2 recordings \(tx, rx\)"):
        read_recording(path)
    for name, value in (("tx", 1), ("rx", 2)):
        recording = read_recording(path / name)
        assert (recording.samples[0], recording.sample_rate_hz) == (value * 1j, value * 1e6)


@pytest.mark.parametrize(
    ("name", "flags", "dtype", "scale", "zero"),
    [
        ("rx.cfile", [], "<f4", 1, 0),
        ("rx.dat", ["--format", "int16"], "<i2", 4000, 0),
        ("rx.cu8", [], "u1", 25, 128),
    ],
)
def test_raw_files_with_their_format_and_rate_as_flags(tmp_path, rng, name, flags, dtype, scale, zero):
    grid = qpsk(rng, 100, 64)
    (noisy(rng, echo(grid, 90, 10, latency=7.5, extra=50)).view(float) * scale + zero).astype(dtype).tofile(
        tmp_path / name
    )
    echo(grid, 0, 0).astype("<c8").tofile(tmp_path / "tx.fc32")
    flags = [
        *flags,
        "--rate",
        "20e6",
        "--set",
        "ofdm.carrier_hz=2.45e9",
        "--latency",
        "7.5",
        "--prefixes",
        "16",
        "--json",
    ]
    summary = strict_json(linksim_command("estimate", name, "tx.fc32", *flags, cwd=tmp_path).stdout)
    assert summary["targets"][0]["range_m"] == pytest.approx(90, abs=0.02) and not summary["warnings"]
    assert summary["numerology"]["spacing_hz"] == {"value": 312.5e3, "source": "the sample rate"}


def test_raw_files_of_an_unknown_or_wrong_format_are_refused(tmp_path, rng):
    rng.integers(-3000, 3000, 4000).astype("<i2").tofile(path := tmp_path / "rx.bin")
    with pytest.raises(InputError, match="give their --format"):
        read_recording(path)
    with pytest.raises(InputError, match="does not look like complex64"):
        read_recording(path, "complex64")
    path.write_bytes(bytes(range(7)))
    with pytest.raises(InputError, match="not a whole number"):
        read_recording(path, "int16")


def test_a_grid_with_matlabs_axes_is_turned(rng):
    grid = qpsk(rng, 20, 64)
    with pytest.warns(LinksimWarning, match=r"\[subcarrier, symbol\]"):
        assert_found(linksim.estimate(noisy(rng, echo(grid, 30, 5)), grid.T, WIFI), 30, 5)


@pytest.mark.parametrize(
    ("later", "words"),
    [
        ("00.001004Z", "jumps by 0.001 s"),
        ("00.000054123Z", "jumps by 5e-05 s"),
        ("00.000004Z", None),
        ("00.000Z", None),
    ],
)
def test_a_short_jump_in_time_is_named_if_the_digits_can_show_it(tmp_path, later, words):
    times = [{"sample_start": s, "datetime": f"2026-01-01T00:00:{t}"} for s, t in ((0, "00Z"), (4, later))]
    with pytest.warns(LinksimWarning, match=words) if words else nullcontext():
        assert (
            len(read_recording(write_sigmf(tmp_path / "a", np.arange(1, 9) * 1j, times, sample_rate=1e6)).samples) == 8
        )


def test_zip_archives_and_collections_are_read_as_the_package_writes_them(tmp_path):
    import sigmf

    rows = {"b": np.arange(1, 9) * 1j, "a.1": np.arange(1, 9) + 0j, "short": np.ones(3) + 1j}
    for name, samples in rows.items():
        write_sigmf(tmp_path / f"{name}.x", samples, [{"sample_start": 0}], sample_rate=1e6)
    sigmf.fromfile(tmp_path / "b.sigmf-meta").archive(tmp_path / "packed.sigmf.zip")
    np.testing.assert_array_equal(read_recording(tmp_path / "packed.sigmf.zip").samples, rows["b"])

    def collection(*names):
        metas = [f"{name}.sigmf-meta" for name in names]
        sigmf.SigMFCollection(metas, base_path=str(tmp_path)).tofile(tmp_path / f"of{len(names)}.sigmf-collection")
        return tmp_path / f"of{len(names)}.sigmf-collection"

    np.testing.assert_array_equal(read_recording(collection("b")).samples, rows["b"])
    np.testing.assert_array_equal(read_recording(collection("b", "a.1")).samples, [rows["b"], rows["a.1"]])
    with pytest.raises(InputError, match="differ in length"):
        read_recording(unlike := collection(*rows))
    np.testing.assert_array_equal(read_recording(unlike / "short").samples, rows["short"])
