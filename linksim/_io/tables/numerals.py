"""Real and complex numbers as numpy, MATLAB and spreadsheets spell them."""

import math
import re
from typing import Literal

DecimalMark = Literal[".", ","]

_GAPS = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '])\d{3}(\1\d{3})*(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '])\d{3}(\1\d{3})*(,\d*)?"),
}
_SPACED_SIGN = re.compile(r"\s*([+-])\s*")
_IMAGINARY_UNIT = re.compile(r"(?<=[\d.+-])\s*\*?\s*(?:im|[ij])(?=\)?$)", re.IGNORECASE)
_INTEGER = re.compile(r"[+-]?\d{1,18}")


def parse_number(cell: str, mark: DecimalMark) -> complex | None:
    """The cell's value: NaN for a gap such as an empty cell or ``NA``, and None for text."""
    if "_" in cell or cell.lower() in ("i", "j"):  # Python would read 1_2 as 12; a lone i is a column's name
        return None
    if cell.startswith("(") and not re.search("[ij]", cell, re.IGNORECASE):  # to an accountant, (3) is -3
        return None
    if mark == ".":
        try:
            return complex(cell)
        except ValueError:
            pass
    text = cell.translate(_PLAIN_SIGNS)
    if text.lower() in _GAPS:
        return complex(math.nan)
    if grouped := _GROUPED[mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    if mark == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    text = _SPACED_SIGN.sub(r"\1", text).replace("+-", "-")
    try:
        return complex(_IMAGINARY_UNIT.sub("j", text))
    except ValueError:
        return None


def is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return not is_gap(cell) and (parse_number(cell, ".") is not None or parse_number(cell, ",") is not None)


def is_text(cell: str) -> bool:
    return not is_gap(cell) and not is_number(cell)


def is_integer(cell: str) -> bool:
    return _INTEGER.fullmatch(cell) is not None


def counts_by_one(cells: list[str]) -> bool:
    """Whether the cells are two or more integers, each one more than the last."""
    return len(cells) > 1 and all(is_integer(cell) and int(cell) - int(cells[0]) == k for k, cell in enumerate(cells))
