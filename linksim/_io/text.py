"""Text files as editors and spreadsheets save them, and the checks that every input file gets."""

import codecs
from pathlib import Path

from linksim._base.errors import InputError, warn

MAX_TEXT_BYTES = 64 * 2**20

# The UTF-32 little-endian mark starts with the UTF-16 one, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Without a mark, mostly ASCII text shows its encoding by which of every four bytes are zero.
_ZERO_PATTERNS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def read_start(path: Path, count: int) -> bytes:
    """The first ``count`` bytes of a file that must exist, be readable and not be empty."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the file itself.")
        with path.open("rb") as file:
            start = file.read(count)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path} does not exist. Check its name and folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its name and permissions.") from None
    if not start:
        raise InputError(f"{path} is empty. Save it again, or name another file.")
    return start


def read_text(path: Path) -> str:
    """The text of a UTF-8, UTF-16, UTF-32 or Windows-1252 file, with ``\\n`` for every line end."""
    raw = read_start(path, MAX_TEXT_BYTES + 1)
    if len(raw) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TEXT_BYTES >> 20} MiB for text. Save a part of it.")
    text = _decode(raw, path).lstrip("\ufeff").rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    if not text.strip():
        raise InputError(f"{path} is empty. Save it again, or name another file.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None:
        lanes = [raw[offset:4096:4] for offset in range(4)]
        encoding = _ZERO_PATTERNS.get(tuple(2 * lane.count(0) > len(lane) for lane in lanes))
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            return _decode_legacy(raw, error.start, path)
        raise InputError(
            f"{path} starts as {encoding.upper()} text but is damaged at byte {error.start}. Save it again in UTF-8."
        ) from None


def _decode_legacy(raw: bytes, first_bad_byte: int, path: Path) -> str:
    """Keep what is valid UTF-8, and read every other byte as Windows-1252."""
    escapes = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
    if b"\0" not in raw:  # a binary file is about to be refused
        line = raw.count(b"\n", 0, first_bad_byte) + 1
        warn(f"{path}, line {line}: not UTF-8, so it is read as Windows-1252. If names look wrong, save it in UTF-8.")
    return raw.decode("utf-8", errors="surrogateescape").translate(escapes)
