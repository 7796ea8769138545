"""Strict JSON, and CSV that is safe to open in a spreadsheet."""

import csv
import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

_ROWS_AT_ONCE = 4096


def strict(value: Any) -> Any:
    """Plain lists, dicts and scalars, with None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        return strict(value.tolist())
    if isinstance(value, Mapping):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(strict(value), indent=2, allow_nan=False) + "\n"


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """The first row's keys are the columns."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        for number, row in enumerate(rows):
            if number == 0:
                writer.writerow(_cell(name) for name in row)
            writer.writerow(_cell(value) for value in row.values())


def write_columns(path: Path, parts: Iterable[Mapping[str, Any]]) -> None:
    """From tables of numbers that follow each other, each as its columns."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        for number, columns in enumerate(parts):
            writer.writerows([columns] * (number == 0))
            for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
                some = (values[start : start + _ROWS_AT_ONCE].tolist() for values in columns.values())
                writer.writerows(zip(*some, strict=True))


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
