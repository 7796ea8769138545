"""A table's column of times: numbers, clock times or dates."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import FloatArray
from linksim._base.errors import InputError
from linksim._io.tables.delimited import Table
from linksim._io.tables.numerals import is_gap

_CLOCK = re.compile(
    r"(?P<date>.*?)[\s,T_]*(?P<first>\d{1,2}):(?P<second>\d\d(?:[.,]\d+)?)(?::(?P<third>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
_DATES = (
    "%Y %m %d",
    "%d %m %Y",
    "%m %d %Y",
    "%d %m %y",
    "%m %d %y",
    "%d %b %Y",
    "%b %d %Y",
    "%d %B %Y",
    "%B %d %Y",
    "%d %b %y",
)
_UNIX_S = 1e8, 1e10  # from 1973 on
_ADVICE = "Write seconds, or dates as in 2024-03-09 14:30:05.25."


class Times(NamedTuple):
    seconds: FloatArray  # NaN for an empty cell
    is_absolute: bool  # whether they are on a calendar or a clock, whose zero is no start of anything


def read_times(table: Table, column: int, unit_s: float | None, date_column: int | None) -> Times:
    """Numbers without a ``unit_s`` are seconds, unless they are Unix times in a thousandth part of those."""
    cells = table.cells(column)
    if not any(":" in cell for cell in cells):
        values = table.numbers([column], ", or a date with its time")[:, 0].real
        typical = np.median(values[np.isfinite(values)]) if np.isfinite(values).any() else 0
        for unit in [unit_s] if unit_s else [1, 1e-3, 1e-6, 1e-9]:
            if _UNIX_S[0] < typical * unit < _UNIX_S[1]:
                return Times(values * unit, True)
        return Times(values * (unit_s or 1), False)
    seconds, dates = np.full(len(cells), np.nan), {}
    for row, cell in enumerate(cells):
        if is_gap(cell):
            continue
        if not (found := _CLOCK.fullmatch(cell if ":" in cell else f"{cell} 0:00")):  # a spreadsheet omits midnight
            raise InputError(f"{table.place(row, column)}: {cell[:60]!r} is not a time. {_ADVICE}")
        seconds[row] = _of_the_day(found)
        dates[row] = found["date"] or ("" if date_column is None else table.rows[row][date_column])
    if any(dates.values()):
        seconds[list(dates)] += _midnights(dates, table, column)
    return Times(seconds, True)


def _of_the_day(found: re.Match[str]) -> float:
    first, second, third = (float((found[name] or "0").replace(",", ".")) for name in ("first", "second", "third"))
    if not found["second"].isdigit():  # minutes and seconds, as a spreadsheet shows a time with a fraction
        return 60 * first + second
    hours = first % 12 + 12 * (found["half"].lower() == "p") if found["half"] else first
    zone_s = (3600 * int(found["hours"] or 0) + 60 * int(found["minutes"] or 0)) * (-1 if found["sign"] == "-" else 1)
    return 3600 * hours + 60 * second + third - zone_s


def _midnights(dates: dict[int, str], table: Table, column: int) -> FloatArray:
    """The Unix time of each row's day. Days and months may be in either order, where that changes no interval."""
    distinct, readings = list(dict.fromkeys(dates.values())), []
    for pattern in _DATES:
        days = [_midnight(date, pattern) for date in distinct]
        readings += [np.array(days)] * (None not in days)
    if not readings:
        row = next((row for row, date in dates.items() if not any(_midnight(date, one) for one in _DATES)), min(dates))
        raise InputError(
            f"{table.place(row, column)}: {table.rows[row][column][:60]!r} has no date like the rest. {_ADVICE}"
        )
    if any(np.ptp(other - readings[0]) for other in readings):
        raise InputError(
            f"{table.place(min(dates), column)}: the dates {distinct[0]!r} and {distinct[1]!r} may have their day or "
            f"their month first. {_ADVICE}"
        )
    day_of = dict(zip(distinct, readings[0], strict=True))
    return np.array([day_of[date] for date in dates.values()])


def _midnight(date: str, pattern: str) -> float | None:
    with suppress(ValueError):
        return datetime.strptime(" ".join(re.findall(r"\w+", date)), pattern).replace(tzinfo=UTC).timestamp()
    return None
