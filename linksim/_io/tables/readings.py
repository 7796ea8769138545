"""Users' own readings, one series per device."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import InputError, did_you_mean, warn
from linksim._io.array_files import check_size, check_values, describe, is_array_file, list_arrays
from linksim._io.tables.delimited import Table, name_words, read_table
from linksim._io.tables.numerals import counts_by_one, is_gap, is_integer, parse_number

_INDEX_NAME = re.compile(
    r"((unix|utc|local|elapsed) )?"
    r"(index|idx|id|row|n|no|nr|t|time|timestamp|time stamp|ts|date|datetime|date time|year|month|day|hour|minute"
    r"|(created|recorded|measured|received|updated|logged) (at|on)|entry|millis|uptime|clock"
    r"|seconds?|epoch|step|time step|sample|reading|seq|sequence|unnamed \d+|)"
    r"( (id|no|number|index|utc|local|s|sec|ms|us|ns|min|h))?"
)
_DEVICE_NAME = re.compile(r"(device|mote|sensor|node|station|source|meter|site) ?(id|name|no|number)?|id|name")
_REMARK_NAME = re.compile(r"(remark|comment|note)s?|status")
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}|\d:\d\d|\w{3} \d{1,2},? \d{4}|\d \w{3,9} \d{4}")


@dataclass(frozen=True)
class Readings:
    """``values[reading, device]`` in the file's own units. ``quantity`` is the value column's name, or the file's."""

    values: Array
    device_names: tuple[str, ...]
    quantity: str
    other_columns: tuple[str, ...] = ()  # of a wide table: those that are no devices


def read_readings(
    path: Path,
    *,
    value_column: str | None = None,
    device_column: str | None = None,
    index_column: str | None = None,
    columns: tuple[str, ...] | None = None,
) -> Readings:
    """Read a wide table (a column per device), a long one (a row per device and reading), or an array.

    ``columns`` chooses the devices by name. Only the readings that every device has are kept.
    """
    if is_array_file(path):
        if (value_column, device_column, index_column) != (None, None, None):
            raise InputError(
                f"{path} is an array [reading, device], without named columns. "
                "Remove readings.value_column, readings.device_column and readings.index_column."
            )
        readings = _choose_devices(_read_array(path), columns, path)
    elif value_column is None and device_column is None:
        readings = _read_wide(read_table(path), index_column, columns)
    else:
        readings = _choose_devices(
            _read_long(read_table(path), value_column, device_column, index_column), columns, path
        )
    return _common_readings(readings, path)


def _read_array(path: Path) -> Readings:
    arrays = list(list_arrays(path).values())
    if len(arrays) > 1 or len(arrays[0].shape) not in (1, 2):
        raise InputError(f"{path} holds {describe(arrays)}. Save one array [reading, device] for readings.file.")
    values = arrays[0].load().reshape(arrays[0].shape[0], -1)
    return Readings(values, tuple(map(str, range(values.shape[1]))), arrays[0].name or path.stem)


def _read_wide(table: Table, index_column: str | None, columns: tuple[str, ...] | None) -> Readings:
    index = None if index_column is None else _find(table.names, index_column, "readings.index_column", table.path)
    if columns is not None:
        devices = _find_all(table.names, columns, table.path)
    else:
        _refuse_long_form(table, index)
        devices = [column for column in range(table.width) if column != index and not _is_index(table, column)]
        devices = [column for column in devices if not table.is_wording(column)]
        if not devices:
            raise InputError(
                f"{table.path}: every column ({', '.join(table.names)}) seems to be an index, a time or text. "
                "List the devices' columns in readings.columns."
            )
        doubtful = {column: "holds Unix times" for column in devices if _is_clock(table, column)}
        if len(devices) == table.width and len(table.rows) > 3 and _is_evenly_rising(table, 0):
            doubtful[0] = "rises in even steps"
        for column, why in doubtful.items() if len(doubtful) < len(devices) else ():
            devices.remove(column)
            warn(
                f"{table.path}: column {table.names[column]!r} {why}, so it is taken as an index. Set "
                "readings.index_column to confirm that, or list it in readings.columns if it is a device."
            )
    values = _numbers(table, devices, ", or list only the devices' columns in readings.columns")
    others = tuple(name for column, name in enumerate(table.names) if column not in devices)
    return Readings(values, tuple(table.names[column] for column in devices), table.path.stem, others)


def _read_long(table: Table, value_column: str | None, device_column: str | None, index_column: str | None) -> Readings:
    if value_column is None or device_column is None:
        key = "value_column" if value_column is None else "device_column"
        raise InputError(
            f"{table.path}: a table in long form needs readings.{key} too. Choose from: {', '.join(table.names)}. "
            "For a table with a column per device, use readings.columns instead."
        )
    value = _find(table.names, value_column, "readings.value_column", table.path)
    device = _find(table.names, device_column, "readings.device_column", table.path)
    index = None if index_column is None else _find(table.names, index_column, "readings.index_column", table.path)
    if len({value, device, index}) < 3:
        raise InputError(
            f"{table.path}: readings.value_column, readings.device_column and readings.index_column "
            "name the same column twice. Give each its own."
        )
    names, device_of_row = _distinct(table, device)
    if index is None:
        index = _shared_index(table, device_of_row, {value, device})
    if index is None:
        reading_of_row = np.empty_like(device_of_row)
        reading_of_row[np.argsort(device_of_row, kind="stable")] = np.concatenate(
            [np.arange(count) for count in np.bincount(device_of_row)]
        )
    else:
        reading_of_row = _distinct(table, index)[1]
        if (row := _first_repeat(reading_of_row, device_of_row)) is not None:
            raise InputError(
                f"{table.place(row, index)}: device {names[device_of_row[row]]} has a second reading at "
                f"{table.rows[row][index]!r}. Remove it, or set readings.index_column to another column."
            )
    numbers = _numbers(table, [value], ", or set readings.value_column to a column of numbers")[:, 0]
    shape = (int(reading_of_row.max()) + 1, len(names))
    check_size(shape, f"{table.path} (as [reading, device]; check readings.device_column)")
    values = np.full(shape, np.nan, numbers.dtype)
    values[reading_of_row, device_of_row] = numbers
    return Readings(values, tuple(names), table.names[value])


def _numbers(table: Table, columns: list[int], advice: str) -> Array:
    values = table.numbers(columns, advice)
    for row, position in np.argwhere(np.isinf(values))[:1]:
        cell = table.rows[row][columns[position]]
        raise InputError(f"{table.place(row, columns[position])}: {cell!r} is not finite. Mend it, or leave it empty.")
    return values


def _find(names: Sequence[str], wanted: str, key: str, path: Path) -> int:
    """The position of a name, ignoring case and punctuation unless they tell two names apart."""
    matches = [position for position, name in enumerate(names) if name == wanted]
    matches = matches or [position for position, name in enumerate(names) if _plain(name) == _plain(wanted)]
    if not matches:
        raise InputError(f"{path} has no {wanted!r}, which {key} names. {did_you_mean(wanted, names)}")
    if len(matches) > 1:
        raise InputError(f"{path} has {len(matches)} columns named {wanted!r} ({key}). Give each its own name.")
    return matches[0]


def _find_all(names: Sequence[str], wanted: tuple[str, ...], path: Path) -> list[int]:
    if not wanted:
        raise InputError(f"{path}: readings.columns is empty. List the devices, or remove the key to take them all.")
    return [_find(names, name, "readings.columns", path) for name in wanted]


def _choose_devices(readings: Readings, columns: tuple[str, ...] | None, path: Path) -> Readings:
    if columns is None:
        return readings
    chosen = _find_all(readings.device_names, columns, path)
    return Readings(readings.values[:, chosen], tuple(readings.device_names[k] for k in chosen), readings.quantity)


def _plain(name: str) -> str:
    return " ".join(name_words(name))


def _is_index(table: Table, column: int) -> bool:
    """Whether the column's name, or its dates and times, show that it is no device."""
    cells = table.cells(column)
    if not table.is_numeric(column):
        return bool(_DATE_OR_TIME.search(cells[0]) or _INDEX_NAME.fullmatch(_plain(table.names[column])))
    if not _INDEX_NAME.fullmatch(_plain(table.names[column])):
        return False
    # T may be a temperature, and "reading" a value: such a short name needs values that keep their direction.
    if _plain(table.names[column]) in ("", "t", "n", "no", "reading", "sample") and not all(map(is_integer, cells)):
        steps = np.diff(table.numbers([column])[:, 0].real)
        return bool(np.all(steps >= 0) or np.all(steps <= 0))
    return True


def _is_clock(table: Table, column: int) -> bool:
    """Whether the column runs one way through the years 2001 to 2096, in seconds or in a thousandth part of them."""
    times = np.array([parse_number(cell, ".") or np.nan for cell in table.cells(column)]).real
    in_range = any(np.all((times >= 1e9 * unit) & (times < 4e9 * unit)) for unit in (1, 1e3, 1e6, 1e9))
    steps = np.diff(times)
    return bool(in_range and steps.any() and (np.all(steps >= 0) or np.all(steps <= 0)))


def _is_evenly_rising(table: Table, column: int) -> bool:
    if counts_by_one(table.cells(column)) or not table.is_numeric(column):
        return table.is_numeric(column)
    steps = np.diff(table.numbers([column])[:, 0].real)
    return bool(len(steps) >= 8 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def _refuse_long_form(table: Table, index: int | None) -> None:
    """Stop at a column that seems to say which device each row is from."""
    repeating = [column for column in range(table.width) if len(set(table.cells(column))) < len(table.rows)]
    suspects = [column for column in repeating if _DEVICE_NAME.fullmatch(_plain(table.names[column]))]
    suspects += [column for column in repeating if _has_device_labels(table, column)]
    if table.width > 2 and repeating[:2] == [0, 1] and _first_two_are_keys(table):
        suspects.append(min((0, 1), key=lambda column: len(set(table.cells(column)))))
    suspects = [column for column in suspects if column != index]
    if suspects:
        name = table.names[suspects[0]]
        others = ", ".join(other for other in table.names if other != name)
        raise InputError(
            f"{table.path} seems to be in long form, with the device of each row in column {name!r}. Set "
            f'readings.device_column = "{name}", and readings.value_column (and readings.index_column, if any) to '
            f"one of: {others}. If it has a column per device instead, list those in readings.columns."
        )


def _has_device_labels(table: Table, column: int) -> bool:
    """Whether every row has a text label, from several that recur, in a column that is not named as remarks."""
    cells = table.cells(column)
    if not table.is_wording(column) or any(map(is_gap, cells)) or _REMARK_NAME.fullmatch(_plain(table.names[column])):
        return False
    return 2 <= len(set(cells)) <= len(cells) / 2


def _first_two_are_keys(table: Table) -> bool:
    """Whether the first two columns are labels that nearly fill a grid, with no pair twice."""
    if not all(all(map(is_integer, table.cells(column))) or _is_index(table, column) for column in (0, 1)):
        return False
    if all(_is_index(table, column) for column in (0, 1)):  # a date and a time
        return False
    pairs = {(row[0], row[1]) for row in table.rows}
    combinations = len(set(table.cells(0))) * len(set(table.cells(1)))
    return len(pairs) == len(table.rows) >= max(4, 0.75 * combinations)


def _distinct(table: Table, column: int) -> tuple[list[str], Array]:
    """A column's labels (ascending if integers, else as they appear), and each row's place among them."""
    cells = [cell[:-2] if cell.endswith(".0") and is_integer(cell[:-2]) else cell for cell in table.cells(column)]
    labels = list(dict.fromkeys(cells))
    for gap in filter(is_gap, labels):
        raise InputError(f"{table.place(cells.index(gap), column)}: the cell is empty. Fill it in, or remove the row.")
    if all(map(is_integer, labels)):
        labels.sort(key=int)
    places = {label: place for place, label in enumerate(labels)}
    return labels, np.array([places[cell] for cell in cells])


def _first_repeat(reading_of_row: Array, device_of_row: Array) -> int | None:
    """The first row whose reading and device an earlier row has too."""
    _, firsts = np.unique(reading_of_row * (device_of_row.max() + 1) + device_of_row, return_index=True)
    repeats = np.setdiff1d(np.arange(len(device_of_row)), firsts)
    return int(repeats[0]) if repeats.size else None


def _shared_index(table: Table, device_of_row: Array, taken: set[int]) -> int | None:
    """An evident index column that matches most of the devices' readings with each other."""
    counts = np.bincount(device_of_row)
    for column in range(table.width):
        if column not in taken and _is_index(table, column) and not any(map(is_gap, table.cells(column))):
            reading_of_row = _distinct(table, column)[1]
            shared = np.sum(np.bincount(reading_of_row) == len(counts))
            if 2 * shared >= counts.min() and _first_repeat(reading_of_row, device_of_row) is None:
                return column
    return None


def _common_readings(readings: Readings, path: Path) -> Readings:
    present = ~np.isnan(readings.values)
    common = np.asarray(present.all(axis=1))
    counts = [f"{name}: {count}" for name, count in zip(readings.device_names, present.sum(axis=0), strict=True)]
    summary = ", ".join(counts[:16]) + (", ..." if len(counts) > 16 else "")
    if not common.any():
        raise InputError(
            f"{path} has no reading that every device has (readings per device: {summary}). Choose the devices with "
            "readings.columns, or check readings.device_column and readings.index_column."
        )
    check_values(np.where(common[:, None], readings.values, 0), str(path), ("reading", "device"))
    if empty := int(np.sum(~present.any(axis=1))):
        warn(f"{path}: {empty} of its {len(present)} readings are gaps for every device, and are left out.")
    if np.any(present.any(axis=1) & ~common):
        warn(
            f"{path}: the devices do not all have the same readings ({summary}). The {common.sum()} that all of "
            "them have are kept; readings.columns can leave a device out."
        )
    return replace(readings, values=readings.values[common])
