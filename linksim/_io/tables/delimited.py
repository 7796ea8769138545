"""Text tables: find the delimiter, the header and the rows, and turn columns into numbers."""

import csv
import io
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from linksim._base.arrays import Array
from linksim._base.errors import InputError, warn
from linksim._io.array_files import check_size
from linksim._io.tables.numerals import DecimalMark, counts_by_one, is_gap, is_integer, is_number, is_text, parse_number
from linksim._io.text import read_text

_SAMPLE_ROWS = 40  # the layout is judged from this many rows
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
# #N/A and #REF! are a spreadsheet's cells, and so is the ###### of a column that is too narrow.
_COMMENT_MARK = re.compile(r"^ *(#(?!N/A|[A-Z/0]+[!?]|#{2,}[,;|\t])|%|//)[#% ]*")
_FAILED_CELL = re.compile(r"#([A-Z/0]+[!?]|#{2,})|Err:\d+")
_LIST_CELL = re.compile(r"\[\s*-?\d[^\]\n]*[ ,]-?\d[^\]\n]*\]")
_UNIT = re.compile(
    r"[\[(].*[\])]|°?[CFK]|deg\w*|[a-zµ]{0,2}(m|s|g|Pa|Hz|V|A|W|Wh|lx)(/\w+)?|dB\w*|%\w*|pp[mb]|units?|-|"
)
_SUMMARY_LABEL = re.compile(r"(grand |sub)?totals?|sum|mean|average", re.IGNORECASE)


class _Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False


@dataclass(frozen=True)
class Table:
    """Rows of equal length, each with its line in the file. ``header`` is None where the file has none."""

    path: Path
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @property
    def names(self) -> list[str]:
        """The header, or the columns' indices from 0."""
        return self.header or [str(column) for column in range(self.width)]

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        """Whether the column is one of numbers, even if a few of its cells are not."""
        return _mostly_numbers(self.cells(column)[:_SAMPLE_ROWS])

    def is_wording(self, column: int) -> bool:
        """Whether the column holds labels or remarks: text, and no number, not even one with a unit."""
        cells = self.cells(column)
        return any(map(is_text, cells)) and not any(re.match(r"\W*\d", cell) for cell in cells)

    def place(self, row: int, column: int) -> str:
        """The file, line and column, for a message."""
        name = self.header[column] if self.header else ""
        return f"{self.path}, line {self.lines[row]}, column {repr(name) if name else column + 1}"

    def numbers(self, columns: Sequence[int], advice: str = "") -> Array:
        """``[row, column]`` with NaN in the gaps; complex only if some cell has an imaginary part."""
        cells = [row[column] for row in self.rows for column in columns]

        def refusal(index: int, reason: str) -> InputError:
            row, column = divmod(index, len(columns))
            return InputError(f"{self.place(row, columns[column])}: {cells[index][:60]!r} {reason}")

        marks: list[DecimalMark] = [".", ","] if any("," in cell for cell in cells) else ["."]
        parsed = sorted(([parse_number(cell, mark) for cell in cells] for mark in marks), key=lambda v: v.count(None))
        if None in parsed[0]:
            index = parsed[0].index(None)
            if is_number(cells[index]):
                raise refusal(index, "has another decimal mark than the rest. Use one mark throughout.")
            raise refusal(index, f"is not a number. Write a plain number there, without a unit{advice}.")
        if len(parsed) == 2 and None not in parsed[1]:
            if self.delimiter != ";" or any("." in cell for cell in cells):
                raise refusal(
                    next(index for index, cell in enumerate(cells) if "," in cell),
                    "may have a decimal comma or a thousands separator. Save it with decimal points and no separators.",
                )
            parsed.reverse()  # semicolons go with decimal commas
        values = np.array(parsed[0], complex).reshape(len(self.rows), len(columns))
        return values if values.imag.any() else values.real


def name_words(name: str) -> list[str]:
    """The words of a column's name in lower case: ``MoteID`` and ``mote_id`` both give mote, id."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def read_table(path: Path) -> Table:
    """A CSV, TSV or space-separated table without its titles, comments, empty rows and empty columns."""
    text = read_text(path)
    for line, content in enumerate(text[: 2**20].split("\n")[:_SAMPLE_ROWS], 1):
        if (
            (cell := _LIST_CELL.search(content))
            and not _COMMENT_MARK.match(content)
            and len(re.split("[ ,]+", cell[0])) > 3
        ):
            raise InputError(
                f"{path}, line {line}: a cell holds a list, {cell[0][:24]}..., and nothing says what its entries are. "
                "Save one value in each cell. In an ESP32's CSI_DATA, they are pairs of an imaginary and a real part."
            )
    if declared := _DECLARED_DELIMITER.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _find_delimiter(text, path)
    rows = _split(text, delimiter, path)
    numeric_rows = (row.cells for row in rows if not row.is_comment and any(map(is_number, row.cells)))
    sample = [cells for _, cells in zip(range(_SAMPLE_ROWS), numeric_rows, strict=False)]
    if not sample:
        last = f": line {rows[-1].line} reads {delimiter.join(rows[-1].cells)[:60]!r}" if rows else ""
        raise InputError(
            f"{path} has no rows of numbers{last}. "
            "Save a table of plain numbers, separated by commas, semicolons, tabs or spaces."
        )
    header, body = _separate_header(rows, sample[len(sample) // 2 :], path)
    _warn_of_skipped_rows(rows, header, body, path)
    body = _without_footer([row for row in body if not row.is_comment and row.cells != header], path)
    if not body:
        raise InputError(f"{path} has a header but no rows of numbers. Save it again with its values.")
    width = len(header) if header else max(len(row.cells) for row in body)
    check_size((len(body), width), str(path))
    for row in body:
        # Between spaces, nothing shows which cell of a short row is missing.
        if len(row.cells) > width or (len(row.cells) < width and delimiter == " "):
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} cells, but the {'header' if header else 'longest row'} "
                f"has {width}. Give every row one cell per column; with decimal commas, separate cells by semicolons."
            )
        row.cells.extend([""] * (width - len(row.cells)))
    kept = [column for column in range(width) if (header and header[column]) or any(r.cells[column] for r in body)]
    return Table(
        path,
        [header[column] for column in kept] if header else None,
        [[row.cells[column] for column in kept] for row in body],
        [row.line for row in body],
        delimiter,
    )


def _find_delimiter(text: str, path: Path) -> str:
    start = re.sub(r'"[^"]*"', "0", text[: 2**20]).split("\n")
    lines = [line for line in start if line.strip(" \t,;|") and not _COMMENT_MARK.match(line)][:_SAMPLE_ROWS]
    lines = lines[len(lines) // 2 :]  # past the titles
    for delimiter in ";|\t":
        if 2 * sum(delimiter in line.strip() for line in lines) >= max(len(lines), 1):
            return delimiter

    def share_of_numbers(delimiter: str) -> float:
        cells = [cell for row in _split("\n".join(lines[:5]), delimiter, path) for cell in row.cells if cell]
        return sum(map(is_number, cells)) / max(len(cells), 1)

    return max(", ", key=share_of_numbers)


def _split(text: str, delimiter: str, path: Path) -> list[_Row]:
    """The rows that are not empty, without their trailing empty cells."""
    if delimiter == " ":
        text = re.sub(r"(?<=[\d.]) ([+-]) (?=[\d.])", r"\1", text.replace("\t", " "))  # 1 + 2i is one cell
    lines = io.StringIO(text).readlines()
    reader = csv.reader((_COMMENT_MARK.sub("", line) for line in lines), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for record in reader:
            is_comment = bool(_COMMENT_MARK.match(lines[line - 1]))
            cells = [cell.strip().strip("\ufeff\u200b") for cell in record]
            if reader.line_num > line + 3:  # a cell may wrap, but not this far
                raise csv.Error("a quotation mark is not closed")
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(_Row(line, cells, is_comment))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: not a row of a table ({error}). Mend that line.") from None
    return rows


def _mostly_numbers(cells: Sequence[str]) -> bool:
    return sum(map(is_number, cells)) >= sum(map(is_text, cells))


def _separate_header(rows: list[_Row], sample: list[list[str]], path: Path) -> tuple[list[str] | None, list[_Row]]:
    """The header, if any, and the rows from the first that holds data. ``sample`` is some typical data rows."""
    width = statistics.median_high(map(len, sample))
    columns = [[cells[column] for cells in sample if column < len(cells)] for column in range(width)]
    numeric = [any(map(is_number, cells)) and _mostly_numbers(cells) for cells in columns]
    used = sum(map(any, columns))
    header: _Row | None = None
    for position, row in enumerate(rows):
        filled = sum(map(bool, row.cells))
        over_numbers = [cell for cell, holds_numbers in zip(row.cells, numeric, strict=False) if holds_numbers]
        has_names = header is not None and not header.is_comment
        if not row.is_comment and any(
            _is_value(cell, has_names) for cell in (row.cells if has_names and filled < width else over_numbers)
        ):
            is_note = not has_names and len(row.cells) < width and numeric[0] and is_text(row.cells[0])
            if is_note and filled <= 2:  # such as "Rate, 10"
                continue
            if has_names or not _is_numbered_header(row, columns, path):
                return header.cells if header else None, rows[position:]
        spans_table = len(row.cells) == width if row.is_comment else filled >= max(used - 1, min(used, 2))
        is_better = header is None or not has_names or (not row.is_comment and filled > sum(map(bool, header.cells)))
        if spans_table and is_better and not (row.is_comment and all(map(is_number, row.cells))):
            header = row
    return header.cells if header else None, []


def _is_value(cell: str, below_header: bool) -> bool:
    """Whether a cell in a column of numbers shows its row to be one of data, even if the value is lacking."""
    lacking = cell.lower() == "nan" or _FAILED_CELL.fullmatch(cell) or (below_header and len(cell) > 1 and is_gap(cell))
    return bool(lacking) or is_number(cell)


def _warn_of_skipped_rows(rows: list[_Row], header: list[str] | None, body: list[_Row], path: Path) -> None:
    """Name the rows that have the table's shape and are not read, other than one of units."""
    width, first = max((len(row.cells) for row in body), default=0), body[0].line if body else 0
    header_line = next((row.line for row in rows if row.cells is header), 0)
    commented = [
        row
        for row in rows
        if row.is_comment
        and row.line > header_line
        and len(row.cells) == width
        and _mostly_numbers(row.cells)
        and any(map(is_number, row.cells))
    ]
    between = [row for row in rows if header_line and header_line < row.line < first and not row.is_comment]
    wordy = [row for row in between if 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in row.cells) < len(row.cells)]
    for skipped, why in ((commented, "is a comment"), (wordy, "has no numbers")):
        if skipped:
            more = f", and so are {len(skipped) - 1} more like it" * (len(skipped) > 1)
            warn(
                f"{path}, line {skipped[0].line} {why}, so it is left out{more}: {', '.join(skipped[0].cells)[:60]!r}."
            )


def _is_numbered_header(row: _Row, columns: list[list[str]], path: Path) -> bool:
    """Whether a first row with numbers in it names the columns, as ``time,1,2,3`` and ``0,1,2`` do."""
    corner, *rest = row.cells
    if not all(is_integer(cell) or is_text(cell) for cell in rest):
        return False
    if not corner:
        return any(columns[0]) and counts_by_one(rest)
    if is_text(corner):
        return not re.search(r"\d", corner) and all(re.search(r"\d", cell) for cell in columns[0])
    below = [cell for cells in columns for cell in cells]
    if not counts_by_one(row.cells) or int(corner) > 1 or 2 * sum(map(is_integer, below)) > len(below):
        return False
    if len(row.cells) < 8:
        warn(
            f"{path}, line {row.line}: {', '.join(row.cells)} is taken as the header. "
            "If these are values, add a row of names above them."
        )
    return True


def _without_footer(body: list[_Row], path: Path) -> list[_Row]:
    """Drop closing notes, and a spreadsheet's rows of totals."""
    while len(body) > 1:
        first, *rest = (cell for cell in body[-1].cells if cell)
        if _SUMMARY_LABEL.fullmatch(first.rstrip(":")):
            message = f"{path}, line {body[-1].line}: the {first!r} row is left out. Remove it from the file."
            warn(message)
        elif rest or len(body[0].cells) == 1 or not (is_text(first) and first[0].isalpha() and " " in first):
            break
        body.pop()
    return body
