"""Cutting and joining the stages' results, which are named tuples whose arrays all start with the trial axis."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from linksim._channel.paths import Paths

Record = TypeVar("Record", bound=Iterable[Any])


def split(record: Record, parts: Sequence[slice]) -> list[Record]:
    """A record for each part of the trials. Fields that are not arrays, paths or records hold for all of them."""
    columns = [
        [field[part] for part in parts]
        if isinstance(field, np.ndarray | Paths)
        else split(field, parts)
        if isinstance(field, tuple)
        else [field] * len(parts)
        for field in record
    ]
    return list(map(type(record), *columns))


def join(records: Sequence[Record]) -> Record:
    """The trials of all the records, whose fields must be arrays."""
    return type(records[0])(*map(np.concatenate, zip(*records, strict=True)))
