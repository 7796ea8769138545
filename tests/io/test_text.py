import pytest

from linksim._base.errors import InputError, LinksimWarning
from linksim._io import text
from linksim._io.text import read_text

TEXT = 'name = "Küche €"\nseed = 1\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
)
def test_encodings_and_line_ends_give_the_same_text(tmp_path, encoding, newline):
    (path := tmp_path / "a.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


def test_bytes_that_are_not_utf8_are_read_as_windows_1252_with_a_warning(tmp_path):
    (path := tmp_path / "a.toml").write_bytes(TEXT.encode() + TEXT.encode("cp1252"))
    with pytest.warns(LinksimWarning, match="line 3: not UTF-8"):
        assert read_text(path) == 2 * TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b" \n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0", "not a text"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, content, cause):
    (path := tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.toml .*{cause}"):
        read_text(path)


def test_a_missing_file_a_folder_and_a_huge_file_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 8)
    (tmp_path / "huge").write_text("123456789")
    for name, cause in [("absent", "does not exist"), (".", "is a folder"), ("huge", "over the limit")]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)
