import json
import sys

import numpy as np
import pytest

from linksim._base.errors import InputError
from linksim._io.recordings.formats import read_recording
from linksim._io.recordings.sigmf_files import Annotation, write_recording
from linksim._random.source import complex_normal

sigmf = pytest.importorskip("sigmf")
pytestmark = pytest.mark.filterwarnings("error")


def write(stem, samples):
    annotations = [Annotation(8, 8, "symbol 1", "the last"), Annotation(0, 8, "symbol 0")]
    extra = {"nulls": np.array([0, 3]), "noise_dbm": -np.inf}
    return write_recording(
        stem, samples, sample_rate_hz=1e7, carrier_hz=5.89e9, description="echo", annotations=annotations, extra=extra
    )


def write_foreign(folder, data, fields):
    data.tofile(folder / "radio.sigmf-data")
    (folder / "radio.sigmf-meta").write_text(json.dumps({"global": fields}), encoding="utf-8-sig")
    return folder / "radio"


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_a_recording_is_valid_and_returns_exactly_by_any_of_its_names(tmp_path, rng, dtype):
    samples = complex_normal(rng, (16,)).astype(dtype)
    meta = write(tmp_path / "rx.5", samples)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rx.5.sigmf-data", "rx.5.sigmf-meta"]
    theirs = sigmf.fromfile(meta)
    theirs.validate()
    assert [note["core:label"] for note in theirs.get_annotations()] == ["symbol 0", "symbol 1"]
    theirs.archive(tmp_path / "packed.sigmf")
    for name in ("rx.5", "rx.5.sigmf-meta", "rx.5.sigmf-data", "packed.sigmf", "packed"):
        recording = read_recording(tmp_path / name)
        assert np.array_equal(recording.samples, samples)
        assert (recording.sample_rate_hz, recording.carrier_hz) == (1e7, 5.89e9)
        assert recording.extra == {"nulls": [0, 3], "noise_dbm": None}


def test_a_failed_write_leaves_the_old_recording(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    write(tmp_path / "rx", np.ones(16))
    monkeypatch.setattr(sigmf.SigMFFile, "dumps", fail)
    with pytest.raises(InputError, match="No space left"):
        write(tmp_path / "rx", np.full(16, 2j))
    assert len(list(tmp_path.iterdir())) == 2
    assert read_recording(tmp_path / "rx").samples[0] == 1


@pytest.mark.parametrize(
    ("datatype", "data"),
    [
        ("ci16_le", np.array([16384, -8192], "<i2")),
        ("cu8", np.uint8([192, 96])),
        ("cf32_be", np.array([0.5, -0.25], ">f4")),
    ],
)
def test_a_radios_sample_formats_are_scaled(tmp_path, datatype, data):
    recording = read_recording(write_foreign(tmp_path, data, {"core:datatype": datatype}))
    assert (recording.samples.tolist(), recording.sample_rate_hz) == ([0.5 - 0.25j], None)


@pytest.mark.parametrize(
    ("data", "fields", "message"),
    [
        ([1, 2, 3], {}, "cut short"),
        ([], {}, "empty"),
        ([0, 0], {}, "only zeros"),
        ([1, 1, np.nan, 1], {}, "sample 1"),
        ([1, 2], {"core:datatype": None}, "no core:datatype"),
        ([1, 2], {"core:datatype": "rf32_le"}, "real samples"),
        ([1, 2, 3, 4], {"core:num_channels": 0}, "core:num_channels is 0"),
        ([1, 2, 3, 4, 5, 6], {"core:num_channels": 2}, "cut short"),
        ([1, 2], {"core:sample_rate": "fast"}, "core:sample_rate"),
        ([1, 2], {"core:sha512": "0" * 128}, "hash does not match"),
    ],
)
def test_a_bad_recording_is_refused(tmp_path, data, fields, message):
    with pytest.raises(InputError, match=f"radio.sigmf.*{message}"):
        read_recording(write_foreign(tmp_path, np.float32(data), {"core:datatype": "cf32_le"} | fields))


def test_only_sigmf_needs_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sigmf", None)
    np.save(tmp_path / "grid.npy", [[1j, 2], [3, 4]])
    assert read_recording(tmp_path / "grid.npy").samples.tolist() == [[1j, 2], [3, 4]]
    with pytest.raises(InputError, match=r'pip install "\.\[sigmf\]"'):
        write(tmp_path / "rx", np.ones(16))
