"""A text table of responses, taps or precoders as an array."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from linksim._base.arrays import Array, IntArray
from linksim._base.errors import InputError
from linksim._io.channels.tone_axis import FREQUENCY_WORDS, HERTZ, INDEX_WORDS, ToneAxis
from linksim._io.tables.delimited import Table, name_words, read_table
from linksim._io.tables.numerals import is_number

_AXIS_WORDS = {
    "snapshot": {"snapshot", "packet", "frame", "trial", "time", "timestamp"},
    "device": {"device", "link", "user", "node", "antenna"},
    "subcarrier": {*INDEX_WORDS, *FREQUENCY_WORDS, "tap", "lag"},
    "row": {"index", "idx", "id", "row", "no", "n", "k", "unnamed"},
}
_QUALIFIERS = {"index", "idx", "id", "number", "no", "name", *HERTZ, "s", "ms", "us", "ns"}
_REAL_WORDS, _IMAGINARY_WORDS = {"re", "real"}, {"im", "imag", "imaginary"}
_POLAR_WORDS = {"mag", "magnitude", "abs", "amp", "amplitude", "phase", "angle", "db", "deg", "rad"}


@dataclass(frozen=True)
class ComplexTable:
    """``values`` is [row, column], or [snapshot, device, subcarrier] if the header ``names_axes``.

    ``tones`` has what the file says of the last axis.
    """

    values: Array
    names_axes: bool = False
    tones: ToneAxis | None = None


def read_complex_table(path: Path, subcarriers: int | None) -> ComplexTable:
    """Drop index and label columns, and join real and imaginary ones. ``subcarriers`` is None for taps."""
    table = read_table(path)
    roles = [_role(table, column, subcarriers) for column in range(table.width)]
    columns = [column for column, role in enumerate(roles) if role is None]
    if not columns:
        raise InputError(f"{path} has only index columns ({', '.join(table.names)}). Add the complex values.")
    for name in (table.names[column] for column in columns):
        if name_words(name)[:1] in (["delay"], ["tau"]):
            raise InputError(
                f'{path}: column {name!r} holds delays. Save gains and delays as arrays, for uplink.model = "paths".'
            )
    values = table.numbers(columns)
    tone_columns = [column for column, role in enumerate(roles) if role == "subcarrier"]
    for row, column in np.argwhere(np.isnan(values)):
        if "nan" not in table.rows[row][columns[column]].lower():  # NaN may stand on a null subcarrier
            raise InputError(
                f"{table.place(row, columns[column])}: a value is missing. "
                "Give every row all its values, with 0 on null subcarriers."
            )
    if not np.iscomplexobj(values):
        values, columns = _join_parts(table, columns, values, subcarriers)
    if tone_columns:
        return _pivot(table, roles, tone_columns[0], values, is_taps=subcarriers is None)
    values, tones = _by_header(table, columns, values)
    if "snapshot" in roles and "device" in roles:
        indices = [_ranks(table, roles.index("snapshot")), _ranks(table, roles.index("device"))]
        return ComplexTable(_on_grid(table, indices, values), True, tones)
    if roles.count("snapshot") == 1 and values.shape[1] > 1:
        return ComplexTable(values[:, None], True, tones)
    return ComplexTable(values, tones=tones)


def _by_header(table: Table, columns: list[int], values: Array) -> tuple[Array, ToneAxis | None]:
    """Columns whose names hold signed indices, such as -28 or sc-28, in ascending order."""
    numbers = [re.findall(r"-?\d+", table.names[column].replace("\u2212", "-")) for column in columns]
    if not table.header or any(len(found) != 1 for found in numbers):
        return values, None
    indices, order = np.unique([float(found[0]) for found in numbers], return_index=True)
    if len(indices) < len(columns) or not indices[0] < 0 < indices[-1]:
        return values, None
    return values[:, order], ToneAxis(indices, "its header")


def axis_of(word: str) -> str | None:
    """The axis that a name which starts with this word stands for."""
    return next((axis for axis, words in _AXIS_WORDS.items() if word in words), None)


def _role(table: Table, column: int, subcarriers: int | None) -> str | None:
    """The axis that a column indexes, "row" for a label or running number, and None for values."""
    words = name_words(table.header[column]) if table.header else []
    cells = table.cells(column)
    if any(is_number(cell) and re.search(r"[ij]", cell, re.IGNORECASE) for cell in cells[:10]):
        return None
    if words and (axis := axis_of(words[0])) and (set(words[1:]) <= _QUALIFIERS or words[0] == "unnamed"):
        return axis
    if table.is_wording(column):
        return "row"
    if column > 0 or table.width == 1 or set(words) & (_REAL_WORDS | _IMAGINARY_WORDS | {"i", "q"}):
        return None
    if not table.is_numeric(column) or (table.header and not words):
        return "row"
    has_room = len(cells) > 2 or table.width - 1 == subcarriers  # two values may count by chance
    return "row" if has_room and _is_running_number(table, column) else None


def _is_running_number(table: Table, column: int) -> bool:
    """Whether the column counts by one, from 1 or less. numpy.savetxt writes an index with decimals."""
    values = table.numbers([column])[:, 0]
    start = np.round(values[0].real)
    return bool(len(values) > 1 and start <= 1 and np.array_equal(values, start + np.arange(len(values))))


def _join_parts(table: Table, columns: list[int], values: Array, subcarriers: int | None) -> tuple[Array, list[int]]:
    """Pair the real and imaginary columns of a table that has no complex cell. Each pair has its real one's place."""
    words = [name_words(table.header[column]) if table.header else [] for column in columns]
    for real_words, imaginary_words in ((_REAL_WORDS, _IMAGINARY_WORDS), ({"i"}, {"q"}), ({"r"}, {"i"})):
        real, imaginary = _part_columns(words, real_words), _part_columns(words, imaginary_words)
        if not imaginary or (not real and imaginary_words == {"i"}):
            continue
        if real.keys() != imaginary.keys() or 2 * len(real) != len(columns):
            paired = {part[key] for part in (real, imaginary) for key in real.keys() & imaginary.keys()}
            odd = next(column for position, column in enumerate(columns) if position not in paired)
            raise InputError(
                f"{table.path}: column {table.names[odd]!r} is not one of a pair of real and imaginary columns. "
                "Remove it, or name the pairs alike, such as re_0 and im_0."
            )
        joined = values[:, list(real.values())] + 1j * values[:, [imaginary[key] for key in real]]
        return joined, [columns[position] for position in real.values()]
    for column, name in zip(columns, words, strict=True):
        if set(name) & _POLAR_WORDS and any(set(other) & {"phase", "angle", "db", "deg", "rad"} for other in words):
            raise InputError(
                f"{table.path}: column {table.names[column]!r} is a magnitude or a phase. "
                "Save complex values, or columns named real and imag."
            )
    if table.header is None and values.shape == (subcarriers, 2) and subcarriers != 2:
        return values[:, :1] + 1j * values[:, 1:], columns[:1]
    if subcarriers is not None and len(columns) == 2 * subcarriers:
        raise InputError(
            f"{table.path} has {len(columns)} real columns for {subcarriers} subcarriers, and does not say which are "
            "imaginary parts. Add a header such as re_0,im_0,re_1,im_1,... or save complex values such as 1+2j."
        )
    return values, columns


def _part_columns(words: list[list[str]], part_words: set[str]) -> dict[tuple[str, ...], int]:
    """The columns that hold one part, keyed by the rest of their name and, for repeated names, their turn."""
    found: dict[tuple[str, ...], int] = {}
    turns: dict[tuple[str, ...], int] = {}
    for position, name in enumerate(words):
        if part_words & set(name):
            rest = tuple(word for word in name if word not in part_words)
            turns[rest] = turns.get(rest, 0) + 1
            found[(*rest, str(turns[rest]))] = position
    return found


def _ranks(table: Table, column: int) -> IntArray:
    """Each row's place on an axis: in ascending order for numbers, else in order of appearance."""
    if table.is_numeric(column):
        return np.unique(table.numbers([column])[:, 0], return_inverse=True)[1]
    order: dict[str, int] = {}
    return np.array([order.setdefault(cell, len(order)) for cell in table.cells(column)])


def _pivot(table: Table, roles: list[str | None], tone_column: int, values: Array, is_taps: bool) -> ComplexTable:
    """A table with a row per subcarrier or tap, and its devices side by side or named in a column."""
    tones = table.numbers([tone_column])[:, 0].real
    if not np.isfinite(tones).all():
        raise InputError(
            f"{table.place(int(np.argmin(np.isfinite(tones))), tone_column)}: a value is missing. Fill it in."
        )
    if is_taps and not np.all(np.diff(np.unique(tones)) == 1):
        raise InputError(
            f"{table.path}: column {table.names[tone_column]!r} does not count the taps one by one. "
            'List every tap, with 0 for an absent one, or give gains and delays with uplink.model = "paths".'
        )
    if "device" in roles and values.shape[1] > 1:
        raise InputError(
            f"{table.path} names the device of each row, but has {values.shape[1]} values in a row. "
            "Keep one complex column, or one pair named real and imag."
        )
    absent = np.zeros(len(values), int)
    indices = [_ranks(table, roles.index(axis)) if axis in roles else absent for axis in ("snapshot", "device")]
    grid = _on_grid(table, [*indices, _ranks(table, tone_column)], values)
    grid = np.moveaxis(grid, -1, 1).reshape(len(grid), -1, grid.shape[2])
    name = table.names[tone_column]
    return ComplexTable(grid, True, ToneAxis.named(np.unique(tones), f"column {name!r}", name_words(name)))


def _on_grid(table: Table, indices: list[IntArray], values: Array) -> Array:
    """Put each row at its indices, which must fill the grid once."""
    shape = tuple(int(index.max()) + 1 for index in indices)
    flat = np.ravel_multi_index(indices, shape)
    order = np.argsort(flat, kind="stable")
    repeats = order[1:][np.diff(flat[order]) == 0]
    if repeats.size:
        raise InputError(
            f"{table.path}, line {table.lines[repeats.min()]} repeats the indices of an earlier row. "
            "Remove it, or tell the rows apart with columns named snapshot and device."
        )
    if len(flat) != np.prod(shape):
        raise InputError(
            f"{table.path} has {len(flat)} rows, but its index columns span {np.prod(shape)} combinations. "
            "Add the missing rows."
        )
    return values[order].reshape(*shape, -1)
